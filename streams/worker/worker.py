"""The worker: takes the partitions that the group gives it, and runs a task for each."""

import gc
import logging
import sys
import time
from collections.abc import Iterable
from concurrent.futures import wait
from typing import Final

from confluent_kafka import KafkaException

from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.kafka.acls import topics_of
from riskfuse.streams.kafka.admin import check_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.topic_ids import current_ids
from riskfuse.streams.registry.ids import confluent_framer
from riskfuse.streams.registry.schema_topic import list_schemas
from riskfuse.streams.worker.consumer_group import GroupMember
from riskfuse.streams.worker.context import Context, WorkerOptions
from riskfuse.streams.worker.faults import cause_of
from riskfuse.streams.worker.health import Health
from riskfuse.streams.worker.holds import HoldProducer
from riskfuse.streams.worker.inputs import Inputs
from riskfuse.streams.worker.metrics import Metrics
from riskfuse.streams.worker.owned_partition import OwnedPartition
from riskfuse.streams.worker.task import Task
from riskfuse.streams.worker.topic_monitor import TopicMonitor

_IDLE_WAIT_S: Final = 0.02  # a record ends the wait at once; a rebalance or a finished restore does not
_COMMIT_WAIT_S: Final = 0.001  # while decisions wait behind a commit, whose end does not wake us either
_HAND_OVER_S: Final = 20  # within the 30 s that supervisors commonly allow after SIGTERM
_REJOIN_PAUSE_S: Final = 0.2  # so that a fault which repeats does not spin
_PUBLISH_EVERY_S: Final = 0.5  # the gauges, whose cost grows with the number of MPIDs
_SWITCH_INTERVAL_S: Final = 0.0005  # a commit takes the interpreter back several times; the default is 5 ms
_GIVEN_UP: Final = "given up; the journal has all it committed"

_log = logging.getLogger(__name__)


class Worker:
    def __init__(self, cluster: Cluster, metrics: Metrics, health: Health, options: WorkerOptions) -> None:
        self._metrics, self._health = metrics, health
        # A worker that may not write commands would take partitions, and look healthy until a trigger.
        reads, writes = topics_of("worker", "Read"), topics_of("worker", "Write")
        partitions = metrics.partitions = check_topics(cluster, reads, writes)
        ids = current_ids(cluster)
        list_schemas(cluster)
        frame = confluent_framer(cluster) if options.confluent_framing else None
        self._context = Context(
            cluster, options, partitions, ids, frame, HoldProducer(cluster, frame, metrics)
        )
        self._owned: dict[int, OwnedPartition] = {}
        self._published_at = 0.0
        self._has_garbage = False
        self._inputs = Inputs(cluster)
        self._group = GroupMember(cluster, self._take, self._hand_over, self._lose)
        self._topic_monitor = TopicMonitor(self._context, health)

    def run(self) -> None:
        """Runs until `Health.stop`. It tunes the whole interpreter for low latency."""
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        try:
            while not self._health.stopping:
                try:
                    self._turn()
                except (KafkaException, UnavailableError) as error:
                    self._rejoin(error)
            self._hand_over(list(self._owned))
        finally:
            self._health.stop()
            self._topic_monitor.close()
            self._context.holds.close()
            self._lose(list(self._owned))
            self._group.leave()
            self._inputs.close()

    def _turn(self) -> None:
        self._group.poll()
        if self._topic_monitor.fault is not None:
            raise self._topic_monitor.fault
        if self._has_garbage:
            self._has_garbage = False
            gc.collect()
        self._decide()
        self._group.report({task.partition: task.committed for task in self._tasks()})
        self._health.turned_at = time.monotonic()

    def _tasks(self) -> list[Task]:
        return [owned.task for owned in self._owned.values() if owned.task is not None]

    def _decide(self) -> None:
        self._inputs.fetch(self._fetch_timeout())
        for owned in self._owned.values():
            try:
                has_changed = owned.step()
            except StreamError:  # the other partitions are sound, so their next owner need replay nothing
                self._hand_over(list(self._owned))
                raise
            if has_changed:
                self._published_at, self._has_garbage = 0.0, self._has_garbage or owned.task is None
        if time.monotonic() >= self._published_at + _PUBLISH_EVERY_S:
            self._publish_health()

    def _fetch_timeout(self) -> float:
        tasks = self._tasks()
        if any(task.busy for task in tasks):
            return 0
        return _COMMIT_WAIT_S if any(task.is_urgent for task in tasks) else _IDLE_WAIT_S

    def _rejoin(self, error: Exception) -> None:
        """Starts afresh after a fault in one of the consumers, which all the partitions share."""
        _log.warning("rejoining the group, to restore from the journal: %s", cause_of(error))
        self._metrics.rejoins.inc()
        self._lose(list(self._owned))
        time.sleep(_REJOIN_PAUSE_S)
        self._group.rejoin()
        self._health.turned_at = time.monotonic()

    def _take(self, partitions: list[int]) -> None:
        for partition in partitions:
            if partition < self._context.partitions:  # any other is new, and the topic monitor will stop us
                self._owned[partition] = OwnedPartition(
                    self._context, partition, self._inputs, self._metrics, self._group.owns
                )
        self._publish_health()
        self._health.joined = True

    def _lose(self, partitions: list[int]) -> None:
        self._health.joined = self._health.settled = False
        self._close(self._release(partitions), handed_over=())

    def _hand_over(self, partitions: list[int]) -> None:
        """Commits and snapshots these partitions. The others keep running, as that can take seconds."""
        leaving, done = self._release(partitions), {}
        try:
            finishing = {owned.partition: future for owned in leaving if (future := owned.finish())}
            deadline = time.monotonic() + _HAND_OVER_S
            while self._owned and time.monotonic() < deadline and wait(finishing.values(), 0).not_done:
                self._decide()
            wait(finishing.values(), deadline - time.monotonic())
            done = {p: end.result() for p, end in finishing.items() if end.done() and not end.exception()}
            self._group.report(done, now=True)
        finally:
            self._close(leaving, handed_over=done)

    def _release(self, partitions: list[int]) -> list[OwnedPartition]:
        return [self._owned.pop(partition) for partition in partitions if partition in self._owned]

    def _close(self, leaving: list[OwnedPartition], handed_over: Iterable[int]) -> None:
        for owned in leaving:
            owned.close("handed over" if owned.partition in handed_over else _GIVEN_UP)
            self._has_garbage = True
        self._publish_health()

    def _publish_health(self) -> None:
        self._published_at = time.monotonic()
        self._health.partitions = [owned.health() for _, owned in sorted(self._owned.items())]
