"""Sends events to the input topics with the right keys, and waits until they have been decided."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Final, Self

from riskfuse.schemas.avro import wire
from riskfuse.schemas.decisions import Cause
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import (
    Disconnect,
    EndOfDay,
    Event,
    Execution,
    Order,
    Quote,
    Record,
    Request,
    needs_admin,
)
from riskfuse.schemas.routes import Routes, StateKey, partition_of, state_key_of
from riskfuse.schemas.settings.model import Settings
from riskfuse.streams import topics
from riskfuse.streams.errors import StreamError, is_unavailable
from riskfuse.streams.kafka.admin import check_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.groups import offsets_of
from riskfuse.streams.kafka.producer import PlainProducer
from riskfuse.streams.kafka.reader import Reader
from riskfuse.streams.kafka.threads import wait_until
from riskfuse.streams.log import changed_by
from riskfuse.streams.registry.schema_topic import Decoder
from riskfuse.streams.topics import AFTER_HEADER, WORKER_GROUP, Headers, Place

_READS: Final = ("notices", "routes", "schemas")
_TOPICS: Final[dict[type[Event], str]] = {Quote: "quotes", Order: "orders", Execution: "executions"}

# A record may be forwarded, be granted, and then cause a handover, a lift and a release. The bound is for a
# producer that never stops writing to the wrong partition.
_RELAY_ROUNDS_MAX: Final = 8
_POLL_S: Final = 0.02


class NoAnswerError(StreamError):
    pass


def read_routes(cluster: Cluster) -> Routes:
    records: dict[str, Record] = {}
    decoder = Decoder(cluster)
    with Reader(cluster) as reader:
        for stored in reader.read_all([("routes", 0)], with_open=True):
            key = (stored.message.key() or b"").decode(errors="replace")
            if stored.value is None:
                records.pop(key, None)
            else:
                records[key] = decoder.decode(stored.value)[1]
    return Routes(records)


def read_settings(cluster: Cluster) -> Settings:
    check_topics(cluster, ["settings"])
    settings = Settings()
    with Reader(cluster) as reader:
        for stored in reader.read_all([("settings", 0)], with_open=True):
            settings = changed_by(settings, stored.value)
    return settings


class Publisher:
    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.partitions = check_topics(cluster, _READS)
        self._writable: set[str] = set()
        self.routes = read_routes(cluster)
        self._producer = PlainProducer(cluster)
        self._seq = time.time_ns()  # so that a later run's events follow this one's where times are equal
        self._previous: dict[int, tuple[str, int]] = {}  # by partition: the last record's topic and seq
        self._partition_of: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.flush()

    def send(self, event: Event) -> None:
        """Queues an event, with its place in our order as `source_seq`; `flush` waits until it is stored."""
        self._seq += 1
        value = wire.encode_event(replace(event, source_seq=self._seq))
        state_key = state_key_of(event)
        topic = _topic_of(event, state_key)
        if topic not in self._writable:  # no role may write to them all
            check_topics(self.cluster, _READS, [topic])
            self._writable.add(topic)
        if isinstance(event, EndOfDay):
            for partition in range(self.partitions):
                self._produce(topic, partition, None, value)
        elif state_key is not None:
            key = self.routes.key_of(state_key)
            if key not in self._partition_of:
                self._partition_of[key] = partition_of(key, self.partitions)
            self._produce(topic, self._partition_of[key], key.encode(), value)
        else:
            self._produce(topic, 0, None, value)

    def _produce(self, topic: str, partition: int, key: bytes | None, value: bytes) -> None:
        before, seq = self._previous.get(partition, (topic, 0))
        self._previous[partition] = topic, self._seq
        headers: Headers | None = None if before == topic else [(AFTER_HEADER, f"{before}:{seq}")]
        self._producer.send(topic, partition, value, key, headers)

    def flush(self) -> None:
        self._producer.flush()

    def ask(self, request: Request, timeout_s: float) -> Record:
        """Sends a request after all that is queued, and returns its `ack` or `refused`."""
        self.flush()
        with Reader(self.cluster) as reader:
            reader.start(self.cluster.ends(topics.places(["notices"], self.partitions)))
            self.send(request)
            self.flush()
            answer = _await_answer(reader, self._producer.last_place(), timeout_s)
        if answer.get("version") is not None:
            self.routes, self._previous = read_routes(self.cluster), {}
        return answer


def _topic_of(event: Event, state_key: StateKey | None) -> str:
    if isinstance(event, Disconnect) and state_key is not None:
        return state_key[0]  # the flow that it cancels, which is `quotes` or `orders`
    return _TOPICS.get(type(event)) or ("admin" if needs_admin(event) else "control")


def _await_answer(reader: Reader, cause: Cause, timeout_s: float) -> Record:
    deadline, decoder = time.monotonic() + timeout_s, Decoder(reader.cluster)
    while time.monotonic() < deadline:
        for stored in reader.poll(0.1):
            try:
                schema, notice = decoder.decode(stored.value)
            except BadInputError:
                continue  # a kind of notice that a newer worker writes
            if schema == "answer" and notice["cause"] == cause:
                return notice
            if schema == "alert" and notice["cause"] == cause and notice["code"] == "unreadable":
                raise StreamError(f"the worker could not read the request: {notice['detail']}")
    raise NoAnswerError(
        f"no worker answered in {timeout_s:g} s. The request stays in {cause['topic']} at offset "
        f"{cause['offset']} of partition {cause['partition']}, and is decided when `riskfuse worker` runs"
    )


def wait_until_processed(cluster: Cluster, timeout_s: float) -> None:
    """Returns once all the input that exists now has been decided, and its decisions can be read."""
    deadline = time.monotonic() + timeout_s
    partitions = check_topics(cluster)

    def reach(targets: dict[Place, int], offsets: Callable[[list[Place]], dict[Place, int]]) -> None:
        short: dict[Place, int] = {}

        def is_reached() -> bool:
            nonlocal short
            reached = offsets(list(targets))
            short = {place: end - reached[place] for place, end in targets.items() if reached[place] < end}
            return not short

        # The group's offsets are unavailable while it moves to another broker.
        if not wait_until(is_reached, deadline - time.monotonic(), is_unavailable, _POLL_S):
            topic, partition = max(short, key=short.__getitem__)
            raise StreamError(
                f"after {timeout_s:g} s about {sum(short.values()):,} records remain, most in "
                f"{cluster.name(topic)}[{partition}]; is `riskfuse worker` running?"
            )

    # A commit returns a moment before its records are visible, so ends are taken with open transactions.
    with offsets_of(cluster, WORKER_GROUP) as processed:
        reach(cluster.ends(topics.places(topics.SOURCES, partitions), with_open=True), processed)
        internal, relayed = topics.places(["internal"], partitions), None
        for _ in range(_RELAY_ROUNDS_MAX):
            if relayed == (relayed := cluster.ends(internal, with_open=True)):
                break
            reach(relayed, processed)
    written = topics.places([*topics.DECISIONS, "dead-letters", "journal"], partitions)
    reach(cluster.ends(written, with_open=True), cluster.ends)
