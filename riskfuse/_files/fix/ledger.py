"""Keeps the messages of all the logs in a temporary database, as a day's orders may not fit in memory."""

import sqlite3
from collections.abc import Iterator
from enum import IntEnum
from typing import Final, NamedTuple

from riskfuse._files.fix.messages import FixMessage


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
    action: str  # new, replace, cancel, fill, leg (the fill of one leg), bust, purge or refusal
    rank: int
    stamp: str  # tells apart messages that agree in all the above and yet are not copies
    ts: int
    file: int
    line: int
    text: bytes
    own_id: str  # its ClOrdID, which for a cancel is not its order's
    exchange_id: str  # the exchange's id of the order
    exec_id: str
    subject: str  # option, strategy, or empty
    is_refused: bool = False
    is_early: bool = False  # it was dated before its order

    def message(self) -> FixMessage:
        return FixMessage(self.text.decode(errors="surrogatepass"))


_TABLES: Final = f"""
    PRAGMA journal_mode = OFF;
    PRAGMA cache_size = -32000;
    CREATE TABLE entries (
        {", ".join(LedgerEntry._fields)}, UNIQUE (mpid, order_id, action, day, rank, stamp)
    );
"""
_SHARERS_MAX: Final = 200  # the sides and legs of one trade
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
    DELETE FROM entries AS e WHERE action IN ('cancel', 'purge') AND {_IS_REFUSED};
    UPDATE entries AS e SET is_refused = 1 WHERE action IN ('new', 'replace') AND {_IS_REFUSED}
        AND NOT EXISTS ({_LIKE_IT} AND rank >= {Rank.REPORTED:d});
"""
# A report with no ClOrdID takes that of the nearest report with its OrderID, if that is one order's alone.
_NAME_BY_EXCHANGE_ID: Final = """
    CREATE TABLE unnamed AS SELECT mpid, exchange_id, day FROM entries WHERE exchange_id != ''
    GROUP BY mpid, exchange_id, day HAVING min(own_id) = '' AND max(own_id) != ''
        AND count(DISTINCT CASE action WHEN 'new' THEN nullif(own_id, '') END) <= 1;
    CREATE TABLE names AS SELECT mpid, exchange_id, day, ts, order_id FROM entries
    WHERE (mpid, exchange_id, day) IN unnamed AND own_id != '';
    CREATE INDEX names_in_time ON names (mpid, exchange_id, day, ts);
    UPDATE OR REPLACE entries AS e SET order_id = coalesce(
        (SELECT order_id {same} AND ts <= e.ts ORDER BY ts DESC, rowid DESC LIMIT 1),
        (SELECT order_id {same} ORDER BY ts LIMIT 1)
    ) WHERE own_id = '' AND (mpid, exchange_id, day) IN unnamed;
""".format(same="FROM names WHERE mpid = e.mpid AND exchange_id = e.exchange_id AND day = e.day")
# A fill of one option on a strategy's order is a leg's, even if it does not say so.
_FIND_LEGS: Final = """
    UPDATE OR REPLACE entries SET action = 'leg'
    WHERE action = 'fill' AND subject = 'option' AND (mpid, order_id, day) IN (
        SELECT mpid, order_id, day FROM entries
        WHERE action IN ('new', 'replace', 'fill') AND subject = 'strategy' AND own_id != ''
    );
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
        self.db = sqlite3.connect("")  # a file with no name, under TMPDIR, once the cache is full
        self.db.executescript(_TABLES)
        self._seen: set[str] = set()  # the actions and subjects, as most logs need none of the rarer steps
        self._has_unnamed = False

    def close(self) -> None:
        self.db.close()

    def add(self, entry: LedgerEntry) -> LedgerEntry | None:
        """Adds an entry. If it is a copy, it is not added and the original is returned."""
        self._seen.update((entry.action, entry.subject))
        self._has_unnamed |= bool(entry.exchange_id and not entry.own_id)
        if self.db.execute(_ADD, entry).rowcount:
            return None
        return self._one("AND day = ? AND action = ? AND rank = ? AND stamp = ?", *entry[:6])

    def settle(self) -> None:
        """Applies what the entries say of each other. Add nothing afterwards."""
        if self._has_unnamed:
            self.db.executescript(_NAME_BY_EXCHANGE_ID)
        if "strategy" in self._seen:
            self.db.executescript(_FIND_LEGS)
        if "bust" in self._seen:
            self.db.execute("CREATE INDEX by_exec_id ON entries (mpid, exec_id, day)")
        if "refusal" in self._seen:
            self.db.executescript(_APPLY_REFUSALS)

    def move(self, entry: LedgerEntry, order_id: str) -> None:
        """Files an entry under another order. It takes the place of any copy that is there."""
        where = "mpid = ? AND order_id = ? AND day = ? AND action = ? AND rank = ? AND stamp = ?"
        self.db.execute(f"UPDATE OR REPLACE entries SET order_id = ? WHERE {where}", (order_id, *entry[:6]))

    def in_time(self) -> Iterator[tuple[LedgerEntry, bool]]:
        """Returns the entries by time, each with whether it repeats a lower rank."""
        self.db.executescript(_FOLLOW_ORDERS)
        return ((LedgerEntry._make(row[:-1]), row[-1]) for row in self.db.execute(_IN_TIME))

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

    def executions(self, bust: LedgerEntry, exec_id: str) -> list[LedgerEntry]:
        """Finds the member's fills and corrections with an ExecID, on the last day that has one by then."""
        same = "FROM entries WHERE mpid = :mpid AND exec_id = :id"
        query = f"SELECT * {same} AND day = (SELECT max(day) {same} AND day <= :day) LIMIT {_SHARERS_MAX}"
        rows = self.db.execute(query, {"mpid": bust.mpid, "id": ascii(exec_id), "day": bust.day})
        return list(map(LedgerEntry._make, rows))

    def _one(self, condition: str, *values: object) -> LedgerEntry | None:
        row = self.db.execute(f"SELECT * {_SAME_ORDER} {condition} LIMIT 1", values).fetchone()
        return LedgerEntry._make(row) if row else None
