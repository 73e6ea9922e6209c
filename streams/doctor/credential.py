"""Checks that the connection is secure, and that its credential has its roles' ACLs and no others."""

from collections.abc import Iterator, Sequence
from typing import Final

from riskfuse.streams.doctor.findings import Finding, Level
from riskfuse.streams.kafka.acls import ROLES, Acl, Permissions, acls_to_grant
from riskfuse.streams.kafka.cluster import GROUP_PROTOCOL_REFUSAL, Cluster
from riskfuse.streams.topics import TOPICS

# With any of these, a credential can forge, destroy or halt decisions.
_DANGEROUS: Final = [
    *(
        Acl(operation, "topic", name)
        for operation in ("Write", "Delete", "Alter", "AlterConfigs")
        for name in TOPICS
    ),
    Acl("Read", "group", "workers"),
    Acl("Write", "transactional-id", "task-*"),
]
_READS: Final = [Acl("Read", "topic", name) for name in TOPICS]
_FOR_HOLDS: Final = {"worker": Acl("Write", "topic", "holds"), "gateway": Acl("Read", "topic", "holds")}
_UNVERIFIED: Final = {
    "enable.ssl.certificate.verification": "false",
    "ssl.endpoint.identification.algorithm": "none",
}


def connection(cluster: Cluster, roles: Sequence[str]) -> Iterator[Finding]:
    if cluster.has_new_group_protocol():
        fix = "remove group.protocol from the workers' properties"
        yield Finding("fault" if "worker" in roles else "warning", "connection", GROUP_PROTOCOL_REFUSAL, fix)
    given = {key: str(value).lower() for key, value in cluster.properties.items()}
    protocol = given.get("security.protocol", "plaintext")
    if not protocol.endswith("ssl"):
        yield Finding(
            "warning",
            "connection",
            "it is not encrypted",
            "set security.protocol to ssl or sasl_ssl",
        )
    elif off := tuple(key for key, value in _UNVERIFIED.items() if given.get(key) == value):
        yield Finding(
            "warning", "connection", "any server could pose as the broker", "remove the property", off
        )
    else:
        yield Finding("ok", "connection", f"{protocol}, with the broker's certificate verified")


def examine(cluster: Cluster, roles: Sequence[str]) -> Iterator[Finding]:
    """Compares the credential with the named roles, or else with every role whose ACLs it has."""
    permissions = Permissions(cluster)
    held = roles or [
        role for role, acls in ROLES.items() if all(permissions.allows(a) is not False for a in acls)
    ]
    if not held:
        fix = "check --prefix; `riskfuse doctor --role ROLE` lists what it lacks"
        yield Finding("fault", "permissions", "this credential has the ACLs of no role", fix)
        return
    for role in held:
        yield from _of_role(cluster, permissions, role)
    if not roles and {"worker", "gateway"} <= set(held):
        fix = "turn the brokers' authorizer on, and give each role its own credential"
        yield Finding("warning", "permissions", "this credential can write both events and commands", fix)
        return
    needed = {acl for role in held for acl in acls_to_grant(role)}
    for acl in (*_DANGEROUS, *_READS):
        if acl not in needed and permissions.allows(acl):
            level: Level = "fault" if roles and acl in _DANGEROUS else "warning"
            detail = f"{acl.operation} on this {acl.resource} is more than {' and '.join(held)} needs"
            yield Finding(level, "permissions", detail, "remove the ACL", (cluster.name(acl.name),))


def _of_role(cluster: Cluster, permissions: Permissions, role: str) -> Iterator[Finding]:
    answers = {acl: permissions.allows(acl) for acl in ROLES[role]}
    grant = f"grant what `riskfuse acls {role}` prints"
    if False not in answers.values():
        yield Finding("ok", "permissions", f"the credential has every ACL that {role} needs")
    if (acl := _FOR_HOLDS.get(role)) is not None and permissions.allows(acl) is False:
        detail = f"{role} needs {acl.operation} on this topic to use holds"
        yield Finding("warning", "holds", detail, grant, (cluster.name(acl.name),))
    for acl, allowed in answers.items():
        subjects = ("the cluster" if acl.resource == "cluster" else cluster.name(acl.name),)
        what = f"{acl.operation} on this {acl.resource}"
        if allowed is False:
            yield Finding("fault", "permissions", f"{role} needs {what}", grant, subjects)
        elif allowed is None:
            detail = "the broker does not report the ACLs, perhaps because the resource does not exist yet"
            yield Finding("unchecked", "permissions", detail, "run doctor again once it exists", subjects)
