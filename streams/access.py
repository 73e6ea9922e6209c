"""The least that each role must be allowed. The manual, `acls`, `doctor` and deploy/ follow this table."""

from typing import Final, NamedTuple

from riskfuse.streams.topics import DECISIONS, SOURCES, TOPICS


class Acl(NamedTuple):
    """An ALLOW, in the words of Kafka's tools. Read and Write each imply Describe."""

    operation: str
    resource: str  # topic, group, transactional-id or cluster
    name: str  # after the deployment's prefix and its dot; a closing * stands for any ending

    @property
    def pattern(self) -> str:
        return "prefixed" if self.name.endswith("*") else "literal"

    def full_name(self, prefix: str) -> str:
        return "kafka-cluster" if self.resource == "cluster" else f"{prefix}.{self.name.removesuffix('*')}"

    def worded(self, prefix: str) -> str:
        what = "the cluster" if self.resource == "cluster" else f"{self.resource} {prefix}.{self.name}"
        return f"{self.operation} on {what}"

    def covers(self, name: str) -> bool:
        return name.startswith(self.name[:-1]) if self.pattern == "prefixed" else name == self.name


def _topics(operation: str, *names: str) -> list[Acl]:
    return [Acl(operation, "topic", name) for name in names]


# librdkafka looks up a group even for a consumer that never joins it. Denied, it asks again every second.
_READER: Final = Acl("Describe", "group", "readers")

HISTORY: Final = ("journal", *DECISIONS, "snapshots", "blocks", "heartbeats", "settings")
GATEWAY_READS: Final = ("commands", "rejects", "heartbeats", "blocks", "routes", "schemas")

ROLES: Final = {
    "worker": [
        *_topics("Read", *SOURCES, "journal", "snapshots", "heartbeats", "schemas", *DECISIONS),
        *_topics("Write", "internal", *(name for name in TOPICS if name not in SOURCES)),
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
    "operator": [
        *_topics("Create", "*"),
        *_topics("Describe", "*"),
        *_topics("DescribeConfigs", "*"),
        Acl("Describe", "group", "workers"),
        Acl("DescribeConfigs", "cluster", ""),
    ],
}


def topics_of(role: str, operation: str) -> list[str]:
    return [name for name in TOPICS if Acl(operation, "topic", name) in ROLES[role]]
