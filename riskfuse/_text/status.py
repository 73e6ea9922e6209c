"""What `status` found, in words, with the command that lifts each block."""

import shlex
from typing import Final

from riskfuse._text import wording
from riskfuse._text.terminal import print_table, say
from riskfuse._text.wording import PROTECTION_NAMES, counted, figure, period, when
from riskfuse.schemas.events import Record

_RESET_SCOPE: Final = ("mpid", "class", "firm", "group", "market", "instrument", "side", "trigger_id")
_UNITS: Final = {"arm": "%", "class": " ARM triggers", "firm": " classes"}


def with_command(record: Record, connection: Record) -> Record:
    """Adds the command that ends a block or a pause."""
    options = {key: record.get(key) for key in _RESET_SCOPE}
    if record["type"] == "paused":
        words = ["rpm", "resume"]
    else:
        words, by = ["reset", record["protection"]], record["reset_by"]
        options |= {"by": None if by == "member" else by, "requested_by": record["requested_by"]}
    for key, value in (options | connection).items():
        if value is not None:
            flag = "--" + key.replace("_", "-")
            words += [f"{flag}={value}"] if value.startswith("-") else [flag, value]
    return record | {"command": shlex.join(["riskfuse", *words])}


def print_status(summary: Record, blocks: list[Record], pauses: list[Record], filtered: bool) -> None:
    as_of = f" as of {when(summary['ts'])}" if summary["ts"] else ""
    if blocks:
        say(f"{counted(len(blocks), 'block')} in force{as_of}.")
    else:
        say(f"Nothing{' that matches' if filtered else ''} is blocked{as_of}.")
    for block in blocks:
        say("", *_block(block))
    for pause in pauses:
        say("", f"RPM counting is paused for {_owner(pause)}", f"  since  {when(pause['ts'])}")
        say("  lift   by the Help Desk", f"         {pause['command']}")


def _block(block: Record) -> list[str]:
    who = block["mpid"] or f"{_owner(block)} ({', '.join(block['mpids'])})"
    by = "the member or the Help Desk" if block["reset_by"] == "member" else "the Help Desk"
    asked = f", at the request of {block['requested_by']}" if block["requested_by"] else ""
    after = f", after resetting {' and '.join(block['after'])}" if block["after"] else ""
    timed = f"; it lifts itself at {when(block['lifts_at'])}" if block["lifts_at"] else ""
    return [
        f"{who}, {wording.scope(block)}: {PROTECTION_NAMES[block['protection']]}",
        f"  why    {_why(block)}",
        f"  since  {when(block['ts'])}, trigger {block['trigger_id']}",
        f"  lift   by {by}{asked}{after}{timed}",
        f"         {block['command']}",
    ]


def _owner(record: Record) -> str:
    return f"group {record['group']}" if record.get("group") else f"firm {record['firm']}"


def _why(block: Record) -> str:
    if block["protection"] == "ssp":
        return "a fill used up the whole size"
    if block["protection"] == "kill":
        return f"the kill switch was pulled on its {block['what']}"
    limit = figure(block["limit"]) + ("%" if _unit(block) == "%" else "")
    return f"{figure(block['observed'])}{_unit(block)} against a limit of {limit}"


def _unit(record: Record) -> str:
    return f" {record['counts']}" if record.get("counts") else _UNITS[record["protection"]]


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
            figure(window["limit"]) + _unit(window),
            period(window["period_ms"]),
            f"{figure(window['used_percent'])}%",
        ]
        for window in windows
    ]
    print()
    print_table(["RULE", "WHO", "SCOPE", "COUNT", "LIMIT", "WITHIN", "USED"], rows)
