"""Puts a partition's six topics into the one order that the journal then fixes.

Records are taken by `ts`, then `source_seq`, then topic. The merge waits for a topic only while that
topic is known to have records unread. So a backlog is decided as the same events in a file are, and a
quiet topic costs no latency.

A settings change is placed by the broker's clock instead: after all that was written before it, and
before all that was written after. Its own `ts` is often "now" while the events are an old day's.

The tick that lifts a timed block goes before the first record of its time or later. If none comes, it goes
when the market's clock gets there.
"""

import time
from bisect import bisect_left
from collections.abc import Callable
from typing import Final

from confluent_kafka import Message

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import SettingsChange
from riskfuse.schemas.settings.model import NS_PER_MS
from riskfuse.streams.kafka.framing import is_confluent, without_registry
from riskfuse.streams.partition.journal import Batch, Entry, arrived, unreadable
from riskfuse.streams.partition.state_machine import HELD_MAX, StateMachine, tick_for
from riskfuse.streams.topics import AFTER_HEADER, INTERNAL, SOURCES

_AFTER_WAIT_MS: Final = 2_000  # from the record's arrival, so a sender that died delays no record by more

# Called for every record, and quicker than looking each method up.
_error_of: Final = Message.error
_topic_of: Final = Message.topic
_partition_of: Final = Message.partition
_offset_of: Final = Message.offset
_value_of: Final = Message.value


class TopicQueue:
    """One topic's records for one partition, fetched and not yet applied."""

    def __init__(self, source: int, position: int) -> None:
        self.source = source
        self.fetched = position  # the next offset to come from the broker
        self._start = position
        self.at_end = False  # the broker had nothing more that was committed
        self.behind = True  # records are known to be unread, or nothing has been fetched yet
        self.high = -1
        self.learned_ms = 0  # when the worker last looked for more
        self.paused = False
        self.last_seq = -1
        self.head: Entry | None = None  # the first record, decoded
        self.ts = 0  # with `seq` and `source`, the head's place in the order
        self.seq = 0
        self.has_settings = False
        self.reframed: Callable[[bytes], bytes | None] = without_registry  # or a `Reframer`'s
        self._messages: list[Message] = []
        self._offsets: list[int] = []
        self._first = 0
        self._broker_ms = 0  # for the head or a record before it

    def __len__(self) -> int:
        return len(self._offsets) - self._first

    def position(self) -> int:
        """The next offset to apply."""
        return self._offsets[self._first] if len(self) else self.fetched

    def lag(self) -> int:
        return len(self) + (max(0, self.high - self.fetched) if self.behind else 0)

    def newest_size(self) -> int:
        return len(self._messages[-1]) if len(self) else 0

    def receive(self, message: Message) -> None:
        offset = _offset_of(message) or 0
        if offset >= self.fetched:  # a resumed partition may be fetched again from a little way back
            self._messages.append(message)
            self._offsets.append(offset)
            self.fetched, self.at_end = offset + 1, False

    def reach_end(self, offset: int) -> None:
        self.fetched, self.at_end = max(self.fetched, offset), True

    def learn(self, high: int, drained: bool) -> None:
        """Notes the high watermark. It counts open transactions, so an end of partition overrides it."""
        if self.fetched == self._start and not self.at_end:
            high = -1  # the client remembers it from when this worker last had the partition
        self.high, self.learned_ms = high, time.time_ns() // NS_PER_MS
        self.behind = not (self.at_end and drained) and (high < 0 or self.fetched < high)

    def message(self) -> Message:
        return self._messages[self._first]

    def written_ms(self) -> int:
        """The broker's time for the head."""
        return self.message().timestamp()[1]

    def written_ms_at(self, offset: int) -> int | None:
        """The broker's time for a record that the last `feed` applied."""
        index = bisect_left(self._offsets, offset)
        if index == len(self._offsets) or self._offsets[index] != offset:
            return None
        return self._messages[index].timestamp()[1]

    def peek(self) -> Entry | None:
        if self.head is None and self._first < len(self._offsets):
            offset, value = self._offsets[self._first], _value_of(self.message())
            head = arrived(self.source, offset, value, self._broker_ms)
            if head.remark is not None:
                again = self._decode_again(offset, value)
                if again is None:
                    self.behind = True  # so that nothing overtakes it
                    return None
                head = again
            self.head, self.ts, self.seq = head, head.ts, head.seq
            self.has_settings = isinstance(head.event, SettingsChange)
            if head.event is None:
                kind = "unreadable" if head.relay is None else head.relay["kind"]
                self.has_settings = kind == "settings"
                if kind in ("unreadable", "handover", "release"):  # these hold nothing back
                    self.ts = self.seq = 0
        return self.head

    def _decode_again(self, offset: int, value: bytes | None) -> Entry | None:
        """Decodes a record again with its own broker time and the registry, which a plain record skips."""
        self._broker_ms = self.written_ms()
        if value is not None and is_confluent(value):
            try:
                value = self.reframed(value)
            except BadInputError as error:
                return unreadable(self.source, offset, error, self._broker_ms)
            if value is None:
                return None
        return arrived(self.source, offset, value, self._broker_ms)

    def precedes(self, other: "TopicQueue") -> bool:
        return self.ts < other.ts or (self.ts == other.ts and self.seq < other.seq)

    def pop(self) -> None:
        self.head, self.last_seq = None, max(self.last_seq, self.seq)
        self._first += 1

    def trim(self) -> None:
        """Frees the applied records, once they are a twentieth of the queue."""
        if self._first * 20 >= len(self._offsets):
            del self._messages[: self._first], self._offsets[: self._first]
            self._first = 0


def deliver(messages: list[Message], start: int, queues: dict[tuple[str, int], TopicQueue]) -> int:
    """Puts records in their queues, from `start` up to the next error, whose index it returns."""
    topic, partition = "", -1
    queue: TopicQueue | None = None  # None for a partition that we have given up
    for index in range(start, len(messages)):
        message = messages[index]
        if _error_of(message) is not None:
            return index
        its_topic, its_partition = _topic_of(message) or "", _partition_of(message) or 0
        if its_partition != partition or its_topic != topic:
            topic, partition = its_topic, its_partition
            queue = queues.get((topic, partition))
        if queue is not None:
            queue.receive(message)
    return len(messages)


class Merge:
    def __init__(self, positions: list[int]) -> None:
        self.queues = [TopicQueue(source, position) for source, position in enumerate(positions)]
        self.unreadable: list[tuple[Message, str]] = []  # each with its cause, until the task takes them
        self._internal = [self.queues[INTERNAL]]

    def positions(self) -> list[int]:
        return [queue.position() for queue in self.queues]

    def lag(self) -> int:
        return sum([queue.lag() for queue in self.queues])

    def feed(self, machine: StateMachine, batch: Batch, most_bytes: int, now: int = 0) -> bool:
        """Applies the records that can be applied now, in order. Returns whether it stopped at the limit.

        The limit is in bytes, as the work of a record follows its size. `now` is the market's clock.
        """
        for each in self.queues:  # not at the end, so that the caller can look up what was applied
            each.trim()
        stop_at = batch.size + most_bytes
        while batch.size < stop_at and not batch.is_full():
            queue = _first(self.queues if len(machine.held) < HELD_MAX else self._internal)
            entry = None if queue is None else queue.head
            if queue is None or entry is None:
                if self._is_silent() and _tick(machine, batch, now):
                    continue
                break
            if entry.seq and self._awaits_predecessor(queue):
                break
            # The broker's time bounds the record's, so one member's fast clock lifts nobody's block early.
            if (
                machine.engine.timer_due(queue.ts) is not None
                and not queue.has_settings
                and _tick(machine, batch, min(queue.ts, (queue.written_ms() + 1) * NS_PER_MS))
            ):
                continue
            machine.apply(entry)
            batch.add(entry)
            if entry.remark is not None and entry.event is None:
                self.unreadable.append((queue.message(), entry.remark[1]))
                batch.size += len(queue.message())
            queue.pop()
        return batch.size >= stop_at

    def _is_silent(self) -> bool:
        return not any(queue.behind or len(queue) for queue in self.queues)

    def _awaits_predecessor(self, queue: TopicQueue) -> bool:
        try:
            headers = queue.message().headers()
            if not headers:
                return False
            topic, seq = dict(headers)[AFTER_HEADER].decode().split(":")  # type: ignore[union-attr]
            other, wanted = self.queues[SOURCES.index(topic)], int(seq)
        except (KeyError, ValueError, AttributeError, SystemError):  # no such header, or not one of ours
            return False
        if len(other) or other.last_seq >= wanted:
            return False
        # Not by the time now: a busy worker may not have looked at the other topic for that long.
        return abs(other.learned_ms - queue.written_ms()) < _AFTER_WAIT_MS


def _tick(machine: StateMachine, batch: Batch, ts: int) -> bool:
    """Applies the first tick that is due by `ts`, if there is one."""
    timer = machine.engine.timer_due(ts)
    if timer is not None:
        entry = tick_for(timer)
        machine.apply(entry)
        batch.add(entry)
    return timer is not None


def _first(queues: list[TopicQueue]) -> TopicQueue | None:
    first: TopicQueue | None = None
    has_settings = False
    for queue in queues:
        if queue.peek() is not None:
            has_settings = has_settings or queue.has_settings
            if first is None or queue.precedes(first):
                first = queue
        elif queue.behind:
            return None
    return (
        _first_around_settings([queue for queue in queues if queue.head is not None])
        if has_settings
        else first
    )


def _first_around_settings(ready: list[TopicQueue]) -> TopicQueue:
    change = min([queue for queue in ready if queue.has_settings], key=_written)
    earlier = [queue for queue in ready if _written(queue) < _written(change)]
    return min(earlier, key=lambda queue: _written(queue)[1:], default=change)


def _written(queue: TopicQueue) -> tuple[int, int, int, int]:
    return queue.written_ms(), queue.ts, queue.seq, queue.source
