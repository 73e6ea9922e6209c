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

from riskfuse.processors.count import Count, Counted, E, FrozenCount, T
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import Row
from riskfuse.processors.window import Frozen, Window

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


@mypyc_attr(acyclic=True)
class _Marks:
    """The figures of a timeline, as they were."""

    def __init__(self, mpid: str, newest: int, counts_from: int) -> None:
        self.mpid = mpid
        self.newest = newest
        self.counts_from = counts_from


@mypyc_attr(acyclic=True)
class _FrozenLateCount(FrozenCount):
    """It has a part and marks for each timeline, and gives them in order of MPID."""

    def __init__(self, end: int, parts: list[Frozen[Any]], arrivals: int, marks: list[_Marks]) -> None:
        super().__init__(end, parts)
        self._arrivals = arrivals
        self._marks = marks

    def _order(self) -> list[int]:
        return sorted(range(len(self._marks)), key=lambda index: self._marks[index].mpid)

    def runs(self) -> Iterator[list[Row]]:
        return FrozenCount(self.end, [self.parts[index] for index in self._order()]).runs()

    def marks(self) -> Row:
        ordered = [self._marks[index] for index in self._order()]
        return [self._arrivals, {each.mpid: [each.newest, each.counts_from] for each in ordered}]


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
        return self._search(slot, entry, threshold) or self._search(slot + 1, entry, threshold)

    def _search(self, slot: int, entry: E, threshold: int) -> tuple[T, list[E]] | None:
        """Tests the windows that end within one period of time, and notes their ceiling."""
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
            holds_entry = max(start, entry.at) <= newest.at < entry.at + period
            if is_whole and holds_entry and total.level() >= threshold:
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

    def kept(self) -> list[E]:
        timelines = [self._timelines[mpid] for mpid in sorted(self._timelines)]
        return [
            entry for timeline in timelines for entry in timeline.entries.values() if not entry.is_withdrawn
        ]

    def frozen(self) -> FrozenCount:
        parts: list[Frozen[Any]] = []
        marks: list[_Marks] = []
        for timeline in self._timelines.values():
            if self._has_withdrawn:  # that flag may change, so it is read now
                parts.append(Frozen([entry for entry in timeline.entries.values() if not entry.is_withdrawn]))
            else:
                parts.append(timeline.entries.frozen())
            marks.append(_Marks(timeline.mpid, timeline.newest, timeline.counts_from))
        return _FrozenLateCount(self.end, parts, self._arrivals, marks)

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
            timeline.entries = Window()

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
