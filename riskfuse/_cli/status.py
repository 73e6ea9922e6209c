"""`riskfuse status` shows what is blocked, why, and how to lift it, and who is not being protected."""

import argparse
from contextlib import closing
from typing import TYPE_CHECKING

from riskfuse._cli import Subparsers
from riskfuse._cli.options import add_history_command, add_point_option, history_from, print_jsonl
from riskfuse._text.status import StatusReport, partitions_named, print_windows
from riskfuse._text.terminal import Progress, tell
from riskfuse._text.wording import when
from riskfuse.schemas.events import Record
from riskfuse.schemas.members import Filter, UnknownNameError

if TYPE_CHECKING:
    from riskfuse.streams.audit.history import History
    from riskfuse.streams.audit.status import Status


def add_commands(subparsers: Subparsers) -> None:
    more = "It also names the members that are not being protected, and says why."
    parser = add_history_command(subparsers, "status", "show what is blocked, why, and how to lift it", more)
    parser.add_argument("--firm", help="show only what affects this firm, its MPIDs or its groups")
    parser.add_argument("--mpid", help="show only what affects this MPID")
    parser.add_argument("--class", dest="klass", metavar="CLASS", help="show only what affects this class")
    add_point_option(parser, "--at", "at", "show the blocks and windows as they were just after this point")
    parser.add_argument("--windows", action="store_true", help="also show how much of each limit is in use")
    meaning = "describe each block, even if there are so many that they would be summarised"
    parser.add_argument("--all", action="store_true", help=meaning)
    parser.set_defaults(func=status)


def status(args: argparse.Namespace) -> int:
    from riskfuse._cli.points import read_bound
    from riskfuse.streams.audit.status import read_status

    wanted = Filter(args.firm, args.mpid, args.klass)
    with history_from(args) as log, closing(Progress("applied {:,} journal entries")) as progress:
        at = read_bound("--at", args.at, log)
        state = read_status(log, at, wanted, progress.step)
    is_export, connection = args.files is not None, _connection(args, log)
    _warn(state, log, is_export)
    windows = state.windows(at) if args.at or args.windows else None
    report = StatusReport(
        state.blocks(), list(state.pauses()), state.unprotected(), state.unreadable, connection, is_export
    )
    try:
        state.check_names()
    except UnknownNameError as error:
        if not report.blocks and not state.unreadable:
            raise
        tell(f"warning: {error}")  # a block may cover every class, or the name be in what cannot be read
    ts = max(state.times(at)) or None
    if args.format == "jsonl":
        summary: Record = {"type": "summary", "ts": ts, "blocks": len(report.blocks)}
        summary |= {"settings_version": state.settings.version, "partitions": state.partitions}
        print_jsonl([*report.records(), *(windows or []), summary | report.faults()])
    else:
        report.print(None if windows is None else ts, wanted, in_full=args.all)
        if windows is not None:
            print_windows(windows, complete=not report.unprotected and not report.unreadable)
    return 1 if state.unreadable else 0


def _connection(args: argparse.Namespace, log: "History") -> dict[str, str | None]:
    """Returns the options that reach this deployment. It leaves out -X, which may hold a password."""
    plain = log.prefix == "riskfuse" and args.prefix is None
    return {"bootstrap": args.bootstrap, "prefix": None if plain else log.prefix, "config": args.config}


def _warn(state: "Status", log: "History", is_export: bool) -> None:
    """Tells standard error of every partition's faults, whatever the filter and the format."""
    if len({*state.partitions, *state.unreadable}) < log.partitions:
        tell(f"showing only {partitions_named(state.partitions)}; add --at TIME for the others")
    for partition, cause in state.unreadable.items():
        tell(f"warning: partition {partition} cannot be read: {cause}")
    faults: dict[str, list[int]] = {}
    for partition, coverage in state.coverages.items():
        if not coverage.is_protected:
            faults.setdefault(coverage.state, []).append(partition)
    then = f" when the export was made, at {when(log.ts)}" if is_export else ""
    for fault, partitions in faults.items():
        tell(f"warning: members unprotected in {partitions_named(partitions)} ({fault}){then}")
