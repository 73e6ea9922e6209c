"""Checks that the topics exist, with the partitions, retention and replication that `init` gives them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Final

from confluent_kafka.admin import TopicDescription  # type: ignore[attr-defined]

from riskfuse.streams import topics
from riskfuse.streams.doctor.findings import AS_OPERATOR, Finding, Level, settings_hidden
from riskfuse.streams.kafka.admin import Absent, describe_topics, operations
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import KafkaLog
from riskfuse.streams.partition.checkpoints import checkpoints
from riskfuse.streams.topics import RECORD_BYTES_LEAST, RECORD_BYTES_MAX, TOPICS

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
    if topic is Absent.MISSING and TOPICS[name].optional:
        yield Finding(
            "warning", "topics", "missing, so gateways stop only at committed blocks", "run `riskfuse init`"
        )
    elif topic is Absent.MISSING:
        yield Finding("fault", "topics", "missing", "run `riskfuse init`, or check --prefix")
    elif topic is Absent.HIDDEN:
        yield Finding("unchecked", "topics", "this credential may not describe the topic", AS_OPERATOR)
    else:
        yield Finding("ok", "topics", "present")
        yield _partitions(len(topic.partitions), partitions, TOPICS[name].partitioned)
        least_in_sync = (config or {}).get("min.insync.replicas")
        yield from replication(topic, int(least_in_sync) if least_in_sync else None)
        if config is None:
            yield settings_hidden("retention")
        else:
            wrong = list(of_config(name, config))
            yield from wrong or [Finding("ok", "retention", "records are kept as long as `init` sets")]


def _partitions(count: int, usual: int, partitioned: bool) -> Finding:
    if count == (usual if partitioned else 1):
        return Finding("ok", "partitions", f"{count} each")
    if partitioned:
        detail = f"{count} partitions, where the others have {usual}, so events miss their state"
        fix = f"recreate an input topic with {usual}, or move to a new --prefix with `riskfuse import`"
        return Finding("fault", "partitions", detail, fix)
    return Finding("warning", "partitions", f"{count} partitions; only 0 is read", "write only to 0")


def served_topics(cluster: Cluster) -> dict[str, TopicDescription]:
    """Returns the topics that exist, are visible and have all their leaders. `examine` reports the rest."""
    found = describe_topics(cluster, TOPICS).items()
    return {name: topic for name, topic in found if not isinstance(topic, Absent) and _has_leaders(topic)}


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


def of_config(name: str, config: Mapping[str, str]) -> Iterator[Finding]:
    """Compares a topic's settings with those that `init` gives it, and says what each difference costs."""
    wanted = topics.config_of(name, _REPLICAS)

    def differs(level: Level, check: str, key: str, cost: str) -> Finding:
        return Finding(level, check, f"{key} is {config[key]}, so {cost}", _set(key, wanted[key]))

    for key in sorted(wanted.keys() - config.keys()):
        fix = f"ask the service's operator whether it is {wanted[key]}"
        yield Finding("unchecked", "settings", f"the broker does not show {key}", fix)
    shown = wanted | dict(config)
    for key, (check, cost) in _EXACT.items():
        if key in wanted and shown[key].lower() != wanted[key].lower():
            yield differs("fault", check, key, cost)
    for key in ("retention.ms", "retention.bytes"):
        if key in wanted and _extent(shown[key]) < _extent(wanted[key]):
            level, cost = _LOST_FOR_GOOD if name in _IRREPLACEABLE else _LOST_EARLY
            yield differs(level, "retention", key, cost)
    if (key := "min.compaction.lag.ms") in wanted and name == "blocks" and int(shown[key]) < int(wanted[key]):
        cost = "a starting gateway may find half a list of blocks, and must then read every command"
        yield differs("warning", "retention", key, cost)
    if (key := "segment.ms") in wanted and int(shown[key]) > int(wanted[key]):
        cost = "old records are compacted later, and their readers take longer to start"
        yield differs("warning", "retention", key, cost)
    if (limit := int(shown[key := "max.message.bytes"])) < RECORD_BYTES_LEAST:
        yield differs("fault", "settings", key, "a worker's records may be refused")
    elif limit < RECORD_BYTES_MAX:
        cost = (
            f"an event or a settings change may take at most {limit // 2:,} bytes. A worker that may not "
            f"describe the topics' settings must be given -X message.max.bytes={limit}"
        )
        yield differs("warning", "settings", key, cost)


def _extent(limit: str) -> float:
    return float("inf") if int(limit) < 0 else int(limit)


def _set(key: str, value: object) -> str:
    return f"kafka-configs --alter --topic TOPIC --add-config {key}={value}"


def _journal_start(cluster: Cluster, partitions: int) -> Iterator[Finding]:
    """A journal may lack its first records, as long as it has a checkpoint to start from."""
    starts = cluster.starts(topics.places(["journal"], partitions))
    trimmed = [partition for (_, partition), start in starts.items() if start]
    may_read = "Read" in (operations(describe_topics(cluster, ["journal"])["journal"]) or {"Read"})
    with closing(KafkaLog(cluster, partitions)) as log:
        for partition in trimmed:
            where = (f"{cluster.name('journal')}[{partition}]",)
            if not may_read:
                detail = "its first records are gone, which is right only if `riskfuse archive` removed them"
                yield Finding(
                    "warning", "retention", detail, "to check, run this with an auditor's ACLs too", where
                )
            elif next(checkpoints(log, partition), None) is None:
                detail = "its first records are gone and it has no checkpoint, so a restore needs a snapshot"
                fix = (
                    "run `riskfuse end-of-day` within the week, which writes one, and find what deleted them"
                )
                yield Finding("fault", "retention", detail, fix, where)
