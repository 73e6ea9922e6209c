"""`riskfuse replay`: decides a stretch of the journal again."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from riskfuse._cli import Subparsers
from riskfuse._cli.connection import cluster_from
from riskfuse._cli.history import add_history_command, add_point_option, history_from
from riskfuse._text.terminal import Printer, Progress, is_terminal, tell
from riskfuse._text.wording import counted

if TYPE_CHECKING:
    from riskfuse.streams.log import Log
    from riskfuse.streams.topics import Output


def add_commands(subparsers: Subparsers) -> None:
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
