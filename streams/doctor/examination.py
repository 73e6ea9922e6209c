"""Every check, in the order in which one would put things right."""

from collections.abc import Sequence

from riskfuse.streams.cluster import Cluster, UnavailableError
from riskfuse.streams.doctor import brokers, credential, layout
from riskfuse.streams.doctor.findings import FAULT, Finding, merged


def examine(cluster: Cluster, roles: Sequence[str]) -> list[Finding]:
    """Raises only if no broker can be reached. A check that a sick cluster cannot answer is a fault."""
    cluster.reach()
    checks = {
        "connection": credential.connection(cluster),
        "brokers": brokers.examine(cluster),
        "topics": layout.examine(cluster),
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
