"""Describes a consumer group, and reads its committed offsets with a consumer that never joins it.

The admin client has a call for the offsets, but when the broker answers NOT_COORDINATOR, as it does on a
new cluster and whenever a group moves, librdkafka follows a null pointer and the process dies.
"""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Final, TypeVar

from confluent_kafka import KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import ConsumerGroupDescription  # type: ignore[attr-defined]

from riskfuse.streams.kafka.admin import Absent
from riskfuse.streams.kafka.cluster import CONNECT_TIMEOUT_S, DENIALS, Cluster, DeniedError
from riskfuse.streams.kafka.threads import wait_until
from riskfuse.streams.topics import Place

_MOVING: Final = (
    KafkaError.NOT_COORDINATOR,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
)
_MOVE_S: Final = 30  # a new cluster must first create the offsets' topic

_T = TypeVar("_T")

SESSION_MS: Final = 2_000  # how long members go unprotected after a crash
KAFKA_LEAST_SESSION_MS: Final = 6_000  # a broker's default for group.min.session.timeout.ms


def once_settled(ask: Callable[[], _T]) -> _T:
    """Repeats a request about a group while its coordinator is being created or moved."""

    def is_moving(error: Exception) -> bool:
        return isinstance(error, KafkaException) and error.args[0].code() in _MOVING

    return wait_until(lambda: [ask()], _MOVE_S, is_moving)[0]  # in a list, as the answer may be false


@contextmanager
def offsets_of(cluster: Cluster, group: str) -> Iterator[Callable[[list[Place]], dict[Place, int]]]:
    """Yields a function that reads the group's committed offsets, with 0 where there is none."""

    def read(places: list[Place]) -> dict[Place, int]:
        wanted = [TopicPartition(cluster.name(topic), partition) for topic, partition in places]
        try:
            found = once_settled(lambda: consumer.committed(wanted, CONNECT_TIMEOUT_S))
        except KafkaException as error:
            if error.args[0].code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                raise DeniedError(cluster, [f"Describe on group {cluster.name(group)}"]) from None
            raise cluster.failure(error) from None
        return {(cluster.short(at.topic), at.partition): max(0, at.offset) for at in found}

    with closing(cluster.offsets_consumer(group)) as consumer:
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
