"""Creates and checks the console's own topics and group, and trims its history."""

from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any, Final, get_args

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import NewTopic  # type: ignore[attr-defined]

from riskfuse.streams import topics
from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.kafka.acls import Acl, Resource
from riskfuse.streams.kafka.admin import add_topics, check_topics, delete_records, describe_topics, operations
from riskfuse.streams.kafka.cluster import CONNECT_TIMEOUT_S, Cluster, DeniedError
from riskfuse.streams.kafka.groups import describe_group, offsets_of, once_settled
from riskfuse.streams.kafka.threads import wait_until
from riskfuse.streams.surveillance.rows import Table
from riskfuse.streams.topics import RECORD_BYTES_MAX, Place

GROUP: Final = "console.v2"  # the version of the rows' format; a new one is rebuilt under new names
SOURCES: Final = ("triggers", "commands", "notices")
GAUGES: Final = ("heartbeats", "usage")
TABLES: Final = ("recent", "floods")
HISTORY: Final = f"{GROUP}.history"
BY_SUBJECT: Final = f"{GROUP}.by-subject"
PROGRESS: Final = f"{GROUP}.progress"

# Release 0.1.0 kept its history in tables. They are still read, as they may hold decisions that are gone.
_GROUP_1: Final = "console.v1"
FORMAT_1_TABLES: Final[dict[str, Table]] = {f"{_GROUP_1}.{table}": table for table in get_args(Table)}

_HOUR_MS: Final = 3_600_000
_SETTLE_S: Final = 60
_LEAVE_S: Final = 15  # for the group to notice that a console was killed
_PARTIAL_S: Final = 2  # for another console to finish creating them


def changelog(table: str) -> str:
    return f"{GROUP}.{table}"


TOPICS: Final = {
    **{changelog(name): {"cleanup.policy": "compact", "segment.ms": str(_HOUR_MS)} for name in TABLES},
    HISTORY: {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"},  # see `trim`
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
    except KafkaException as error:
        raise cluster.failure(error) from None
    for name, description in describe_topics(cluster, TOPICS).items():
        _require(cluster, ["Read", "Write"], "topic", name, operations(description))
    return partitions


def format_1_places(cluster: Cluster) -> list[Place]:
    counts = cluster.partition_counts()
    return [(name, partition) for name in FORMAT_1_TABLES for partition in range(counts.get(name, 0))]


def can_read(cluster: Cluster, topic: str) -> bool:
    allowed = operations(describe_topics(cluster, [topic])[topic])
    return allowed is None or "Read" in allowed


def trim(cluster: Cluster, partitions: int, before_ms: int) -> None:
    """Deletes old history. The broker's retention could do so before a needed row was stored again."""
    ends = cluster.ends((HISTORY, partition) for partition in range(partitions))
    kept = {place: cluster.first_offset_since(place, before_ms) for place in ends}
    delete_records(cluster, {place: ends[place] if first is None else first for place, first in kept.items()})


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
    """Deletes the groups and then the topics. Empty tables with the old offsets would lose history."""

    def ours() -> list[str]:
        return [name for name in cluster.partition_counts() if name.startswith((f"{GROUP}.", f"{_GROUP_1}."))]

    _forget_offsets(cluster, GROUP, _GROUP_1)
    if names := [cluster.name(name) for name in ours()]:
        answers = cluster.ask(lambda admin: admin.delete_topics(names))
        _await(answers.values(), KafkaError.UNKNOWN_TOPIC_OR_PART)
    if not wait_until(lambda: not ours(), _SETTLE_S):
        raise StreamError(f"Kafka has not deleted {cluster.name(GROUP)}.* after {_SETTLE_S} s")


def _forget_offsets(cluster: Cluster, *groups: str) -> None:
    def delete() -> None:
        answers = cluster.admin.delete_consumer_groups([cluster.name(group) for group in groups])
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


def _create(cluster: Cluster, partitions: int) -> None:
    if any(_committed(cluster, partitions).values()):  # somebody deleted the topics alone
        _forget_offsets(cluster, GROUP)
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
