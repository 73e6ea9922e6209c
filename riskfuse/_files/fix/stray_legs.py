"""Finds the strategy of each leg report that does not name its order, so that the trade counts only once."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Final

from riskfuse._files.fix.instruments import leg_of
from riskfuse._files.fix.ledger import Ledger, LedgerEntry, Rank
from riskfuse._files.fix.messages import FILLERS, FixMessage, Notice
from riskfuse._files.fix.orders import Orders
from riskfuse.schemas.errors import BadInputError

# ClOrdID, ExecID and OrderID, their secondary forms, ClOrdLinkID, TradeLinkID and TrdMatchID.
# Venues differ on which of a leg's tags repeats which of its strategy's, so any two may match.
_ID_TAGS: Final = ("11", "17", "37", "198", "526", "527", "583", "820", "880")
_BY_ID_NS: Final = 60 * 10**9
_BY_TIME_NS: Final = 10**9
_ANY: Final = ""

_TABLES: Final = f"""
    CREATE TABLE strays AS SELECT * FROM entries AS e WHERE action = 'leg' AND NOT EXISTS (
        SELECT 1 FROM entries WHERE mpid = e.mpid AND order_id = e.order_id AND day = e.day
        AND (action = 'fill' OR action IN ('new', 'replace') AND rank <= {Rank.REPORTED:d})
    );
    CREATE TABLE strategy_fills (mpid, id, ts, order_id, options);
    CREATE INDEX strategy_fills_by_id ON strategy_fills (mpid, id, ts);
"""
_NEAREST: Final = """
    SELECT order_id FROM strategy_fills WHERE mpid = :mpid AND id = :id AND ts BETWEEN :ts - :ns AND :ts + :ns
    AND (options = '' OR instr(options, :option)) ORDER BY abs(ts - :ts) LIMIT 1
"""
_GUESSED: Final = Notice(
    "warning", "leg fill", "names no order, so was taken for part of the strategy fill of the same second"
)
_UNMATCHED: Final = Notice(
    "warning",
    "leg fill",
    "names no order and fits no strategy fill, so is counted; is its trade counted twice?",
)


def join_stray_legs(ledger: Ledger, orders: Orders) -> Iterator[tuple[LedgerEntry, Notice]]:
    """Files each such leg under its strategy's order. Yields those that are in doubt."""
    db = ledger.db
    db.executescript(_TABLES)
    if db.execute("SELECT 1 FROM strays").fetchone() is None:
        return
    mpids = set()
    for fill in map(LedgerEntry._make, db.execute("SELECT * FROM entries WHERE action = 'fill'")):
        with suppress(BadInputError):  # it is reported when its event is built
            instrument = orders.instrument(message := fill.message(), fill)
            if instrument and instrument.klass:
                mpids.add(fill.mpid)
                rest = fill.ts, fill.order_id, " ".join(instrument.options)
                rows = [(fill.mpid, each, *rest) for each in (_ANY, *_ids(message))]
                db.executemany("INSERT INTO strategy_fills VALUES (?, ?, ?, ?, ?)", rows)
    for leg in map(LedgerEntry._make, db.execute("SELECT * FROM strays")):
        with suppress(BadInputError):
            if leg.mpid in mpids and (doubt := _join(ledger, leg)):
                yield leg, doubt


def _join(ledger: Ledger, leg: LedgerEntry) -> Notice | None:
    message = leg.message()
    option = leg_of(message).instrument
    known = {"mpid": leg.mpid, "ts": leg.ts, "option": option.name if option else ""}
    for each in (*_ids(message), _ANY):
        near = {"id": each, "ns": _BY_ID_NS if each else _BY_TIME_NS}
        if found := ledger.db.execute(_NEAREST, known | near).fetchone():
            ledger.move(leg, found[0])
            return None if each else _GUESSED
    return _UNMATCHED


def _ids(message: FixMessage) -> list[str]:
    values = (message.get(tag, "") for tag in _ID_TAGS)
    return list(dict.fromkeys(ascii(value) for value in values if value not in FILLERS))
