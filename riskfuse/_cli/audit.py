"""`verify`, `replay` and `explain`: the commands that decide the stored history again."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from riskfuse._cli import Subparsers
from riskfuse._cli.options import (
    add_history_command,
    add_range_options,
    cluster_from,
    history_from,
    print_jsonl,
)
from riskfuse._cli.topic_options import add_topic_options, apply_topic_options
from riskfuse._text.document import print_document
from riskfuse._text.explain import story_parts
from riskfuse._text.terminal import Printer, Progress, is_terminal, tell
from riskfuse._text.verify import print_findings
from riskfuse._text.wording import counted
from riskfuse.schemas.events import Record

if TYPE_CHECKING:
    from riskfuse.streams.log import Log
    from riskfuse.streams.topics import Output


def add_commands(subparsers: Subparsers) -> None:
    more = (
        "It recomputes every decision from the journal and compares it with what the workers published. "
        "It prints the first difference in each partition, and exits with 1 if it finds any. A range is "
        "widened to whole days, each of which ends with an end_of_day."
    )
    summary = "check that the published decisions follow from the journal"
    parser = add_history_command(subparsers, "verify", summary, more)
    add_range_options(parser)
    parser.set_defaults(func=verify)

    more = (
        "The range includes both of its ends, and is the whole journal by default. If an end has offsets "
        "but no time, only the partitions that you name are replayed."
    )
    parser = add_history_command(
        subparsers, "replay", "recompute the decisions for a range of the journal", more
    )
    add_range_options(parser)
    parser.add_argument("--firm", help="keep only the decisions about this firm, its MPIDs and its groups")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--output", type=Path, metavar="FILE", help="write the decisions to FILE, not to standard output")
    meaning = "write the decisions to Kafka topics with this prefix, which no deployment may be using"
    add("--to-prefix", metavar="NAME", help=meaning)
    add_topic_options(parser)
    parser.set_defaults(func=replay)

    more = (
        "It prints the rule, the settings in force and who set them, each event that was counted, the "
        "arithmetic, and what happened until the block was lifted."
    )
    parser = add_history_command(
        subparsers, "explain", "explain why a trigger fired, and what followed", more
    )
    meaning = "the id of a trigger, such as 2-1041-0, or of one of its commands, rejects or leaks"
    parser.add_argument("id", metavar="TRIGGER_ID", help=meaning)
    parser.set_defaults(func=explain)


def verify(args: argparse.Namespace) -> int:
    from riskfuse._cli.points import read_range
    from riskfuse.streams.audit.verify import verify_range

    with (
        history_from(args, exact=True) as log,
        closing(Progress("verified {:,} journal entries")) as progress,
    ):
        findings = list(verify_range(log, *read_range(args, log), progress.step))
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
        # Old snapshots are expected to expire, so only unchecked decisions make the check incomplete.
        "complete": not any(found.get("decisions") for found in findings),
        "entries": total("entries"),
        "decisions": total(*DECISIONS),
        "snapshots": total("snapshots"),
    }


class _ReplayCounts:
    """Counts the journal entries and decisions of a replay, and shows its progress."""

    def __init__(self) -> None:
        self.progress = Progress("replayed {:,} journal entries")
        self.entries = self.decisions = 0

    def step(self) -> None:
        self.entries += 1
        self.progress.step()

    def counting(self, outputs: Iterable["Output"], wipe: bool) -> Iterator["Output"]:
        for output in outputs:
            self.decisions += 1
            if wipe:
                self.progress.close()
            yield output


def replay(args: argparse.Namespace) -> int:
    from riskfuse._cli.points import read_range
    from riskfuse.streams.audit import replay

    counts = _ReplayCounts()
    with history_from(args) as log, closing(counts.progress):
        start, end = read_range(args, log)
        on_screen = args.output is None and args.to_prefix is None and is_terminal(sys.stdout)
        _write(counts.counting(replay.replay(log, start, end, args.firm, counts.step), on_screen), log, args)
    entries = counted(counts.entries, "journal entry", "journal entries")
    tell(f"replayed {counted(counts.decisions, 'decision')} from {entries}")
    return 0


def _write(outputs: Iterable["Output"], log: "Log", args: argparse.Namespace) -> None:
    from riskfuse.streams.audit import replay
    from riskfuse.streams.kafka.cluster import Cluster

    if args.to_prefix is not None:
        here = cluster_from(args)
        target = apply_topic_options(args, Cluster(here.bootstrap, args.to_prefix, here.properties))
        replay.prepare_topics(target, log)
        replay.write_to_topics(target, outputs)
    elif args.output is not None:
        with args.output.open("w", encoding="utf-8") as file:
            _print(outputs, args.format, file)
    else:
        _print(outputs, args.format, sys.stdout)


def _print(outputs: Iterable["Output"], format: str, file: TextIO) -> None:
    """Prints each decision from its encoded bytes, so that the line is the one that `tail` prints."""
    from riskfuse.schemas.avro import wire

    printer = Printer(format, file)
    for output in outputs:
        printer.print(wire.decode(output.value)[1])
    printer.flush()


def explain(args: argparse.Namespace) -> int:
    from riskfuse.streams.audit import explain

    with history_from(args) as log, closing(Progress("applied {:,} journal entries")) as progress:
        story = explain.explain(log, args.id, progress.step)
    if args.format == "jsonl":
        print_jsonl([story])
    else:
        print_document(story_parts(story))
    return 0
