"""The worker's membership of the consumer group, which shares out partitions and nothing else.

It subscribes to one topic and reads none of it, because `cooperative-sticky` would not keep partition 3
of several topics together. The group's offsets are only for lag monitors and `riskfuse wait`: the
journal says where to resume. They are committed outside the transactions, since inside them every
worker that joins would abort the others' batches.
"""

import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import wait
from contextlib import suppress
from functools import partial
from typing import Final

from confluent_kafka import (
    OFFSET_END,
    Consumer,
    ConsumerGroupState,
    KafkaError,
    KafkaException,
    TopicPartition,
)

from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.admin import Absent
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.groups import KAFKA_LEAST_SESSION_MS, SESSION_MS, describe_group
from riskfuse.streams.kafka.threads import Background
from riskfuse.streams.topics import SOURCES, WORKER_GROUP

_HEARTBEAT_MS: Final = 200  # how long a rebalance goes unnoticed
_LEAVE_S: Final = 2  # by then the session has ended anyway
_REPORT_EVERY_S: Final = 0.05
_REPEAT_EVERY_S: Final = 1.0  # a commit during a rebalance is refused, so unchanged offsets are sent again

_log = logging.getLogger(__name__)


class GroupMember:
    def __init__(
        self,
        cluster: Cluster,
        take: Callable[[list[int]], None],
        hand_over: Callable[[list[int]], None],
        drop: Callable[[list[int]], None],
    ) -> None:
        self._cluster = cluster
        self._take, self._hand_over, self._drop = take, hand_over, drop
        self._session_ms = SESSION_MS
        self._reported: Mapping[int, list[int]] = {}
        self._reported_at = 0.0
        self._has_left = False
        self._member_id: str | None = None
        self._consumer = self._join()

    def _join(self) -> Consumer:
        settings = {
            "partition.assignment.strategy": "cooperative-sticky",
            "session.timeout.ms": self._session_ms,
            "heartbeat.interval.ms": _HEARTBEAT_MS,
            "max.poll.interval.ms": 60_000,  # a hung worker gives up its partitions; a long snapshot does not
            "fetch.wait.max.ms": 500,
        }
        consumer = self._cluster.consumer(WORKER_GROUP, settings)
        consumer.subscribe(
            [self._cluster.name("admin")],
            on_assign=self._on_assign,
            on_revoke=partial(self._pass_on, self._hand_over),
            on_lost=partial(self._pass_on, self._drop),
        )
        return consumer

    def _on_assign(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        places = [TopicPartition(place.topic, place.partition, OFFSET_END) for place in places]
        consumer.incremental_assign(places)
        consumer.pause(places)
        if consumer is self._consumer:
            self._member_id = consumer.memberid()
        self._pass_on(self._take, consumer, places)

    def _pass_on(
        self, listener: Callable[[list[int]], None], consumer: Consumer, places: list[TopicPartition]
    ) -> None:
        """Calls the listener, except for a consumer that we have left, which calls back as it closes."""
        if consumer is self._consumer and not self._has_left:
            listener([place.partition for place in places])

    def poll(self) -> None:
        """Serves the group. The three callbacks run inside this call."""
        message = self._consumer.poll(0)
        error = None if message is None else message.error()
        if error is None:
            return
        if error.code() == KafkaError.INVALID_SESSION_TIMEOUT and self._may_lengthen_session():
            _log.warning(
                "the broker refuses a %d ms session, so a crash will take %d ms to notice; "
                "lower its group.min.session.timeout.ms for a quicker failover",
                SESSION_MS,
                KAFKA_LEAST_SESSION_MS,
            )
            self._session_ms = KAFKA_LEAST_SESSION_MS
            self.rejoin()
        elif error.fatal() or error.code() in _REFUSALS:
            raise StreamError(f"cannot join the group {self._cluster.name(WORKER_GROUP)}: {error.str()}")

    def _may_lengthen_session(self) -> bool:
        return self._session_ms == SESSION_MS and "session.timeout.ms" not in self._cluster.properties

    def owns(self, partition: int) -> bool:
        """Asks the coordinator whether a partition is ours now. Any thread may call it, and it may block."""
        member_id, group = self._member_id, describe_group(self._cluster, WORKER_GROUP)
        if isinstance(group, Absent) or group.state != ConsumerGroupState.STABLE:
            return False
        ours = [member.assignment for member in group.members if member.member_id == member_id]
        return any(at.partition == partition for share in ours for at in share.topic_partitions)

    def rejoin(self) -> None:
        """Gives up every partition, so that those which come back are ours beyond doubt."""
        self.leave()
        self._consumer, self._has_left = self._join(), False

    def leave(self) -> None:
        """Leaves the group within a time limit. With no coordinator, librdkafka's `close` may never end."""
        self._has_left, thread = True, Background("leaving")
        wait([thread.submit(self._consumer.close)], _LEAVE_S)
        thread.close()

    def report(self, positions: Mapping[int, list[int]], *, now: bool = False) -> None:
        interval = _REPEAT_EVERY_S if positions == self._reported else _REPORT_EVERY_S
        if not positions or not (now or time.monotonic() >= self._reported_at + interval):
            return
        self._reported, self._reported_at = positions, time.monotonic()
        offsets = [
            TopicPartition(self._cluster.name(topic), partition, offset)
            for partition, offsets in positions.items()
            for topic, offset in zip(SOURCES, offsets, strict=True)
        ]
        with suppress(KafkaException):  # it is sent again within a second
            self._consumer.commit(offsets=offsets, asynchronous=True)


_REFUSALS: Final = (
    KafkaError.INVALID_SESSION_TIMEOUT,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.INCONSISTENT_GROUP_PROTOCOL,
)
