"""A count in which no clock can hide a burst.

Gateways' clocks differ and backlogs arrive late, so entries do not come in order of time. Each entry keeps
its own time, and one that is not the newest is tested in every window that holds it. A burst therefore
triggers as it would have in order, and a backlog that was no burst does not become one.

An entry in order costs constant time. Testing a late one means going through the entries around it, so the
result is remembered for each period of time as a ceiling on the level of its windows. Every new entry raises
the ceilings by its weight, and the entries are gone through again only when a ceiling reaches the threshold.
"""

from collections.abc import Iterator
from typing import Any, Final, Generic

from mypy_extensions import mypyc_attr

from riskfuse.processors.count import Correction, Count, Counted, E, FrozenCount, T
from riskfuse.processors.fill_index import FillIndex
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import Row
from riskfuse.processors.window import NEVER, Frozen, Window

_CEILINGS_MAX: Final = 1_024
_SKEW_NS: Final = 10**9  # an entry this far behind, or a whole period if that is less, is reported
_SKEW_ALERT_EVERY_NS: Final = 60 * 10**9


class _Timeline(Generic[E]):
    """One MPID's entries. They are forgotten by its own times, and never by another MPID's."""

    def __init__(self, mpid: str) -> None:
        self.mpid = mpid
        self.entries: Window[E] = Window()
        self.newest = 0  # this outlives the emptying of the count
        self.counts_from = 0
        self.index: FillIndex[E] | None = None

    def note(self, entry: E) -> None:
        """Tells the index, if there is one, of a new entry."""
        if self.index is not None and not self.index.add(entry):
            self.index = None


@mypyc_attr(acyclic=True)
class _FrozenTimeline:
    """A timeline as it was."""

    def __init__(self, mpid: str, entries: Frozen[Any], newest: int, counts_from: int) -> None:
        self.mpid = mpid
        self.entries = entries
        self.newest = newest
        self.counts_from = counts_from


@mypyc_attr(acyclic=True)
class _FrozenLateCount(FrozenCount):
    """It gives its timelines in order of MPID."""

    def __init__(self, end: int, arrivals: int, timelines: list[_FrozenTimeline]) -> None:
        super().__init__(end, [])
        self._arrivals = arrivals
        self._timelines = timelines

    def _ordered(self) -> list[_FrozenTimeline]:
        return sorted(self._timelines, key=lambda timeline: timeline.mpid)

    def runs(self) -> Iterator[list[Row]]:
        return FrozenCount(self.end, [timeline.entries for timeline in self._ordered()]).runs()

    def marks(self) -> Row:
        return [self._arrivals, {each.mpid: [each.newest, each.counts_from] for each in self._ordered()}]


def _place(entry: Counted) -> tuple[int, int]:
    return entry.at, entry.arrival


class LateCount(Count[E, T]):
    def __init__(self, total: T, period_ns: int, lateness_ns: int) -> None:
        super().__init__(total, period_ns)
        self._lateness_ns = lateness_ns
        self._timelines: dict[str, _Timeline[E]] = {}
        self._last_used: _Timeline[E] | None = None
        self._arrivals = 0
        self._has_searched = False
        self._has_withdrawn = False
        self._ceilings: dict[int, int] = {}  # a cache, by `end // period` of the windows that each bounds

    def add(self, entry: E) -> bool:
        timeline = self._timeline(entry.mpid)
        if entry.at < timeline.counts_from:
            return False
        timeline.entries.expire(entry.at - self.period_ns - self._lateness_ns)
        self._keep(entry, timeline)
        if self._has_searched:
            self._raise_ceilings(entry)
        super().add(entry)
        return True

    def reaching(self, entry: E, threshold: int) -> tuple[T, list[E]] | None:
        """Of the windows that hold the entry and reach the threshold, this returns the earliest."""
        if entry.at == self.end:
            return super().reaching(entry, threshold)
        slot = entry.at // self.period_ns
        return self._search(slot, entry.at, threshold) or self._search(slot + 1, entry.at, threshold)

    def _search(self, slot: int, at: int, threshold: int) -> tuple[T, list[E]] | None:
        """Tests the windows that hold a time and end within one period of time, and notes their ceiling."""
        if self._ceilings.get(slot, threshold) < threshold:
            return None
        period, start = self.period_ns, slot * self.period_ns
        entries, total = self._between(start - period, start + period - 1), self.total.emptied()
        first = ceiling = 0
        for last, newest in enumerate(entries):
            while entries[first].at <= newest.at - period:
                ceiling = max(ceiling, total.level())
                total.add(entries[first], -1)
                first += 1
            ceiling = max(ceiling, total.level()) if newest.at >= start else 0
            total.add(newest, 1)
            is_whole = last + 1 == len(entries) or entries[last + 1].at > newest.at
            holds_time = max(start, at) <= newest.at < at + period
            if is_whole and holds_time and total.level() >= threshold:
                window = entries[first : last + 1]
                if total.confirms(threshold, window.copy):
                    return total, window
        for leaving in entries[first:]:  # an offset that leaves raises the level of the windows still to come
            if leaving.at < start:
                ceiling = max(ceiling, total.level())
                total.add(leaving, -1)
        if len(self._ceilings) >= _CEILINGS_MAX:
            self._ceilings.clear()
        self._ceilings[slot], self._has_searched = max(ceiling, total.level()), True
        return None

    def find(self, mpid: str, key: str) -> E | None:
        timeline = self._timelines.get(mpid)
        if timeline is None:
            return None
        if timeline.index is None:
            timeline.index = FillIndex(timeline.entries)
        return timeline.index.find(key)

    def correct(self, correction: Correction[E]) -> None:
        old, new = correction.old, correction.new
        timeline = self._timelines[old.mpid]
        timeline.entries.replace(old, new)
        self._raise_ceilings(old)
        if new is not None:
            new.arrival = old.arrival
            self._raise_ceilings(new)
            timeline.note(new)
        if old.in_total:
            self._leave(old)
            self._window.replace(old, new)
            if new is not None:
                self._join(new)

    def raised_to(self, correction: Correction[E], threshold: int) -> tuple[T, list[E]] | None:
        """Tests the windows that hold the entry and end at the bust or at a later entry, earliest first."""
        period, at, until = self.period_ns, correction.at, correction.old.at + self.period_ns - 1
        if at > until or (self._is_below(at, threshold) and self._is_below(until, threshold)):
            return None
        entries, total = self._between(at - period, until), self.total.emptied()
        first = last = 0
        for end in sorted({max(at, entry.at) for entry in entries} | {at}):
            while last < len(entries) and entries[last].at <= end:
                total.add(entries[last], 1)
                last += 1
            while first < last and entries[first].at <= end - period:
                total.add(entries[first], -1)
                first += 1
            if total.level() >= threshold:
                window = entries[first:last]
                if total.confirms(threshold, window.copy) and total.rose(
                    correction.old, correction.new, window.copy
                ):
                    return total, window
        return None

    def _is_below(self, end: int, threshold: int) -> bool:
        """Whether the ceilings show that no window which ends near this time reaches the threshold."""
        slot = end // self.period_ns
        self._search(slot, NEVER, threshold)
        return self._ceilings[slot] < threshold

    def _raise_ceilings(self, entry: E) -> None:
        slot = entry.at // self.period_ns
        for each in (slot, slot + 1):
            if each in self._ceilings:
                self._ceilings[each] += self.total.weight(entry)

    def _between(self, after: int, until: int) -> list[E]:
        found: list[E] = []
        for timeline in self._timelines.values():
            found += [entry for entry in timeline.entries.between(after, until) if not entry.is_withdrawn]
        return sorted(found, key=_place) if len(self._timelines) > 1 else found

    def _timeline(self, mpid: str) -> _Timeline[E]:
        timeline = self._last_used
        if timeline is None or timeline.mpid != mpid:
            if mpid not in self._timelines:
                self._timelines[mpid] = _Timeline(mpid)
            timeline = self._last_used = self._timelines[mpid]
        return timeline

    def _keep(self, entry: E, timeline: _Timeline[E]) -> None:
        self._arrivals += 1
        entry.arrival = entry.arrival or self._arrivals
        timeline.entries.add(entry)
        timeline.newest = max(timeline.newest, entry.at)
        timeline.note(entry)

    def kept(self) -> list[E]:
        timelines = [self._timelines[mpid] for mpid in sorted(self._timelines)]
        return [
            entry for timeline in timelines for entry in timeline.entries.values() if not entry.is_withdrawn
        ]

    def frozen(self) -> FrozenCount:
        timelines: list[_FrozenTimeline] = []
        for timeline in self._timelines.values():
            if self._has_withdrawn:  # that flag may change, so it is read now
                entries = Frozen([entry for entry in timeline.entries.values() if not entry.is_withdrawn])
            else:
                entries = timeline.entries.frozen()
            timelines.append(_FrozenTimeline(timeline.mpid, entries, timeline.newest, timeline.counts_from))
        return _FrozenLateCount(self.end, self._arrivals, timelines)

    def newest(self) -> int:
        return max([0, *[timeline.newest for timeline in self._timelines.values()]])

    def withdraw(self, entry: E) -> None:
        super().withdraw(entry)
        self._has_withdrawn = True
        self._raise_ceilings(entry)

    def empty(self) -> None:
        super().empty()
        self._ceilings.clear()
        for timeline in self._timelines.values():
            timeline.entries, timeline.index = Window(), None

    def start_from(self, at: int) -> None:
        """Leaves out what is dated before both the request and the newest entry of its own MPID so far."""
        for timeline in self._timelines.values():
            timeline.counts_from = max(timeline.counts_from, min(at, timeline.newest))

    def configure(self, period_ns: int, lateness_ns: int, at: int) -> None:
        old_period_ns, self.period_ns, self._lateness_ns = self.period_ns, period_ns, lateness_ns
        self._ceilings.clear()  # the total's limits may have changed too
        if period_ns > old_period_ns:  # entries that had left the window stay gone
            for timeline in self._timelines.values():
                timeline.entries.expire(at - old_period_ns)
        if period_ns != old_period_ns:
            self._fill_newest_window()

    def _fill_newest_window(self) -> None:
        self._expire(self.end)
        for entry in self._between(self.end - self.period_ns, self.end):
            self._enter(entry)

    def restore(self, entry: E) -> None:
        self._keep(entry, self._timeline(entry.mpid))

    def finish_loading(self, end: int, marks: Row) -> None:
        """State that version 1 saved has no marks."""
        self.end, self._arrivals = end, marks[0] if marks else self._arrivals
        for mpid, (newest, counts_from) in marks[1].items() if marks else ():
            timeline = self._timeline(mpid)
            timeline.newest, timeline.counts_from = newest, counts_from
        self._fill_newest_window()


def new_count(total: T, period_ns: int, lateness_ns: int) -> Count[E, T]:
    """Makes the kind of count that the rules call for. `lateness_ns` is that of `Rules`."""
    return LateCount(total, period_ns, lateness_ns) if lateness_ns else Count(total, period_ns)


class SkewAlerts:
    """Reports the entries that come far behind a count's newest, at most once a minute for each MPID."""

    def __init__(self) -> None:
        self.sent: dict[str, int] = {}

    def is_due(self, mpid: str, behind_ns: int, period_ns: int, ts: int) -> bool:
        if behind_ns < min(period_ns, _SKEW_NS) or abs(ts - self.sent.get(mpid, 0)) < _SKEW_ALERT_EVERY_NS:
            return False
        self.sent[mpid] = ts
        return True


def report_skew(behind: str, ahead: str, behind_ns: int, ref: str, out: Outbox) -> None:
    """Both MPIDs get the alert, because the log cannot tell which of the two has the wrong time."""
    detail = (
        f"an entry of {behind} is dated {behind_ns / 10**9:,.3f} s before an entry of {ahead} that arrived "
        "earlier, so a clock is wrong or a gateway is delayed; each was counted at its own time"
    )
    out.alert("clock_skew", detail, behind, ref)
    if ahead != behind:
        out.alert("clock_skew", detail, ahead)
