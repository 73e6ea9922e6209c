"""Prints what `status` found, with the command that lifts each block."""

import shlex
from collections.abc import Mapping
from typing import Final

from riskfuse._text import wording
from riskfuse._text.terminal import print_table, say
from riskfuse._text.wording import counted, figure, period, unit, when
from riskfuse.schemas.blocks_in_force import BlockInForce, PauseInForce
from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.protections import protection_named

Connection = Mapping[str, str | None]
"""The options that a printed command needs to reach the same deployment."""

_LIFTED_BY: Final = {"member": "the member or the Help Desk", "help_desk": "the Help Desk"}


def command_for(record: BlockInForce | PauseInForce, connection: Connection) -> str:
    """Returns the command line that ends a block or a pause."""
    options = {key: record.get(key) for key in (*protection_named(record["protection"]).scope, "trigger_id")}
    if record["type"] == "paused":
        words = ["rpm", "resume"]
    else:
        words, by = ["reset", record["protection"]], record["reset_by"]
        options |= {"by": None if by == "member" else by, "requested_by": record["requested_by"]}
    for key, value in {**options, **connection}.items():
        if isinstance(value, str):
            flag = "--" + key.replace("_", "-")
            words += [f"{flag}={value}"] if value.startswith("-") else [flag, value]
    return shlex.join(["riskfuse", *words])


def print_status(
    ts: int | None,
    blocks: list[BlockInForce],
    pauses: list[PauseInForce],
    filtered: bool,
    connection: Connection,
) -> None:
    as_of = f" as of {when(ts)}" if ts else ""
    if blocks:
        say(f"{counted(len(blocks), 'block')} in force{as_of}.")
    else:
        say(f"Nothing{' that matches' if filtered else ''} is blocked{as_of}.")
    for block in blocks:
        say("", *_block(block), f"         {command_for(block, connection)}")
    for pause in pauses:
        say("", f"RPM counting is paused for {_owner(pause)}", f"  since  {when(pause['ts'])}")
        say("  lift   by the Help Desk", f"         {command_for(pause, connection)}")


def _block(block: BlockInForce) -> list[str]:
    who = block.get("mpid") or f"{_owner(block)} ({', '.join(block['mpids'])})"
    asked = f", at the request of {block['requested_by']}" if block["requested_by"] else ""
    after = f", after resetting {' and '.join(block['after'])}" if block["after"] else ""
    timed = f"; it lifts itself at {when(block['lifts_at'])}" if block["lifts_at"] else ""
    return [
        f"{who}, {wording.scope(block)}: {protection_named(block['protection']).title}",
        f"  why    {_why(block)}",
        f"  since  {when(block['ts'])}, trigger {block['trigger_id']}",
        f"  lift   by {_LIFTED_BY[block['reset_by']]}{asked}{after}{timed}",
    ]


def _owner(record: Fields) -> str:
    return f"group {record['group']}" if record.get("group") else f"firm {record['firm']}"


def _why(block: Fields) -> str:
    if cause := protection_named(block["protection"]).cause:
        return cause.format_map(block)
    limit = figure(block["limit"]) + ("%" if unit(block) == "%" else "")
    return f"{figure(block['observed'])}{unit(block)} against a limit of {limit}"


def print_windows(windows: list[Record]) -> None:
    if not windows:
        say("", "Every window is empty.")
        return
    rows = [
        [
            window["protection"],
            window.get("mpid") or _owner(window),
            wording.scope(window) + (f", rate {window['rate']}" if window.get("rate") else ""),
            figure(window["observed"]),
            figure(window["limit"]) + unit(window),
            period(window["period_ms"]),
            f"{figure(window['used_percent'])}%",
        ]
        for window in windows
    ]
    print()
    print_table(["RULE", "WHO", "SCOPE", "COUNT", "LIMIT", "WITHIN", "USED"], rows)
