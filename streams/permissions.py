"""What the brokers say that the credential in use may do. Nothing here writes a record or joins a group."""

from typing import Final

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConsumerGroupDescription  # type: ignore[attr-defined]

from riskfuse.streams import topics
from riskfuse.streams.access import Acl
from riskfuse.streams.cluster import CONNECT_TIMEOUT_S, DENIALS, Cluster
from riskfuse.streams.group_offsets import once_settled
from riskfuse.streams.topics import Absent

# Stands for the * of an ACL. To ask with a real transactional id would fence the worker that holds it.
_PROBE: Final = "probe"


class Permissions:
    """Each resource is asked about once, when first needed, as the broker logs every denial."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._topics = [*{*topics.TOPICS, *cluster.partition_counts()}]
        described = topics.described(cluster, self._topics)
        self._known = {("topic", name): topics.operations(found) for name, found in described.items()}

    def allows(self, acl: Acl) -> bool | None:
        """None if that cannot be told: the topic does not exist, or the broker does not say."""
        names = [name for name in self._topics if acl.resource == "topic" and acl.covers(name)]
        found = [self._on(acl.resource, name) for name in names or [acl.name.replace("*", _PROBE)]]
        answers = [acl.operation in operations for operations in found if operations is not None]
        return all(answers) if answers else None

    def _on(self, resource: str, name: str) -> set[str] | None:
        if (resource, name) not in self._known:
            self._known[resource, name] = self._ask(resource, name)
        return self._known[resource, name]

    def _ask(self, resource: str, name: str) -> set[str] | None:
        cluster = self._cluster
        if resource == "topic":
            return topics.operations(topics.described(cluster, [name])[name])
        if resource == "group":
            return topics.operations(describe_group(cluster, name))
        if resource == "cluster":
            return {"DescribeConfigs"} if cluster.configs("broker", [str(cluster.brokers()[0])]) else set()
        try:
            cluster.producer(name).init_transactions(CONNECT_TIMEOUT_S)
        except KafkaException as error:
            if error.args[0].code() in DENIALS:
                return set()
            raise cluster.failure(error) from None
        return {"Write"}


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
