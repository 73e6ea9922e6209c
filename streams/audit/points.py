"""Places in the history, as users name them: a time, or an offset in the journal or in an input topic."""

import re
from collections.abc import Sequence
from typing import Final, NamedTuple

from riskfuse.schemas import fields
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import BadInputError, shown
from riskfuse.schemas.text_times import read_time
from riskfuse.streams.entries import Entry
from riskfuse.streams.log import Log
from riskfuse.streams.topics import SOURCES

_OFFSET: Final = re.compile(r"([A-Za-z0-9._-]*[A-Za-z]):(\d{1,9}):(\d{1,19})", re.ASCII)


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


def read_bound(option: str, texts: Sequence[str], log: Log) -> Bound:
    time, offsets = None, {}
    for text in texts:
        if match := _OFFSET.fullmatch(text):
            partition, offset = _offset(option, match, log)
            if partition in offsets:
                raise BadInputError(option, f"names partition {partition} twice")
            offsets[partition] = offset
        elif time is None:
            time = _time(option, text)
        else:
            raise BadInputError(
                option, f"takes one time, and otherwise TOPIC:PARTITION:OFFSET, not {shown(text)}"
            )
    return Bound(time, offsets)


def _offset(option: str, match: re.Match[str], log: Log) -> tuple[int, Offset]:
    topic = fields.choice(f"{option}: topic", match[1].removeprefix(f"{log.prefix}."), ("journal", *SOURCES))
    partition = fields.whole(f"{option}: partition", int(match[2]), 0, log.partitions - 1)
    return partition, Offset(None if topic == "journal" else SOURCES.index(topic), int(match[3]))


def _time(option: str, text: str) -> Time:
    try:
        return Time(read_time(text))
    except BadInputError as error:
        raise BadInputError(option, f"{error.cause}; or give TOPIC:PARTITION:OFFSET") from None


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
