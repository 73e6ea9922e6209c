"""A deployment's stored history, wherever it is kept, and the snapshots in it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol

from riskfuse.schemas import wire
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import BadInputError
from riskfuse.streams import saved
from riskfuse.streams.cluster import Cluster, Place
from riskfuse.streams.outputs import headers_of
from riskfuse.streams.reader import Reader
from riskfuse.streams.saved import Saved
from riskfuse.streams.writer import Headers

_log = logging.getLogger(__name__)

Value = tuple[int, bytes | None]
"""A committed record's offset and value."""


class Keyed(NamedTuple):
    offset: int
    key: bytes | None
    value: bytes | None


class Log(Protocol):
    """Any number of reads can go on side by side."""

    prefix: str
    partitions: int

    def bounds(self, place: Place) -> tuple[int, int]:
        """The first offset still kept, and the offset after the last."""

    def read(self, place: Place, start: int, end: int) -> Iterator[Value]: ...

    def read_keyed(self, place: Place, start: int, end: int) -> Iterator[Keyed]: ...

    def last(self, place: Place, before: int) -> Value | None: ...


class KafkaLog:
    def __init__(self, cluster: Cluster, partitions: int) -> None:
        self.cluster = cluster
        self.prefix = cluster.prefix
        self.partitions = partitions
        self._readers: list[Reader] = []
        self._idle: dict[str, list[Reader]] = {}

    def close(self) -> None:
        for reader in self._readers:
            reader.close()

    def bounds(self, place: Place) -> tuple[int, int]:
        return self.cluster.starts([place])[place], self.cluster.ends([place])[place]

    def read(self, place: Place, start: int, end: int) -> Iterator[Value]:
        return ((offset, value) for offset, _, value in self.read_keyed(place, start, end))

    def read_keyed(self, place: Place, start: int, end: int) -> Iterator[Keyed]:
        if start < end:
            with self._reader(place[0]) as reader:
                for stored in reader.read({place: start}, {place: end}):
                    yield Keyed(stored.offset, stored.message.key(), stored.value)

    def last(self, place: Place, before: int) -> Value | None:
        with self._reader(place[0]) as reader:
            stored = reader.last(place, before)
        return None if stored is None else (stored.offset, stored.value)

    def last_headers(self, place: Place, before: int) -> Headers:
        with self._reader(place[0]) as reader:
            stored = reader.last(place, before)
        return [] if stored is None else headers_of(stored.message)

    @contextmanager
    def _reader(self, topic: str) -> Iterator[Reader]:
        """Each keeps to one topic, as a connected consumer takes up to a second to look up another."""
        idle = self._idle.setdefault(topic, [])
        if not idle:
            self._readers.append(Reader(self.cluster))
            idle.append(self._readers[-1])
        reader = idle.pop()
        try:
            yield reader
        finally:
            idle.append(reader)


def state_part(value: bytes | None) -> Record:
    schema, part = wire.decode(value)
    if schema != "state_part":
        raise BadInputError("value", f"a {schema} record is no part of a snapshot")
    return part


def snapshot_ends(log: Log, partition: int) -> Iterator[tuple[int, Record]]:
    """The offset and fields of each snapshot's last part, newest first."""
    place = ("snapshots", partition)
    first, before = log.bounds(place)
    while before > first and (found := log.last(place, before)):
        before, value = found
        try:
            part = state_part(value)
        except BadInputError as error:
            _log.warning("passing over %s.snapshots[%d] offset %d: %s", log.prefix, partition, before, error)
            continue
        if part["part"] == part["parts"]:
            yield before, part
            before = _start_of(log, place, before, part)


def _start_of(log: Log, place: Place, offset: int, last_part: Record) -> int:
    start: int = offset - max(1, last_part["parts"]) + 1
    return max(log.bounds(place)[0], start)


def read_snapshot(log: Log, partition: int, offset: int, last_part: Record) -> Saved:
    """The snapshot whose last part is at `offset`. Raises `BadInputError` if it is corrupt."""
    place = ("snapshots", partition)
    start = _start_of(log, place, offset, last_part)
    return saved.assemble([*(state_part(value) for _, value in log.read(place, start, offset)), last_part])


def last_heartbeat(log: Log, partition: int) -> Record | None:
    place = ("heartbeats", partition)
    found = log.last(place, log.bounds(place)[1])
    try:
        schema, heartbeat = wire.decode(found[1] if found else None)
    except BadInputError:
        return None
    return heartbeat if schema == "heartbeat" else None
