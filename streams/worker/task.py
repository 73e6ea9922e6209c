"""One running partition: merge, decide, and commit each batch with its journal in one transaction.

The next batch is decided while the last one commits. If a commit fails, the task is thrown away with
all that it holds in memory, and its successor starts from the journal.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Final

from riskfuse.schemas.avro import wire
from riskfuse.schemas.coverage import CoverageState
from riskfuse.schemas.decisions import Decision
from riskfuse.schemas.events import Record
from riskfuse.streams.kafka.producer import TransactionalProducer
from riskfuse.streams.kafka.threads import Background
from riskfuse.streams.partition import outputs, snapshot
from riskfuse.streams.partition.checkpoints import NewCheckpoint
from riskfuse.streams.partition.journal import Batch, Entry
from riskfuse.streams.partition.state_machine import Granted
from riskfuse.streams.topics import Output
from riskfuse.streams.worker import limits
from riskfuse.streams.worker.commit_policy import CommitPolicy, Urgency
from riskfuse.streams.worker.context import Context
from riskfuse.streams.worker.faults import PoisonError
from riskfuse.streams.worker.health import PartitionHealth
from riskfuse.streams.worker.heartbeats import heartbeat, heartbeat_output
from riskfuse.streams.worker.holds import TaskHolds
from riskfuse.streams.worker.merge import Merge
from riskfuse.streams.worker.metrics import Metrics, TaskMetrics
from riskfuse.streams.worker.progress import EndsProbe, Progress
from riskfuse.streams.worker.restore import Restored, Skip
from riskfuse.streams.worker.snapshots import SnapshotWriter
from riskfuse.streams.worker.usage import UsageReporter

_BATCH_ENTRIES_MAX: Final = 20_000
_STEP_BYTES_MAX: Final = 128 << 10  # before the other partitions, and the committing threads, get a turn
_HEARTBEAT_S: Final = 0.5
_FIRST_HEARTBEAT_S: Final = 1.0  # it waits this long to catch up, so that a hand-over raises no false alarm
_TEND_EVERY_S: Final = 0.01  # a step with no command to send does nothing but decide, in between
_JUDGE_EVERY_S: Final = 0.1
_COMMANDS_PER_LIST: Final = 1_000  # about the most that a starting gateway reads beyond the block list

_log = logging.getLogger(__name__)


def _outputs_of(
    partition: int, decisions: list[Decision], relays: list[tuple[int, bytes]], granted: list[Granted]
) -> Iterator[Output]:
    yield from (outputs.decision_output(decision, partition) for decision in decisions)
    yield from (Output("internal", home, relay) for home, relay in relays)
    for change in granted:
        yield from outputs.settings_outputs(*change)


@dataclass
class _Sealed:
    """The content of one transaction. It is taken out of the machine, which keeps running meanwhile."""

    batch: Batch
    head: Record | None  # None if there is nothing to journal
    decided: Iterable[Output]  # encoded only as they are read, on the partition's thread
    dead_letters: list[Output]
    heartbeat: Record | None = None
    usage: Record | None = None

    def outputs(self, partition: int, checkpoint: int) -> Iterator[Output]:
        yield from self.decided
        if self.head is not None:
            yield Output("journal", partition, self.batch.encode(self.head | {"checkpoint": checkpoint}))
        yield from self.dead_letters
        if self.heartbeat is not None:
            yield heartbeat_output(self.heartbeat)
        if self.usage is not None:
            yield Output("usage", partition, wire.encode_frequent("usage", self.usage), b"%d" % partition)


class Task:
    def __init__(
        self,
        context: Context,
        restored: Restored,
        producer: TransactionalProducer,
        thread: Background,
        metrics: Metrics,
    ) -> None:
        self.machine = machine = restored.machine
        self.partition = machine.partition
        self.busy = False  # there is more to do at once
        self._producer, self._thread, self._limit = producer, thread, restored.record_limit
        self._batch = self._new_batch()
        self._writing: Future[list[int]] | None = None
        self._policy = CommitPolicy()
        self._sealed_positions, self._sealed_seq = restored.positions, machine.out.seq
        self._checkpoints = restored.checkpoints
        # The commands before a checkpoint may have been archived, so gateways then need a list at once.
        self._listed_seq = None if self._checkpoints.newest_offset else 0
        self._heartbeat_due = time.monotonic() + _FIRST_HEARTBEAT_S
        self._reported: CoverageState = "behind"  # by the last heartbeat, or by the lack of one
        self._judged_at = self._tend_at = float("-inf")
        self._tended_seq = machine.out.seq
        self._is_on_trial = False
        self._checked = 0, 0, 0  # on trial: how many of the open batch's decisions, relays and grants fit
        self._clock, self._usage = MarketClock(), UsageReporter(machine)
        resumed = {skip.source: skip.resume_at for skip in restored.skips}
        self.merge = Merge([resumed.get(*each) for each in enumerate(restored.positions)], self._limit)
        self._holds = TaskHolds(context.holds, machine.out, restored.epoch)
        self.merge.on_stop = self._holds.send_new
        # A recreated topic resumes below its old position.
        self.committed = list(map(min, restored.positions, self.merge.positions()))
        self.progress = Progress(machine.prefix, self.partition, self.merge.queues, restored.ends)
        self._metrics = TaskMetrics(machine, self.merge, metrics)
        for skip in restored.skips:
            self._journal_skip(skip)
        self._probe = EndsProbe(context.cluster, self.partition, restored.ends)
        self._snapshots = SnapshotWriter(
            context, machine, restored.snapshot_applied, metrics.failed_snapshots.inc
        )

    def close(self) -> None:
        self._probe.close()
        self._snapshots.close()

    def _new_batch(self) -> Batch:
        return Batch(min(_BATCH_ENTRIES_MAX, self._limit // 128))  # an entry's place takes 13 bytes

    def _journal_skip(self, skip: Skip) -> None:
        entry = Entry(skip.source, skip.offset, b"")
        entry.remark_on(skip.code, skip.detail, time.time_ns())
        self.machine.apply(entry)
        self._batch.add(entry)
        if skip.message is not None:
            self.merge.unreadable.append((skip.message, skip.detail))

    def begin_trial(self, poison: PoisonError | None) -> None:
        """Runs as a parked partition must: with no heartbeats, and stopping before a known poison record.

        It also checks each record's outputs at once, so that one which cannot be written is found by name.
        """
        self._is_on_trial, self.merge.check = True, self._check_outputs
        if poison is not None and poison.fetched:
            self.merge.stop_before(poison)

    def end_trial(self) -> None:
        self._is_on_trial, self.merge.check = False, None

    def _check_outputs(self) -> None:
        machine, (decisions, relays, granted) = self.machine, self._checked
        self._checked = len(machine.out.decisions), len(machine.relays), len(machine.granted)
        if self._checked != (decisions, relays, granted):
            new = machine.out.decisions[decisions:], machine.relays[relays:], machine.granted[granted:]
            for output in _outputs_of(self.partition, *new):
                limits.check_fits(output, self._limit)

    @property
    def is_urgent(self) -> bool:
        """Whether the open batch holds a block or a cancel, or what may lead to one, or can hold no more."""
        machine = self.machine
        return machine.out.last_stop_seq > self._sealed_seq or bool(machine.relays) or self._is_full()

    def _is_full(self) -> bool:
        return self.merge.is_full(self.machine, self._batch)

    def step(self) -> None:
        """Decides some input, and starts a commit if one is due. After it raises, only `close` may follow."""
        now = self._clock.now(self.machine.market_ts)
        self.busy = self.merge.feed(self.machine, self._batch, _STEP_BYTES_MAX, now)
        seq = self.machine.out.seq
        if seq == self._tended_seq and time.monotonic() < self._tend_at and not self.is_urgent:
            return
        self._tended_seq, self._tend_at = seq, time.monotonic() + _TEND_EVERY_S
        self._metrics.note_arrivals()
        self._commit_if_due()
        self._usage.step(now)

    def _commit_if_due(self) -> None:
        if self._writing is not None and self._writing.done():
            self.committed, self._writing = self._writing.result(), None
        self._judge()
        if self._writing is not None:
            return
        if self.merge.fault is not None and self._urgency() is Urgency.NOTHING:
            raise self.merge.fault  # only now that all before it is committed
        if self._is_due():
            was_full, urgent = self._is_full(), self.machine.out.seq > self._sealed_seq
            committing = self._commit()
            self.busy = self.busy or was_full
            if self._snapshots.is_due(urgent, self.merge.lag()):
                self._snapshots.start(self._sealed_positions, committing)

    def finish(self) -> "Future[list[int]]":
        """Commits what has been decided, and leaves a snapshot for the next owner."""
        committing = self._commit()
        self._snapshots.hurry()
        if not self.machine.applied:
            return self._write(lambda: None)
        return self._write(self._snapshots.start(self._sealed_positions, committing).result)

    def health(self) -> PartitionHealth:
        return self._metrics.health(self.progress.lag, self.progress.delay_s)

    def _judge(self) -> None:
        now, progress = time.monotonic(), self.progress
        if now >= self._judged_at + _JUDGE_EVERY_S or not progress.has_caught_up:
            self._judged_at = now
            progress.update(now, self.committed, self._probe.ends, len(self.machine.held))

    def _is_heartbeat_due(self, now: float) -> bool:
        """A change of state is reported at once."""
        if self._is_on_trial or self.merge.fault is not None:
            return False
        return now >= self._heartbeat_due or self.progress.coverage.state != self._reported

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
        if self._is_full() or self._is_heartbeat_due(now):
            return True
        return self._policy.is_due(self._urgency(), self.merge.lag(), now)

    def _commit(self) -> "Future[int]":
        """Starts the open batch's transaction. The result is the journal's end after it."""
        counts = self._metrics.take_counts()
        sealed, producer, journal_end = self._seal(), self._producer, Future[int]()
        out, blocks, checkpoint = self.machine.out, None, None
        if self.machine.day_end is not None:  # a checkpoint comes with a list of its own
            checkpoint, self._listed_seq = NewCheckpoint(self.machine, self._sealed_positions), out.seq
        elif self._listed_seq is None or out.seq - self._listed_seq >= max(
            _COMMANDS_PER_LIST, len(out.issued)
        ):
            blocks, self._listed_seq = out.in_force(), out.seq
        seq = out.seq

        def commit() -> None:
            if sealed.head is not None or sealed.heartbeat is not None:
                began_at = time.monotonic()
                producer.commit(sealed.outputs(self.partition, self._checkpoints.newest_offset))
                self._holds.note_committed(sealed.heartbeat)
                self._metrics.committed(counts, sealed.heartbeat, began_at)
            if checkpoint is not None:
                self._checkpoints.write(checkpoint)
            journal_end.set_result(producer.ends["journal"])
            if blocks is not None:  # it needs the offset that the commands were given
                parts = list(outputs.block_list(blocks, self.partition, seq, producer.ends["commands"]))
                if limits.all_fit(parts, self._limit):  # gateways can do without it
                    producer.commit(parts)

        self._write(commit).add_done_callback(lambda _: journal_end.cancel())
        return journal_end

    def _seal(self) -> _Sealed:
        machine, positions, now = self.machine, self.merge.positions(), time.monotonic()
        self._policy.note_commit(self._urgency(), now)
        head = None
        if len(self._batch) or positions != self._sealed_positions:
            head = snapshot.head_of(machine, positions) | {"decided": machine.out.decided}
        letters = [limits.dead_letter(*each, self.partition, self._limit) for each in self.merge.unreadable]
        relays, granted = machine.relays, machine.granted
        decided = _outputs_of(self.partition, machine.take_decisions(), relays, granted)
        sealed = _Sealed(self._batch, head, decided, letters)
        if self._is_heartbeat_due(now):
            sealed.heartbeat, sealed.usage = self._heartbeat(now), self._usage.take()
        self._snapshots.count(self._batch.size)
        self._batch, self.merge.unreadable, self._checked = self._new_batch(), [], (0, 0, 0)
        self._sealed_positions, self._sealed_seq = positions, machine.out.seq
        return sealed

    def _heartbeat(self, now: float) -> Record:
        coverage = self.progress.coverage
        if coverage.state != self._reported and not coverage.is_protected:
            _log.warning("partition %d is %s", self.partition, coverage)
        self._heartbeat_due, self._reported = now + _HEARTBEAT_S, coverage.state
        return heartbeat(self.machine, self._holds.epoch, self.progress.lag, coverage)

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
