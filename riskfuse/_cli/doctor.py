"""`doctor` and `acls`: whether a cluster is fit for riskfuse, and what each role must be allowed on it."""

import argparse
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Final

from riskfuse._cli import Subparsers
from riskfuse._cli.options import add_kafka_command, cluster_from
from riskfuse._text.terminal import Printer, add_format_option, print_table
from riskfuse._text.wording import counted
from riskfuse.schemas import fields
from riskfuse.streams.doctor.findings import FAULT, OK, UNCHECKED, WARNING, Finding
from riskfuse.streams.kafka.properties import is_exposed

if TYPE_CHECKING:
    from riskfuse.streams.kafka.acls import Acl

_ROLES: Final = "worker, gateway, help-desk, surveillance, auditor or operator"
_LEVELS: Final = (OK, UNCHECKED, WARNING, FAULT)  # the worst is printed last, nearest the prompt
_SUBJECTS_NAMED: Final = 4


def add_commands(subparsers: Subparsers) -> None:
    summary = "check the topics, the brokers and this credential, and say what to fix"
    parser = add_kafka_command(subparsers, "doctor", summary, "It exits 1 if it finds a fault.")
    parser.add_argument(
        "--role",
        action="append",
        default=[],
        help=f"what this credential is for: {_ROLES}; repeat it for more (default: any that it can serve)",
    )
    add_format_option(parser)
    parser.set_defaults(func=doctor)

    summary = "print the kafka-acls commands that grant a role what it needs"
    parser = add_kafka_command(subparsers, "acls", summary, "It needs no broker.")
    parser.add_argument("role", nargs="+", metavar="ROLE", help=_ROLES)
    parser.add_argument(
        "--principal", metavar="User:NAME", help="default: User:PREFIX-ROLE, of the first role"
    )
    parser.add_argument(
        "--command-config", metavar="FILE", help="for kafka-acls: an administrator's properties"
    )
    parser.set_defaults(func=acls)


def _roles(args: argparse.Namespace) -> list[str]:
    from riskfuse.streams.kafka.acls import ROLES

    return [fields.choice("role", role, list(ROLES)) for role in dict.fromkeys(args.role)]


def doctor(args: argparse.Namespace) -> int:
    from riskfuse.streams.doctor.checks import examine

    findings = [*_exposed(args), *examine(cluster_from(args), _roles(args))]
    findings.sort(key=lambda finding: _LEVELS.index(finding.level))
    counts = Counter(finding.level for finding in findings)
    if args.format == "jsonl":
        printer = Printer("jsonl")
        for finding in findings:
            printer.print({"type": "finding", **finding._asdict()})
        totals = {"faults": counts[FAULT], "warnings": counts[WARNING], "unchecked": counts[UNCHECKED]}
        printer.print({"type": "summary", **totals})
    else:
        print_table(["", "CHECK", "FINDING"], (row for finding in findings for row in _rows(finding)))
        unchecked = f", {counts[UNCHECKED]} unchecked" if counts[UNCHECKED] else ""
        print(f"\n{counted(counts[FAULT], 'fault')}, {counted(counts[WARNING], 'warning')}{unchecked}")
    return 1 if counts[FAULT] else 0


def _exposed(args: argparse.Namespace) -> Iterator[Finding]:
    keys = tuple(key for key, value in args.properties if is_exposed(key, value))
    if "@" in (args.registry or "") and is_exposed("basic.auth.user.info", args.registry):
        keys += ("--registry",)
    if keys:
        detail = "a secret on the command line shows in the process list"
        yield Finding(WARNING, "connection", detail, "give it as '${file:PATH}' or '${env:NAME}'", keys)


def _rows(finding: Finding) -> Iterator[Sequence[str]]:
    names = list(finding.subjects)
    # What must be put right is named in full; the rest would only hide it.
    if finding.level != FAULT and len(names) > _SUBJECTS_NAMED:
        names = [f"{names[0]} and {len(names) - 1} more"]
    yield finding.level, finding.check, f"{', '.join(names)}: {finding.detail}" if names else finding.detail
    if finding.fix:
        yield "", "", f"  fix: {finding.fix}"


def acls(args: argparse.Namespace) -> int:
    from riskfuse.streams.kafka.acls import ROLES

    cluster, roles = cluster_from(args), _roles(args)
    principal = fields.name("--principal", args.principal or f"User:{cluster.prefix}-{roles[0]}")
    start = ["kafka-acls.sh", "--bootstrap-server", cluster.bootstrap]
    start += ["--command-config", args.command_config] if args.command_config else []
    start += ["--add", "--allow-principal", principal if ":" in principal else f"User:{principal}"]
    commands: dict[tuple[str, str], list[Acl]] = {}
    for acl in dict.fromkeys(acl for role in roles for acl in ROLES[role]):
        commands.setdefault((acl.operation, acl.pattern), []).append(acl)
    for (operation, pattern), granted in commands.items():
        words = [*start, "--operation", operation, "--resource-pattern-type", pattern]
        for acl in granted:
            words += (
                ["--cluster"]
                if acl.resource == "cluster"
                else [f"--{acl.resource}", acl.full_name(cluster.prefix)]
            )
        print(shlex.join(words))
    return 0
