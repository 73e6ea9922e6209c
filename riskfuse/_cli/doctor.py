"""`doctor` and `acls`: check a cluster, and print the commands that grant a role's ACLs."""

import argparse
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Final, get_args

from riskfuse._cli import Subparsers
from riskfuse._cli.options import add_kafka_command, cluster_from
from riskfuse._text.terminal import Printer, add_format_option, print_table
from riskfuse._text.wording import counted
from riskfuse.schemas import fields
from riskfuse.streams.doctor.findings import Finding, Level
from riskfuse.streams.kafka.properties import is_exposed

if TYPE_CHECKING:
    from riskfuse.streams.kafka.acls import Acl

_ROLES: Final = "worker, gateway, help-desk, surveillance, auditor, archiver or operator"
_SUBJECTS_NAMED: Final = 4


def add_commands(subparsers: Subparsers) -> None:
    summary = "check the brokers, topics, workers and this credential, and say what to fix"
    parser = add_kafka_command(subparsers, "doctor", summary, "The exit status is 1 if it finds a fault.")
    parser.add_argument(
        "--role",
        action="append",
        default=[],
        help=f"check that this credential has exactly the ACLs of this role: {_ROLES}; "
        "repeat the option for several roles (default: every role whose ACLs it has)",
    )
    add_format_option(parser)
    parser.set_defaults(func=doctor)

    summary = "print the kafka-acls commands that grant a role its ACLs"
    parser = add_kafka_command(subparsers, "acls", summary, "It does not connect to Kafka.")
    parser.add_argument("role", nargs="+", metavar="ROLE", help=f"grant the ACLs of this role: {_ROLES}")
    parser.add_argument(
        "--principal",
        metavar="User:NAME",
        help="grant them to this Kafka user (default: User:PREFIX-ROLE, with the first ROLE)",
    )
    parser.add_argument(
        "--command-config", metavar="FILE", help="have kafka-acls log in with this properties file"
    )
    parser.set_defaults(func=acls)


def _roles(args: argparse.Namespace) -> list[str]:
    from riskfuse.streams.kafka.acls import ROLES

    return [fields.choice("role", role, list(ROLES)) for role in dict.fromkeys(args.role)]


def doctor(args: argparse.Namespace) -> int:
    from riskfuse.streams.doctor.checks import examine

    findings = [*_exposed(args), *examine(cluster_from(args), _roles(args))]
    findings.sort(key=lambda finding: get_args(Level).index(finding.level))  # the worst nearest the prompt
    counts = Counter(finding.level for finding in findings)
    if args.format == "jsonl":
        printer = Printer("jsonl")
        for finding in findings:
            printer.print({"type": "finding", **finding._asdict()})
        totals = {"faults": counts["fault"], "warnings": counts["warning"], "unchecked": counts["unchecked"]}
        printer.print({"type": "summary", **totals})
    else:
        print_table(["", "CHECK", "FINDING"], (row for finding in findings for row in _rows(finding)))
        unchecked = f", {counts['unchecked']} unchecked" if counts["unchecked"] else ""
        print(f"\n{counted(counts['fault'], 'fault')}, {counted(counts['warning'], 'warning')}{unchecked}")
    return 1 if counts["fault"] else 0


def _exposed(args: argparse.Namespace) -> Iterator[Finding]:
    keys = tuple(key for key, value in args.properties if is_exposed(key, value))
    if "@" in (args.registry or "") and is_exposed("basic.auth.user.info", args.registry):
        keys += ("--registry",)
    if keys:
        detail = "a secret on the command line shows in the process list"
        yield Finding("warning", "connection", detail, "give it as '${file:PATH}' or '${env:NAME}'", keys)


def _rows(finding: Finding) -> Iterator[Sequence[str]]:
    names = list(finding.subjects)
    # A fault names all its subjects. Other lists are shortened, so that the faults stand out.
    if finding.level != "fault" and len(names) > _SUBJECTS_NAMED:
        names = [f"{names[0]} and {len(names) - 1} more"]
    yield finding.level, finding.check, f"{', '.join(names)}: {finding.detail}" if names else finding.detail
    if finding.fix:
        yield "", "", f"  fix: {finding.fix}"


def acls(args: argparse.Namespace) -> int:
    from riskfuse.streams.kafka.acls import acls_to_grant

    cluster, roles = cluster_from(args), _roles(args)
    principal = fields.name("--principal", args.principal or f"User:{cluster.prefix}-{roles[0]}")
    start = ["kafka-acls.sh", "--bootstrap-server", cluster.bootstrap]
    start += ["--command-config", args.command_config] if args.command_config else []
    start += ["--add", "--allow-principal", principal if ":" in principal else f"User:{principal}"]
    commands: dict[tuple[str, str], list[Acl]] = {}
    for acl in dict.fromkeys(acl for role in roles for acl in acls_to_grant(role)):
        commands.setdefault((acl.operation, acl.pattern), []).append(acl)
    for (operation, pattern), granted in commands.items():
        words = [*start, "--operation", operation, "--resource-pattern-type", pattern]
        for acl in granted:
            words.append(f"--{acl.resource}")
            if acl.resource != "cluster":
                words.append(acl.full_name(cluster.prefix))
        print(shlex.join(words))
    return 0
