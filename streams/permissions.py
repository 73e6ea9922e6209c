"""What the brokers say that the credential in use may do. Nothing here writes a record or joins a group."""

from collections.abc import Iterable
from typing import Final

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConfigResource  # type: ignore[attr-defined]

from streams import topics
from streams.access import Acl
from streams.cluster import CONNECT_TIMEOUT_S, DENIALS, Cluster

# Stands for the * of an ACL. To ask with a real transactional id would fence the worker that holds it.
_PROBE: Final = "-probe"


class Permissions:
    """Each resource is asked about once, when first needed, as the broker logs every denial."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._existing = cluster.partition_counts()
        self._topics = {
            name: topics.operations(found)
            for name, found in topics.described(cluster, self._existing).items()
        }
        self._others: dict[tuple[str, str], set[str] | None] = {}

    def lacking(self, acls: Iterable[Acl]) -> list[Acl]:
        return [acl for acl in acls if self.allows(acl) is False]

    def allows(self, acl: Acl) -> bool | None:
        """None if that cannot be told: the topic does not exist, or the broker does not say."""
        if acl.resource != "topic":
            found = [self._on_other(acl.resource, acl.name)]
        else:
            names = [name for name in {*topics.TOPICS, *self._existing} if acl.covers(name)]
            found = [self._on_topic(name) for name in names or [acl.name.replace("*", _PROBE)]]
        answers = [acl.operation in operations for operations in found if operations is not None]
        return all(answers) if answers else None

    def on_topics(self) -> dict[str, set[str]]:
        """The operations allowed on each of riskfuse's topics that the credential can see."""
        return {name: self._topics.get(name) or set() for name in topics.TOPICS if name in self._existing}

    def is_hidden(self, topic: str) -> bool:
        return self._on_topic(topic) == set()

    def _on_topic(self, name: str) -> set[str] | None:
        if name not in self._topics:
            self._topics[name] = topics.operations(topics.described(self._cluster, [name])[name])
        return self._topics[name]

    def _on_other(self, resource: str, name: str) -> set[str] | None:
        if (resource, name) not in self._others:
            try:
                self._others[resource, name] = self._ask(
                    resource, self._cluster.name(name.replace("*", _PROBE))
                )
            except KafkaException as error:
                code = error.args[0].code()
                if code not in DENIALS and code != KafkaError.GROUP_ID_NOT_FOUND:
                    raise self._cluster.failure(error) from None
                self._others[resource, name] = set() if code in DENIALS else None
        return self._others[resource, name]

    def _ask(self, resource: str, name: str) -> set[str] | None:
        admin = self._cluster.admin
        if resource == "transactional-id":
            self._cluster.producer(self._cluster.short(name)).init_transactions(CONNECT_TIMEOUT_S)
            return {"Write"}
        if resource == "group":
            asked = admin.describe_consumer_groups(
                [name], include_authorized_operations=True, request_timeout=CONNECT_TIMEOUT_S
            )
            return topics.operations(asked[name].result())
        broker = ConfigResource("broker", str(self._cluster.brokers()[0]))
        admin.describe_configs([broker], request_timeout=CONNECT_TIMEOUT_S)[broker].result()
        return {"DescribeConfigs"}
