"""Writes Strimzi's resources: the topics that `init` makes, a user for each role, and the console's."""

import argparse
import json
import re
from collections.abc import Iterator
from pathlib import Path

from riskfuse._cli.options import WholeNumber
from riskfuse.streams import topics
from riskfuse.streams.kafka.acls import ROLES, Acl, acls_to_grant

_HEAD = "# Written by deploy/strimzi/generate.py. Change its options, not this file.\n"
_RESOURCE = """\
---
apiVersion: kafka.strimzi.io/v1
kind: {kind}
metadata:
  name: "{name}"
  labels:
    strimzi.io/cluster: "{cluster}"
spec:
"""
_TYPES = {"transactional-id": "transactionalId"}  # where Strimzi's words differ from Kafka's
_PATTERNS = {"prefixed": "prefix"}
# The console has one login, with which it watches, sends the Help Desk's requests and makes reports.
_USERS = {role: acls_to_grant(role) for role in ROLES}
_USERS["console"] = [*_USERS["surveillance"], *_USERS["help-desk"], *_USERS["auditor"]]


def _resource(kind: str, name: str, args: argparse.Namespace, spec: list[str]) -> str:
    allowed = name.lower().replace("_", "-")  # Kubernetes takes fewer names than Kafka does
    head = _RESOURCE.format(kind=kind, name=allowed, cluster=args.cluster)
    return head + "".join(f"  {line}\n" for line in spec)


def _topics(args: argparse.Namespace) -> Iterator[str]:
    for short, topic in topics.TOPICS.items():
        name, config = f"{args.prefix}.{short}", topics.config_of(short, args.replication)
        spec = [
            f'topicName: "{name}"',
            f"partitions: {args.partitions if topic.partitioned else 1}",
            f"replicas: {args.replication}",
            "config:",
            *(f'  {key}: "{value}"' for key, value in sorted(config.items())),
        ]
        yield _resource("KafkaTopic", name, args, spec)


def _users(args: argparse.Namespace) -> Iterator[str]:
    for user, acls in _USERS.items():
        operations: dict[str, list[str]] = {}
        for acl in dict.fromkeys(acls):
            operations.setdefault(_guarded(acl, args.prefix), []).append(acl.operation)
        spec = ["authentication:", f"  type: {args.authentication}", "authorization:", "  type: simple"]
        spec.append("  acls:")
        for resource, allowed in operations.items():
            spec += [f"    - resource: {resource}", f"      operations: [{', '.join(allowed)}]"]
        yield _resource("KafkaUser", f"{args.prefix}-{user}", args, spec)


def _guarded(acl: Acl, prefix: str) -> str:
    if acl.resource == "cluster":
        return "{ type: cluster }"
    kind, pattern = _TYPES.get(acl.resource, acl.resource), _PATTERNS.get(acl.pattern, acl.pattern)
    return f"{{ type: {kind}, name: {json.dumps(acl.full_name(prefix))}, patternType: {pattern} }}"


def _name(text: str) -> str:
    if len(text) > 200 or not re.fullmatch(r"[A-Za-z0-9]+([._-][A-Za-z0-9]+)*", text):
        raise argparse.ArgumentTypeError("must be up to 200 letters and digits, with single . _ - among them")
    return text


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--cluster", type=_name, default="kafka", help="the name of your Kafka resource")
    add("--prefix", type=_name, default="riskfuse", help="of every topic, group and user")
    add(
        "--partitions",
        type=WholeNumber(1, 1_000),
        default=topics.PARTITIONS_DEFAULT,
        help="only a new import can change it",
    )
    add("--replication", type=WholeNumber(1, 99), default=3, help="copies of each partition")
    add("--authentication", choices=("scram-sha-512", "tls"), default="scram-sha-512", help="of the users")
    add("--output", type=Path, default=Path(__file__).parent, help="the folder for the two files")
    args = parser.parse_args(argv)
    args.output.mkdir(parents=True, exist_ok=True)
    (args.output / "topics.yaml").write_text(_HEAD + "".join(_topics(args)))
    (args.output / "users.yaml").write_text(_HEAD + "".join(_users(args)))


if __name__ == "__main__":
    main()
