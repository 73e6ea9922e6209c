"""A consumer group's committed offsets, read by a consumer that never joins it.

The admin client has a call for this, but when the broker answers NOT_COORDINATOR, as it does on a new
cluster and whenever a group moves, librdkafka follows a null pointer and the process dies.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Final, TypeVar

from confluent_kafka import KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import ConsumerGroupDescription  # type: ignore[attr-defined]

from riskfuse.streams.kafka.admin import Absent
from riskfuse.streams.kafka.cluster import CONNECT_TIMEOUT_S, DENIALS, Cluster, DeniedError
from riskfuse.streams.topics import Place

_MOVING: Final = (
    KafkaError.NOT_COORDINATOR,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
)
_MOVE_S: Final = 30  # a new cluster must first create the offsets' topic
_RETRY_S: Final = 0.1

_T = TypeVar("_T")

SESSION_MS: Final = 2_000  # how long members go unprotected after a crash
KAFKA_LEAST_SESSION_MS: Final = 6_000  # a broker's default for group.min.session.timeout.ms


def once_settled(ask: Callable[[], _T]) -> _T:
    """Repeats a question about a group while its coordinator is being made or moved."""
    deadline = time.monotonic() + _MOVE_S
    while True:
        try:
            return ask()
        except KafkaException as error:
            if error.args[0].code() not in _MOVING or time.monotonic() > deadline:
                raise
        time.sleep(_RETRY_S)


@contextmanager
def offsets_of(cluster: Cluster, group: str) -> Iterator[Callable[[list[Place]], dict[Place, int]]]:
    """Gives a function that reads them, with 0 where there is none."""

    def read(places: list[Place]) -> dict[Place, int]:
        wanted = [TopicPartition(cluster.name(topic), partition) for topic, partition in places]
        try:
            found = once_settled(lambda: consumer.committed(wanted, CONNECT_TIMEOUT_S))
        except KafkaException as error:
            if error.args[0].code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                raise DeniedError(cluster, [f"Describe on group {cluster.name(group)}"]) from None
            raise cluster.failure(error) from None
        return {(cluster.short(at.topic), at.partition): max(0, at.offset) for at in found}

    with closing(cluster.onlooker(group)) as consumer:
        yield read


def describe_group(cluster: Cluster, name: str) -> ConsumerGroupDescription | Absent:
    admin, group = cluster.admin, cluster.name(name)

    def ask() -> ConsumerGroupDescription:
        asked = admin.describe_consumer_groups(
            [group], include_authorized_operations=True, request_timeout=CONNECT_TIMEOUT_S
        )
        found: ConsumerGroupDescription = asked[group].result()
        return found

    try:
        return once_settled(ask)
    except KafkaException as error:
        if error.args[0].code() in DENIALS:
            return Absent.HIDDEN
        if error.args[0].code() == KafkaError.GROUP_ID_NOT_FOUND:
            return Absent.MISSING
        raise cluster.failure(error) from None
