"""Points in the history, given as a time or an offset, and reading a journal up to such a point.

Requests and settings are often dated today while the events are from an old day, so only a quote, order or
fill can end a read up to a time. Any other entry with a later time is held back. It is applied if an entry
within the time follows it, because that entry was decided after it. Otherwise it is left out.
"""

from collections.abc import Callable, Iterator
from typing import Final, NamedTuple

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.streams.audit.receipts import Receipts
from riskfuse.streams.log import Log
from riskfuse.streams.partition.journal import Entry
from riskfuse.streams.partition.rebuild import Rebuild
from riskfuse.streams.partition.state_machine import StateMachine, is_market_event

Placed = tuple[Entry, int]
"""An entry, and the offset of its journal record."""


class Time(NamedTuple):
    ts: int

    def is_after(self, saved: Record) -> bool:
        """Whether a saved state, judged by its head, includes nothing from this point on."""
        return bool(saved["newest_ts"] < self.ts)

    def next(self) -> "Time":
        return Time(self.ts + 1)

    def is_reached(self, entry: Entry, journal_offset: int) -> bool:
        return entry.ts >= self.ts and is_market_event(entry)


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
    """One end of a range. Its time applies to the partitions for which it has no offset."""

    time: Time | None
    offsets: dict[int, Offset]

    def of(self, partition: int) -> Point | None:
        return self.offsets.get(partition, self.time)


OPEN_END: Final = Bound(None, {})


def partitions_within(log: Log, *bounds: Bound) -> list[int]:
    """Lists a range's partitions. If an end has offsets and no time, only the partitions named count."""
    if any(bound.offsets and bound.time is None for bound in bounds):
        return sorted({partition for bound in bounds for partition in bound.offsets})
    return list(range(log.partitions))


def check_order(start: Bound, end: Bound, log: Log) -> None:
    """Refuses ends that are the wrong way round, which would look like a range in which nothing happened."""
    for partition in range(log.partitions):
        match start.of(partition), end.of(partition):
            case Time(first), Time(last) if first > last:
                raise BadInputError("--from", "is later than --to")
            case Offset(source, first), Offset(other, last) if source == other and first > last:
                raise BadInputError("--from", f"is later than --to in partition {partition}")


def comes_after(point: Point, saved: Record, receipts: Receipts | None) -> bool:
    """Whether a saved state includes nothing from this point on, not even a request that was dated back."""
    return point.is_after(saved) and (
        receipts is None or isinstance(point, Offset) or receipts.are_before(saved, point.ts)
    )


def entries_to(rebuild: Rebuild, end: Point | None, receipts: Receipts | None = None) -> Iterator[Placed]:
    """Yields the entries to apply, up to and including `end`. Without `receipts`, each has its own time."""
    waiting: list[Placed] = []
    in_journal = isinstance(end, Offset) and end.source is None
    for record in rebuild.records(end.offset + 1 if isinstance(end, Offset) and in_journal else None):
        for entry in record:
            ts = entry.ts if receipts is None else receipts.time_of(entry, rebuild.machine.market_ts)
            if isinstance(end, Time) and (ts > end.ts or (entry.rules and waiting)):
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


def state_at(log: Log, partition: int, point: Point | None, step: Callable[[], None]) -> StateMachine:
    rebuild = Rebuild(log, partition)
    receipts = Receipts(log, partition) if isinstance(point, Time) else None
    rebuild.start_from_snapshot(lambda head: point is None or comes_after(point.next(), head, receipts))
    for entry, _ in entries_to(rebuild, point, receipts):
        rebuild.machine.apply(entry)
        rebuild.machine.take_decisions()
        step()
    return rebuild.machine
