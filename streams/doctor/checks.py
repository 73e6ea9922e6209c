"""Runs every check of `riskfuse doctor`, in the order in which an operator would fix the faults."""

from collections.abc import Sequence

from riskfuse.streams.doctor import brokers, credential, topics
from riskfuse.streams.doctor.findings import FAULT, Finding, merged
from riskfuse.streams.errors import UnavailableError
from riskfuse.streams.kafka.cluster import Cluster


def examine(cluster: Cluster, roles: Sequence[str]) -> list[Finding]:
    """Raises only if no broker can be reached. A check that a sick cluster cannot answer is a fault."""
    cluster.reach()
    checks = {
        "connection": credential.connection(cluster),
        "brokers": brokers.examine(cluster),
        "topics": topics.examine(cluster),
        "permissions": credential.examine(cluster, roles),
        "workers": brokers.workers(cluster),
    }
    findings: list[Finding] = []
    for name, check in checks.items():
        try:
            findings += check
        except UnavailableError as error:
            findings.append(Finding(FAULT, name, str(error), "bring back the brokers that are down"))
    return merged(findings)
