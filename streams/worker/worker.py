"""The worker: takes the partitions that the group gives it, and runs a task for each."""

import gc
import logging
import sys
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from functools import partial
from typing import Final

from confluent_kafka import KafkaError, KafkaException

from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.kafka.acls import topics_of
from riskfuse.streams.kafka.admin import check_topics
from riskfuse.streams.kafka.cluster import Cluster, reason
from riskfuse.streams.kafka.producer import TransactionalProducer
from riskfuse.streams.kafka.threads import Background
from riskfuse.streams.kafka.topic_ids import current_ids
from riskfuse.streams.registry.ids import confluent_framer
from riskfuse.streams.registry.schema_topic import list_schemas
from riskfuse.streams.worker.consumer_group import GroupMember
from riskfuse.streams.worker.health import Health, PartitionHealth
from riskfuse.streams.worker.inputs import Inputs
from riskfuse.streams.worker.metrics import Metrics
from riskfuse.streams.worker.restore import Restored, restore
from riskfuse.streams.worker.task import Task
from riskfuse.streams.worker.topic_monitor import TopicMonitor

_IDLE_WAIT_S: Final = 0.02  # a record ends the wait at once; a rebalance or a finished restore does not
_COMMIT_WAIT_S: Final = 0.001  # while decisions wait behind a commit, whose end does not wake us either
_HAND_OVER_S: Final = 20  # within the 30 s that supervisors commonly allow after SIGTERM
_REJOIN_PAUSE_S: Final = 0.2  # so that a fault which repeats does not spin
_READ_EVERY_S: Final = 0.5  # the gauges, whose cost grows with the number of MPIDs
_SWITCH_INTERVAL_S: Final = 0.0005  # a commit takes the interpreter back several times; the default is 5 ms

# Another try would fail the same way.
_PERMANENT: Final = (
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.INVALID_TRANSACTION_TIMEOUT,
    KafkaError.MSG_SIZE_TOO_LARGE,
)

_log = logging.getLogger(__name__)


def _tell(partition: int, news: str) -> None:
    _log.info("partition %d: %s", partition, news, extra={"facts": {"partition": partition}})


class _OwnedPartition:
    """A partition that is ours: being restored on its own thread, and then running."""

    def __init__(
        self,
        partition: int,
        writer: TransactionalProducer,
        restoring: Callable[[TransactionalProducer, Callable[[], None]], Restored],
    ) -> None:
        self.taken_at = time.monotonic()
        self.given_up = False
        self.thread = Background(f"task-{partition}")
        self.writer = writer
        self.task: Task | None = None
        self.restoring: Future[Restored] = self.thread.submit(lambda: restoring(writer, self._check_in))

    def _check_in(self) -> None:
        if self.given_up:
            raise CancelledError
        time.sleep(0)  # lets the running partitions have the interpreter

    def close(self) -> None:
        """The producer must go now, not when cycles are next collected: it may still be asking to fence."""
        self.given_up = True
        self.thread.submit(self.writer.close)
        self.thread.close()


class Worker:
    def __init__(
        self,
        cluster: Cluster,
        metrics: Metrics,
        health: Health,
        snapshot_every: int | None,
        skip_lost_input: bool,
        confluent_framing: bool = False,
    ) -> None:
        self._cluster = cluster
        self._metrics, self._health = metrics, health
        self._snapshot_every = snapshot_every
        self._skip_lost_input = skip_lost_input
        # One that may not write commands would take partitions, and look well until the first trigger.
        reads, writes = topics_of("worker", "Read"), topics_of("worker", "Write")
        self._partitions = metrics.partitions = check_topics(cluster, reads, writes)
        self._ids = current_ids(cluster)
        list_schemas(cluster)
        self._frame = confluent_framer(cluster) if confluent_framing else None
        self._seats: dict[int, _OwnedPartition] = {}
        self._tasks: list[Task] = []
        self._watch = TopicMonitor(cluster, self._partitions, self._ids, health)
        self._read_at = 0.0
        self._has_garbage = False
        self._inputs = Inputs(cluster)
        self._membership = GroupMember(cluster, self._take, self._hand_over, self._lose)

    def run(self) -> None:
        """Until `Health.stop`. It tunes the whole interpreter for the time from a fill to its command."""
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self._watch.start()
        try:
            while not self._health.stopping:
                try:
                    self._turn()
                except (KafkaException, UnavailableError) as error:
                    self._recover(error)
            self._hand_over(list(self._seats))
        finally:
            self._health.stop()
            self._drop(list(self._seats))
            self._membership.leave()
            self._inputs.close()

    def _turn(self) -> None:
        self._membership.poll()
        if self._watch.fault is not None:
            raise self._watch.fault
        if len(self._tasks) < len(self._seats):
            self._start_restored()
        if self._has_garbage:
            self._has_garbage = False
            gc.collect()
        self._decide()
        self._membership.report({task.partition: task.committed for task in self._tasks})
        self._health.turned_at = now = time.monotonic()
        if now >= self._read_at + _READ_EVERY_S:
            self._publish_readings()

    def _decide(self) -> None:
        self._inputs.fetch(self._patience())
        for task in self._tasks:
            task.step()

    def _patience(self) -> float:
        if any(task.busy for task in self._tasks):
            return 0
        return _COMMIT_WAIT_S if any(task.is_urgent for task in self._tasks) else _IDLE_WAIT_S

    def _recover(self, error: KafkaException | UnavailableError) -> None:
        """We may have been fenced, so no new producer is made until the group says what is ours."""
        if isinstance(error, KafkaException) and error.args[0].code() in _PERMANENT:
            raise StreamError(f"Kafka refuses this worker's writes: {reason(error)}") from None
        cause = reason(error) if isinstance(error, KafkaException) else error
        _log.warning("rejoining the group, to restore from the journal: %s", cause)
        self._metrics.rejoined()
        self._lose(list(self._seats))
        time.sleep(_REJOIN_PAUSE_S)
        self._membership.rejoin()
        self._health.turned_at = time.monotonic()

    def _take(self, partitions: list[int]) -> None:
        for partition in partitions:
            if partition < self._partitions:  # any other was added since; the watch will stop us
                restoring = partial(
                    restore, self._cluster, partition, self._partitions, self._ids, self._skip_lost_input
                )
                self._seats[partition] = _OwnedPartition(
                    partition, TransactionalProducer(self._cluster, partition, self._frame), restoring
                )
                _tell(partition, "restoring")
        self._publish_readings()
        self._health.joined = True

    def _lose(self, partitions: list[int]) -> None:
        self._health.joined = self._health.settled = False
        self._drop(partitions)

    def _start_restored(self) -> None:
        for partition, seat in self._seats.items():
            if seat.task is None and seat.restoring.done():
                restored = self._outcome(seat)
                applied, took = restored.machine.applied, time.monotonic() - seat.taken_at
                replayed = applied - restored.snapshot_applied
                _tell(partition, f"running from entry {applied}, {replayed} replayed, in {took:.2f} s")
                self._metrics.restored(took)
                seat.task = Task(restored, seat.writer, seat.thread, self._snapshot_every, self._metrics)
                self._tasks.append(seat.task)
                self._inputs.add(partition, seat.task.merge.lanes)

    def _outcome(self, seat: _OwnedPartition) -> Restored:
        """The running tasks are sound, and in an upgrade their next owner needs their snapshots."""
        error = seat.restoring.exception()
        if isinstance(error, StreamError) and not isinstance(error, UnavailableError):
            self._hand_over(list(self._seats))
        return seat.restoring.result()

    def _hand_over(self, partitions: list[int]) -> None:
        """The partitions that stay go on meanwhile, as a large state takes seconds to save."""
        finishing = {task.partition: task.finish() for task in self._retire(partitions)}
        deadline = time.monotonic() + _HAND_OVER_S
        while self._tasks and time.monotonic() < deadline and wait(finishing.values(), 0).not_done:
            self._decide()
        wait(finishing.values(), deadline - time.monotonic())
        done = {
            p: commit.result() for p, commit in finishing.items() if commit.done() and not commit.exception()
        }
        self._membership.report(done, now=True)
        self._drop(list(done), "handed over")
        self._drop(partitions)

    def _drop(self, partitions: list[int], how: str = "given up; the journal has all it committed") -> None:
        self._retire(partitions)
        for partition in partitions:
            seat = self._seats.pop(partition, None)
            if seat is not None:
                _tell(partition, how)
                seat.close()
                self._has_garbage = True
        self._publish_readings()

    def _retire(self, partitions: list[int]) -> list[Task]:
        """Stops feeding these partitions. Returns the tasks of those that were running."""
        retired = [task for task in self._tasks if task.partition in partitions]
        for task in retired:
            self._tasks.remove(task)
            self._inputs.remove(task.partition)
        return retired

    def _publish_readings(self) -> None:
        self._read_at = time.monotonic()
        self._health.readings = [
            PartitionHealth(partition) if seat.task is None else seat.task.meter.reading()
            for partition, seat in sorted(self._seats.items())
        ]
