"""The catalogue of topics: their names, their settings and the headers that riskfuse puts on records."""

from collections.abc import Mapping
from typing import Final, NamedTuple

RECORD_BYTES_MAX: Final = 16 << 20
RECORD_BYTES_LEAST: Final = 1 << 20  # the smallest max.message.bytes that a worker can run with
EXTRA_BYTES_MAX: Final = 1 << 20  # how much of an input record's key, and of its headers, is kept

Place = tuple[str, int]
"""A topic's short name, and a partition."""

Headers = list[tuple[str, str | bytes | None]]

WORKER_GROUP: Final = "workers"

AFTER_HEADER: Final = "riskfuse.after"
"""`TOPIC:SOURCE_SEQ` of the sender's previous record for this partition, which must be applied first.

The worker reads it only on a record that has a `source_seq` of its own."""

DEAD_LETTER_HEADER: Final = "__streams.errors."  # Kafka Streams' names (KIP-1034), which tools already know

PARTITIONS_DEFAULT: Final = 4

SOURCES: Final = ("internal", "admin", "control", "quotes", "orders", "executions")
"""The input topics. The journal stores indexes into this tuple, and its order breaks ties in the merge."""

INTERNAL, ADMIN = SOURCES.index("internal"), SOURCES.index("admin")
DECISIONS: Final = ("triggers", "commands", "rejects", "notices")
_COMMON: Final = {
    "cleanup.policy": "delete",
    "max.message.bytes": str(RECORD_BYTES_MAX),
    "unclean.leader.election.enable": "false",
}
_WEEK: Final = {"retention.ms": str(7 * 24 * 3600 * 1000), "retention.bytes": "-1"}
_FOREVER: Final = {"retention.ms": "-1", "retention.bytes": "-1"}
# The worker compares each event's time with the broker's clock.
_BROKER_TIME: Final = {"message.timestamp.type": "LogAppendTime"}
# The lag lets a reader finish a list of several records before a newer list compacts it away.
_LATEST: Final = {"cleanup.policy": "compact", "min.compaction.lag.ms": "600000", "segment.ms": "3600000"}


REPARTITION_ADVICE: Final = (
    "events would reach partitions that do not have their state. Recreate an enlarged input topic with its "
    "old count. To change the count, use `riskfuse export` and `riskfuse import`"
)


class Output(NamedTuple):
    topic: str
    partition: int
    value: bytes | None
    key: bytes | None = None
    headers: Headers | None = None


class Topic(NamedTuple):
    config: dict[str, str]
    partitioned: bool = True  # it has as many partitions as the inputs, and otherwise one
    optional: bool = False  # members are protected without it, as `init` of release 0.1.0 did not create it


class TopicOverrides(NamedTuple):
    """The user's changes to the settings of new topics, as a managed service may require."""

    values: tuple[tuple[str | None, str, str], ...] = ()  # a topic, or None for all; a key; and its value
    omitted: tuple[str, ...] = ()

    def applied_to(self, name: str, config: Mapping[str, str]) -> dict[str, str]:
        """Returns a topic's settings. A value given for that topic overrides one given for all."""
        given = {key: value for scope in (None, name) for topic, key, value in self.values if topic == scope}
        return {key: value for key, value in config.items() if key not in self.omitted} | given


TOPICS: Final = {
    **{name: Topic(_WEEK | _BROKER_TIME) for name in SOURCES},
    "internal": Topic(_FOREVER | _BROKER_TIME),
    **{name: Topic(_FOREVER) for name in (*DECISIONS, "dead-letters", "journal")},
    "holds": Topic(_WEEK, optional=True),
    "snapshots": Topic(_WEEK),
    "blocks": Topic(_LATEST),
    "heartbeats": Topic(_LATEST),
    "usage": Topic(_LATEST),
    "routes": Topic(_LATEST, partitioned=False),
    "schemas": Topic(_LATEST, partitioned=False),
    "settings": Topic(_FOREVER, partitioned=False),
}


REQUIRED: Final = [name for name, topic in TOPICS.items() if not topic.optional]


def places(topics: tuple[str, ...] | list[str], partitions: int) -> list[Place]:
    return [(topic, p) for topic in topics for p in range(partitions if TOPICS[topic].partitioned else 1)]


def config_of(name: str, replication: int) -> dict[str, str]:
    return _COMMON | {"min.insync.replicas": str(max(1, replication - 1))} | TOPICS[name].config
