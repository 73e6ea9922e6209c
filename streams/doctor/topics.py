"""Checks that the topics exist, with the partitions, retention and replication that `init` gives them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Final

from confluent_kafka.admin import TopicDescription  # type: ignore[attr-defined]

from riskfuse.streams import topics
from riskfuse.streams.doctor.findings import AS_OPERATOR, Finding, Level, settings_hidden
from riskfuse.streams.kafka.admin import Absent, describe_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.topics import RECORD_BYTES_MAX, TOPICS

_IRREPLACEABLE: Final = ("journal", "internal", "settings", "commands")
_LOST_FOR_GOOD: Final[tuple[Level, str]] = ("fault", "state and blocks cannot be rebuilt")
_LOST_EARLY: Final[tuple[Level, str]] = ("warning", "records may be deleted before they are read")
_REPLICAS: Final = 3

# The check and the consequence, for each setting that must have the value that `init` gives it.
_EXACT: Final = {
    "cleanup.policy": ("retention", "records that are still needed may be removed"),
    "message.timestamp.type": ("settings", "event times would be compared with the sender's own clock"),
    "unclean.leader.election.enable": ("replication", "a failover can lose committed decisions"),
}


def examine(cluster: Cluster) -> Iterator[Finding]:
    found = describe_topics(cluster, TOPICS)
    present = {name: topic for name, topic in found.items() if not isinstance(topic, Absent)}
    configs = cluster.configs("topic", [cluster.name(name) for name in present])
    usual = Counter(len(topic.partitions) for name, topic in present.items() if TOPICS[name].partitioned)
    partitions = max(usual, key=usual.__getitem__, default=1)
    for name, topic in found.items():
        findings = _of_topic(name, topic, configs.get(cluster.name(name)), partitions)
        yield from (finding._replace(subjects=(cluster.name(name),)) for finding in findings)
    if "journal" in present and _has_leaders(present["journal"]):
        yield from _journal_start(cluster, len(present["journal"].partitions))


def _of_topic(
    name: str, topic: TopicDescription | Absent, config: Mapping[str, str] | None, partitions: int
) -> Iterator[Finding]:
    if topic is Absent.MISSING:
        yield Finding("fault", "topics", "missing", "run `riskfuse init`, or check --prefix")
    elif topic is Absent.HIDDEN:
        yield Finding("unchecked", "topics", "this credential may not describe the topic", AS_OPERATOR)
    else:
        yield Finding("ok", "topics", "present")
        yield _partitions(len(topic.partitions), partitions, TOPICS[name].partitioned)
        yield from replication(topic, int(config.get("min.insync.replicas", 1)) if config else None)
        if config is None:
            yield settings_hidden("retention")
        else:
            wrong = list(_config(name, config))
            yield from wrong or [Finding("ok", "retention", "records are kept as long as `init` sets")]


def _partitions(count: int, usual: int, partitioned: bool) -> Finding:
    if count == (usual if partitioned else 1):
        return Finding("ok", "partitions", f"{count} each")
    if partitioned:
        detail = f"{count} partitions, where the others have {usual}, so events miss their state"
        fix = f"recreate an input topic with {usual}, or start afresh under a new --prefix"
        return Finding("fault", "partitions", detail, fix)
    return Finding("warning", "partitions", f"{count} partitions; only 0 is read", "write only to 0")


def _has_leaders(topic: TopicDescription) -> bool:
    return all(part.leader is not None and part.leader.id >= 0 for part in topic.partitions)


def replication(topic: TopicDescription, least_in_sync: int | None) -> Iterator[Finding]:
    replicas = min(len(part.replicas) for part in topic.partitions)
    in_sync = min(len(part.isr) for part in topic.partitions)
    restart = "restart the brokers that are down or behind"
    if not _has_leaders(topic):
        yield Finding("fault", "replication", "a partition has no leader", restart)
    elif in_sync < min(replicas, least_in_sync or 1):
        yield Finding("fault", "replication", "too few replicas are in sync to accept a write", restart)
    elif in_sync < replicas:
        yield Finding("warning", "replication", f"only {in_sync} of {replicas} replicas are in sync", restart)
    if replicas < _REPLICAS:
        detail = f"the replication factor is {replicas}, so losing one broker can stop or lose decisions"
        yield Finding("warning", "replication", detail, "add replicas with kafka-reassign-partitions")
    elif least_in_sync is not None and not 1 < least_in_sync < replicas:
        harm = "can lose committed records" if least_in_sync == 1 else "stops all writes"
        detail = f"min.insync.replicas is {least_in_sync} of {replicas}, so losing one broker {harm}"
        yield Finding("warning", "replication", detail, _set("min.insync.replicas", replicas - 1))
    elif in_sync == replicas:
        yield Finding("ok", "replication", f"{replicas} replicas")


def _config(name: str, config: Mapping[str, str]) -> Iterator[Finding]:
    wanted = topics.config_of(name, _REPLICAS)
    for key, (check, harm) in _EXACT.items():
        if key in wanted and config.get(key, wanted[key]) != wanted[key]:
            yield Finding("fault", check, f"{key} is {config[key]}, so {harm}", _set(key, wanted[key]))
    for key in ("retention.ms", "retention.bytes", "min.compaction.lag.ms"):
        if key in wanted and _extent(config.get(key, wanted[key])) < _extent(wanted[key]):
            level, harm = _LOST_FOR_GOOD if name in _IRREPLACEABLE else _LOST_EARLY
            yield Finding(level, "retention", f"{key} is {config[key]}, so {harm}", _set(key, wanted[key]))
    if int(config.get("max.message.bytes", RECORD_BYTES_MAX)) < RECORD_BYTES_MAX:
        detail = f"max.message.bytes is {config['max.message.bytes']}, so a large record would be refused"
        yield Finding("fault", "settings", detail, _set("max.message.bytes", RECORD_BYTES_MAX))


def _extent(limit: str) -> float:
    return float("inf") if int(limit) < 0 else int(limit)


def _set(key: str, value: object) -> str:
    return f"kafka-configs --alter --topic TOPIC --add-config {key}={value}"


def _journal_start(cluster: Cluster, partitions: int) -> Iterator[Finding]:
    for (topic, partition), start in cluster.starts(topics.places(["journal"], partitions)).items():
        if start:
            detail = "its first records are gone, so a restore depends on the snapshots alone"
            fix = "restore it from a backup, or start afresh under a new --prefix"
            yield Finding("fault", "retention", detail, fix, (f"{cluster.name(topic)}[{partition}]",))
