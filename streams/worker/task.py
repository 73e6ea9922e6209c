"""One running partition: merge, decide, and commit each batch with its journal in one transaction.

The next batch is decided while the last one commits. If a commit fails, the task is thrown away with
all that it holds in memory, and its successor starts from the journal.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Final

from confluent_kafka import Message

from riskfuse.schemas.avro import wire
from riskfuse.schemas.decisions import Decision
from riskfuse.schemas.events import Record
from riskfuse.schemas.routes import Routes
from riskfuse.streams.kafka.producer import TransactionalProducer
from riskfuse.streams.kafka.reader import headers_of
from riskfuse.streams.kafka.threads import Background
from riskfuse.streams.partition import outputs, snapshot
from riskfuse.streams.partition.journal import Batch, Entry
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import DEAD_LETTER_HEADER, EXTRA_BYTES_MAX, SOURCES, Headers, Output
from riskfuse.streams.worker.commit_policy import CommitPolicy, SnapshotPolicy, Urgency
from riskfuse.streams.worker.merge import Merge
from riskfuse.streams.worker.metrics import Metrics, TaskMetrics
from riskfuse.streams.worker.restore import Restored
from riskfuse.streams.worker.usage import UsageReporter

_BATCH_ENTRIES_MAX: Final = 20_000
_STEP_BYTES_MAX: Final = 128 << 10  # before the other partitions, and the committing threads, get a turn
_HEARTBEAT_S: Final = 0.5
_COMMANDS_PER_LIST: Final = 1_000  # about the most that a starting gateway reads beyond the block list
_KEPT_BYTES_MAX: Final = 12 << 20  # a dead letter must itself fit a record, or it would stop the task


@dataclass
class _Sealed:
    """The content of one transaction. It is taken out of the machine, which keeps running meanwhile."""

    batch: Batch
    head: Record | None  # None if there is nothing to journal
    relays: list[tuple[int, bytes]]
    granted: list[tuple[bytes, Routes, Routes]]
    decisions: list[Decision]
    others: list[Output]
    usage: Record | None

    def outputs(self, partition: int) -> Iterator[Output]:
        yield from (outputs.decision_output(decision, partition) for decision in self.decisions)
        yield from (Output("internal", home, relay) for home, relay in self.relays)
        for change in self.granted:
            yield from outputs.settings_outputs(*change)
        if self.head is not None:
            yield Output("journal", partition, self.batch.encode(self.head))
        yield from self.others
        if self.usage is not None:
            yield Output("usage", partition, wire.encode("usage", self.usage), b"%d" % partition)


class Task:
    def __init__(
        self,
        restored: Restored,
        producer: TransactionalProducer,
        thread: Background,
        snapshot_every: int | None,
        metrics: Metrics,
    ) -> None:
        self.machine = restored.machine
        self.partition = self.machine.partition
        self.committed = restored.positions
        self.busy = False  # there is more to do at once
        self._producer = producer
        self._thread = thread
        self._batch = Batch(_BATCH_ENTRIES_MAX)
        self._writing: Future[list[int]] | None = None
        self._policy, self._heartbeat_at = CommitPolicy(), float("-inf")
        self._sealed_positions = restored.positions
        self._sealed_seq = self.machine.out.seq
        self._snapshots = SnapshotPolicy(self.machine, snapshot_every, restored.snapshot_applied)
        self._listed_seq = 0
        self._clock, self._usage = MarketClock(), UsageReporter(self.machine)
        self.merge = Merge(self._skip_lost(restored))
        self.metrics = TaskMetrics(self.machine, self.merge, metrics)

    def _skip_lost(self, restored: Restored) -> list[int]:
        positions = list(restored.positions)
        for source, (wanted, first) in restored.skipped.items():
            entry, topic = Entry(source, wanted, b""), SOURCES[source]
            detail = f"{topic} no longer had offset {wanted}; an operator chose to go on from {first}"
            entry.remark_on("input_lost", detail, time.time_ns())
            self.machine.apply(entry)
            self._batch.add(entry)
            positions[source] = first
        return positions

    @property
    def is_urgent(self) -> bool:
        """Whether the open batch holds a command, or what may lead to one, or can hold no more."""
        return self.machine.out.seq > self._sealed_seq or bool(self.machine.relays) or self._batch.is_full()

    def step(self) -> None:
        """Decides some input, and starts a commit if one is due. Raises the error of a failed commit."""
        now = self._clock.now(self.machine.market_ts)
        self.busy = self.merge.feed(self.machine, self._batch, _STEP_BYTES_MAX, now)
        self._usage.step(now)
        self.metrics.note_arrivals()
        if self._writing is not None:
            if not self._writing.done():
                return
            self.committed, self._writing = self._writing.result(), None
        if parts := self._snapshots.take_encoded():
            self._write(lambda: self._producer.commit(parts))
        elif self._is_due():
            was_full, urgent = self._batch.is_full(), self.machine.out.seq > self._sealed_seq
            committing = self._commit()
            self.busy = self.busy or was_full
            if self._snapshots.is_due(urgent):
                self._snapshots.start(self._sealed_positions, committing)

    def finish(self) -> "Future[list[int]]":
        """Commits what has been decided, and leaves a snapshot for the next owner."""
        committing = self._commit()
        if self.machine.applied:
            encoding = self._snapshots.start(self._sealed_positions, committing)
            return self._write(lambda: self._producer.commit(encoding.result()))
        return self._write(lambda: None)

    def _urgency(self) -> Urgency:
        out = self.machine.out
        if out.last_stop_seq > self._sealed_seq or self.machine.relays:
            return Urgency.BLOCK
        if out.decisions:
            return Urgency.UNBLOCK if out.seq > self._sealed_seq else Urgency.NOTICE
        has_news = len(self._batch) > 0 or self.merge.positions() != self._sealed_positions
        return Urgency.INPUT if has_news else Urgency.NOTHING

    def _is_due(self) -> bool:
        now = time.monotonic()
        if self._batch.is_full() or now >= self._heartbeat_at + _HEARTBEAT_S:
            return True
        return self._policy.is_due(self._urgency(), self.merge.lag(), now)

    def _commit(self) -> "Future[int]":
        """Starts the open batch's transaction. The result is the journal's end after it."""
        counts = self.metrics.take_counts()
        sealed, producer, journal_end = self._seal(), self._producer, Future[int]()
        out, blocks = self.machine.out, None
        if out.seq - self._listed_seq >= max(_COMMANDS_PER_LIST, len(out.issued)):
            blocks, self._listed_seq = [command for _, command in out.issued.values()], out.seq
        seq = out.seq

        def commit() -> None:
            if sealed.head is not None or sealed.others:
                began_at = time.monotonic()
                producer.commit(sealed.outputs(self.partition))
                self.metrics.committed(counts, began_at)
            journal_end.set_result(producer.ends["journal"])
            if blocks is not None:  # it needs the offset that the commands were given
                producer.commit(outputs.block_list(blocks, self.partition, seq, producer.ends["commands"]))

        self._write(commit).add_done_callback(lambda _: journal_end.cancel())
        return journal_end

    def _seal(self) -> _Sealed:
        machine, positions, now = self.machine, self.merge.positions(), time.monotonic()
        self._policy.note_commit(self._urgency(), now)
        head = None
        if len(self._batch) or positions != self._sealed_positions:
            head = snapshot.head_of(machine, positions) | {"decided": machine.out.decided}
        others = [dead_letter(*unreadable, self.partition) for unreadable in self.merge.unreadable]
        usage, relays, granted = None, machine.relays, machine.granted
        if now >= self._heartbeat_at + _HEARTBEAT_S:
            others.append(heartbeat(machine, self.merge.lag()))
            self._heartbeat_at, usage = now, self._usage.take()
        sealed = _Sealed(self._batch, head, relays, granted, machine.take_decisions(), others, usage)
        self._snapshots.count(self._batch.size)
        self._batch, self.merge.unreadable = Batch(_BATCH_ENTRIES_MAX), []
        self._sealed_positions, self._sealed_seq = positions, machine.out.seq
        return sealed

    def _write(self, job: Callable[[], None]) -> "Future[list[int]]":
        """Runs a job on the partition's thread. The result is the inputs' positions as committed by then."""
        earlier, positions = self._writing, self._sealed_positions

        def write() -> list[int]:
            if earlier is not None:
                earlier.result()  # nothing may follow a batch that failed
            job()
            return positions

        self._writing = self._thread.submit(write)
        return self._writing


class MarketClock:
    """The newest event's time plus the time since it was seen, which suits a replay as well as a live day.

    It is never ahead of the wall clock: one member's fast clock must not hurry the others' timers.
    """

    def __init__(self) -> None:
        self._newest_ts = 0
        self._seen_at = time.monotonic_ns()

    def now(self, newest_ts: int) -> int:
        if newest_ts != self._newest_ts:
            self._newest_ts, self._seen_at = newest_ts, time.monotonic_ns()
        return min(time.time_ns(), newest_ts + time.monotonic_ns() - self._seen_at)


def dead_letter(message: Message, cause: str, partition: int) -> Output:
    value, key = message.value(), message.key()
    if value is not None and len(value) > _KEPT_BYTES_MAX:
        value, cause = (
            value[:_KEPT_BYTES_MAX],
            f"{cause}; only its first {_KEPT_BYTES_MAX:,} bytes are kept here",
        )
    facts = {"exception": "BadInputError", "message": cause, "topic": message.topic()}
    facts |= {"partition": str(partition), "offset": str(message.offset())}
    ours: Headers = [(DEAD_LETTER_HEADER + name, text) for name, text in facts.items()]
    return Output("dead-letters", partition, value, key and key[:EXTRA_BYTES_MAX], headers_of(message) + ours)


def heartbeat(machine: StateMachine, lag: int) -> Output:
    where = {"partition": machine.partition, "partitions": machine.partitions}
    fields = where | {"ts": time.time_ns(), "events": machine.out.events, "seq": machine.out.seq, "lag": lag}
    return Output(
        "heartbeats", machine.partition, wire.encode("heartbeat", fields), b"%d" % machine.partition
    )
