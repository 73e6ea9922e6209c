"""Runs every check of `riskfuse doctor`, in the order in which an operator would fix the faults."""

from collections.abc import Sequence

from riskfuse.streams.doctor import brokers, credential, topics, transactions, workers
from riskfuse.streams.doctor.findings import Finding, merged
from riskfuse.streams.errors import UnavailableError
from riskfuse.streams.kafka.cluster import Cluster


def examine(cluster: Cluster, roles: Sequence[str]) -> list[Finding]:
    """Runs the checks. One that Kafka fails to answer is a fault; it raises only if no broker answers."""
    cluster.reach()
    checks = {
        "connection": credential.connection(cluster, roles),
        "brokers": brokers.examine(cluster),
        "topics": topics.examine(cluster),
        "permissions": credential.examine(cluster, roles),
        "transactions": transactions.examine(cluster),
        "workers": workers.examine(cluster),
    }
    findings: list[Finding] = []
    for name, check in checks.items():
        try:
            findings += check
        except UnavailableError as error:
            findings.append(Finding("fault", name, str(error), "restart the brokers that are down"))
    return merged(findings)
