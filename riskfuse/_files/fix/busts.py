"""Turns the report of a bust or a correction into a `bust` of the fill as it was first reported."""

from typing import Final

from riskfuse._files.fix.classify import amendment, fill_action, leg_named
from riskfuse._files.fix.fills import Fills, Trade
from riskfuse._files.fix.instruments import option_of
from riskfuse._files.fix.ledger import Ledger, LedgerEntry
from riskfuse._files.fix.messages import FixMessage, Notice, Tag
from riskfuse._files.fix.orders import Orders
from riskfuse._files.warnings import FileWarnings
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event
from riskfuse.schemas.validation import event_from

CORRECTIONS_MAX: Final = 100  # of one fill, each naming the one before


class Busts:
    def __init__(self, ledger: Ledger, orders: Orders, fills: Fills) -> None:
        self._ledger, self._orders, self._fills = ledger, orders, fills

    def event(self, entry: LedgerEntry, report: FixMessage, file: FileWarnings) -> Event | Notice:
        fill_id, fill = self._first_report(entry, report)
        if fill is None:
            report.needed(Tag.EXEC_REF_ID)
        original = fill.message() if fill else report
        trade = self._fills.trade(fill or entry._replace(action=fill_action(report)), original)
        if trade is None:
            raise BadInputError(
                "", "its trade is counted from the strategy's other reports, whose busts apply"
            )
        if not isinstance(trade, Trade):
            return trade
        record = trade.fields | {"ts": entry.ts, "id": fill_id}
        if amendment(report) == "correction" and report.whole(Tag.LAST_QTY) != 0:
            _check_same_interest(report, original)
            record |= trade.amounts(report)
        event = event_from("bust", record)
        if fill is None:
            file.count("warning", "bust or correction", "names a fill that is in none of the logs")
        if fill_action(report) == "fill" and (traded := report.whole(Tag.CUM_QTY)) is not None:
            self._orders.set_state(entry, self._orders.state_of(entry)._replace(traded=traded))
        return event

    def _first_report(self, entry: LedgerEntry, report: FixMessage) -> tuple[str, LedgerEntry | None]:
        """Follows ExecRefID back through earlier corrections. Returns the fill's id, and its entry if any."""
        exec_id = _named(report)
        for _ in range(CORRECTIONS_MAX):
            found = self._ledger.executions(entry, exec_id)
            if fills := [each for each in found if each.action != "bust"]:
                return exec_id, _best(fills, entry, report)
            earlier = [each for each in found if _named(each.message()) != exec_id]
            if not earlier:
                return exec_id, None
            exec_id = _named(earlier[0].message())
        raise BadInputError(Tag.EXEC_REF_ID.spelt, f"leads to no fill within {CORRECTIONS_MAX} corrections")


def _named(report: FixMessage) -> str:
    """Some venues give no ExecRefID, and repeat the fill's own ExecID."""
    return report.get(Tag.EXEC_REF_ID) or report.needed(Tag.EXEC_ID)


def _best(fills: list[LedgerEntry], entry: LedgerEntry, report: FixMessage) -> LedgerEntry:
    """Chooses among the sides and legs of a trade, which may share an ExecID."""

    def likeness(fill: LedgerEntry) -> tuple[bool, ...]:
        message = fill.message()
        return (
            fill.action == fill_action(report),
            fill.order_id == entry.order_id,
            leg_named(message) == leg_named(report),
            message.get(Tag.SIDE) == report.get(Tag.SIDE),
        )

    best, *others = sorted(fills, key=likeness, reverse=True)
    if others and likeness(others[0]) == likeness(best):
        raise BadInputError(Tag.EXEC_REF_ID.spelt, "names several fills, and no other tag says which")
    return best


def _check_same_interest(correction: FixMessage, fill: FixMessage) -> None:
    pairs = (correction.get(Tag.SIDE), fill.get(Tag.SIDE)), (option_of(correction), option_of(fill))
    if any(new and old and new != old for new, old in pairs):
        raise BadInputError(
            "", "it changes the fill's side or option, and only quantity and price can change"
        )
