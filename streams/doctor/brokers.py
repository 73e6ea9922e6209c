"""The brokers' settings that bear on failover, and whether a worker is there to fail over."""

from collections.abc import Iterator, Mapping

from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.doctor.findings import AS_OPERATOR, FAULT, OK, UNCHECKED, WARNING, Finding
from riskfuse.streams.kafka.admin import Absent
from riskfuse.streams.kafka.cluster import TRANSACTION_TIMEOUT_MS, Cluster
from riskfuse.streams.kafka.groups import KAFKA_LEAST_SESSION_MS, SESSION_MS, describe_group
from riskfuse.streams.topics import WORKER_GROUP


def examine(cluster: Cluster) -> Iterator[Finding]:
    ids = [str(broker) for broker in cluster.brokers()]
    configs = cluster.configs("broker", ids)
    for broker in ids:
        if broker in configs:
            findings = list(of_settings(configs[broker], len(ids), cluster.properties))
        else:
            findings = [
                Finding(UNCHECKED, "brokers", "this credential may not read the settings", AS_OPERATOR)
            ]
        for finding in findings or [Finding(OK, "brokers", "set for a quick failover")]:
            yield finding._replace(subjects=(f"broker {broker}",))


def of_settings(config: Mapping[str, str], brokers: int, ours: Mapping[str, str]) -> Iterator[Finding]:
    """A setting that a hosted service does not show is passed over."""

    def wrong(level: str, key: str, harm: str, value: object) -> Finding:
        return Finding(level, "brokers", f"{key} is {config[key]}, so {harm}", f"set {key}={value}")

    key, session = "group.min.session.timeout.ms", _ms(ours, "session.timeout.ms", SESSION_MS)
    if (least := int(config.get(key, 0))) > session:
        # A worker falls back to Kafka's default, unless it was given a timeout.
        if "session.timeout.ms" in ours or least > KAFKA_LEAST_SESSION_MS:
            yield wrong(FAULT, key, "a worker cannot join the group", session)
        else:
            yield wrong(WARNING, key, f"a crash goes unnoticed for {KAFKA_LEAST_SESSION_MS} ms", session)
    if int(config.get(key := "group.initial.rebalance.delay.ms", 0)):
        yield wrong(WARNING, key, "the first worker waits that long for its partitions", 0)
    if config.get(key := "auto.create.topics.enable") == "true":
        yield wrong(WARNING, key, "another client can bring a deleted topic back, empty", "false")
    timeout = _ms(ours, "transaction.timeout.ms", TRANSACTION_TIMEOUT_MS)
    if int(config.get(key := "transaction.max.timeout.ms", timeout)) < timeout:
        yield wrong(FAULT, key, "a worker's transactions are refused", timeout)
    for key in ("offsets.topic.replication.factor", "transaction.state.log.replication.factor"):
        if (replicas := int(config.get(key, brokers))) < min(3, brokers):
            yield wrong(WARNING, key, "losing one broker can stop every worker", min(3, brokers))
        elif replicas > brokers:
            detail = (
                f"{key} is {replicas}, more than the brokers that are up; a new cluster cannot run workers"
            )
            yield Finding(WARNING, "brokers", detail, f"start more brokers, or set {key}={brokers}")


def _ms(ours: Mapping[str, str], key: str, default: int) -> int:
    """librdkafka takes "10s" without a word, as 10 ms."""
    try:
        return int(ours.get(key, default))
    except ValueError:
        raise BadInputError(key, "must be a whole number of milliseconds") from None


def workers(cluster: Cluster) -> Iterator[Finding]:
    group = describe_group(cluster, WORKER_GROUP)
    if group is Absent.HIDDEN:
        yield Finding(UNCHECKED, "workers", "their group is hidden from this credential", AS_OPERATOR)
    elif group is Absent.MISSING or not group.members:
        yield Finding(
            WARNING, "workers", "none is running, so nobody is protected", "start `riskfuse worker`"
        )
    else:
        yield Finding(OK, "workers", f"{len(group.members)} in the group")
