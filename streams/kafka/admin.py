"""Creates, describes and checks the topics."""

import time
from collections.abc import Iterable, Sequence
from enum import Enum
from typing import Final

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import ConsumerGroupDescription, NewTopic, TopicDescription  # type: ignore[attr-defined]

from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.kafka.cluster import CONNECT_TIMEOUT_S, DENIALS, Cluster, DeniedError
from riskfuse.streams.topics import PARTITIONS_DEFAULT, REPARTITION_ADVICE, TOPICS, config_of, places


class Absent(Enum):
    MISSING = "missing"
    HIDDEN = "hidden"  # by ACLs, which also hide whether it exists


_ABSENCES: Final = {
    KafkaError.UNKNOWN_TOPIC_OR_PART: Absent.MISSING,
    KafkaError.TOPIC_AUTHORIZATION_FAILED: Absent.HIDDEN,
}


def create_topics(
    cluster: Cluster, partitions: int | None = None, replication: int | None = None
) -> list[str]:
    """Creates the topics that are missing, and returns their names."""
    found = _existing(cluster)
    existing = next((found[name] for name, t in TOPICS.items() if t.partitioned and name in found), None)
    if existing is not None and partitions not in (None, existing):
        raise StreamError(
            f"the topics under {cluster.prefix} have {existing} partitions, not {partitions}; "
            "the count cannot change, as state lives by partition, so use a new --prefix"
        )
    missing = [name for name in TOPICS if name not in found]
    replication = replication or min(3, len(cluster.brokers()))
    new = [_new(cluster, name, partitions or existing or PARTITIONS_DEFAULT, replication) for name in missing]
    add_topics(cluster, new, "*", may_exist=True)
    _await_leaders(cluster)
    return [cluster.name(name) for name in missing]


def add_topics(cluster: Cluster, new: list[NewTopic], pattern: str, *, may_exist: bool) -> None:
    """`pattern` covers their short names, for the ACL that a denial asks for."""
    if not new:
        return
    try:
        for answer in cluster.ask(lambda admin: admin.create_topics(new, request_timeout=60)).values():
            error = answer.exception()
            if error and not (may_exist and error.args[0].code() == KafkaError.TOPIC_ALREADY_EXISTS):
                raise error
    except KafkaException as error:
        if error.args[0].code() in DENIALS:
            raise DeniedError(cluster, [f"Create on topic {cluster.name(pattern)}"]) from None
        raise cluster.failure(error) from None


def _new(cluster: Cluster, name: str, partitions: int, replication: int) -> NewTopic:
    config = config_of(name, replication)
    return NewTopic(
        cluster.name(name), partitions if TOPICS[name].partitioned else 1, replication, config=config
    )


def _await_leaders(cluster: Cluster) -> None:
    """A topic is reported created a moment before its leader serves it."""
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline and len(_existing(cluster)) < len(TOPICS):
        time.sleep(0.05)
    everywhere = places(list(TOPICS), check_topics(cluster))
    while True:
        try:
            cluster.ends(everywhere)
            return
        except UnavailableError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def describe_topics(cluster: Cluster, names: Iterable[str]) -> dict[str, TopicDescription | Absent]:
    """Asks by name, because a listing leaves out the topics that ACLs hide, as if they were missing."""
    cluster.reach()
    if not (full := [cluster.name(name) for name in names]):
        return {}
    answers = cluster.ask(
        lambda admin: admin.describe_topics(
            TopicCollection(full), include_authorized_operations=True, request_timeout=CONNECT_TIMEOUT_S
        )
    )
    found: dict[str, TopicDescription | Absent] = {}
    for name, answer in answers.items():
        try:
            found[cluster.short(name)] = answer.result()
        except KafkaException as error:
            if error.args[0].code() not in _ABSENCES:
                raise cluster.failure(error) from None
            found[cluster.short(name)] = _ABSENCES[error.args[0].code()]
    return found


def operations(found: TopicDescription | ConsumerGroupDescription | Absent) -> set[str] | None:
    """What the credential may do there, in the words of Kafka's tools; None if the broker does not say."""
    if isinstance(found, Absent):
        return set() if found is Absent.HIDDEN else None
    if not found.authorized_operations:
        return None
    return {operation.name.title().replace("_", "") for operation in found.authorized_operations}


def check_topics(cluster: Cluster, reads: Sequence[str] = (), writes: Sequence[str] = ()) -> int:
    """The number of partitions. Raises unless the topics are there, may be so used, and agree in it.

    A caller names the topics that it uses, as its role may see no others. With none named, it checks all.
    """
    uses = [("Read", name) for name in reads] + [("Write", name) for name in writes]
    found = _visible(cluster, uses or [("Describe", name) for name in TOPICS])
    if missing := [cluster.name(name) for name, count in found.items() if not count]:
        some = TOPICS.keys() & cluster.partition_counts().keys()
        which = f"no {', '.join(missing)}" if some else f"no topics under {cluster.prefix}"
        raise StreamError(f"Kafka at {cluster.bootstrap} has {which}; run `riskfuse init`, or check --prefix")
    counts = {name: count for name, count in found.items() if TOPICS[name].partitioned}
    standard = "journal" if "journal" in counts else next(iter(counts), "")
    for name, count in counts.items():
        if count != counts[standard]:
            raise StreamError(
                f"partition counts differ: {cluster.name(name)} has {count} and "
                f"{cluster.name(standard)} has {counts[standard]}; {REPARTITION_ADVICE}"
            )
    return counts.get(standard, 1)


def _visible(cluster: Cluster, uses: list[tuple[str, str]]) -> dict[str, int]:
    """Each topic's number of partitions, or 0 if it is missing. Raises if an operation is denied."""
    found = describe_topics(cluster, dict.fromkeys(name for _, name in uses))
    denied = [
        f"{operation} on topic {cluster.name(name)}"
        for operation, name in uses
        if (allowed := operations(found[name])) is not None and operation not in allowed
    ]
    if denied:
        raise DeniedError(cluster, denied)
    return {name: 0 if isinstance(topic, Absent) else len(topic.partitions) for name, topic in found.items()}


def _existing(cluster: Cluster) -> dict[str, int]:
    found = _visible(cluster, [("Describe", name) for name in TOPICS])
    return {name: count for name, count in found.items() if count}
