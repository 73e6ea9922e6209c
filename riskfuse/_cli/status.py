"""`riskfuse status` shows what is blocked, why, and how to lift it."""

import argparse
from contextlib import closing
from typing import TYPE_CHECKING, Final

from riskfuse._cli import Subparsers
from riskfuse._cli.options import add_history_command, add_point_option, history_from, print_jsonl
from riskfuse._text.status import Connection, command_for, print_status, print_windows
from riskfuse._text.terminal import Progress, tell
from riskfuse._text.wording import when
from riskfuse.schemas.events import Record

if TYPE_CHECKING:
    from riskfuse.streams.audit.history import History
    from riskfuse.streams.audit.ranges import Bound
    from riskfuse.streams.partition.state_machine import StateMachine

_STALE_NS: Final = 5 * 10**9  # ten heartbeats, and longer than a failover
_LAG_TOLD: Final = 10_000


def add_commands(subparsers: Subparsers) -> None:
    parser = add_history_command(subparsers, "status", "show what is blocked, why, and how to lift it")
    parser.add_argument("--firm", help="show only what affects this firm, its MPIDs or its groups")
    parser.add_argument("--mpid", help="show only what affects this MPID")
    parser.add_argument("--class", dest="klass", metavar="CLASS", help="show only what affects this class")
    add_point_option(parser, "--at", "at", "show the blocks and windows as they were just after this point")
    parser.add_argument("--windows", action="store_true", help="also show how much of each limit is in use")
    parser.set_defaults(func=status)


def status(args: argparse.Namespace) -> int:
    from riskfuse._cli.points import read_bound
    from riskfuse.schemas.members import Filter
    from riskfuse.streams.audit.status import Status

    with history_from(args) as log:
        at = read_bound("--at", args.at, log)
        machines = _machines(log, at)
        if not args.at:
            _warn_if_stale(log, exported=args.files is not None)
    wanted, connection = Filter(args.firm, args.mpid, args.klass), _connection(args, log.prefix)
    state, times = Status(machines, wanted), _times(machines, at)
    blocks, pauses = state.blocks(), list(state.pauses())
    windows = state.windows(times) if args.at or args.windows else None
    summary: Record = {"type": "summary", "ts": max(times) or None, "blocks": len(blocks)}
    summary |= {"settings_version": state.settings.version, "partitions": [m.partition for m in machines]}
    if args.format == "jsonl":
        print_jsonl({**block, "command": command_for(block, connection)} for block in blocks)
        print_jsonl({**pause, "command": command_for(pause, connection)} for pause in pauses)
        print_jsonl([*(windows or []), summary])
    else:
        print_status(None if windows is None else summary["ts"], blocks, pauses, any(wanted), connection)
        if windows is not None:
            print_windows(windows)
    return 0


def _machines(log: "History", at: "Bound") -> list["StateMachine"]:
    from riskfuse.streams.audit.ranges import partitions_within, state_at

    partitions = partitions_within(log, at)
    if len(partitions) < log.partitions:
        tell(f"showing only {_named(partitions)}; add --at TIME for the others")
    with closing(Progress("applied {:,} journal entries")) as progress:
        return [state_at(log, partition, at.of(partition), progress.step) for partition in partitions]


def _times(machines: list["StateMachine"], at: "Bound") -> list[int]:
    """Returns when each partition's windows end. The rules read no clock, so "now" is the newest event."""
    newest = at.time.ts if at.time else max(machine.market_ts for machine in machines)
    return [machine.market_ts if machine.partition in at.offsets else newest for machine in machines]


def _connection(args: argparse.Namespace, prefix: str) -> Connection:
    """Returns the options that reach this deployment. It leaves out -X, which may hold a password."""
    plain = prefix == "riskfuse" and args.prefix is None
    return {"bootstrap": args.bootstrap, "prefix": None if plain else prefix, "config": args.config}


def _warn_if_stale(log: "History", exported: bool) -> None:
    from riskfuse.streams.log import last_heartbeat

    beats = {partition: last_heartbeat(log, partition) for partition in range(log.partitions)}
    if stale := [p for p, beat in beats.items() if beat is None or log.ts - beat["ts"] > _STALE_NS]:
        newest = max((beat["ts"] for p in stale if (beat := beats[p])), default=None)
        since = "ever" if newest is None else f"since {when(newest)}"
        meaning = (
            f"no worker ran there when the export was made, at {when(log.ts)}"
            if exported
            else "nothing there is being protected or reset. Is `riskfuse worker` running?"
        )
        tell(f"warning: no heartbeat from {_named(stale)} {since}: {meaning}")
    if behind := [p for p, beat in beats.items() if beat and p not in stale and beat["lag"] > _LAG_TOLD]:
        tell(f"warning: over {_LAG_TOLD:,} records wait in {_named(behind)}, so this is not up to date")


def _named(partitions: list[int]) -> str:
    return f"partition{'s' if len(partitions) > 1 else ''} {', '.join(map(str, partitions))}"
