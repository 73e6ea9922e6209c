"""Turns the ledger's entries into events. The entries must come in order of time."""

from typing import Final

from riskfuse._files.fix.instruments import Instrument, is_multileg, option_of, strategy_of
from riskfuse._files.fix.ledger import Ledger, LedgerEntry, Rank
from riskfuse._files.fix.messages import FixMessage, Tag
from riskfuse._files.fix.mpids import OptionNeededError
from riskfuse._files.warnings import FileWarnings
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event, Record
from riskfuse.schemas.fields import name, shown, unpadded, whole
from riskfuse.schemas.instruments import root_of
from riskfuse.schemas.validation import event_from

# 3 and 4 are buy minus and sell plus, 5 and 6 short sales; B and C are a strategy as defined and reversed.
_SIDES: Final = {**dict.fromkeys("13B", "buy"), **dict.fromkeys("2456C", "sell")}
_TIFS: Final = {"0": "day", "1": "gtc", "2": "opg", "3": "ioc", "4": "fok", "9": "aoc"}
_TIFS.update({"5": "day", "6": "gtc", "7": "day", "8": "day"})  # not ours, so the nearest that lasts as long
_VIAS: Final = {"quote": None, "order": "fix", "meo": "meo"}
_SWEEP: Final = "f"


def message_of(entry: LedgerEntry) -> FixMessage:
    return FixMessage(entry.text.decode(errors="surrogatepass"))


class EventBuilder:
    def __init__(self, ledger: Ledger, fills: str | None) -> None:
        """`fills` is --fix-fills, which applies to the reports whose order message is in none of the logs."""
        self._ledger, self._fills = ledger, fills

    def events(self, entry: LedgerEntry, file: FileWarnings) -> list[Event]:
        message = message_of(entry)
        if entry.is_refused:
            return self._refused(entry, message)
        event = self._event(entry, message, file)
        return [event] if event else []

    def _refused(self, entry: LedgerEntry, message: FixMessage) -> list[Event]:
        """Makes a refused order a new order and a cancel, since it counts for RPM but never rested."""
        before = None
        if entry.action == "replace":
            before = self._ledger.order_of(entry._replace(order_id=_replaced_id(message)))
        record = {"ts": entry.ts, "mpid": entry.mpid, "id": entry.order_id, "via": "fix"}
        terms = _terms(_named(message, before), message) | _conditions(message)
        return [
            event_from("order", record | terms | {"size": message.whole(Tag.ORDER_QTY) or 1}),
            event_from("order", record | {"action": "cancel"}),
        ]

    def _event(self, entry: LedgerEntry, message: FixMessage, file: FileWarnings) -> Event | None:
        if entry.action in ("fill", "leg"):
            return self._fill(entry, message, file)
        via = self._via(self._ledger.order_of(entry) if entry.action == "cancel" else entry, message)
        if via is None:
            file.count("note", "report", "skipped, as it is about a quote and is not a fill")
            return None
        if entry.action == "new" and entry.rank >= Rank.REPORTED and self._fills is None:
            file.count("note", "order", "known only from reports; if they are quotes, give --fix-fills quote")
        record = {
            "ts": entry.ts,
            "mpid": entry.mpid,
            "id": entry.order_id,
            "action": entry.action,
            "via": via,
        }
        return (self._cancel if entry.action == "cancel" else self._order)(entry, message, record)

    def _via(self, order: LedgerEntry | None, message: FixMessage) -> str | None:
        """Returns the interface of the order that a message is about, or None if it is about a quote."""
        if message[Tag.MSG_TYPE] != "8" or (order and order.rank < Rank.REPORTED):
            return "fix"
        return _VIAS[self._fills or ("quote" if Tag.QUOTE_ID in message else "order")]

    def _cancel(self, entry: LedgerEntry, message: FixMessage, record: Record) -> Event:
        own_id = name(Tag.CL_ORD_ID.spelt, message.get(Tag.CL_ORD_ID, entry.order_id))
        # When the exchange cancels an order that was replaced, it may still give the id from before.
        is_order = entry.rank >= Rank.REPORTED and self._ledger.order_of(entry._replace(order_id=own_id))
        orig_id = None if is_order or own_id == entry.order_id else entry.order_id
        return event_from("order", record | {"id": own_id, "orig_id": orig_id})

    def _order(self, entry: LedgerEntry, message: FixMessage, record: Record) -> Event:
        size, traded = message.whole(Tag.ORDER_QTY), 0
        instrument = _instrument_of(message)
        if entry.action == "replace":
            record["orig_id"] = _replaced_id(message)
            size, traded = self._open_size(entry, message)
        elif size is None:
            raise BadInputError(Tag.ORDER_QTY.spelt, "missing")
        elif instrument is None:
            raise _no_option(message)
        if instrument is not None:
            record |= _terms(instrument, message)
        event = event_from("order", record | _conditions(message) | {"size": size})
        self._ledger.set_progress(entry, size, traded)
        return event

    def _open_size(self, entry: LedgerEntry, replace: FixMessage) -> tuple[int | None, int]:
        """Returns the open size and the traded size. A replace's OrderQty is the sum of the two."""
        _, traded = self._ledger.progress_of(entry.mpid, _replaced_id(replace))
        total, answer = replace.whole(Tag.ORDER_QTY), self._ledger.about(entry, "replace", Rank.REPORTED)
        if answer and (leaves := message_of(answer).whole(Tag.LEAVES_QTY)) is not None:
            return leaves, traded if total is None else max(total - leaves, 0)
        return None if total is None else max(total - traded, 0), traded

    def _fill(self, entry: LedgerEntry, message: FixMessage, file: FileWarnings) -> Event | None:
        order = self._ledger.order_of(entry)
        if order is None and self._fills is None and Tag.QUOTE_ID not in message:
            cure = "give --fix-fills quote (ARM counts them), order (RPM does) or meo"
            raise OptionNeededError("source", f"no log has this fill's order, so it may be a quote's; {cure}")
        via = self._via(order, message)
        message.needed(Tag.LAST_QTY)
        qty = whole(Tag.LAST_QTY.spelt, message.whole(Tag.LAST_QTY), 1)
        record: Record = {"ts": entry.ts, "mpid": entry.mpid, "id": message[Tag.EXEC_ID], "qty": qty}
        record |= {"source": "order" if via else "quote", "via": via, "price": message.price(Tag.LAST_PX)}
        if entry.action == "leg":
            return self._leg(entry, message, order, record)
        instrument = _named(message, order)
        if instrument.klass and instrument.contracts is None:
            if self._ledger.about(entry, "leg", Rank.FIRST_HAND):
                return None
            file.count(
                "warning", "strategy fill", "no log has the legs, so a strategy counts as one contract"
            )
        record |= _terms(instrument, message) | {"leaves": message.whole(Tag.LEAVES_QTY)}
        record["contracts"] = qty * instrument.contracts if instrument.contracts else None
        tif, total = message.meaning(Tag.TIME_IN_FORCE, _TIFS), _total(message)
        if via is None:
            # A Day eQuote cannot be told from a Standard quote, as Day is also what no TimeInForce means.
            return event_from("execution", record | {"size": total, "kind": _equote_kind(tif, message)})
        size, traded = self._ledger.progress_of(entry.mpid, entry.order_id)
        record |= {
            "ref": entry.order_id or None,
            "size": size or total,
            "tif": tif,
            "iso": _is_sweep(message),
        }
        event = event_from("execution", record)
        self._ledger.set_progress(entry, size, message.whole(Tag.CUM_QTY) or traded + qty)
        return event

    def _leg(
        self, entry: LedgerEntry, message: FixMessage, order: LedgerEntry | None, record: Record
    ) -> Event | None:
        """Builds one leg's fill, unless a report of the whole strategy already gives the contracts."""
        strategy = self._ledger.about(entry, "fill", Rank.FIRST_HAND)
        if strategy and _named(message_of(strategy), order).contracts:
            return None
        option = option_of(message)
        if option is None:
            raise _no_option(message)
        record |= _terms(Instrument(option, root_of(option)), message)
        record |= {"size": _total(message), "contracts": record["qty"]}
        size, traded = self._ledger.progress_of(entry.mpid, entry.order_id)
        if record["via"] and size and traded < size and message.get(Tag.ORD_STATUS) == "2":
            record |= {"ref": entry.order_id, "leaves": 0}  # one leg closes the order, and no other names it
            self._ledger.set_progress(entry, size, size)
        return event_from("execution", record)


def _replaced_id(replace: FixMessage) -> str:
    return name(Tag.ORIG_CL_ORD_ID.spelt, replace.needed(Tag.ORIG_CL_ORD_ID))


def _instrument_of(message: FixMessage) -> Instrument | None:
    if not is_multileg(message):
        option = option_of(message)
        return Instrument(option) if option else None
    symbol = message.get(Tag.SYMBOL)
    by_symbol = Instrument(symbol, root_of(unpadded(symbol) or "") or symbol) if symbol else None
    return strategy_of(message) or by_symbol


def _named(message: FixMessage, order: LedgerEntry | None) -> Instrument:
    """Returns a message's instrument, taking the option or the legs from its order if it omits them."""
    instrument = _instrument_of(message)
    if order and (instrument is None or (instrument.klass and instrument.contracts is None)):
        instrument = _instrument_of(message_of(order)) or instrument
    if instrument is None:
        raise _no_option(message)
    return instrument


def _no_option(message: FixMessage) -> BadInputError:
    wanted = (
        "an OSI symbol, or a root with a maturity (200 and 205, or 541), put or call (201) and strike (202)"
    )
    return BadInputError(Tag.SYMBOL.spelt, f"must be {wanted}, not {shown(message.get(Tag.SYMBOL, ''))}")


def _terms(instrument: Instrument, message: FixMessage) -> Record:
    side = message.meaning(Tag.SIDE, _SIDES)
    if instrument.klass is None:
        return {"instrument": instrument.name, "side": side}
    return {
        "instrument": instrument.name,
        "side": side or "buy",
        "market": "complex",
        "class": instrument.klass,
    }


def _conditions(order: FixMessage) -> Record:
    tif = order.meaning(Tag.TIME_IN_FORCE, _TIFS)
    return {"price": order.price(Tag.PRICE), "tif": tif, "iso": _is_sweep(order)}


def _total(report: FixMessage) -> int | None:
    traded, leaves = report.whole(Tag.CUM_QTY), report.whole(Tag.LEAVES_QTY)
    return report.whole(Tag.ORDER_QTY) or (traded + leaves if traded and leaves is not None else None)


def _is_sweep(message: FixMessage) -> bool | None:
    return _SWEEP in message[Tag.EXEC_INST] if Tag.EXEC_INST in message else None


def _equote_kind(tif: str | None, message: FixMessage) -> str | None:
    return "iso" if _is_sweep(message) else None if tif in ("day", "gtc") else tif
