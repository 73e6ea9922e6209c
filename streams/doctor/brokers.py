"""Checks each broker's version, and its settings that affect failover."""

from collections.abc import Iterator, Mapping
from typing import Final

from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.doctor import protocol
from riskfuse.streams.doctor.findings import Finding, Level, settings_hidden
from riskfuse.streams.kafka.cluster import TRANSACTION_TIMEOUT_MS, Cluster
from riskfuse.streams.kafka.groups import KAFKA_LEAST_SESSION_MS, SESSION_MS

# The highest metadata.version that each release of Apache Kafka supports. Patch releases do not change it.
_RELEASES: Final = {21: "3.9", 25: "4.0", 27: "4.1", 29: "4.2", 30: "4.3"}
_LOSES_MARKERS: Final = 30
_BUG: Final = (
    "Kafka 4.3.0 to 4.3.2 can lose a transaction's commit marker when a broker fails (KAFKA-20734), which "
    "hides the partition's later records"
)


def examine(cluster: Cluster) -> Iterator[Finding]:
    ids = [str(broker) for broker in cluster.brokers()]
    configs = cluster.configs("broker", ids)
    for broker in ids:
        if broker in configs:
            findings = list(of_settings(configs[broker], len(ids), cluster.properties))
        else:
            findings = [settings_hidden("brokers")]
        findings = findings or [Finding("ok", "brokers", "the settings allow a quick failover")]
        for finding in (of_version(protocol.newest_metadata_version(cluster, int(broker))), *findings):
            yield finding._replace(subjects=(f"broker {broker}",))


def of_version(metadata_version: int | None) -> Finding:
    """Judges a broker's release. Kafka tells a client only its minor version, and not directly."""
    if metadata_version not in _RELEASES:
        cause = "cannot be told" if metadata_version is None else "is not one that riskfuse knows"
        fix = "ask the cluster's operator for the version, and whether it has that bug"
        return Finding("unchecked", "version", f"the version {cause}. {_BUG}", fix)
    if metadata_version == _LOSES_MARKERS:
        detail = f"it is Kafka 4.3, and does not tell which patch release. {_BUG}"
        return Finding("warning", "version", detail, "use Kafka 4.1 or 4.2, or a release that fixes the bug")
    return Finding(
        "ok", "version", f"it is Kafka {_RELEASES[metadata_version]}, which does not have KAFKA-20734"
    )


def of_settings(config: Mapping[str, str], brokers: int, ours: Mapping[str, str]) -> Iterator[Finding]:
    """Checks one broker's settings, and skips any that a hosted service does not show."""

    def wrong(level: Level, key: str, harm: str, value: object) -> Finding:
        return Finding(level, "brokers", f"{key} is {config[key]}, so {harm}", f"set {key}={value}")

    key, session = "group.min.session.timeout.ms", _ms(ours, "session.timeout.ms", SESSION_MS)
    if (least := int(config.get(key, 0))) > session:
        # A worker falls back to Kafka's default, unless it was given a timeout.
        if "session.timeout.ms" in ours or least > KAFKA_LEAST_SESSION_MS:
            yield wrong("fault", key, "a worker cannot join the group", session)
        else:
            yield wrong("warning", key, f"a crash goes unnoticed for {KAFKA_LEAST_SESSION_MS} ms", session)
    if int(config.get(key := "group.initial.rebalance.delay.ms", 0)):
        yield wrong("warning", key, "the first worker waits that long for its partitions", 0)
    if config.get(key := "auto.create.topics.enable") == "true":
        yield wrong("warning", key, "another client can recreate a deleted topic with no records", "false")
    timeout = _ms(ours, "transaction.timeout.ms", TRANSACTION_TIMEOUT_MS)
    if int(config.get(key := "transaction.max.timeout.ms", timeout)) < timeout:
        yield wrong("fault", key, "a worker's transactions are refused", timeout)
    for key in ("offsets.topic.replication.factor", "transaction.state.log.replication.factor"):
        if (replicas := int(config.get(key, brokers))) < min(3, brokers):
            yield wrong("warning", key, "losing one broker can stop every worker", min(3, brokers))
        elif replicas > brokers:
            detail = (
                f"{key} is {replicas}, more than the brokers that are up; a new cluster cannot run workers"
            )
            yield Finding("warning", "brokers", detail, f"start more brokers, or set {key}={brokers}")


def _ms(ours: Mapping[str, str], key: str, default: int) -> int:
    """Reads a timeout property. It refuses "10s", which librdkafka would silently read as 10 ms."""
    try:
        return int(ours.get(key, default))
    except ValueError:
        raise BadInputError(key, "must be a whole number of milliseconds") from None
