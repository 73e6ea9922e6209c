"""Checks the topics and the group every few seconds, on a thread of its own, as a request may block."""

import logging
from typing import Final

from confluent_kafka import ConsumerGroupState

from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.kafka.admin import Absent, check_topics
from riskfuse.streams.kafka.groups import describe_group
from riskfuse.streams.kafka.threads import Repeating
from riskfuse.streams.kafka.topic_ids import current_ids
from riskfuse.streams.partition.rebuild import changed_count
from riskfuse.streams.topics import WORKER_GROUP
from riskfuse.streams.worker.context import Context
from riskfuse.streams.worker.faults import cause_of
from riskfuse.streams.worker.health import Health

_TURN_S: Final = 0.5
_TURNS_PER_CHECK: Final = 6

_log = logging.getLogger(__name__)


class TopicMonitor:
    def __init__(self, context: Context, health: Health) -> None:
        self.fault: StreamError | None = None  # for the worker's loop to raise
        self._cluster, self._partitions, self._ids = context.cluster, context.partitions, context.ids
        self._health = health
        self._turns = self._faults = 0
        self._thread = Repeating("topic-monitor", self._turn, _TURN_S)

    def close(self) -> None:
        self._thread.close()

    def _turn(self) -> None:
        health, self._turns = self._health, self._turns + 1
        try:
            if self._turns % _TURNS_PER_CHECK == 0:
                self._check_topics()
                self._faults, health.kafka_fault = 0, None
            if health.joined and not health.settled and health.kafka_fault is None:
                health.settled = self._is_shared_out() and health.joined
        except UnavailableError as error:
            health.kafka_fault = str(error)
            _log.warning("%s; still trying", error)
        except StreamError as error:
            self._faults += 1
            health.kafka_fault = str(error)
            if self._faults > 1:  # a broker that has just restarted may not know every topic yet
                self.fault = error
        except Exception as error:
            health.kafka_fault = f"the check of the topics failed with {cause_of(error)}"
            raise

    def _check_topics(self) -> None:
        """Looks for a recreated topic, or an added partition, whose records nobody would read."""
        if (partitions := check_topics(self._cluster)) != self._partitions:
            raise changed_count("this worker's state", self._partitions, partitions)
        for name, now in current_ids(self._cluster).items():
            if now != self._ids[name]:
                self.fault = StreamError(
                    f"{self._cluster.name(name)} was recreated while this worker ran; start it again, "
                    "and it will say whether anything is lost"
                )

    def _is_shared_out(self) -> bool:
        """Whether every partition has an owner. Until then a new worker looks like a standby."""
        if isinstance(group := describe_group(self._cluster, WORKER_GROUP), Absent):
            return False
        shares = [{at.partition for at in member.assignment.topic_partitions} for member in group.members]
        ours = {each.partition for each in self._health.partitions}  # the broker knows it before we do
        is_whole = sum(map(len, shares)) >= self._partitions
        return group.state == ConsumerGroupState.STABLE and is_whole and ours in shares
