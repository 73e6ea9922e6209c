"""Points in the history, as a time or an offset, and the walk through a journal up to one.

Requests and settings are often dated now while the events are an old day's, so only quotes, orders and
fills can end a walk to a time. Any other entry that is later waits. It is applied if an entry within the
time follows it, because that entry was decided after it, and is otherwise left out.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.streams.errors import StreamError
from riskfuse.streams.log import Log
from riskfuse.streams.partition.journal import Entry
from riskfuse.streams.partition.rebuild import Rebuild
from riskfuse.streams.partition.state_machine import StateMachine, is_market_event

Placed = tuple[Entry, int]
"""An entry, and the offset of its journal record."""


class Time(NamedTuple):
    ts: int

    def is_after(self, saved: Record) -> bool:
        """Whether a saved state, by its head, takes in nothing from this point on."""
        return bool(saved["newest_ts"] < self.ts)

    def next(self) -> "Time":
        return Time(self.ts + 1)


class Offset(NamedTuple):
    source: int | None  # None for the journal
    offset: int

    def is_after(self, saved: Record) -> bool:
        reached: int = saved["journal_offset"] if self.source is None else saved["positions"][self.source]
        return reached <= self.offset

    def next(self) -> "Offset":
        return Offset(self.source, self.offset + 1)

    def is_reached(self, entry: Entry, journal_offset: int) -> bool:
        if self.source is None:
            return journal_offset >= self.offset
        return entry.source == self.source and entry.offset >= self.offset


Point = Time | Offset


class Bound(NamedTuple):
    """One end of a stretch. Its time is for the partitions that have no offset."""

    time: Time | None
    offsets: dict[int, Offset]

    def of(self, partition: int) -> Point | None:
        return self.offsets.get(partition, self.time)


def partitions_within(log: Log, *bounds: Bound) -> list[int]:
    """An end with offsets and no time says nothing of the other partitions, so they are left out."""
    if any(bound.offsets and bound.time is None for bound in bounds):
        return sorted({partition for bound in bounds for partition in bound.offsets})
    return list(range(log.partitions))


def check_order(start: Bound, end: Bound, log: Log) -> None:
    """Ends given the wrong way round would look like a stretch in which nothing happened."""
    for partition in range(log.partitions):
        match start.of(partition), end.of(partition):
            case Time(first), Time(last) if first > last:
                raise BadInputError("--from", "is later than --to")
            case Offset(source, first), Offset(other, last) if source == other and first > last:
                raise BadInputError("--from", f"is later than --to in partition {partition}")


def entries_to(rebuild: Rebuild, end: Point | None) -> Iterator[Placed]:
    """For the caller to apply. Afterwards `rebuild.known` says whether the state at `end` is known."""
    waiting: list[Placed] = []
    in_journal = isinstance(end, Offset) and end.source is None
    for record in rebuild.records(end.offset + 1 if isinstance(end, Offset) and in_journal else None):
        machine = rebuild.machine
        for entry in record:
            if isinstance(end, Time) and entry.ts > end.ts:
                if is_market_event(entry):
                    return
                waiting.append((entry, rebuild.offset))
            elif isinstance(end, Offset) and not in_journal and end.is_reached(entry, rebuild.offset):
                if entry.offset == end.offset:
                    yield entry, rebuild.offset
                return
            else:
                yield from waiting
                waiting.clear()
                yield entry, rebuild.offset
        if rebuild.machine is not machine:
            waiting.clear()  # a checkpoint takes them in
            if end is not None and not end.next().is_after(rebuild.loaded):
                rebuild.known = False  # the point lies in the stretch that the checkpoint closes
                return


def state_at(log: Log, partition: int, point: Point | None, step: Callable[[], None]) -> StateMachine:
    rebuild = Rebuild(log, partition)
    rebuild.start_from_snapshot(lambda head: point is None or point.next().is_after(head))
    for entry, _ in entries_to(rebuild, point):
        rebuild.machine.apply(entry)
        rebuild.machine.take_decisions()
        step()
    if not rebuild.known:
        raise other_rules(rebuild, "that point")
    return rebuild.machine


def other_rules(rebuild: Rebuild, what: str) -> StreamError:
    return StreamError(
        f"{what} lies in a stretch of {rebuild.name} that was decided under earlier rules, which this "
        "release never recomputes; ask the release that wrote it"
    )
