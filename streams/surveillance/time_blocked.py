"""Measures how long each MPID could not quote in each class.

A block on all of an MPID's quotes has a row of its own with no class, and also counts in each class that has
a row. A row whose blocks have all been lifted is measured once, and again only if it changes.
"""

import heapq
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import islice
from typing import Final, NamedTuple

from riskfuse.schemas.blocks_in_force import blocked_durations
from riskfuse.schemas.fields import LONG_MAX
from riskfuse.schemas.settings.model import NS_PER_MS
from riskfuse.streams.surveillance.index import Clause, What, Who

NOT_LIFTED: Final = LONG_MAX
_EVERY_CLASS: Final[What] = ()

Interval = tuple[int, int, str]
"""When a block began, when it was lifted, and its trigger."""


class Measured(NamedTuple):
    """One row. The longest sorts first."""

    minus_ms: float
    mpid: str
    moved_to: str
    what: What
    spells: int
    longest_ms: float
    blocked_now: bool


class _Mpid:
    """The blocks of one MPID while it was in one firm."""

    def __init__(self, who: Who) -> None:
        self.intervals: dict[What, list[Interval]] = {}
        self._who = who
        self._open: Counter[What] = Counter()
        self._span = LONG_MAX, 0  # takes in every interval that has been lifted
        self._settled: dict[What, tuple[int, int, Measured | None]] = {}  # each with its own span
        self._ranked: list[Measured] | None = None  # all the settled rows

    def change(self, what: What, interval: Interval, by: int) -> None:
        """Adds an interval if `by` is 1, and removes it if that is -1."""
        own, (start, end, _) = self.intervals.setdefault(what, []), interval
        if by > 0:
            insort(own, interval)
        elif own[(at := bisect_left(own, interval)) : at + 1] == [interval]:
            del own[at]
        else:  # it was put under another firm, before the settings listed this MPID
            by = 0
        if not own:
            del self.intervals[what]
        if end == NOT_LIFTED:
            self._open[what] += by
            if not self._open[what]:
                del self._open[what]
        else:
            self._span = min(self._span[0], start), max(self._span[1], end)
        self._ranked = None
        for stale in [what] if what else list(self._settled):
            self._settled.pop(stale, None)

    def rows(
        self, whats: Iterable[What] | None, since: int, until: int, in_force: Container[str]
    ) -> Iterator[Sequence[Measured]]:
        """Yields sorted lists that have the rows of these classes, or of all."""
        if (
            whats is None
            and _EVERY_CLASS not in self._open
            and since <= self._span[0] <= self._span[1] <= until
        ):
            if self._ranked is None:
                self._ranked = self._sorted(self.intervals.keys() - self._open.keys(), since, until, in_force)
            yield self._ranked
            whats = self._open
        yield self._sorted(self.intervals if whats is None else whats, since, until, in_force)

    def _sorted(
        self, whats: Iterable[What], since: int, until: int, in_force: Container[str]
    ) -> list[Measured]:
        return sorted(filter(None, (self._row(what, since, until, in_force) for what in whats)))

    def _row(self, what: What, since: int, until: int, in_force: Container[str]) -> Measured | None:
        if what not in self._open and _EVERY_CLASS not in self._open:
            if what not in self._settled:
                every = self._bearing_on(what)
                span = min(start for start, _, _ in every), max(end for _, end, _ in every)
                self._settled[what] = *span, self._measure(what, *span, ())
            first, last, whole = self._settled[what]
            if since <= first and last <= until:
                return whole
            if last < since or until < first:
                return None
        return self._measure(what, since, until, in_force)

    def _bearing_on(self, what: What) -> list[Interval]:
        return self.intervals[what] + (self.intervals.get(_EVERY_CLASS, []) if what else [])

    def _measure(self, what: What, since: int, until: int, in_force: Container[str]) -> Measured | None:
        within, has_own, goes_on = [], False, False
        for at, (start, lifted, name) in enumerate(self._bearing_on(what)):
            # If it is neither lifted nor in force, its unblock is on its way here, or was never read.
            end = start if lifted == NOT_LIFTED and name not in in_force else lifted
            if start <= until and end >= since:
                within.append((max(start, since), min(end, until)))
                has_own, goes_on = has_own or at < len(self.intervals[what]), goes_on or end > until
        if not has_own:
            return None
        durations = blocked_durations(within)
        total_ms, longest_ms = (round(ns / NS_PER_MS, 3) for ns in (sum(durations), max(durations)))
        mpid, moved_to = self._who.mpid or "", self._who.moved_to or ""
        return Measured(-total_ms, mpid, moved_to, what, len(durations), longest_ms, goes_on)


class Ranking:
    """Sorted lists of rows, read as one."""

    def __init__(self, lists: list[Sequence[Measured]]) -> None:
        self._lists = lists

    def __len__(self) -> int:
        return sum(map(len, self._lists))

    def __getitem__(self, page: slice) -> Iterator[Measured]:
        return islice(heapq.merge(*self._lists), page.start, page.stop)


class TimeBlocked:
    def __init__(self) -> None:
        self.whos: dict[Who, _Mpid] = {}
        self.whats: set[What] = set()

    def change(self, who: Who, what: What, interval: Interval, by: int) -> None:
        if who not in self.whos:
            self.whos[who] = _Mpid(who)
        self.whos[who].change(what, interval, by)
        self.whats.add(what)

    def select(self, clauses: list[Clause], since: int, until: int, in_force: Container[str]) -> Ranking:
        """Returns the rows that meet every clause. A block in force counts up to `until`."""
        lists: list[Sequence[Measured]] = []
        for who, blocks in self.whos.items():
            whats = None
            for clause in clauses:
                if who not in clause.whos:
                    whats = (blocks.intervals.keys() if whats is None else whats) & clause.whats
            lists += filter(None, blocks.rows(whats, since, until, in_force))
        return Ranking(lists)
