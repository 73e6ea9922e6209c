"""Sends events to the input topics, rightly keyed, and waits for the answers to requests."""

import time
from dataclasses import replace
from typing import Final, Self

from riskfuse.schemas import wire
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
from riskfuse.schemas.fields import BadInputError
from riskfuse.schemas.routes import Routes, partition_of, unit_of
from riskfuse.schemas.settings import Settings
from riskfuse.streams import topics
from riskfuse.streams.cluster import Cluster, StreamError
from riskfuse.streams.machine import changed_by
from riskfuse.streams.merge import AFTER_HEADER
from riskfuse.streams.reader import Reader
from riskfuse.streams.schema_topic import Decoder
from riskfuse.streams.sender import Sender
from riskfuse.streams.writer import Headers

_READS: Final = ("notices", "routes", "schemas")
_TOPICS: Final[dict[type[Event], str]] = {Quote: "quotes", Order: "orders", Execution: "executions"}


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
    topics.check(cluster, ["settings"])
    settings = Settings()
    with Reader(cluster) as reader:
        for stored in reader.read_all([("settings", 0)], with_open=True):
            settings = changed_by(settings, stored.value)
    return settings


class Publisher:
    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.partitions = topics.check(cluster, _READS)
        self._writable: set[str] = set()
        self.routes = read_routes(cluster)
        self._sender = Sender(cluster)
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
        topic = _topic_of(event)
        if topic not in self._writable:  # no role may write to them all
            topics.check(self.cluster, _READS, [topic])
            self._writable.add(topic)
        if isinstance(event, EndOfDay):
            for partition in range(self.partitions):
                self._produce(topic, partition, None, value)
        elif unit := unit_of(event):
            key = self.routes.key_of(unit)
            if key not in self._partition_of:
                self._partition_of[key] = partition_of(key, self.partitions)
            self._produce(topic, self._partition_of[key], key.encode(), value)
        else:
            self._produce(topic, 0, None, value)

    def _produce(self, topic: str, partition: int, key: bytes | None, value: bytes) -> None:
        before, seq = self._previous.get(partition, (topic, 0))
        self._previous[partition] = topic, self._seq
        headers: Headers | None = None if before == topic else [(AFTER_HEADER, f"{before}:{seq}")]
        self._sender.send(topic, partition, value, key, headers)

    def flush(self) -> None:
        self._sender.flush()

    def ask(self, request: Request, timeout_s: float) -> Record:
        """Sends a request after all that is queued, and returns its `ack` or `refused`."""
        self.flush()
        with Reader(self.cluster) as reader:
            reader.start(self.cluster.ends(topics.places(["notices"], self.partitions)))
            self.send(request)
            self.flush()
            answer = _await_answer(reader, self._sender.last_place(), timeout_s)
        if answer.get("version") is not None:
            self.routes, self._previous = read_routes(self.cluster), {}
        return answer


def _topic_of(event: Event) -> str:
    if isinstance(event, Disconnect):
        return "quotes" if event.via == "meo" else "orders"
    return _TOPICS.get(type(event)) or ("admin" if needs_admin(event) else "control")


def _await_answer(reader: Reader, cause: Record, timeout_s: float) -> Record:
    deadline, decoder = time.monotonic() + timeout_s, Decoder(reader.cluster)
    while time.monotonic() < deadline:
        for stored in reader.poll(0.1):
            try:
                schema, notice = decoder.decode(stored.value)
            except BadInputError:
                continue  # a kind of notice that a newer worker writes
            if schema == "answer" and notice["cause"] == cause:
                return notice
    raise NoAnswerError(
        f"no worker answered in {timeout_s:g} s. The request stays in {cause['topic']} at offset "
        f"{cause['offset']} of partition {cause['partition']}, and is decided when `riskfuse worker` runs"
    )
