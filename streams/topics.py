"""The topics: what each is for and how it is kept. `create` makes them and `check` trusts nothing."""

import time
from typing import Final, NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import NewTopic  # type: ignore[attr-defined]

from streams.cluster import CONNECT_TIMEOUT_S, RECORD_BYTES_MAX, Cluster, Place, StreamError, UnavailableError

PARTITIONS_DEFAULT: Final = 4

SOURCES: Final = ("internal", "admin", "control", "quotes", "orders", "executions")
"""What a task reads. The journal stores an index into this, and it breaks ties in the merge."""

INTERNAL, ADMIN = SOURCES.index("internal"), SOURCES.index("admin")
DECISIONS: Final = ("triggers", "commands", "rejects", "notices")
TOPIC_OF_DECISION: Final = {
    "trigger": "triggers",
    "block": "commands",
    "cancel": "commands",
    "unblock": "commands",
    "reject": "rejects",
    "warning": "notices",
    "leak": "notices",
    "ack": "notices",
    "refused": "notices",
    "alert": "notices",
}

_WEEK: Final = {"retention.ms": str(7 * 24 * 3600 * 1000), "retention.bytes": "-1"}
_FOREVER: Final = {"retention.ms": "-1", "retention.bytes": "-1"}
_BROKER_TIME: Final = {
    "message.timestamp.type": "LogAppendTime"
}  # the clock that event times are held against
# The lag lets a reader finish a list of several records before a newer list compacts it away.
_LATEST: Final = {"cleanup.policy": "compact", "min.compaction.lag.ms": "600000", "segment.ms": "3600000"}


class Topic(NamedTuple):
    config: dict[str, str]
    partitioned: bool = True  # as the inputs are; otherwise it has one partition


TOPICS: Final = {
    **{name: Topic(_WEEK | _BROKER_TIME) for name in SOURCES},
    "internal": Topic(_FOREVER | _BROKER_TIME),
    **{name: Topic(_FOREVER) for name in (*DECISIONS, "dead-letters", "journal")},
    "snapshots": Topic(_WEEK),
    "blocks": Topic(_LATEST),
    "heartbeats": Topic(_LATEST),
    "usage": Topic(_LATEST),
    "routes": Topic(_LATEST, partitioned=False),
    "schemas": Topic(_LATEST, partitioned=False),
    "settings": Topic(_FOREVER, partitioned=False),
}


def places(topics: tuple[str, ...] | list[str], partitions: int) -> list[Place]:
    return [(topic, p) for topic in topics for p in range(partitions if TOPICS[topic].partitioned else 1)]


def create(cluster: Cluster, partitions: int | None = None, replication: int | None = None) -> list[str]:
    """Creates the topics that are missing, and returns their names."""
    found = cluster.partition_counts()
    existing = next((found[name] for name, t in TOPICS.items() if t.partitioned and name in found), None)
    if existing is not None and partitions not in (None, existing):
        raise StreamError(
            f"the topics under {cluster.prefix} have {existing} partitions, not {partitions}; "
            "the count cannot change, as state lives by partition, so use a new --prefix"
        )
    missing = [name for name in TOPICS if name not in found]
    try:
        replication = replication or min(3, len(cluster.admin.list_topics(timeout=CONNECT_TIMEOUT_S).brokers))
        new = [
            _new(cluster, name, partitions or existing or PARTITIONS_DEFAULT, replication) for name in missing
        ]
        for answer in cluster.admin.create_topics(new, request_timeout=60).values() if new else ():
            if (error := answer.exception()) and error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                answer.result()
    except KafkaException as error:
        raise cluster.failure(error) from None
    _await_leaders(cluster)
    return [cluster.name(name) for name in missing]


def _new(cluster: Cluster, name: str, partitions: int, replication: int) -> NewTopic:
    config = {
        "cleanup.policy": "delete",
        "max.message.bytes": str(RECORD_BYTES_MAX),
        "min.insync.replicas": str(max(1, replication - 1)),
        "unclean.leader.election.enable": "false",
    }
    count = partitions if TOPICS[name].partitioned else 1
    return NewTopic(cluster.name(name), count, replication, config=config | TOPICS[name].config)


def _await_leaders(cluster: Cluster) -> None:
    """A topic is reported created a moment before its leader serves it."""
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline and not TOPICS.keys() <= cluster.partition_counts().keys():
        time.sleep(0.05)
    everywhere = places(list(TOPICS), check(cluster))
    while True:
        try:
            cluster.ends(everywhere)
            return
        except UnavailableError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def check(cluster: Cluster) -> int:
    """The number of partitions. Raises unless every topic is there and the counts agree."""
    found = cluster.partition_counts()
    if missing := [cluster.name(name) for name in TOPICS if name not in found]:
        which = (
            f"no topics under {cluster.prefix}" if len(missing) == len(TOPICS) else f"no {', '.join(missing)}"
        )
        raise StreamError(f"Kafka at {cluster.bootstrap} has {which}; run `riskfuse init`, or check --prefix")
    partitions = found["journal"]
    for name, topic in TOPICS.items():
        if topic.partitioned and found[name] != partitions:
            raise StreamError(
                f"partition counts differ: {cluster.name(name)} has {found[name]} and "
                f"{cluster.name('journal')} has {partitions}; {REPARTITION_ADVICE}"
            )
    return partitions


REPARTITION_ADVICE: Final = (
    "keys would land away from their state. Recreate an enlarged input topic with its old count, "
    "or start afresh under a new --prefix"
)
