"""The ACLs that each role needs, and those that the credential in use has.

The manual, `riskfuse acls`, `riskfuse doctor` and deploy/ all follow the table of roles here.
"""

from functools import cache
from typing import Final, Literal, NamedTuple

from confluent_kafka import KafkaException

from riskfuse.streams.kafka.admin import describe_topics, operations
from riskfuse.streams.kafka.cluster import CONNECT_TIMEOUT_S, DENIALS, Cluster
from riskfuse.streams.kafka.groups import describe_group
from riskfuse.streams.topics import DECISIONS, REQUIRED, SOURCES, TOPICS

HISTORY: Final = ("journal", *DECISIONS, "snapshots", "blocks", "heartbeats", "settings")
GATEWAY_READS: Final = ("commands", "rejects", "heartbeats", "blocks", "routes", "schemas")

# Stands for the * of an ACL. Asking with a real transactional id would fence the worker that holds it.
_PROBE: Final = "probe"

Resource = Literal["topic", "group", "transactional-id", "cluster"]


class Acl(NamedTuple):
    """One ALLOW rule, named as Kafka's tools name it. Read and Write each imply Describe."""

    operation: str
    resource: Resource
    name: str  # after the prefix and its dot; a closing * stands for any ending, and no name for all

    @property
    def pattern(self) -> str:
        return "prefixed" if self.name.endswith("*") else "literal"

    def full_name(self, prefix: str) -> str:
        if not self.name:
            return "kafka-cluster" if self.resource == "cluster" else "*"
        return f"{prefix}.{self.name.removesuffix('*')}"

    def worded(self, prefix: str) -> str:
        what = "the cluster" if self.resource == "cluster" else f"{self.resource} {prefix}.{self.name}"
        return f"{self.operation} on {what}"

    def covers(self, name: str) -> bool:
        return name.startswith(self.name[:-1]) if self.pattern == "prefixed" else name == self.name


def _topics(operation: str, *names: str) -> list[Acl]:
    return [Acl(operation, "topic", name) for name in names]


# librdkafka looks up a group even for a consumer that never joins it. Denied, it asks again every second.
_READER: Final = Acl("Describe", "group", "readers")

ROLES: Final = {
    "worker": [
        *_topics("Read", *SOURCES, "journal", "snapshots", "heartbeats", "schemas", *DECISIONS),
        *_topics("Write", "internal", *(name for name in REQUIRED if name not in SOURCES)),
        Acl("Read", "group", "workers"),
        _READER,
        Acl("Write", "transactional-id", "task-*"),
    ],
    "gateway": [
        *_topics("Read", *GATEWAY_READS, "notices"),
        *_topics("Write", "quotes", "orders", "executions", "control"),
        _READER,
    ],
    "help-desk": [
        *_topics("Read", "notices", "routes", "settings", "schemas"),
        *_topics("Write", "admin", "control"),
        _READER,
    ],
    "surveillance": [
        *_topics("Read", "triggers", "commands", "notices", "heartbeats", "usage", "routes", "settings"),
        *_topics("Read", "schemas", "console*"),
        *_topics("Write", "control", "console*"),
        *_topics("Create", "console*"),
        *_topics("Delete", "console*"),
        Acl("Read", "group", "console*"),
        Acl("Delete", "group", "console*"),
        _READER,
    ],
    "auditor": [*_topics("Read", *HISTORY, "dead-letters", "schemas"), _READER],
    "archiver": [
        *_topics("Read", *HISTORY),
        *_topics("Delete", "journal", *DECISIONS, "snapshots", "internal"),
        _READER,
    ],
    "operator": [
        *_topics("Create", "*"),
        *_topics("Describe", "*"),
        *_topics("DescribeConfigs", "*"),
        Acl("Describe", "group", "workers"),
        Acl("DescribeConfigs", "cluster", ""),
    ],
}

OPTIONAL_ACLS: Final = {
    "worker": [Acl("DescribeConfigs", "topic", "*"), Acl("Write", "topic", "holds")],
    "gateway": [Acl("Read", "topic", "holds")],
    "surveillance": [Acl("Read", "topic", "blocks")],
    "auditor": [Acl("Read", "topic", "holds")],
    "operator": [Acl("Read", "topic", "heartbeats"), _READER, Acl("Describe", "transactional-id", "")],
}
"""A role works without these, as a credential that was granted for 0.1.0 lacks them."""


def acls_to_grant(role: str) -> list[Acl]:
    return [*ROLES[role], *OPTIONAL_ACLS.get(role, [])]


def topics_of(role: str, operation: str) -> list[str]:
    return [name for name in TOPICS if Acl(operation, "topic", name) in ROLES[role]]


class Permissions:
    """Finds the credential's ACLs. It asks about each resource only once, as the broker logs every denial."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._topics = describe_topics(cluster, {*TOPICS, *cluster.partition_counts()})
        self._on = cache(self._ask)

    def allows(self, acl: Acl) -> bool | None:
        """Returns whether the credential has the ACL, or None if the broker does not say."""
        names = [name for name in self._topics if acl.resource == "topic" and acl.covers(name)]
        found = [self._on(acl.resource, name) for name in names or [acl.name.replace("*", _PROBE)]]
        answers = [acl.operation in operations for operations in found if operations is not None]
        return all(answers) if answers else None

    def _ask(self, resource: Resource, name: str) -> set[str] | None:
        cluster = self._cluster
        if resource == "topic":
            return operations(self._topics.get(name) or describe_topics(cluster, [name])[name])
        if resource == "group":
            return operations(describe_group(cluster, name))
        if resource == "cluster":
            return {"DescribeConfigs"} if cluster.configs("broker", [str(min(cluster.brokers()))]) else set()
        try:
            cluster.producer(name).init_transactions(CONNECT_TIMEOUT_S)
        except KafkaException as error:
            if error.args[0].code() in DENIALS:
                return set()
            raise cluster.failure(error) from None
        return {"Write"}
