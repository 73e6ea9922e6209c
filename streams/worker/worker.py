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
_PUBLISH_EVERY_S: Final = 0.5  # the gauges, whose cost grows with the number of MPIDs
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


def _log_partition(partition: int, news: str) -> None:
    _log.info("partition %d: %s", partition, news, extra={"facts": {"partition": partition}})


class _OwnedPartition:
    """A partition that is ours: being restored on its own thread, and then running."""

    def __init__(
        self,
        partition: int,
        producer: TransactionalProducer,
        restoring: Callable[[TransactionalProducer, Callable[[], None]], Restored],
    ) -> None:
        self.taken_at = time.monotonic()
        self.given_up = False
        self.thread = Background(f"task-{partition}")
        self.producer = producer
        self.task: Task | None = None
        self.restoring: Future[Restored] = self.thread.submit(lambda: restoring(producer, self._check_in))

    def _check_in(self) -> None:
        if self.given_up:
            raise CancelledError
        time.sleep(0)  # lets the running partitions have the interpreter

    def close(self) -> None:
        """Closes the producer now, not at the next garbage collection: it may still be trying to fence."""
        self.given_up = True
        self.thread.submit(self.producer.close)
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
        # A worker that may not write commands would take partitions, and look healthy until a trigger.
        reads, writes = topics_of("worker", "Read"), topics_of("worker", "Write")
        self._partitions = metrics.partitions = check_topics(cluster, reads, writes)
        self._ids = current_ids(cluster)
        list_schemas(cluster)
        self._frame = confluent_framer(cluster) if confluent_framing else None
        self._owned: dict[int, _OwnedPartition] = {}
        self._tasks: list[Task] = []
        self._topic_monitor = TopicMonitor(cluster, self._partitions, self._ids, health)
        self._published_at = 0.0
        self._has_garbage = False
        self._inputs = Inputs(cluster)
        self._group = GroupMember(cluster, self._take, self._hand_over, self._lose)

    def run(self) -> None:
        """Runs until `Health.stop`. It tunes the whole interpreter for low latency."""
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self._topic_monitor.start()
        try:
            while not self._health.stopping:
                try:
                    self._turn()
                except (KafkaException, UnavailableError) as error:
                    self._recover(error)
            self._hand_over(list(self._owned))
        finally:
            self._health.stop()
            self._drop(list(self._owned))
            self._group.leave()
            self._inputs.close()

    def _turn(self) -> None:
        self._group.poll()
        if self._topic_monitor.fault is not None:
            raise self._topic_monitor.fault
        if len(self._tasks) < len(self._owned):
            self._start_restored()
        if self._has_garbage:
            self._has_garbage = False
            gc.collect()
        self._decide()
        self._group.report({task.partition: task.committed for task in self._tasks})
        self._health.turned_at = now = time.monotonic()
        if now >= self._published_at + _PUBLISH_EVERY_S:
            self._publish_health()

    def _decide(self) -> None:
        self._inputs.fetch(self._fetch_timeout())
        for task in self._tasks:
            task.step()

    def _fetch_timeout(self) -> float:
        if any(task.busy for task in self._tasks):
            return 0
        return _COMMIT_WAIT_S if any(task.is_urgent for task in self._tasks) else _IDLE_WAIT_S

    def _recover(self, error: KafkaException | UnavailableError) -> None:
        """We may have been fenced, so no new producer is made until the group says what is ours."""
        if isinstance(error, KafkaException) and error.args[0].code() in _PERMANENT:
            raise StreamError(f"Kafka refuses this worker's writes: {reason(error)}") from None
        cause = reason(error) if isinstance(error, KafkaException) else error
        _log.warning("rejoining the group, to restore from the journal: %s", cause)
        self._metrics.rejoins.inc()
        self._lose(list(self._owned))
        time.sleep(_REJOIN_PAUSE_S)
        self._group.rejoin()
        self._health.turned_at = time.monotonic()

    def _take(self, partitions: list[int]) -> None:
        for partition in partitions:
            if partition < self._partitions:  # any other was added since; the topic monitor will stop us
                restoring = partial(
                    restore, self._cluster, partition, self._partitions, self._ids, self._skip_lost_input
                )
                self._owned[partition] = _OwnedPartition(
                    partition, TransactionalProducer(self._cluster, partition, self._frame), restoring
                )
                _log_partition(partition, "restoring")
        self._publish_health()
        self._health.joined = True

    def _lose(self, partitions: list[int]) -> None:
        self._health.joined = self._health.settled = False
        self._drop(partitions)

    def _start_restored(self) -> None:
        for partition, owned in self._owned.items():
            if owned.task is None and owned.restoring.done():
                restored = self._outcome(owned)
                applied, took = restored.machine.applied, time.monotonic() - owned.taken_at
                replayed = applied - restored.snapshot_applied
                _log_partition(
                    partition, f"running from entry {applied}, {replayed} replayed, in {took:.2f} s"
                )
                self._metrics.restores.observe(took)
                owned.task = Task(restored, owned.producer, owned.thread, self._snapshot_every, self._metrics)
                self._tasks.append(owned.task)
                self._inputs.add(partition, owned.task.merge.queues)

    def _outcome(self, owned: _OwnedPartition) -> Restored:
        """The running tasks are sound, and in an upgrade their next owner needs their snapshots."""
        error = owned.restoring.exception()
        if isinstance(error, StreamError) and not isinstance(error, UnavailableError):
            self._hand_over(list(self._owned))
        return owned.restoring.result()

    def _hand_over(self, partitions: list[int]) -> None:
        """Commits and snapshots these partitions. The others keep running, as that can take seconds."""
        finishing = {task.partition: task.finish() for task in self._retire(partitions)}
        deadline = time.monotonic() + _HAND_OVER_S
        while self._tasks and time.monotonic() < deadline and wait(finishing.values(), 0).not_done:
            self._decide()
        wait(finishing.values(), deadline - time.monotonic())
        done = {
            p: commit.result() for p, commit in finishing.items() if commit.done() and not commit.exception()
        }
        self._group.report(done, now=True)
        self._drop(list(done), "handed over")
        self._drop(partitions)

    def _drop(self, partitions: list[int], how: str = "given up; the journal has all it committed") -> None:
        self._retire(partitions)
        for partition in partitions:
            owned = self._owned.pop(partition, None)
            if owned is not None:
                _log_partition(partition, how)
                owned.close()
                self._has_garbage = True
        self._publish_health()

    def _retire(self, partitions: list[int]) -> list[Task]:
        """Stops feeding these partitions. Returns the tasks of those that were running."""
        retired = [task for task in self._tasks if task.partition in partitions]
        for task in retired:
            self._tasks.remove(task)
            self._inputs.remove(task.partition)
        return retired

    def _publish_health(self) -> None:
        self._published_at = time.monotonic()
        self._health.partitions = [
            PartitionHealth(partition) if owned.task is None else owned.task.metrics.health()
            for partition, owned in sorted(self._owned.items())
        ]
