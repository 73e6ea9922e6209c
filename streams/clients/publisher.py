"""Sends events to the input topics with the right keys, and waits until they have been decided."""

import math
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Final, Self

from confluent_kafka import KafkaException

from riskfuse.schemas.decisions import Cause
from riskfuse.schemas.events import EndOfDay, Event, Record, Request
from riskfuse.schemas.routes import Routes
from riskfuse.schemas.settings.model import Settings
from riskfuse.streams import topics
from riskfuse.streams.clients.event_writer import EventWriter
from riskfuse.streams.clients.feedback import Feedback
from riskfuse.streams.errors import StreamError, is_unavailable
from riskfuse.streams.kafka.acls import topics_of
from riskfuse.streams.kafka.admin import check_topics
from riskfuse.streams.kafka.cluster import CONNECT_TIMEOUT_S, Cluster, DeniedError
from riskfuse.streams.kafka.groups import offsets_of
from riskfuse.streams.kafka.producer import LIVE_SETTINGS, PLAIN_SETTINGS
from riskfuse.streams.kafka.reader import Reader
from riskfuse.streams.kafka.threads import wait_until
from riskfuse.streams.log import Keyed, changed_by
from riskfuse.streams.topics import WORKER_GROUP, Place

_READS: Final = ("notices", "routes", "schemas")
_GATEWAY_WRITES: Final = topics_of("gateway", "Write")

_LINGER_S: Final = 0.001  # how long an open quote record waits for more sides
_CHECK_S: Final = 0.001  # between looks at whether records are stored, or a request is answered
_FOLLOW_S: Final = 0.05
_RETRY_S: Final = 1
_HURRIED_S: Final = 1  # for delivering the last records after Ctrl-C, or if nobody closed the publisher
# A record may be forwarded, be granted, and then cause a handover, a lift and a release. The bound is for a
# producer that never stops writing to the wrong partition.
_RELAY_ROUNDS_MAX: Final = 8
_POLL_S: Final = 0.02


class NoAnswerError(StreamError):
    def __init__(self, message: str, stored_at: Cause | None = None) -> None:
        super().__init__(message)
        self.stored_at = stored_at  # where the request waits, if that is known; its answer's `cause`


def granted_changes(cluster: Cluster) -> list[Keyed]:
    """Reads the settings topic, up to and including any change that is being committed."""
    check_topics(cluster, ["settings"])
    with Reader(cluster) as reader:
        found = reader.read_all([("settings", 0)], with_open=True)
        return [Keyed(stored.offset, stored.message.key(), stored.value) for stored in found]


def read_settings(cluster: Cluster) -> Settings:
    settings = Settings()
    for change in granted_changes(cluster):
        settings = changed_by(settings, change.value)
    return settings


class Publisher:
    """The one way to send events. `riskfuse.Publisher` puts validation in front of it.

    A `live` one serves a gateway. It packs quotes, holds no record back to fill a batch, and is ready for the
    first fill when it is created. Any other writes one record for each event, so that a file is decided on
    Kafka exactly as `run` decides it.
    """

    def __init__(self, cluster: Cluster, *, live: bool = False) -> None:
        self.cluster = cluster
        self._is_live = live
        self.partitions = check_topics(cluster, _READS)
        producer = cluster.producer(defaults=LIVE_SETTINGS if live else PLAIN_SETTINGS)
        check_topic = cache(partial(_check_writable, cluster))  # not all at once, as no role may write to all
        for topic in _GATEWAY_WRITES if live else ():
            with suppress(DeniedError, KafkaException):  # the first event for that topic will raise it
                check_topic(topic)
                producer.list_topics(cluster.name(topic), CONNECT_TIMEOUT_S)
        opened, stopped = threading.Event(), threading.Event()
        self.writer = EventWriter(
            cluster, producer, self.partitions, check_topic, opened.set if live else None
        )
        self._feedback = Feedback(cluster, self.partitions, self.writer)
        # The threads do not refer to this object, so they also end if it is dropped without being closed.
        threads = [_start(_follow, self._feedback, self.writer, stopped)]
        threads += [_start(_linger, self.writer, opened, stopped)] if live else []
        self._stop = weakref.finalize(self, _stop, self.writer, threads, stopped, opened)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """After an error it still delivers what was sent before, but raises no second error."""
        if kind is None:
            self.close()
        elif issubclass(kind, Exception):
            with suppress(StreamError):
                self.close()
        else:
            self._stop()

    @property
    def routes(self) -> Routes:
        return self._feedback.routes

    def refresh_routes(self) -> None:
        self._feedback.refresh_routes()

    def send(self, event: Event) -> None:
        """Queues a validated event, with its place in our order as `source_seq`."""
        self.writer.send(event)

    def close(self) -> None:
        if self._stop.alive:
            try:
                self.writer.close()
                self._flush()
            finally:
                self._stop()

    def flush(self) -> None:
        """Returns only if every record that was sent before is stored."""
        self.writer.check()
        self._flush()

    def _flush(self) -> None:
        _settle(self.writer, math.inf)  # the producer gives up on each record after its own time limit
        self.writer.raise_failure()

    def dead_letters(self) -> list[Record]:
        return self._feedback.take_letters()

    def ask(self, request: Request | EndOfDay, timeout_s: float) -> Record:
        """Sends a request after all that is queued, and returns its `ack` or `refused`.

        For a command, the time limit is on the worker alone. For a gateway it covers Kafka too.
        """
        deadline = time.monotonic() + (timeout_s if self._is_live else math.inf)
        if not _settle(self.writer, deadline - time.monotonic()):
            raise NoAnswerError(
                f"Kafka had not stored the earlier events after {timeout_s:g} s, so the request was not sent"
            )
        with self._feedback.listening() as heard:
            lane, number = self.writer.send_watched(request)
            _settle(self.writer, deadline - time.monotonic())
            offset = lane.watched.pop(number)
            self.writer.raise_failure()
            if offset is None:
                raise NoAnswerError(
                    "Kafka has not said where it stored the request, which may still be decided"
                )
            cause: Cause = {"topic": lane.name, "partition": lane.partition, "offset": offset}
            left_s = min(timeout_s, deadline - time.monotonic())
            answer = wait_until(partial(self._answer_to, cause, heard), left_s, every_s=_CHECK_S)
        if answer is None:
            raise NoAnswerError(
                f"no worker answered in {timeout_s:g} s. The request stays in {lane.name} at offset "
                f"{offset} of partition {lane.partition}, and is decided when `riskfuse worker` runs",
                cause,
            )
        if answer.get("version") is not None:
            self.refresh_routes()
            self.writer.forget_order()
        return answer

    def _answer_to(self, cause: Cause, heard: list[Record]) -> Record | None:
        while heard:
            if (notice := heard.pop())["cause"] == cause:
                if notice["type"] == "alert":
                    raise StreamError(f"the worker could not read the request: {notice['detail']}")
                return notice
        self._feedback.raise_fault()
        return None


def _check_writable(cluster: Cluster, topic: str) -> None:
    check_topics(cluster, _READS, [topic])


def _settle(writer: EventWriter, timeout_s: float) -> bool:
    return wait_until(partial(writer.is_settled, writer.marks()), timeout_s, every_s=_CHECK_S)


def _start(job: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=job, args=arguments, name="riskfuse-publisher", daemon=True)
    thread.start()
    return thread


def _follow(feedback: Feedback, writer: EventWriter, stopped: threading.Event) -> None:
    try:
        while not stopped.is_set():
            writer.tend(time.monotonic())
            if not feedback.poll(_FOLLOW_S):
                stopped.wait(_RETRY_S)
    finally:
        feedback.close()


def _linger(writer: EventWriter, opened: threading.Event, stopped: threading.Event) -> None:
    while not stopped.is_set() and opened.wait() and not stopped.wait(_LINGER_S):
        opened.clear()
        writer.send_open()


def _stop(
    writer: EventWriter, threads: list[threading.Thread], stopped: threading.Event, opened: threading.Event
) -> None:
    is_own_thread = threading.current_thread() in threads  # the collector may run on one, inside the lock
    if not is_own_thread:
        writer.close()
        _settle(writer, _HURRIED_S)
        writer.disconnect()
    stopped.set()
    opened.set()
    for thread in () if is_own_thread else threads:
        thread.join(_HURRIED_S)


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
