"""`verify`, `replay`, `explain` and `export`: the commands that read the stored history."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from riskfuse._cli import Subparsers
from riskfuse._cli.options import (
    add_history_command,
    add_point_option,
    cluster_from,
    history_from,
    print_jsonl,
)
from riskfuse._text.explain import print_story
from riskfuse._text.terminal import Printer, Progress, is_terminal, print_table, tell
from riskfuse._text.verify import print_findings
from riskfuse._text.wording import counted
from riskfuse.schemas.events import Record


def add_commands(subparsers: Subparsers) -> None:
    for add in (_add_verify, _add_replay, _add_explain, _add_export):
        add(subparsers)


def _add_verify(subparsers: Subparsers) -> None:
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


if TYPE_CHECKING:
    from riskfuse.streams.log import Log
    from riskfuse.streams.topics import Output


def _add_replay(subparsers: Subparsers) -> None:
    more = (
        "Both ends are inclusive. An end with offsets and no time leaves out the partitions that none names."
    )
    parser = add_history_command(subparsers, "replay", "decide a stretch of the journal again", more)
    add_point_option(parser, "--from", "start", "the first to take in")
    add_point_option(parser, "--to", "end", "the last to take in")
    parser.add_argument("--firm", help="only the decisions about this firm, its MPIDs and its groups")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--output", type=Path, metavar="FILE", help="write here, not to standard output")
    where.add_argument(
        "--to-prefix", metavar="NAME", help="write to topics under this prefix, which must be no deployment's"
    )
    parser.set_defaults(func=replay)


class _Tally:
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
    from riskfuse._cli.points import read_bound
    from riskfuse.streams.audit import replay
    from riskfuse.streams.audit.ranges import check_order

    tally = _Tally()
    with history_from(args) as log, closing(tally.progress):
        start, end = read_bound("--from", args.start, log), read_bound("--to", args.end, log)
        check_order(start, end, log)
        on_screen = args.output is None and args.to_prefix is None and is_terminal(sys.stdout)
        _write(tally.counting(replay.replay(log, start, end, args.firm, tally.step), on_screen), log, args)
    entries = counted(tally.entries, "journal entry", "journal entries")
    tell(f"replayed {counted(tally.decisions, 'decision')} from {entries}")
    return 0


def _write(outputs: Iterable["Output"], log: "Log", args: argparse.Namespace) -> None:
    from riskfuse.streams.audit import replay
    from riskfuse.streams.kafka.cluster import Cluster

    if args.to_prefix is not None:
        here = cluster_from(args)
        target = Cluster(here.bootstrap, args.to_prefix, here.properties)
        replay.prepare_topics(target, log)
        replay.write_to_topics(target, outputs)
    elif args.output is not None:
        with args.output.open("w", encoding="utf-8") as file:
            _print(outputs, args.format, file)
    else:
        _print(outputs, args.format, sys.stdout)


def _print(outputs: Iterable["Output"], format: str, file: TextIO) -> None:
    """From the bytes, so that a line is the same as `tail` prints."""
    from riskfuse.schemas.avro import wire

    printer = Printer(format, file)
    for output in outputs:
        printer.print(wire.decode(output.value)[1])
    printer.flush()


def _add_explain(subparsers: Subparsers) -> None:
    more = "What was counted, the arithmetic, the settings and who set them, the rule, and what followed."
    parser = add_history_command(subparsers, "explain", "tell one trigger's story", more)
    parser.add_argument("id", metavar="TRIGGER_ID", help="or the id of one of its commands, rejects or leaks")
    parser.set_defaults(func=explain)


def explain(args: argparse.Namespace) -> int:
    from riskfuse.streams.audit import explain

    with history_from(args) as log, closing(Progress("applied {:,} journal entries")) as progress:
        story = explain.explain(log, args.id, progress.step)
    if args.format == "jsonl":
        print_jsonl([story])
    else:
        print_story(story)
    return 0


def _add_export(subparsers: Subparsers) -> None:
    more = "status, replay, verify and explain read them with --files, and then need no broker."
    parser = add_history_command(subparsers, "export", "write the history to Avro container files", more)
    parser.add_argument("folder", type=Path, metavar="DIR", help="created if missing; it must hold no export")
    parser.set_defaults(func=export)


def export(args: argparse.Namespace) -> int:
    from riskfuse.streams.audit import export

    with history_from(args, exact=True) as log, closing(Progress("exported {:,} records")) as progress:
        files = export.export(log, args.folder, progress.step)
    if args.format == "jsonl":
        print_jsonl(files)
    else:
        topics = dict.fromkeys(file["topic"] for file in files)
        print_table(["TOPIC", "RECORDS", "BYTES"], [_totals(topic, files) for topic in topics])
    tell(f"wrote {counted(len(files), 'file')} to {args.folder}")
    return 0


def _totals(topic: str, files: list[Record]) -> list[object]:
    return [topic, *(sum(f[key] for f in files if f["topic"] == topic) for key in ("records", "bytes"))]
