"""Reads committed records from Kafka: by range, by following a topic, or as a `Log`."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Final, NamedTuple, Self

from confluent_kafka import OFFSET_END, Consumer, KafkaError, KafkaException, Message, TopicPartition

from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.framing import unframed
from riskfuse.streams.log import Keyed, Value
from riskfuse.streams.topics import EXTRA_BYTES_MAX, SOURCES, Headers, Place

_STALL_TIMEOUT_S: Final = 30  # longer than a leader election, or the fencing of a dead worker
_POLL_S: Final = 0.1  # how long Ctrl-C can go unnoticed
_LOOK_UP_S: Final = 0.5
_BATCH: Final = 10_000


# librdkafka would fetch the same batch, and report one of these, for ever.
UNFETCHABLE: Final = (
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError._BAD_MSG,
    KafkaError._BAD_COMPRESSION,
    KafkaError._NOT_IMPLEMENTED,
)


class UnfetchableError(StreamError):
    def __init__(self, where: str, offset: int, error: KafkaError) -> None:
        super().__init__(f"cannot read {where} at offset {offset}: {error.str()}")
        self.offset = offset  # where the producer's batch begins


def headers_of(message: Message, bytes_max: int = EXTRA_BYTES_MAX) -> Headers:
    """Returns a record's headers, or none if they are too large or not text."""
    try:
        found = message.headers() or []
        headers: Headers = list(found.items() if isinstance(found, dict) else found)
        size = sum(len(name.encode()) + len(value or b"") + 16 for name, value in headers)
    except (ValueError, AttributeError, SystemError):  # a header's name was not UTF-8
        return []
    return headers if size <= bytes_max else []


class Stored(NamedTuple):
    topic: str  # its short name
    partition: int
    offset: int
    message: Message

    @property
    def value(self) -> bytes | None:
        """What a worker wrote in Confluent's framing is given as a single object, like all the rest."""
        value = self.message.value()
        if value and value[0] == 0 and self.topic != "dead-letters" and self.topic not in SOURCES:
            return unframed(value, headers_of(self.message))
        return value


def fetch(consumer: Consumer, timeout_s: float, most: int = _BATCH) -> list[Message]:
    """Waits for one record, then takes what else is there. `consume` alone waits out its whole timeout."""
    first = consumer.poll(timeout_s)
    return [] if first is None else [first, *consumer.consume(most - 1, 0)]


def find_leaders(consumer: Consumer, places: Iterable[TopicPartition]) -> None:
    """Looks up the topics' leaders now. A connected client would do so only once a second."""
    with suppress(KafkaException):  # it is only a short cut
        for topic in {place.topic for place in places}:
            consumer.list_topics(topic, _LOOK_UP_S)


def lost_to_retention(error: KafkaError) -> bool:
    return error.code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE)


class Reader:
    """Reads one set of offset ranges at a time. Starting another ends the one before."""

    def __init__(
        self, cluster: Cluster, tolerated: str | None = None, settings: Mapping[str, int] | None = None
    ) -> None:
        """A fault in the topic `tolerated` is noted in `faults` until its partition is read again."""
        self.cluster = cluster
        self.faults: dict[Place, str] = {}
        self.seen_ends: dict[Place, int] = {}  # where each followed partition was last found to end
        self._tolerated = tolerated
        self._consumer = cluster.consumer(defaults=settings)
        self._ends: dict[Place, int | None] = {}  # of the places not yet read to their end

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._consumer.close()

    def start(self, starts: Mapping[Place, int], ends: Mapping[Place, int] | None = None) -> None:
        """Without `ends`, `poll` follows the topics for ever."""
        self._ends = {at: ends[at] if ends else None for at in starts if not ends or starts[at] < ends[at]}
        name = self.cluster.name
        places = [TopicPartition(name(topic), p, starts[topic, p]) for topic, p in self._ends]
        find_leaders(self._consumer, places)
        self._consumer.assign(places)

    def restart_at_end(self, places: list[Place]) -> None:
        """Follows these partitions from their ends, without disturbing the others."""
        afresh = [TopicPartition(self.cluster.name(topic), p, OFFSET_END) for topic, p in places]
        self._consumer.incremental_unassign(afresh)
        self._consumer.incremental_assign(afresh)

    def poll(self, timeout_s: float, most: int = _BATCH) -> list[Stored]:
        found = []
        for message in fetch(self._consumer, timeout_s, most):
            place, offset = (
                (self.cluster.short(message.topic()), message.partition() or 0),
                message.offset() or 0,
            )
            error = message.error()
            if error is not None and error.code() != KafkaError._PARTITION_EOF:
                if place[0] != self._tolerated or error.fatal():
                    self._raise_unless_temporary(error, place, offset)
                elif place in self._ends:
                    self.faults[place] = f"cannot read {message.topic()}: {error.str()}"
            elif place in self._ends:
                end = self._ends[place]
                if self.faults:
                    self.faults.pop(place, None)
                if error is not None and end is None:
                    self.seen_ends[place] = offset
                if error is None and (end is None or offset < end):
                    found.append(Stored(*place, offset, message))
                if end is not None and offset + (error is None) >= end:
                    del self._ends[place]
        return found

    def _raise_unless_temporary(self, error: KafkaError, place: Place, offset: int) -> None:
        where = f"{self.cluster.name(place[0])}[{place[1]}]"
        if lost_to_retention(error):
            raise StreamError(f"{where} no longer has the records to be read")
        if error.code() in UNFETCHABLE and place in self._ends:
            if (end := self._ends[place]) is None or offset < end:
                raise UnfetchableError(where, offset, error)
            del self._ends[place]  # it lies past the range that was asked for
        if error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise self.cluster.failure(KafkaException(error))

    def read(self, starts: Mapping[Place, int], ends: Mapping[Place, int]) -> Iterator[Stored]:
        self.start(starts, ends)
        deadline = time.monotonic() + _STALL_TIMEOUT_S
        while self._ends:
            if found := self.poll(_POLL_S):
                yield from found
                deadline = time.monotonic() + _STALL_TIMEOUT_S
            elif self._ends and time.monotonic() > deadline:
                topic, partition = next(iter(self._ends))
                raise UnavailableError(
                    f"Kafka at {self.cluster.bootstrap} gave nothing for {_STALL_TIMEOUT_S} s from "
                    f"{self.cluster.name(topic)}[{partition}]; a broker is down, or a transaction is stuck"
                )
        self._consumer.unassign()

    def read_all(self, places: list[Place], *, with_open: bool = False) -> Iterator[Stored]:
        """Reads these partitions whole. `with_open` also waits for the transactions that are open now."""
        return self.read(self.cluster.starts(places), self.cluster.ends(places, with_open=with_open))

    def last(self, place: Place, before: int | None = None) -> Stored | None:
        """The last committed record, or the last below an offset."""
        first = self.cluster.starts([place])[place]
        end, span = self.cluster.ends([place])[place] if before is None else before, 2
        while end > first:
            start, last = max(first, end - span), None
            for last in self.read({place: start}, {place: end}):  # noqa: B007
                pass
            if last is not None:
                return last
            end, span = start, span * 4
        return None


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
        """Lends a reader. Each keeps to one topic, as a connected consumer takes a second to find another."""
        idle = self._idle.setdefault(topic, [])
        if not idle:
            self._readers.append(Reader(self.cluster))
            idle.append(self._readers[-1])
        reader = idle.pop()
        try:
            yield reader
        finally:
            idle.append(reader)
