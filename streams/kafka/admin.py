"""Creates, describes, checks and trims the topics."""

from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from functools import partial
from typing import Final

from confluent_kafka import KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, ConsumerGroupDescription, NewTopic, TopicDescription  # type: ignore[attr-defined]

from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.kafka.cluster import (
    CONNECT_TIMEOUT_S,
    DENIALS,
    AdminFutures,
    Cluster,
    DeniedError,
    reason,
)
from riskfuse.streams.kafka.threads import wait_until
from riskfuse.streams.topics import (
    PARTITIONS_DEFAULT,
    REPARTITION_ADVICE,
    REQUIRED,
    TOPICS,
    Place,
    config_of,
    places,
)


class Absent(Enum):
    MISSING = "missing"
    HIDDEN = "hidden"  # by ACLs, which also hide whether it exists


_CREATE_S: Final = 60
_ABSENCES: Final = {
    KafkaError.UNKNOWN_TOPIC_OR_PART: Absent.MISSING,
    KafkaError.TOPIC_AUTHORIZATION_FAILED: Absent.HIDDEN,
}


def create_topics(
    cluster: Cluster,
    partitions: int | None = None,
    replication: int | None = None,
    names: Sequence[str] = tuple(TOPICS),
) -> list[str]:
    """Creates those of these topics that are missing, and returns their full names."""
    found = existing_topics(cluster)
    existing = next((found[name] for name, t in TOPICS.items() if t.partitioned and name in found), None)
    if existing is not None and partitions not in (None, existing):
        raise StreamError(
            f"the topics under {cluster.prefix} have {existing} partitions, not {partitions}; "
            "the count cannot change, because each partition has its own state, so move to a new "
            "--prefix with `riskfuse export` and `riskfuse import`"
        )
    missing = [name for name in names if name not in found]
    replication = replication or min(3, len(cluster.brokers()))
    new = [_new(cluster, name, partitions or existing or PARTITIONS_DEFAULT, replication) for name in missing]
    add_topics(cluster, new, "*", may_exist=True)
    _await_leaders(cluster, names)
    return [cluster.name(name) for name in missing]


def add_topics(cluster: Cluster, new: list[NewTopic], pattern: str, *, may_exist: bool) -> None:
    """Creates topics. If that is denied, the error asks for an ACL on `pattern`, which covers their names."""
    if not new:
        return
    for topic in new:
        topic.config = cluster.topic_overrides.applied_to(cluster.short(topic.topic), topic.config or {})
    try:
        for is_trial in (True, False):  # so that a setting which is refused for one topic leaves none made
            for answer in cluster.ask(partial(_create, new, is_trial)).values():
                error = answer.exception()
                if error and not (may_exist and error.args[0].code() == KafkaError.TOPIC_ALREADY_EXISTS):
                    raise error
    except KafkaException as error:
        if error.args[0].code() in (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG):
            raise StreamError(
                f"Kafka at {cluster.bootstrap} refuses a topic's settings ({reason(error)}); change them "
                "with --topic-config, --omit-topic-config or --max-record-bytes"
            ) from None
        if error.args[0].code() in DENIALS:
            raise DeniedError(cluster, [f"Create on topic {cluster.name(pattern)}"]) from None
        raise cluster.failure(error) from None


def _create(new: list[NewTopic], is_trial: bool, admin: AdminClient) -> AdminFutures:
    return admin.create_topics(new, request_timeout=_CREATE_S, validate_only=is_trial)


def _new(cluster: Cluster, name: str, partitions: int, replication: int) -> NewTopic:
    config = config_of(name, replication)
    return NewTopic(
        cluster.name(name), partitions if TOPICS[name].partitioned else 1, replication, config=config
    )


def _await_leaders(cluster: Cluster, names: Sequence[str]) -> None:
    """Waits until every partition is served, which is a moment after Kafka reports its topic created."""
    wait_until(lambda: existing_topics(cluster).keys() >= set(names), _CREATE_S)
    everywhere = places(list(names), _count_of(cluster, _visible(cluster, [("Describe", n) for n in names])))
    wait_until(lambda: cluster.ends(everywhere), _CREATE_S, lambda e: isinstance(e, UnavailableError))


def delete_records(cluster: Cluster, below: Mapping[Place, int]) -> None:
    """Deletes the records below an offset in each place. One that is below the place's start does nothing."""
    wanted = [TopicPartition(cluster.name(topic), p, offset) for (topic, p), offset in below.items()]
    timeouts = {"request_timeout": _CREATE_S, "operation_timeout": _CREATE_S}
    for at, answer in cluster.ask(lambda admin: admin.delete_records(wanted, **timeouts)).items():
        try:
            answer.result()
        except KafkaException as error:
            if error.args[0].code() in DENIALS:
                raise DeniedError(cluster, [f"Delete on topic {at.topic}"]) from None
            raise cluster.failure(error) from None


def describe_topics(cluster: Cluster, names: Iterable[str]) -> dict[str, TopicDescription | Absent]:
    """Describes each topic by name, because a listing cannot tell a hidden topic from a missing one."""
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
    """Returns the operations that the credential may perform, or None if the broker does not say."""
    if isinstance(found, Absent):
        return set() if found is Absent.HIDDEN else None
    if not found.authorized_operations:
        return None
    return {operation.name.title().replace("_", "") for operation in found.authorized_operations}


def check_topics(cluster: Cluster, reads: Sequence[str] = (), writes: Sequence[str] = ()) -> int:
    """Returns the partition count. Raises if a topic is missing, is denied or has a different count.

    Name the topics that you use, because a role may see no others. By default it checks the required ones.
    """
    uses = [("Read", name) for name in reads] + [("Write", name) for name in writes]
    return _count_of(cluster, _visible(cluster, uses or [("Describe", name) for name in REQUIRED]))


def _count_of(cluster: Cluster, found: dict[str, int]) -> int:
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
    """Returns each topic's partition count, or 0 if it is missing. Raises if an operation is denied."""
    found = describe_topics(cluster, dict.fromkeys(name for _, name in uses))
    denied = [
        f"{operation} on topic {cluster.name(name)}"
        for operation, name in uses
        if (allowed := operations(found[name])) is not None and operation not in allowed
    ]
    if denied:
        raise DeniedError(cluster, denied)
    return {name: 0 if isinstance(topic, Absent) else len(topic.partitions) for name, topic in found.items()}


def existing_topics(cluster: Cluster) -> dict[str, int]:
    """Returns the partition count of each of our topics that exists."""
    found = _visible(cluster, [("Describe", name) for name in TOPICS])
    return {name: count for name, count in found.items() if count}
