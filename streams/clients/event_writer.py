"""Turns one sender's events into Kafka records, and keeps account of where each was stored.

A record gets the key and partition of its state, the next `source_seq`, and a `riskfuse.after` header if the
partition's last record went to another topic.

A quote record has one MPID and one time. So only consecutive quotes that share both are packed together, and
packing changes no event. The open record is sent before any other event, so nothing waits behind it.

Every method takes one lock, and the delivery reports are served only under it.
"""

import threading
import time
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Final, final

from confluent_kafka import KafkaError, KafkaException, Message

from riskfuse.schemas.avro import wire
from riskfuse.schemas.avro.fast_event_encoder import encode_execution, encode_order, encode_quote
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import (
    Bust,
    Disconnect,
    EndOfDay,
    Event,
    Execution,
    Order,
    Purge,
    Quote,
    QuoteSide,
    needs_admin,
)
from riskfuse.schemas.routes import Routes, StateKey, flows_of, partition_of, state_key_of
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.topics import AFTER_HEADER

PACKED_SIDES_MAX: Final = 200  # with the longest names, still within the least size limit of an event
RUNS_MAX: Final = 1 << 16

_REPORTS_EVERY: Final = 64  # records; serving the reports takes a system call's time even if there are none
_ROOM_WAIT_S: Final = 0.1
_ROUTES_MAX: Final = 1 << 16
# A worker that has restarted does not know what was applied before, and would wait 2 s for it. A record that
# has been stored for this long is put first by its time alone.
_QUIET_S: Final = 2.0


@final
class Failures:
    def __init__(self) -> None:
        self.first: KafkaError | None = None  # nothing is sent after it
        self.records = 0

    def note(self, error: KafkaError, records: int) -> None:
        self.first = error if self.first is None else self.first
        self.records += records


@final
class Lane:
    """What one sender has written to one partition of one topic."""

    def __init__(self, topic: str, name: str, partition: int, failures: Failures) -> None:
        self.topic = topic
        self.name = name
        self.partition = partition
        self.sent = 0
        self.settled = 0  # stored or failed
        self.end = -1  # the offset after the last record that was stored
        self.watched: dict[int, int | None] = {}  # offsets, by the count of records that they end
        self.on_report: Callable[[KafkaError | None, Message], None] = self._note_report
        self._failures = failures
        self._bounds: list[int] = []  # where each run of our offsets starts and, but for the last, ends

    def _note_report(self, error: KafkaError | None, message: Message) -> None:
        self.settled += 1
        offset = message.offset()
        if error is not None:
            self._failures.note(error, 1)
        elif offset is not None:  # a broker may not say where a retried record was first stored
            self.note_stored(offset)

    def note_stored(self, offset: int) -> None:
        if offset != self.end:
            self._bounds += [self.end, offset] if self._bounds else [offset]
            if len(self._bounds) > 2 * RUNS_MAX:
                # The oldest runs are joined, so we may claim another sender's record but never miss ours.
                del self._bounds[1 : RUNS_MAX + 1]
        self.end = offset + 1
        if self.watched and self.settled in self.watched:
            self.watched[self.settled] = offset

    def has(self, offset: int) -> bool | None:
        """Whether we wrote the record at this offset, or None until our reports have got that far."""
        if offset >= self.end:
            return False if self.settled == self.sent else None
        return bisect_right(self._bounds, offset) % 2 == 1


@final
class _Partition:
    def __init__(self, number: int) -> None:
        self.number = number
        self.lanes: dict[str, Lane] = {}
        self.last: Lane | None = None  # with `seq` and `ts`, the last record that was sent
        self.seq = 0
        self.ts = 0
        self.quiet_since: float | None = None  # when that record was first seen to be stored
        self.is_quiet = False


@final
class _Route:
    def __init__(self, key: bytes | None, partition: _Partition) -> None:
        self.key = key
        self.partition = partition


@final
class EventWriter:
    def __init__(
        self,
        cluster: Cluster,
        producer: Any,
        partitions: int,
        check_topic: Callable[[str], None],
        on_open: Callable[[], None] | None,
    ) -> None:
        """Quotes are packed if there is an `on_open`, which must see that `send_open` is called soon."""
        self._cluster = cluster
        self._produce: Any = producer.produce
        self._poll: Any = producer.poll
        self._check_topic = check_topic
        self._on_open = on_open
        lock = threading.Lock()
        self._acquire: Any = lock.acquire  # `with` is slower when compiled
        self._release: Any = lock.release
        self._lock = lock
        self._partitions = [_Partition(number) for number in range(partitions)]
        self._keys = Routes({})
        self._routes: dict[StateKey, _Route] = {}
        self._quote_routes: dict[str, _Route] = {}  # the same for nine events in ten, by MPID
        self._seq = time.time_ns()  # so that a later run's events follow this one's where times are equal
        self._sides: list[QuoteSide] = []  # of the open record
        self._mpid = ""
        self._ts = 0
        self._is_awaited = False  # whether `send_open` is due to be called
        self._failures = Failures()
        self._may_quote = False
        self._is_closed = False

    def use(self, routes: Routes) -> None:
        with self._lock:
            self._keys, self._routes, self._quote_routes = routes, {}, {}

    def send(self, event: Event) -> None:
        """Queues an event, waiting for room. Raises if an earlier record is known to have failed."""
        self._acquire()
        try:
            self.check()
            self._write(event)
            self.check()
        finally:
            self._release()

    def send_watched(self, event: Event) -> tuple[Lane, int]:
        """As `send`, for a request. Its offset will be in the lane's `watched`, under the number returned."""
        with self._lock:
            self.check()
            self._send_open()
            lane = self._write_other(event)
            lane.watched[lane.sent] = lane.end - 1 if lane.settled == lane.sent else None
            self.check()
            return lane, lane.sent

    def send_open(self) -> None:
        with self._lock:
            self._is_awaited = False
            self._send_open()

    def close(self) -> None:
        """Sends the open record, and refuses further events."""
        with self._lock:
            self._is_closed = True
            self._send_open()

    def disconnect(self) -> None:
        """Drops the producer, which confluent-kafka destroys with its last reference. Call `close` first."""
        with self._lock:
            self._produce = self._poll = None

    def marks(self) -> list[tuple[Lane, int]]:
        """Sends the open record, and returns how many records each lane has had."""
        with self._lock:
            self._send_open()
            return [(lane, lane.sent) for each in self._partitions for lane in each.lanes.values()]

    def is_settled(self, marks: list[tuple[Lane, int]]) -> bool:
        """Whether each of those records has been stored or has failed, or the producer can do no more."""
        with self._lock:
            self._serve_reports(0)
            first = self._failures.first
            is_over = self._poll is None or (first is not None and first.fatal())
            return is_over or all(lane.settled >= sent for lane, sent in marks)

    def tend(self, now: float) -> None:
        """Does what a sender that has gone quiet would leave undone. Call it several times a second."""
        with self._lock:
            self._serve_reports(0)
            for each in self._partitions:
                if each.quiet_since is not None:
                    each.is_quiet = now >= each.quiet_since + _QUIET_S
                elif each.last is not None and each.last.settled == each.last.sent:
                    each.quiet_since = now

    def wrote(self, topic: str, partition: int, offset: int) -> bool | None:
        """Whether we wrote the record at this place, or None if it is too soon to tell."""
        with self._lock:
            self._serve_reports(0)
            lanes = self._partitions[partition].lanes if 0 <= partition < len(self._partitions) else {}
            return lanes[topic].has(offset) if topic in lanes else False

    def forget_order(self) -> None:
        with self._lock:
            for each in self._partitions:
                each.last = None

    def raise_failure(self) -> None:
        if self._failures.first is not None:
            cause = self._cluster.failure(KafkaException(self._failures.first))
            lanes = [lane for each in self._partitions for lane in each.lanes.values()]
            lost = (
                self._failures.records
                + min(1, len(self._sides))
                + sum([lane.sent - lane.settled for lane in lanes])
            )
            cause.args = (f"{cause}; {lost:,} of the records sent may not have been stored",)
            raise cause

    def check(self) -> None:
        """Raises if nothing more can be sent."""
        if self._failures.first is not None:
            self.raise_failure()
        if self._is_closed:
            raise StreamError("this Publisher has been closed")

    def _write(self, event: Event) -> None:
        if isinstance(event, Quote):
            self._write_quote(event)
            return
        self._send_open()
        if isinstance(event, Execution):
            if event.source == "order" and event.via is None:
                raise _no_via()
            route = self._route(state_key_of(event))
            self._put("executions", route, event.ts, encode_execution(event, self._next_seq()))
        elif isinstance(event, Order):
            if event.via is None and event.action != "new":
                raise _no_via()
            order = event if event.via is not None else replace(event, via="fix")
            self._put(
                "orders", self._route(state_key_of(order)), order.ts, encode_order(order, self._next_seq())
            )
        elif isinstance(event, Purge):
            for flow in flows_of(event):  # each part follows the quotes or the orders that it removes
                self._write_other(replace(event, what=flow))
        else:
            self._write_other(event)

    def _write_quote(self, quote: Quote) -> None:
        if not self._may_quote:  # checked here, as another thread may send the record
            self._check_topic("quotes")
            self._may_quote = True
        is_same = quote.ts == self._ts and quote.mpid == self._mpid
        if not is_same or len(self._sides) + len(quote.sides) > PACKED_SIDES_MAX:
            self._send_open()
            self._mpid, self._ts = quote.mpid, quote.ts
        for side in quote.sides:
            self._sides.append(side)
        if self._on_open is None:
            self._send_open()
        elif not self._is_awaited:
            self._is_awaited = True
            self._on_open()

    def _write_other(self, event: Event) -> Lane:
        if isinstance(event, Bust) and event.source == "order" and event.via is None:
            raise _no_via()
        key = state_key_of(event)
        topic, is_for_all = _topic_of(event, key), key is None and isinstance(event, (EndOfDay, Purge))
        value = wire.encode_event(replace(event, source_seq=self._next_seq()))
        lane = self._put(topic, self._route(key), event.ts, value)
        for partition in self._partitions[1:] if is_for_all else []:
            self._put(topic, _Route(None, partition), event.ts, value)
        return lane

    def _send_open(self) -> None:
        if self._sides and self._failures.first is None:
            value = encode_quote(self._ts, self._next_seq(), self._mpid, self._sides)
            self._put("quotes", self._quote_route(), self._ts, value)
            self._sides.clear()

    def _next_seq(self) -> int:
        self._seq += 1
        return self._seq

    def _quote_route(self) -> _Route:
        route = self._quote_routes.get(self._mpid)
        if route is None:
            route = self._route(("quotes", self._mpid))
            self._quote_routes[self._mpid] = route
        return route

    def _route(self, state: StateKey | None) -> _Route:
        if state is None:
            return _Route(None, self._partitions[0])
        route = self._routes.get(state)
        if route is None:
            if len(self._routes) >= _ROUTES_MAX:
                self._routes, self._quote_routes = {}, {}
            key = self._keys.key_of(state)
            route = _Route(key.encode(), self._partitions[partition_of(key, len(self._partitions))])
            self._routes[state] = route
        return route

    def _lane(self, topic: str, partition: _Partition) -> Lane:
        lane = partition.lanes.get(topic)
        if lane is None:
            self._check_topic(topic)
            lane = Lane(topic, self._cluster.name(topic), partition.number, self._failures)
            partition.lanes[topic] = lane
        return lane

    def _put(self, topic: str, route: _Route, ts: int, value: bytes) -> Lane:
        partition = route.partition
        lane, last = self._lane(topic, partition), partition.last
        after: str | None = None
        if last is not None and last is not lane and (not partition.is_quiet or ts < partition.ts):
            after = f"{last.topic}:{partition.seq}"
        while self._failures.first is None and not self._queue(lane, route.key, value, after):
            self._serve_reports(_ROOM_WAIT_S)
        partition.last, partition.seq, partition.ts = lane, self._seq, ts
        partition.quiet_since, partition.is_quiet = None, False
        if self._seq % _REPORTS_EVERY == 0:
            self._serve_reports(0)
        return lane

    def _queue(self, lane: Lane, key: bytes | None, value: bytes, after: str | None) -> bool:
        """Returns False if there is no room."""
        try:
            if after is None:
                self._produce(lane.name, value, key, lane.partition, lane.on_report)
            else:
                headers = [(AFTER_HEADER, after)]
                self._produce(lane.name, value, key, lane.partition, lane.on_report, headers=headers)
            lane.sent += 1
        except BufferError:
            return False
        except KafkaException as error:
            self._failures.note(error.args[0], 1)
        return True

    def _serve_reports(self, timeout_s: float) -> None:
        try:
            if self._poll is not None:
                self._poll(timeout_s)
        except KafkaException as error:
            self._failures.note(error.args[0], 0)


def _topic_of(event: Event, key: StateKey | None) -> str:
    """The topic of one of the rarer events. A flow's topic has the flow's name, `quotes` or `orders`."""
    if isinstance(event, Bust):
        return "executions"
    if isinstance(event, Purge):
        return event.what
    if isinstance(event, Disconnect) and key is not None:
        return key[0]
    return "admin" if needs_admin(event) else "control"


def _no_via() -> BadInputError:
    return BadInputError(
        "via", "missing; a replace, a cancel, or the fill or bust of an order must state its order's via"
    )
