"""Measures how long each MPID could not quote in each class.

A block on all of an MPID's quotes has a row of its own with no class, and also counts in each class that has
a row. The rows whose blocks have all been lifted are ranked once, and again only if one of them changes.
"""

import heapq
from bisect import bisect_left
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from itertools import islice
from typing import Final, NamedTuple

from riskfuse.schemas.blocks_in_force import blocked_durations
from riskfuse.schemas.fields import LONG_MAX
from riskfuse.streams.surveillance.index import Clause, What, Who

NOT_LIFTED: Final = LONG_MAX
_EVERY_CLASS: Final[What] = ()

Interval = tuple[int, int, str]
"""When a block began, when it was lifted, and its trigger."""


class Span(NamedTuple):
    """The time to be measured. A block that is in force counts up to `until`."""

    since: int
    until: int
    in_force: Container[str]  # the triggers of those blocks


_ALL_TIME: Final = Span(0, NOT_LIFTED, ())


class Measured(NamedTuple):
    """One row. The longest sorts first."""

    minus_ns: int
    mpid: str
    moved_to: str
    what: What
    spells: int
    longest_ns: int
    blocked_now: bool
    first: int  # when the blocks that it counts began,
    last: int  # and ended


class _Mpid:
    """The blocks of one MPID while it was in one firm. A row is *settled* if all its blocks are lifted."""

    def __init__(self, who: Who) -> None:
        self.intervals: dict[What, tuple[Interval, ...]] = {}
        self._names = who.mpid or "", who.moved_to or ""
        self._open: Counter[What] = Counter()
        self._lifted = LONG_MAX, 0  # takes in every interval that has been lifted
        self._settled: dict[What, Measured] = {}  # over all time, for rows of several intervals
        self._ranked: list[What] | None = None  # all the settled rows

    def change(self, what: What, interval: Interval, by: int) -> None:
        """Adds an interval if `by` is 1, and removes it if that is -1."""
        own, (start, end, _) = self.intervals.get(what, ()), interval
        at = bisect_left(own, interval)
        if by < 0 and own[at : at + 1] != (interval,):  # it was added before any firm listed this MPID
            return
        self.intervals[what] = own = (*own[:at], interval, *own[at:]) if by > 0 else own[:at] + own[at + 1 :]
        if not own:
            del self.intervals[what]
        if end == NOT_LIFTED:
            self._open[what] += by
            if not self._open[what]:
                del self._open[what]
        else:
            self._lifted = min(self._lifted[0], start), max(self._lifted[1], end)
        self._ranked = None
        for stale in [what] if what else list(self._settled):
            self._settled.pop(stale, None)

    def ranked(self, whats: Iterable[What] | None, span: Span) -> Iterator[list[What]]:
        """Yields lists, each the longest first, of those of these classes that have a row. None means all."""
        first, last = self._lifted
        if whats is None and _EVERY_CLASS not in self._open and span.since <= first <= last <= span.until:
            if self._ranked is None:
                self._ranked = self._by_length(self.intervals.keys() - self._open.keys(), span)
            yield self._ranked
            whats = self._open
        yield self._by_length(self.intervals if whats is None else whats, span)

    def _by_length(self, whats: Iterable[What], span: Span) -> list[What]:
        found, (since, until, _) = [], span
        for what in whats:
            own = self.intervals[what]
            if len(own) == 1 and own[0][1] <= until and _EVERY_CLASS not in self.intervals:  # as most are
                if own[0][1] >= since:
                    found.append((max(own[0][0], since) - own[0][1], what))
            elif row := self._remembered(what, span):
                found.append((row.minus_ns, what))
        return [what for _, what in sorted(found)]

    def rows(self, whats: list[What], span: Span) -> Iterator[Measured]:
        """Measures each row when it is asked for, and so skips one that has expired meanwhile."""
        for what in whats:
            if row := (self._remembered if what in self._settled else self._measure)(what, span):
                yield row

    def _remembered(self, what: What, span: Span) -> Measured | None:
        is_settled = what not in self._open and _EVERY_CLASS not in self._open
        if is_settled and (whole := self._settled.get(what) or self._measure(what, _ALL_TIME)):
            self._settled[what] = whole
            if span.since <= whole.first and whole.last <= span.until:
                return whole
            if whole.last < span.since or span.until < whole.first:
                return None
        return self._measure(what, span)

    def _measure(self, what: What, span: Span) -> Measured | None:
        own, wide = self.intervals.get(what, ()), self.intervals.get(_EVERY_CLASS, ()) if what else ()
        within, has_own, goes_on = [], False, False
        for at, (start, lifted, name) in enumerate(own + wide):
            # If it is neither lifted nor in force, its unblock is on its way here, or was never read.
            end = start if lifted == NOT_LIFTED and name not in span.in_force else lifted
            if start <= span.until and end >= span.since:
                within.append((max(start, span.since), min(end, span.until)))
                has_own, goes_on = has_own or at < len(own), goes_on or end > span.until
        if not has_own:
            return None
        spells, ends = blocked_durations(within), (min(within)[0], max(end for _, end in within))
        return Measured(-sum(spells), *self._names, what, len(spells), max(spells), goes_on, *ends)


class Ranking:
    """The rows of many MPIDs, the longest first."""

    def __init__(self, lists: list[tuple[_Mpid, list[What]]], span: Span) -> None:
        self._lists = lists
        self._span = span

    def __len__(self) -> int:
        return sum(len(whats) for _, whats in self._lists)

    def __getitem__(self, page: slice) -> Iterator[Measured]:
        merged = heapq.merge(*(blocks.rows(whats, self._span) for blocks, whats in self._lists))
        return islice(merged, page.start, page.stop)


class TimeBlocked:
    def __init__(self) -> None:
        self.whos: dict[Who, _Mpid] = {}
        self.whats: set[What] = set()

    def change(self, who: Who, what: What, interval: Interval, by: int) -> None:
        if who not in self.whos:
            self.whos[who] = _Mpid(who)
        self.whos[who].change(what, interval, by)
        self.whats.add(what)

    def select(self, clauses: list[Clause], span: Span) -> Ranking:
        """Returns the rows that meet every clause."""
        lists: list[tuple[_Mpid, list[What]]] = []
        for who, blocks in self.whos.items():
            whats = None
            for clause in clauses:
                if who not in clause.whos:
                    whats = (blocks.intervals.keys() if whats is None else whats) & clause.whats
            lists += ((blocks, each) for each in blocks.ranked(whats, span) if each)
        return Ranking(lists, span)
