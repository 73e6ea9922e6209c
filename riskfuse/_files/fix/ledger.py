"""Keeps the messages of all the logs in a temporary database, as a day's orders may not fit in memory."""

import sqlite3
from collections.abc import Iterator
from enum import IntEnum
from typing import Final, NamedTuple

DAY_NS: Final = 86_400 * 10**9


class Rank(IntEnum):
    """Decides which of several messages about the same action is read. The lowest rank wins."""

    FIRST_HAND = 0
    RESENT = 1
    REPORTED = 2  # the exchange's report of what the member sent
    REPORTED_BY_LEG = 3


class LedgerEntry(NamedTuple):
    mpid: str  # empty for a refusal that names no member
    order_id: str  # the ClOrdID that it enters, ends, fills or refuses
    day: int  # FIX lets an id be used again on another day
    action: str  # new, replace, cancel, fill, leg (the fill of one leg) or refusal
    rank: int
    stamp: str  # tells apart messages that agree in all the above and yet are not copies
    ts: int
    file: int
    line: int
    text: bytes
    own_id: str  # its ClOrdID, which for a cancel is not its order's
    is_refused: bool = False
    is_early: bool = False  # it was dated before its order


_TABLES: Final = f"""
    PRAGMA journal_mode = OFF;
    PRAGMA cache_size = -32000;
    CREATE TABLE entries (
        {", ".join(LedgerEntry._fields)}, UNIQUE (mpid, order_id, action, day, rank, stamp)
    );
    CREATE TABLE orders (mpid, order_id, size, traded, PRIMARY KEY (mpid, order_id)) WITHOUT ROWID;
"""
_ADD: Final = f"INSERT OR IGNORE INTO entries VALUES ({', '.join('?' * len(LedgerEntry._fields))})"
_SAME_ORDER: Final = "FROM entries WHERE mpid = ? AND order_id = ?"
_LIKE_IT: Final = """
    SELECT 1 FROM entries WHERE mpid = e.mpid AND order_id = e.order_id AND action = e.action AND day = e.day
"""
_IS_COPY: Final = f"e.rank > {Rank.FIRST_HAND:d} AND EXISTS ({_LIKE_IT} AND rank < e.rank)"
_IS_SENT: Final = f"e.rank < {Rank.REPORTED:d}"
_IS_REFUSED: Final = f"""{_IS_SENT} AND EXISTS (
    SELECT 1 FROM entries
    WHERE mpid IN (e.mpid, '') AND order_id = e.own_id AND action = 'refusal' AND day = e.day
)"""
# A refused cancel did nothing. A refused order still counts, unless its id was accepted at another try.
_APPLY_REFUSALS: Final = f"""
    DELETE FROM entries AS e WHERE action = 'cancel' AND {_IS_REFUSED};
    UPDATE entries AS e SET is_refused = 1 WHERE action IN ('new', 'replace') AND {_IS_REFUSED}
        AND NOT EXISTS ({_LIKE_IT} AND rank >= {Rank.REPORTED:d});
"""
# The member's clock dates an order and the exchange's its fill, so the fill can seem to come first. The
# order would then never close. Ties go by place in the logs, hence the nanosecond.
_FOLLOW_ORDERS: Final = f"""
    CREATE TABLE early (place INTEGER PRIMARY KEY, due);
    INSERT INTO early SELECT e.rowid, o.ts + (o.place > e.rowid) FROM (
        SELECT mpid, order_id, day, min(ts) AS ts, rowid AS place FROM entries AS e
        WHERE action IN ('new', 'replace') AND NOT ({_IS_COPY}) GROUP BY mpid, order_id, day
    ) AS o CROSS JOIN entries AS e USING (mpid, order_id, day)
    WHERE (action IN ('fill', 'leg') OR action = 'cancel' AND NOT {_IS_SENT})
        AND (e.ts, e.rowid) < (o.ts, o.place);
    UPDATE entries AS e SET (ts, is_early) = (SELECT due, due > e.ts + 1 FROM early WHERE place = e.rowid)
    WHERE rowid IN (SELECT place FROM early);
"""
_IN_TIME: Final = f"SELECT *, {_IS_COPY} FROM entries AS e WHERE action != 'refusal' ORDER BY ts, rowid"


class Ledger:
    def __init__(self) -> None:
        self._db = sqlite3.connect("")  # a file with no name, under TMPDIR, once the cache is full
        self._db.executescript(_TABLES)

    def close(self) -> None:
        self._db.close()

    def add(self, entry: LedgerEntry) -> LedgerEntry | None:
        """Adds an entry. If it is a copy, it is not added and the original is returned."""
        if self._db.execute(_ADD, entry).rowcount:
            return None
        return self._one("AND day = ? AND action = ? AND rank = ? AND stamp = ?", *entry[:6])

    def in_time(self) -> Iterator[tuple[LedgerEntry, bool]]:
        """Returns the entries by time, each with whether it repeats a lower rank. Add nothing afterwards."""
        self._db.executescript(_APPLY_REFUSALS + _FOLLOW_ORDERS)
        return ((LedgerEntry._make(row[:-1]), row[-1]) for row in self._db.execute(_IN_TIME))

    def order_of(self, entry: LedgerEntry) -> LedgerEntry | None:
        """Finds the best entry for the order that an entry ends or fills."""
        latest = "AND action = ? AND day = (SELECT max(day) " + _SAME_ORDER + " AND action = ? AND day <= ?)"
        for action in ("new", "replace"):
            key = *entry[:2], action
            if found := self._one(f"{latest} ORDER BY rank", *key, *key, entry.day):
                return found
        return None

    def about(self, entry: LedgerEntry, action: str, rank: Rank) -> LedgerEntry | None:
        """Finds another entry for the same order on the same day."""
        return self._one("AND day = ? AND action = ? AND rank = ?", *entry[:3], action, int(rank))

    def progress_of(self, mpid: str, order_id: str) -> tuple[int | None, int]:
        """Returns an order's size as last entered, and how much has traded, counting from before replaces."""
        query = "SELECT size, traded FROM orders WHERE mpid = ? AND order_id = ?"
        return self._db.execute(query, (mpid, order_id)).fetchone() or (None, 0)

    def set_progress(self, entry: LedgerEntry, size: int | None, traded: int) -> None:
        self._db.execute("REPLACE INTO orders VALUES (?, ?, ?, ?)", (*entry[:2], size, traded))

    def _one(self, condition: str, *values: object) -> LedgerEntry | None:
        row = self._db.execute(f"SELECT * {_SAME_ORDER} {condition} LIMIT 1", values).fetchone()
        return LedgerEntry._make(row) if row else None
