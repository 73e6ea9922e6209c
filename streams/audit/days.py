"""Narrows a history to the whole days that hold a range, so that reading it costs what those days hold.

A day runs from one checkpoint to the next. It has both, so that it can be verified on its own.
"""

from collections.abc import Iterable
from itertools import takewhile

from riskfuse.streams.audit.history import Bounded, History
from riskfuse.streams.audit.ranges import Bound, Point
from riskfuse.streams.partition.checkpoints import Checkpoint, checkpoints, first_offset, is_beginning
from riskfuse.streams.partition.rebuild import Rebuild, begins_later
from riskfuse.streams.topics import Place


def ends_before(checkpoint: Checkpoint, point: Point) -> bool:
    """A day is dated by its end, whatever times the requests within it were given."""
    return point.is_after(checkpoint | {"newest_ts": checkpoint["day_ts"]})


def start_range(rebuild: Rebuild, start: Point | None, end: Point | None) -> None:
    """Loads the nearest saved state before a range. Raises if the history begins after a given point."""
    if start is not None:
        rebuild.start_from_snapshot(
            lambda head: start.is_after(head) and (end is None or end.next().is_after(head))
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
        self.until: dict[
            int, int
        ] = {}  # for a partition that was made to end, the time of its last day's end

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
    """Raises if a point that was given lies in archived days that are not at hand."""
    days = Days(log)
    for partition in partitions:
        first, last = start.of(partition), end.of(partition)
        if first is None and last is None:
            continue
        listed = list(checkpoints(log, partition))
        is_archived = listed and not listed[-1]["imported_from"] and is_beginning(listed[-1], log, partition)
        for point in (first, last) if is_archived else ():
            if point is not None and not any(ends_before(each, point) for each in listed):
                raise begins_later(f"{log.prefix}.journal[{partition}]", listed[-1])
        if first is not None and (before := [each for each in listed if ends_before(each, first)]):
            days.begin_at(partition, before[0])
        if last is not None and (after := list(takewhile(lambda each: not ends_before(each, last), listed))):  # noqa: B023
            days.end_at(partition, after[-1])
    return days
