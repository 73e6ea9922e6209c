"""A partition's state as records: a snapshot on the snapshots topic, or a checkpoint in the journal."""

import hashlib
import io
import logging
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from riskfuse.processors import saved_state
from riskfuse.processors.versions import VERSIONS
from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import LONG_MAX
from riskfuse.streams.log import Log
from riskfuse.streams.partition.state_machine import PART_BYTES, StateMachine
from riskfuse.streams.topics import Place

_log = logging.getLogger(__name__)


def digest_of(lines: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for line in lines:
        digest.update(line)
    return digest.hexdigest()


class Snapshot(NamedTuple):
    head: Record  # the fields that every part repeats
    data: bytes  # uncompressed

    def parts(self, journal_offset: int) -> list[bytes]:
        packed = zlib.compress(self.data, 1)
        starts = range(0, len(packed), PART_BYTES)
        head = self.head | {
            "journal_offset": journal_offset,
            "digest": digest_of([self.data]),
            "parts": len(starts),
        }
        return [
            wire.encode("state_part", head | {"part": part, "data": packed[start : start + PART_BYTES]})
            for part, start in enumerate(starts, 1)
        ]

    def machine(self) -> StateMachine:
        head = self.head
        machine = StateMachine(head["prefix"], head["partition"], head["partitions"], VERSIONS[head["rules"]])
        machine.load(io.BytesIO(self.data))
        return machine


def head_of(machine: StateMachine, positions: list[int]) -> Record:
    """The fields that a batch and a saved state share."""
    where = {"prefix": machine.prefix, "partition": machine.partition, "partitions": machine.partitions}
    return where | {"rules": machine.engine.rules.version, "applied": machine.applied, "positions": positions}


class Capture:
    """The state as it is now. Encoding it is the slow part, and may be done later on any thread."""

    def __init__(self, machine: StateMachine, positions: list[int]) -> None:
        self._head = head_of(machine, positions) | {"newest_ts": max(machine.market_ts, machine.request_ts)}
        self._rows = machine.capture()

    def encode(self, after_line: Callable[[], None] = lambda: None) -> Snapshot:
        lines = []
        for line in saved_state.lines_of(self._rows):
            lines.append(line)
            after_line()
        return Snapshot(self._head, b"".join(lines))


def save(machine: StateMachine, positions: list[int]) -> Snapshot:
    return Capture(machine, positions).encode()


def assemble(parts: list[Record]) -> Snapshot:
    """Raises `BadInputError` unless the parts are all there and match their digest."""
    head = {key: value for key, value in parts[-1].items() if key not in ("part", "data")}
    if [part["part"] for part in parts] != list(range(1, len(parts) + 1)) or len(parts) != head["parts"]:
        raise BadInputError("parts", f"{len(parts)} were found of {head['parts']}")
    try:
        data = zlib.decompress(b"".join(part["data"] for part in parts))
    except zlib.error as error:
        raise BadInputError("data", str(error)) from None
    if digest_of([data]) != head["digest"]:
        raise BadInputError("digest", "does not match the data")
    return Snapshot(head, data)


def state_part(value: bytes | None) -> Record:
    schema, part = wire.decode(value)
    if schema != "state_part":
        raise BadInputError("value", f"a {schema} record is no part of a snapshot")
    return part


def snapshot_ends(log: Log, partition: int, before: int = LONG_MAX) -> Iterator[tuple[int, Record]]:
    """The offset and fields of each snapshot's last part, newest first."""
    place = ("snapshots", partition)
    first, end = log.bounds(place)
    before = min(before, end)
    while before > first and (found := log.last(place, before)):
        before, value = found
        try:
            part = state_part(value)
        except BadInputError as error:
            _log.warning("skipping %s.snapshots[%d] offset %d: %s", log.prefix, partition, before, error)
            continue
        if part["part"] == part["parts"]:
            yield before, part
            before = _start_of(log, place, before, part)


def _start_of(log: Log, place: Place, offset: int, last_part: Record) -> int:
    start: int = offset - max(1, last_part["parts"]) + 1
    return max(log.bounds(place)[0], start)


def read_snapshot(log: Log, partition: int, offset: int, last_part: Record) -> Snapshot:
    """The snapshot whose last part is at `offset`. Raises `BadInputError` if it is corrupt."""
    place = ("snapshots", partition)
    start = _start_of(log, place, offset, last_part)
    return assemble([*(state_part(value) for _, value in log.read(place, start, offset)), last_part])
