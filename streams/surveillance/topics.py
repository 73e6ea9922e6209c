"""Creates and checks the console's own topics and group. All can be rebuilt from the decision topics."""

import logging
from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any, Final

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import NewTopic  # type: ignore[attr-defined]

from riskfuse.streams import topics
from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.kafka.acls import Acl, Resource
from riskfuse.streams.kafka.admin import add_topics, check_topics, describe_topics, operations
from riskfuse.streams.kafka.cluster import CONNECT_TIMEOUT_S, Cluster, DeniedError
from riskfuse.streams.kafka.groups import describe_group, offsets_of, once_settled
from riskfuse.streams.kafka.threads import wait_until
from riskfuse.streams.topics import RECORD_BYTES_MAX, Place

GROUP: Final = "console.v1"  # the version of the rows' format; a new one is rebuilt under new names
SOURCES: Final = ("triggers", "commands", "notices")
GAUGES: Final = ("heartbeats", "usage")
TABLES: Final = ("cases", "leaks", "requests", "tallies", "alerts")
BY_SUBJECT: Final = f"{GROUP}.by-subject"
PROGRESS: Final = f"{GROUP}.progress"

_HOUR_MS: Final = 3_600_000
_SETTLE_S: Final = 60
_LEAVE_S: Final = 15  # for the group to notice that a console was killed
_PARTIAL_S: Final = 2  # for another console to finish creating them

_log = logging.getLogger(__name__)


def changelog(table: str) -> str:
    return f"{GROUP}.{table}"


TOPICS: Final = {
    **{changelog(name): {"cleanup.policy": "compact", "segment.ms": str(_HOUR_MS)} for name in TABLES},
    BY_SUBJECT: {"cleanup.policy": "delete", "retention.ms": str(7 * 24 * _HOUR_MS)},
    PROGRESS: {"cleanup.policy": "delete", "retention.ms": str(_HOUR_MS), "segment.ms": str(_HOUR_MS)},
}


def prepare(cluster: Cluster, rebuild: bool = False) -> int:
    """Creates the topics if there are none, and returns the number of partitions. `rebuild` deletes first."""
    partitions = check_topics(cluster, reads=[*SOURCES, *GAUGES, "settings", "routes", "schemas"])
    on_group = operations(describe_group(cluster, GROUP))
    _require(cluster, ["Read", "Delete"] if rebuild else ["Read"], "group", GROUP, on_group)
    try:
        if rebuild:
            _wipe(cluster)
        wait_until(lambda: len(_found(cluster)) in (0, len(TOPICS)), _PARTIAL_S)
        if not (found := _found(cluster)):
            _create(cluster, partitions)
        elif found != dict.fromkeys(TOPICS, partitions):
            wrong = ", ".join(cluster.name(name) for name in TOPICS if found.get(name) != partitions)
            raise StreamError(f"{wrong}: missing, or not of {partitions} partitions; run with --rebuild")
        _warn_of_lost_commands(cluster, partitions)
    except KafkaException as error:
        raise cluster.failure(error) from None
    for name, description in describe_topics(cluster, TOPICS).items():
        _require(cluster, ["Read", "Write"], "topic", name, operations(description))
    return partitions


def _require(
    cluster: Cluster, needed: list[str], resource: Resource, name: str, allowed: set[str] | None
) -> None:
    """Checks the ACLs now. Faust would meet a denial only at the first trigger, or retry it silently."""
    denied = [operation for operation in needed if allowed is not None and operation not in allowed]
    if denied:
        raise DeniedError(cluster, [Acl(each, resource, name).worded(cluster.prefix) for each in denied])


def _found(cluster: Cluster) -> dict[str, int]:
    return {name: count for name, count in cluster.partition_counts().items() if name in TOPICS}


def _wipe(cluster: Cluster) -> None:
    """Deletes the group and then the topics. Empty tables with the old offsets would lose history."""
    _forget_offsets(cluster)
    if names := [cluster.name(name) for name in _found(cluster)]:
        answers = cluster.ask(lambda admin: admin.delete_topics(names))
        _await(answers.values(), KafkaError.UNKNOWN_TOPIC_OR_PART)
    if not wait_until(lambda: not _found(cluster), _SETTLE_S):
        raise StreamError(f"Kafka has not deleted {cluster.name(GROUP)}.* after {_SETTLE_S} s")


def _forget_offsets(cluster: Cluster) -> None:
    def delete() -> None:
        answers = cluster.admin.delete_consumer_groups([cluster.name(GROUP)])
        _await(answers.values(), KafkaError.GROUP_ID_NOT_FOUND)

    def deleted() -> bool:
        try:
            once_settled(delete)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.NON_EMPTY_GROUP:
                raise
            return False
        return True

    if not wait_until(deleted, _LEAVE_S):
        raise StreamError(f"another console is running under {cluster.prefix}; stop them all to rebuild")


def _committed(cluster: Cluster, partitions: int) -> dict[Place, int]:
    with offsets_of(cluster, GROUP) as committed:
        return committed(list(topics.places(SOURCES, partitions)))


def _warn_of_lost_commands(cluster: Cluster, partitions: int) -> None:
    """Warns if unread commands have been deleted. Faust would silently go on from the first one left."""
    committed = _committed(cluster, partitions)
    for (topic, partition), start in sorted(cluster.starts(topics.places(["commands"], partitions)).items()):
        if start > committed.get((topic, partition), 0):
            _log.warning(
                "%s[%d] has lost records below offset %d that the console had not read, so its blocks may "
                "be wrong; `riskfuse status` has them from the journal",
                *(cluster.name(topic), partition, start),
            )


def _create(cluster: Cluster, partitions: int) -> None:
    if any(_committed(cluster, partitions).values()):  # somebody deleted the topics alone
        _forget_offsets(cluster)
    source = cluster.name(SOURCES[0])
    copies = len(cluster.admin.list_topics(source, CONNECT_TIMEOUT_S).topics[source].partitions[0].replicas)
    common = {"max.message.bytes": str(RECORD_BYTES_MAX)}
    new = [
        NewTopic(cluster.name(name), partitions, copies, config=common | own) for name, own in TOPICS.items()
    ]
    add_topics(cluster, new, f"{GROUP}.*", may_exist=True)

    def served() -> bool:
        try:
            return bool(cluster.ends((name, p) for name in TOPICS for p in range(partitions)))
        except UnavailableError:
            return False

    if not wait_until(lambda: len(_found(cluster)) == len(TOPICS) and served(), _SETTLE_S):
        raise StreamError(f"Kafka does not serve {cluster.name(GROUP)}.* {_SETTLE_S} s after creating them")


def _await(answers: Iterable["Future[Any]"], harmless: int) -> None:
    for answer in answers:
        if (error := answer.exception()) and error.args[0].code() != harmless:
            raise error
