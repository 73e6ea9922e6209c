"""Narrows a history to the whole days that hold a range, so that reading it costs what those days hold.

A day runs from one checkpoint to the next. It has both, so that it can be verified on its own.
"""

from collections.abc import Iterable
from itertools import dropwhile

from riskfuse.streams.audit.history import Bounded, History
from riskfuse.streams.audit.ranges import Bound, Point, Time, comes_after
from riskfuse.streams.audit.receipts import Receipts
from riskfuse.streams.partition.checkpoints import Checkpoint, checkpoints, first_offset, is_beginning
from riskfuse.streams.partition.journal import entries_in
from riskfuse.streams.partition.rebuild import Rebuild, begins_later
from riskfuse.streams.partition.state_machine import is_market_event
from riskfuse.streams.topics import Place


def ends_before(checkpoint: Checkpoint, point: Point) -> bool:
    """A day is dated by its end, whatever times the requests within it were given."""
    return point.is_after(checkpoint | {"newest_ts": checkpoint["day_ts"]})


def start_range(
    rebuild: Rebuild, start: Point | None, end: Point | None, receipts: Receipts | None = None
) -> None:
    """Loads the nearest saved state before a range. Raises if the history begins after a given point."""
    if start is not None:
        rebuild.start_from_snapshot(
            lambda head: (end is None or end.next().is_after(head)) and comes_after(start, head, receipts)
        )
        return
    rebuild.start_from_beginning()
    if rebuild.beginning is not None and end is not None and not ends_before(rebuild.beginning, end.next()):
        raise begins_later(rebuild.name, rebuild.beginning)


class Days(Bounded):
    """A history whose partitions can each be made to begin and to end at a checkpoint."""

    def __init__(self, whole: History) -> None:
        super().__init__(whole)
        self.journal_id, self.ts, self.settled = whole.journal_id, whole.ts, dict(whole.settled)
        self.until: dict[int, int] = {}  # when the last day ends, in each partition that was made to end

    def begin_at(self, partition: int, checkpoint: Checkpoint) -> None:
        for place, start in offsets_at(partition, checkpoint, first_offset(checkpoint)).items():
            first, end = self.bounds(place)
            self.limits[place] = min(max(first, start), end), end

    def end_at(self, partition: int, checkpoint: Checkpoint) -> None:
        """Block lists are left out, as compaction has seldom kept any that was made by then."""
        stops = offsets_at(partition, checkpoint, checkpoint["journal_offset"]) | {("blocks", partition): 0}
        self.until[partition] = checkpoint["day_ts"]
        for place, stop in stops.items():
            first, end = self.bounds(place)
            self.settled[place] = end = min(end, stop)
            self.limits[place] = min(first, end), end


def offsets_at(partition: int, checkpoint: Checkpoint, journal_offset: int) -> dict[Place, int]:
    ends = {**checkpoint["ends"], "journal": journal_offset}
    return {(topic, partition): offset for topic, offset in ends.items()}


def days_within(log: History, start: Bound, end: Bound, partitions: Iterable[int]) -> Days:
    """Raises if a point that was given lies in days that are not at hand."""
    days = Days(log)
    listed = {p: list(checkpoints(log, p)) for p in partitions if start.of(p) or end.of(p)}
    for partition, newest_first in listed.items():
        _check_at_hand(log, partition, newest_first, start, end)
    if end.time is not None:
        # One time serves for all, so that a partition with no events ends with the same day as the others.
        times = [_time_of_last_day(log, p, listed[p], end.time) for p in listed if p not in end.offsets]
        end = Bound(max(times, default=None), end.offsets)
    for partition, newest_first in listed.items():
        first, last = start.of(partition), end.of(partition)
        if first is not None and (before := [each for each in newest_first if ends_before(each, first)]):
            days.begin_at(partition, before[0])
        if last is not None and (after := _ending_after(newest_first, last)):
            days.end_at(partition, after[0])
    return days


def _check_at_hand(log: History, partition: int, listed: list[Checkpoint], start: Bound, end: Bound) -> None:
    """A range may start before an import, so that a day in which the deployment moved can be verified."""
    if listed and is_beginning(listed[-1], log, partition):
        for point in (None if listed[-1]["imported_from"] else start.of(partition), end.of(partition)):
            if point is not None and not any(ends_before(each, point) for each in listed):
                raise begins_later(f"{log.prefix}.journal[{partition}]", listed[-1])


def _ending_after(newest_first: list[Checkpoint], point: Point) -> list[Checkpoint]:
    """Returns the checkpoints from the first day that had not ended before a point, oldest first."""
    return list(dropwhile(lambda each: ends_before(each, point), reversed(newest_first)))


def _time_of_last_day(log: History, partition: int, listed: list[Checkpoint], last: Time) -> Time:
    """Returns a time within the last day that has quotes, orders or fills up to `last`.

    That is `last` itself, unless past days were played and each was ended by today's clock.
    """
    place, found, after = ("journal", partition), last, _ending_after(listed, last)
    stops = [*(first_offset(each) for each in after[1:]), log.bounds(place)[1]]
    for checkpoint, stop in zip(after, stops, strict=False):
        values = log.read(place, checkpoint["journal_offset"], stop)
        opening = next((e for _, value in values for e in entries_in(value) if is_market_event(e)), None)
        if opening is not None:
            if opening.ts > last.ts:
                break
            found = max(found, Time(checkpoint["day_ts"] + 1))
    return found
