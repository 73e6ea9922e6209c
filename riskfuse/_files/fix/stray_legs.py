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
    CREATE TABLE unlinked AS SELECT * FROM strays LIMIT 0;
    CREATE TABLE strategy_fills (mpid, id, ts, order_id, options);
    CREATE INDEX strategy_fills_by_id ON strategy_fills (mpid, id, ts);
"""
_NEAREST: Final = """
    SELECT order_id, ts FROM strategy_fills
    WHERE mpid = :mpid AND id = :id AND ts BETWEEN :ts - :ns AND :ts + :ns
    AND (options = '' OR instr(options, :option)) ORDER BY abs(ts - :ts) LIMIT 1
"""
# A strategy fill whose legs give its id is not the one that a leg without that id belongs to.
_NO_GUESSES: Final = "DELETE FROM strategy_fills WHERE mpid = ? AND id = '' AND order_id = ? AND ts = ?"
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
    for place, *row in db.execute("SELECT rowid, * FROM strays"):
        leg = LedgerEntry._make(row)
        with suppress(BadInputError):
            if leg.mpid not in mpids:
                continue
            if joined := _join(ledger, leg, _ids(leg.message()), _BY_ID_NS):
                db.execute(_NO_GUESSES, (leg.mpid, *joined))
            else:
                db.execute("INSERT INTO unlinked SELECT * FROM strays WHERE rowid = ?", (place,))
    for leg in map(LedgerEntry._make, db.execute("SELECT * FROM unlinked")):
        yield leg, _GUESSED if _join(ledger, leg, [_ANY], _BY_TIME_NS) else _UNMATCHED


def _join(ledger: Ledger, leg: LedgerEntry, ids: list[str], within_ns: int) -> tuple[str, int] | None:
    """Files a leg under the nearest strategy fill that has one of the ids, and returns its order and time."""
    option = leg_of(leg.message()).instrument
    known = {"mpid": leg.mpid, "ts": leg.ts, "ns": within_ns, "option": option.name if option else ""}
    for each in ids:
        if found := ledger.db.execute(_NEAREST, known | {"id": each}).fetchone():
            ledger.move(leg, found[0])
            return found[0], found[1]
    return None


def _ids(message: FixMessage) -> list[str]:
    values = (message.get(tag, "") for tag in _ID_TAGS)
    return list(dict.fromkeys(ascii(value) for value in values if value not in FILLERS))
