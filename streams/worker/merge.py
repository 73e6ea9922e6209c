"""Puts a partition's six topics into the one order that the journal then fixes.

Records are taken by `ts`, then `source_seq`, then topic. The merge waits for a topic only while that
topic is known to have records unread. So a backlog is decided as the same events in a file are, and a
quiet topic costs no latency.

A record with a `riskfuse.after` header follows the record that it names, if that is written within 2 s of it.

A settings change is placed by the broker's clock instead: after all that was written before it, and
before all that was written after. Its own `ts` is often "now" while the events are an old day's.

Plain quotes are taken in runs: once one is first, so are the next that precede every other topic's head.

The tick that lifts a timed block goes before the first record of its time or later. If none comes, it goes
when the market's clock gets there.
"""

from collections.abc import Callable
from typing import Final

from confluent_kafka import Message

from riskfuse.schemas.settings.model import NS_PER_MS
from riskfuse.streams.errors import StreamError
from riskfuse.streams.partition.journal import Batch, Entry
from riskfuse.streams.partition.state_machine import HELD_MAX, StateMachine, tick_for
from riskfuse.streams.topics import AFTER_HEADER, INTERNAL, RECORD_BYTES_MAX, SOURCES
from riskfuse.streams.worker.faults import PoisonError, cause_of
from riskfuse.streams.worker.queues import AFTER_WAIT_MS, TopicQueue

DECISIONS_MAX: Final = 1_000  # in a batch, so that a block is never committed behind many rejects

# A dead letter with the right key may still be another record, so the real one gets this long to arrive.
_DEAD_LETTER_WAIT_MS: Final = 250
_NO_OFFSET: Final = -2  # a tick has -1


class Merge:
    def __init__(self, positions: list[int], record_limit: int = RECORD_BYTES_MAX) -> None:
        """A batch may fill a quarter of a record, and then take one more event, which may fill half."""
        self.queues = [
            TopicQueue(source, position, record_limit if source == INTERNAL else record_limit // 2)
            for source, position in enumerate(positions)
        ]
        self.unreadable: list[tuple[Message, str]] = []  # each with its cause, until the task takes them
        self.fault: StreamError | None = None  # why it can go no further; the state and the batch are sound
        self.check: Callable[[], None] | None = None  # called after each entry; if it raises, that is poison
        self.on_stop: Callable[[], None] | None = None  # called after each that led to a block or a cancel
        self._batch_bytes_max = record_limit // 4
        self._internal = [self.queues[INTERNAL]]
        self._poison: PoisonError | None = None
        self._poison_offset = _NO_OFFSET

    def positions(self) -> list[int]:
        return [queue.position() for queue in self.queues]

    def lag(self) -> int:
        """Counts the records that could be decided now."""
        return sum([queue.lag() for queue in self.queues])

    def stop_before(self, poison: PoisonError) -> None:
        self._poison, self._poison_offset = poison, poison.offset

    def is_full(self, machine: StateMachine, batch: Batch) -> bool:
        if batch.size >= self._batch_bytes_max or len(machine.out.decisions) >= DECISIONS_MAX:
            return True
        return batch.is_full() or machine.day_end is not None  # a checkpoint must come next

    def feed(self, machine: StateMachine, batch: Batch, most_bytes: int, now: int = 0) -> bool:
        """Applies the records that can be applied now, in order. Returns whether it stopped at the limit.

        The limit is in bytes, as the work of a record follows its size. `now` is the market's clock.
        If it raises `PoisonError`, that entry is half applied, and the machine must be thrown away.
        """
        for each in self.queues:  # not at the end, so that the caller can look up what was applied
            each.trim()
        stop_at = batch.size + most_bytes
        while batch.size < stop_at and self.fault is None and not self.is_full(machine, batch):
            queue = self._next(machine)
            if queue is None:
                if self._is_silent() and self._tick(machine, batch, now):
                    continue
                break
            # The broker's time bounds the record's, so one member's fast clock lifts nobody's block early.
            if (
                machine.engine.timer_due(queue.ts) is not None
                and not queue.has_settings
                and self._tick(machine, batch, min(queue.ts, (queue.written_ms() + 1) * NS_PER_MS))
            ):
                continue
            if queue.is_plain and self._apply_run(machine, batch, queue, stop_at):
                continue
            entry = queue.entry()
            if not self._apply(machine, batch, entry, queue):
                break
            if entry.remark is not None:
                self._note_remark(batch, entry, entry.remark[1], queue)
            queue.pop()
        return batch.size >= stop_at

    def _next(self, machine: StateMachine) -> TopicQueue | None:
        """Returns the queue whose head is to be applied now, if there is one."""
        try:
            queue = _first(self.queues if len(machine.held) < HELD_MAX else self._internal)
        except PoisonError as error:
            self.fault = error
            return None
        if queue is None:
            for each in self.queues:
                if each.fault is not None and not len(each):
                    self.fault = each.fault
            return None
        return self._before(queue) if queue.seq else queue

    def _before(self, first: TopicQueue) -> TopicQueue | None:
        """Follows `riskfuse.after` to a head that awaits nothing. Returns None if a record has yet to come.

        A predecessor may be dated later than its successor, or lie behind another sender's records.
        """
        queue = first
        for _ in range(len(self.queues)):
            other = self._awaited_by(queue)
            if other is None:
                return queue
            if not other.has_head:
                return None
            queue = other
        return first  # the heads await each other, as its predecessor was applied before the last restore

    def _awaited_by(self, queue: TopicQueue) -> TopicQueue | None:
        """Returns the queue that has yet to give the record which this head's `riskfuse.after` names."""
        if not queue.has_headers():
            return None
        try:
            topic, seq = dict(queue.message().headers() or ())[AFTER_HEADER].decode().split(":")  # type: ignore[union-attr]
            other, wanted = self.queues[SOURCES.index(topic)], int(seq)
        except (KeyError, ValueError, AttributeError):  # no such header, or not one of ours
            return None
        written_ms = queue.written_ms()
        # Not by the time now: a busy worker may not have looked at the other topic for that long.
        waited_ms = other.written_ms() - written_ms if other.has_head else abs(other.learned_ms - written_ms)
        if other.is_hidden or waited_ms >= AFTER_WAIT_MS or other.applied.has(wanted):
            return None
        if not other.has_head:  # the record may itself have reached a busy worker late
            waited_ms = queue.waited_ms(other.learned_ms)
        if waited_ms >= _DEAD_LETTER_WAIT_MS and other.applied.take_dead_letter_for(wanted, queue.message()):
            return None
        return other

    def _apply_run(self, machine: StateMachine, batch: Batch, queue: TopicQueue, stop_at: int) -> bool:
        """Applies a plain head and the run that follows it. Returns False if the head must be an entry.

        Whatever could change the order, such as a tie or a header, ends the run and is left to `_next`.
        """
        if self.check is not None or self._poison_offset >= queue.position():
            return False
        before, stop_at = self._run_ends(machine, queue), min(stop_at, self._batch_bytes_max)
        if not self._apply_plain(machine, batch, queue):
            return False
        try:
            while batch.size < stop_at and not batch.is_full() and queue.peek() and queue.is_plain:
                if queue.ts >= before or (queue.seq and queue.has_headers()):
                    break
                if not self._apply_plain(machine, batch, queue):
                    break
        except PoisonError as error:
            if queue.has_head:  # it is half applied, and not merely unreadable
                raise
            self.fault = error
        return True

    def _run_ends(self, machine: StateMachine, quotes: TopicQueue) -> int:
        """Returns the time before which quotes come first."""
        before = machine.engine.first_due()
        for queue in self.queues:
            if queue.has_head and queue is not quotes:
                before = min(before, 0 if queue.has_settings else queue.ts)
        return before

    def _apply_plain(self, machine: StateMachine, batch: Batch, queue: TopicQueue) -> bool:
        try:
            if not machine.apply_plain(queue.plain):
                return False
        except Exception as error:
            raise queue.poison(queue.entry(), error) from error
        queue.journal_plain(batch)
        return True

    def _apply(self, machine: StateMachine, batch: Batch, entry: Entry, queue: TopicQueue | None) -> bool:
        """Applies an entry and journals it, unless it is the known poison. A tick has no queue."""
        if entry.offset == self._poison_offset:
            poison = self._poison
            if poison is not None and poison.source == entry.source and poison.value == entry.value:
                self.fault = poison
                return False
        seq = machine.out.seq
        try:
            machine.apply(entry)
            if self.check is not None:
                self.check()
        except Exception as error:
            if queue is not None:
                raise queue.poison(entry, error) from error
            raise PoisonError(machine.partition, entry, cause_of(error), None, fetched=True) from error
        if machine.out.last_stop_seq > seq and self.on_stop is not None:
            self.on_stop()
        batch.add(entry)
        return True

    def _note_remark(self, batch: Batch, entry: Entry, detail: str, queue: TopicQueue) -> None:
        batch.size += len(detail.encode())  # the journal holds it too
        if entry.event is None:
            self.unreadable.append((queue.message(), detail))
            queue.applied.add_dead_letter(queue.message())
            batch.size += len(queue.message())

    def _is_silent(self) -> bool:
        return not any(queue.behind or len(queue) for queue in self.queues)

    def _tick(self, machine: StateMachine, batch: Batch, ts: int) -> bool:
        """Applies the first tick that is due by `ts`. Returns whether there was one."""
        timer = machine.engine.timer_due(ts)
        if timer is not None:
            self._apply(machine, batch, tick_for(timer), None)
        return timer is not None


def _first(queues: list[TopicQueue]) -> TopicQueue | None:
    first: TopicQueue | None = None
    has_settings = False
    for queue in queues:
        if queue.peek():
            has_settings = has_settings or queue.has_settings
            if first is None or queue.precedes(first):
                first = queue
        elif queue.behind:
            return None
    return _first_around_settings([queue for queue in queues if queue.has_head]) if has_settings else first


def _first_around_settings(ready: list[TopicQueue]) -> TopicQueue:
    change = min([queue for queue in ready if queue.has_settings], key=_written)
    earlier = [queue for queue in ready if _written(queue) < _written(change)]
    return min(earlier, key=lambda queue: _written(queue)[1:], default=change)


def _written(queue: TopicQueue) -> tuple[int, int, int, int]:
    return queue.written_ms(), queue.ts, queue.seq, queue.source
