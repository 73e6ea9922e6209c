"""`riskfuse verify`: is all that was published what the journal gives?"""

import argparse
from contextlib import closing

from riskfuse._cli import Subparsers
from riskfuse._cli.history import add_history_command, history_from, print_jsonl
from riskfuse._text.terminal import Progress
from riskfuse._text.verify import print_findings
from riskfuse.schemas.events import Record


def add_commands(subparsers: Subparsers) -> None:
    summary = "decide the whole journal again, and compare with what was published"
    more = "It names each partition's first difference, and exits 1 if there is one."
    add_history_command(subparsers, "verify", summary, more).set_defaults(func=verify)


def verify(args: argparse.Namespace) -> int:
    from riskfuse.streams.audit import verify

    with (
        history_from(args, exact=True) as log,
        closing(Progress("verified {:,} journal entries")) as progress,
    ):
        findings = [found for p in range(log.partitions) for found in verify.verify(log, p, progress.step)]
    summary = _summary(findings)
    if args.format == "jsonl":
        print_jsonl([*findings, summary])
    else:
        print_findings(findings, summary)
    return 1 if summary["differences"] else 0


def _summary(findings: list[Record]) -> Record:
    from riskfuse.streams.topics import DECISIONS

    def total(*keys: str) -> int:
        return sum(found[key] for found in findings if found["type"] == "partition" for key in keys)

    return {
        "type": "summary",
        "differences": sum(found["type"] == "difference" for found in findings),
        # Snapshots expire as a matter of course, so only decisions left unchecked make it incomplete.
        "complete": not any(found["type"] == "not_checked" or found.get("decisions") for found in findings),
        "entries": total("entries"),
        "decisions": total(*DECISIONS),
        "snapshots": total("snapshots"),
    }
