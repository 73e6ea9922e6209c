"""Turns the reports of trades into fills. A strategy's trade counts once, whole or by its legs."""

from typing import Final, NamedTuple

from riskfuse._files.fix.instruments import (
    GUESSED_RATIOS,
    STOCK,
    STOCK_SKIPPED,
    Instrument,
    leg_of,
    no_option,
    seems_stock,
)
from riskfuse._files.fix.ledger import Ledger, LedgerEntry, Rank
from riskfuse._files.fix.messages import FixMessage, Notice, Tag
from riskfuse._files.fix.mpids import OptionNeededError
from riskfuse._files.fix.orders import Orders
from riskfuse._files.fix.terms import conditions, interest, total, via_of
from riskfuse._files.warnings import FileWarnings
from riskfuse.schemas.events import Event, Record
from riskfuse.schemas.fields import whole
from riskfuse.schemas.validation import event_from

_PERHAPS_STOCK: Final = Notice(
    "warning",
    "fill",
    "skipped as a stock's, since it has a ticker and no tag of an option, and no log has its order",
)
_NO_LEGS: Final = Notice(
    "warning", "strategy fill", "no log has the legs, so a strategy counts as one contract"
)


class Trade(NamedTuple):
    """What a fill has in common with its busts and corrections."""

    fields: Record
    instrument: Instrument

    def amounts(self, report: FixMessage) -> Record:
        report.needed(Tag.LAST_QTY)
        qty, each = whole(Tag.LAST_QTY.spelt, report.whole(Tag.LAST_QTY), 1), self.instrument.contracts
        return {"qty": qty, "price": report.price(Tag.LAST_PX), "contracts": qty * each if each else None}


class Fills:
    def __init__(self, ledger: Ledger, orders: Orders, fills: str | None) -> None:
        self._ledger, self._orders, self._fills = ledger, orders, fills

    def event(self, entry: LedgerEntry, message: FixMessage, file: FileWarnings) -> Event | Notice | None:
        trade = self.trade(entry, message)
        if not isinstance(trade, Trade):
            return trade
        record: Record = trade.fields | trade.amounts(message) | {"ts": entry.ts, "id": message[Tag.EXEC_ID]}
        record["size"] = total(message)
        if record["via"]:
            entry = entry._replace(order_id=self._orders.filled_id(entry))
        if entry.action == "leg":
            return self._leg(entry, message, record)
        if trade.instrument.klass and trade.instrument.contracts is None:
            file.count(*_NO_LEGS)
        elif trade.instrument.is_guess:
            file.count(*GUESSED_RATIOS)
        record["leaves"], terms = message.whole(Tag.LEAVES_QTY), conditions(message)
        if record["via"] is None:
            # A Day eQuote cannot be told from a Standard quote, as Day is also what no TimeInForce means.
            kind = "iso" if terms["iso"] else None if terms["tif"] in ("day", "gtc") else terms["tif"]
            return event_from("execution", record | {"kind": kind})
        state = self._orders.state_of(entry)
        record |= terms | {"ref": entry.order_id or None, "size": state.size or record["size"]}
        event = event_from("execution", record)
        traded = message.whole(Tag.CUM_QTY) or state.traded + record["qty"]
        self._orders.set_state(entry, state._replace(traded=traded))
        return event

    def trade(self, entry: LedgerEntry, message: FixMessage) -> Trade | Notice | None:
        """Reads what traded. It returns None if the trade is counted from its other reports."""
        order, side = self._ledger.order_of(entry), message.get(Tag.SIDE)
        if entry.action == "leg":
            strategy = self._ledger.about(entry, "fill", Rank.FIRST_HAND)
            if (
                strategy
                and (named := self._orders.instrument(strategy.message(), strategy))
                and named.contracts
            ):
                return None
            instrument, side = leg_of(message, order.message() if order else None)
        else:
            instrument = self._orders.instrument(message, entry)
        if instrument == STOCK:
            return STOCK_SKIPPED
        if instrument is None:
            if order is None and seems_stock(message):
                return _PERHAPS_STOCK
            raise no_option(message)
        if (
            instrument.klass
            and not instrument.contracts
            and self._ledger.about(entry, "leg", Rank.FIRST_HAND)
        ):
            return None
        if order is None and self._fills is None and Tag.QUOTE_ID not in message:
            cure = "give --fix-fills quote (ARM counts them), order (RPM does) or meo"
            raise OptionNeededError("source", f"no log has this fill's order, so it may be a quote's; {cure}")
        via = via_of(message, order, self._fills)
        fields = {"mpid": entry.mpid, "source": "order" if via else "quote", "via": via}
        return Trade(fields | interest(instrument, side, via), instrument)

    def _leg(self, entry: LedgerEntry, message: FixMessage, record: Record) -> Event:
        state = self._orders.state_of(entry)
        if record["via"] and state.size and state.traded < state.size and message.get(Tag.ORD_STATUS) == "2":
            record |= {"ref": entry.order_id, "leaves": 0}  # one leg closes the order, and no other names it
            self._orders.set_state(entry, state._replace(traded=state.size))
        return event_from("execution", record)
