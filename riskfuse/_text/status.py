"""Prints what `status` found, with the command that lifts each block."""

import shlex
from collections.abc import Mapping
from typing import Final, NamedTuple

from riskfuse._text import wording
from riskfuse._text.terminal import print_table, say
from riskfuse._text.wording import counted, figure, period, subject, unit, when
from riskfuse.schemas.blocks_in_force import BlockInForce, PauseInForce
from riskfuse.schemas.events import ALL_CLASSES, Fields, Record
from riskfuse.schemas.members import EVERYTHING, Filter
from riskfuse.schemas.protections import protection_named
from riskfuse.schemas.unprotected import Unprotected

_LIFTED_BY: Final = {"member": "the member or the Help Desk", "help_desk": "the Help Desk"}
_MEMBERS_SHOWN: Final = 20
_DESCRIBED_MAX: Final = 20  # more blocks than this are summarised
_SCOPES_SHOWN: Final = 2


class StatusReport(NamedTuple):
    blocks: list[BlockInForce]
    pauses: list[PauseInForce]
    unprotected: list[Unprotected]
    unreadable: Mapping[int, str]  # the partitions whose blocks may be missing here, each with the cause
    connection: Mapping[str, str | None]  # the options that a printed command needs
    is_export: bool

    def records(self) -> list[Record]:
        found: list[BlockInForce | PauseInForce] = [*self.blocks, *self.pauses]
        return [{**record, "command": self._command(record)} for record in found]

    def faults(self) -> Record:
        """Returns the fields of the JSON summary that say how far the records can be trusted."""
        unreadable = [
            {"partition": partition, "detail": cause} for partition, cause in self.unreadable.items()
        ]
        return {"unprotected": self.unprotected, "unreadable": unreadable}

    def print(self, ts: int | None, wanted: Filter, in_full: bool) -> None:
        say(self._headline(f" as of {when(ts)}" if ts else "", wanted != EVERYTHING))
        for fault in self.unprotected:
            say("", *_unprotected(fault))
        for partition, cause in self.unreadable.items():
            say("", f"Partition {partition} cannot be read, so blocks may be missing", f"  why    {cause}")
        if in_full or len(self.blocks) <= _DESCRIBED_MAX:
            for block in self.blocks:
                say("", *_block(block), f"         {self._command(block)}")
        else:
            self._print_summary(wanted.klass)
        for pause in self.pauses:
            say("", f"RPM counting is paused for {subject(pause)}", f"  since  {when(pause['ts'])}")
            say("  lift   by the Help Desk", f"         {self._command(pause)}")

    def _print_summary(self, klass: str | None) -> None:
        """Prints a row for each set of blocks that one reset lifts, in the order of the resets."""
        sets: dict[tuple[object, ...], list[BlockInForce]] = {}
        for block in self.blocks:
            key = block["protection"], subject(block), block.get("market")
            # A reset of all classes would lift more than --class has shown.
            sets.setdefault((*key, klass and block["trigger_id"]), []).append(block)
        rows = [
            [
                subject(blocks[0]),
                blocks[0]["protection"],
                len(blocks),
                when(min(block["ts"] for block in blocks)),
                _scopes(blocks),
                self._command(blocks[0] if len(blocks) == 1 else _widened(blocks[0])),
            ]
            for blocks in sets.values()
        ]
        print()
        print_table(["WHO", "RULE", "BLOCKS", "SINCE", "SCOPE", "TO LIFT THEM"], rows)
        say(
            "",
            "Reset a firm's rows from the top down. A command with no --trigger-id also lifts later blocks.",
            "Add --all to see each block, with its cause and a command that lifts it alone.",
        )

    def _headline(self, as_of: str, filtered: bool) -> str:
        """Returns the first line, which is an all clear only if no partition that matters has a fault."""
        faults = []
        if self.unprotected:
            partitions = partitions_named([fault["partition"] for fault in self.unprotected])
            state = "were NOT PROTECTED when the export was made" if self.is_export else "are NOT PROTECTED"
            faults.append(f"members in {partitions} {state}")
        if self.unreadable:
            faults.append(f"{partitions_named(list(self.unreadable))} cannot be read")
        but = f", but {' and '.join(faults)}" if faults else ""
        if self.blocks:
            return f"{counted(len(self.blocks), 'block')} in force{as_of}{but}."
        matching = " that matches" if filtered else ""
        return (
            f"No block{matching} was found{as_of}{but}." if but else f"Nothing{matching} is blocked{as_of}."
        )

    def _command(self, record: Fields) -> str:
        """Returns the command line that ends a block or a pause."""
        scope = protection_named(record["protection"]).scope
        options = {key: record.get(key) for key in (*scope, "trigger_id")}
        if record["type"] == "paused":
            words = ["rpm", "resume"]
        else:
            words, by = ["reset", record["protection"]], record["reset_by"]
            options |= {"by": None if by == "member" else by, "requested_by": record["requested_by"]}
        for key, value in {**options, **self.connection}.items():
            if (key, value) == ("class", ALL_CLASSES) and "trigger_id" not in record:
                words.append("--all-classes")
            elif isinstance(value, str):
                flag = "--" + key.replace("_", "-")
                words += [f"{flag}={value}"] if value.startswith("-") else [flag, value]
        return shlex.join(["riskfuse", *words])


def _widened(block: BlockInForce) -> Record:
    """Returns the scope that takes in all of its subject's blocks of the same protection."""
    wide = {key: value for key, value in block.items() if key not in ("trigger_id", "instrument", "side")}
    return wide | {"class": ALL_CLASSES}


def _scopes(blocks: list[BlockInForce]) -> str:
    scopes = list(dict.fromkeys(map(wording.scope, blocks)))
    shown = 1 if blocks[0].get("instrument") else _SCOPES_SHOWN
    return ", ".join(scopes[:shown]) + (", ..." if scopes[shown:] else "")


def partitions_named(partitions: list[int]) -> str:
    return f"partition{'s' if len(partitions) > 1 else ''} {', '.join(map(str, partitions))}"


def _unprotected(fault: Unprotected) -> list[str]:
    members = fault["members"]
    more = f" and {len(members) - _MEMBERS_SHOWN:,} more" if len(members) > _MEMBERS_SHOWN else ""
    who = ", ".join(members[:_MEMBERS_SHOWN]) + more or "none known, but a new MPID may be sent there"
    return [
        f"Partition {fault['partition']} is not protecting its members",
        f"  who    {who}",
        f"  why    {fault['state']}: {fault['detail']}",
        *([f"  since  {fault['since'][:23]}Z"] if fault["since"] else []),
    ]


def _block(block: BlockInForce) -> list[str]:
    who = block.get("mpid") or f"{subject(block)} ({', '.join(block['mpids'])})"
    asked = f", at the request of {block['requested_by']}" if block["requested_by"] else ""
    after = f", after resetting {' and '.join(block['after'])}" if block["after"] else ""
    timed = f"; it lifts itself at {when(block['lifts_at'])}" if block["lifts_at"] else ""
    return [
        f"{who}, {wording.scope(block)}: {protection_named(block['protection']).title}",
        f"  why    {wording.why(block)}",
        f"  since  {when(block['ts'])}, trigger {block['trigger_id']}",
        f"  lift   by {_LIFTED_BY[block['reset_by']]}{asked}{after}{timed}",
    ]


def print_windows(windows: list[Record], complete: bool) -> None:
    if not windows:
        say("", "Every window is empty." if complete else "No window with a count was found.")
        return
    rows = [
        [
            window["protection"],
            subject(window),
            wording.scope(window) + (f", rate {window['rate']}" if window.get("rate") else ""),
            figure(window["observed"]),
            figure(window["limit"]) + unit(window),
            period(window["period_ms"]),
            wording.used(window["observed"], window["limit"]),
        ]
        for window in windows
    ]
    print()
    print_table(["RULE", "WHO", "SCOPE", "COUNT", "LIMIT", "WITHIN", "USED"], rows)
