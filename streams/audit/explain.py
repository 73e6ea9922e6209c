"""Finds one trigger in the journal, decides it again, and follows its block to the reset."""

import sys
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Final, NamedTuple

from riskfuse.schemas.decisions import is_reset_of, read_id
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import LONG_MAX, shown
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.routes import StateKey, partition_of
from riskfuse.schemas.settings.model import owner_of
from riskfuse.streams.audit.arithmetic import worked_out
from riskfuse.streams.audit.provenance import settings_behind
from riskfuse.streams.errors import StreamError
from riskfuse.streams.log import Log
from riskfuse.streams.partition.rebuild import Rebuild
from riskfuse.streams.partition.state_machine import StateMachine

_VENUE_LIMIT: Final = "a limit that the member chose beside ARM's percentage"


class Located(NamedTuple):
    decision: Record
    following: list[Record]  # the rest of its entry's decisions
    rebuild: Rebuild  # just after that entry
    later: Iterator[list[Record]]  # applies each later entry, and gives its decisions


def explain(log: Log, name: str, step: Callable[[], None]) -> Record:
    """`name` may also be that of a command, a reject or a leak, which leads to its trigger."""
    found = _trigger_of(log, name, step)
    trigger, settings = found.decision, found.rebuild.machine.engine.settings
    story = {
        "type": "explanation",
        "asked": name,
        "trigger": {key: value for key, value in trigger.items() if not key.startswith("evidence")},
        "rule": _VENUE_LIMIT
        if trigger.get("counts") and "mpid" in trigger
        else PROTECTIONS[trigger["protection"]].citation,
        "venue": settings.venue,
        "settings_version": settings.version,
        "settings": settings_behind(log, trigger, settings),
        **worked_out(trigger),
    }
    earlier = _blocked_already(found)
    aftermath = BlockHistory(log, found if earlier is None else locate(log, earlier, step), step)
    refusals, reset = aftermath.resets()
    return story | {
        "asked_by": _request_behind(found),
        "on_top_of": earlier,
        "commands": aftermath.of_types("block", "cancel", "unblock"),
        "rejects": aftermath.of_types("reject"),
        "leaks": aftermath.of_types("leak"),
        "refused": refusals,
        "reset": reset,
        "still_blocked": aftermath.still_blocked(),
    }


def _trigger_of(log: Log, name: str, step: Callable[[], None]) -> Located:
    found = locate(log, name, step)
    if found.decision["type"] == "trigger":
        return found
    if "trigger_id" not in found.decision:
        kind = found.decision["type"]
        raise StreamError(f"{name} is of type {kind}, and belongs to no trigger; `riskfuse replay` prints it")
    return locate(log, found.decision["trigger_id"], step)


def _request_behind(found: Located) -> Record | None:
    """The answer to the kill that made this trigger."""
    answers = (d for d in found.following if d["type"] == "ack" and d["cause"] == found.decision["cause"])
    return next(answers, None)


def _blocked_already(found: Located) -> str | None:
    """The trigger of an owner's block, where a second rate came on top of it and so shares its commands."""
    trigger = found.decision
    if trigger["protection"] != "rpm":
        return None
    state = found.rebuild.machine.engine.rpm_states.get(owner_of(trigger.get("firm"), trigger.get("group")))
    names = state.block.trigger_ids if state and state.block else []
    return names[0] if trigger["id"] in names[1:] else None


def rebuild_from(
    log: Log, partition: int, is_early: Callable[[StateMachine], bool], most: int = LONG_MAX
) -> Rebuild:
    """From the newest snapshot of at most `most` entries that is early enough, which only its state tells."""
    while True:
        rebuild = Rebuild(log, partition)
        rebuild.start_from_snapshot(lambda head: head["applied"] <= most)  # noqa: B023
        if not rebuild.loaded or is_early(rebuild.machine):
            return rebuild
        most = rebuild.loaded["applied"] - 1


def decisions_by_entry(
    rebuild: Rebuild, step: Callable[[], None], in_full: int = -1
) -> Iterator[list[Record]]:
    """`in_full` is the event whose evidence is not to be cut short."""
    for entry in rebuild.entries():
        out = rebuild.machine.out  # an upgrade replaces it
        usual = out.evidence_max
        if out.events < in_full <= out.events + 1 + len(rebuild.machine.held):
            out.evidence_max = sys.maxsize
        rebuild.machine.apply(entry)
        out.evidence_max = usual
        step()
        yield rebuild.machine.take_decisions()


def locate(log: Log, name: str, step: Callable[[], None]) -> Located:
    parsed = read_id(name)
    if parsed is None or parsed.event is None:
        raise StreamError(f"{shown(name)} is no trigger's id, which is three numbers such as 2-1041-0")
    partition, event = parsed.partition, parsed.event
    if partition >= log.partitions:
        raise StreamError(f"there is no decision {name}: {log.prefix} has no partition {partition}")
    # Nearly every entry is one event, so the first snapshot tried is nearly always the one.
    rebuild = rebuild_from(log, partition, lambda machine: machine.out.events < event, event - 1)
    later = decisions_by_entry(rebuild, step, event)
    for decisions in later:
        for index, decision in enumerate(decisions):
            if decision["id"] == name:
                return Located(decision, decisions[index + 1 :], rebuild, later)
        if rebuild.machine.out.events >= event:
            break
    raise StreamError(f"there is no decision {name} in {rebuild.name}; check the id and --prefix")


class BlockHistory:
    def __init__(self, log: Log, start: Located, step: Callable[[], None]) -> None:
        """The other partitions are read only if part of the block may be there."""
        self._trigger = start.decision
        self._version = start.rebuild.machine.engine.settings.version
        self._is_kill: bool = (
            self._trigger["protection"] == "kill"
        )  # its orders may be elsewhere from the start
        self._since = self._version if self._is_kill else self._version + 1
        self._under: list[tuple[int, Record]] = []  # each with the settings version, as are the answers
        self._answers: list[tuple[int, Record]] = []
        self._open: set[str] = set()  # MPIDs
        if self._follow_home(start):
            for partition in range(log.partitions):
                if partition != start.rebuild.partition:
                    rebuild = rebuild_from(log, partition, lambda m: m.engine.settings.version < self._since)
                    self._follow_elsewhere(rebuild, decisions_by_entry(rebuild, step))

    def _follow_home(self, start: Located) -> bool:
        """Returns whether any of it moved."""
        moved, checked = self._is_kill, self._version
        for decisions in chain([start.following], start.later):
            machine = start.rebuild.machine
            self._take(decisions, machine)
            if not moved and machine.engine.settings.version != checked:
                checked = machine.engine.settings.version
                moved = any(_home(unit, machine) != machine.partition for unit in self._units())
            if not moved and not self._open:
                break
        return moved

    def _follow_elsewhere(self, rebuild: Rebuild, later: Iterator[list[Record]]) -> None:
        for decisions in later:
            if rebuild.machine.engine.settings.version >= self._since:
                self._take(decisions, rebuild.machine)

    def _units(self) -> Iterator[StateKey]:
        trigger = self._trigger
        flow = "orders" if trigger["protection"] == "rpm" else trigger.get("what", "quotes")
        yield from ((flow, mpid) for mpid in self._open)
        if trigger["protection"] == "rpm":
            yield owner_of(trigger.get("firm"), trigger.get("group"))

    def _take(self, decisions: list[Record], machine: StateMachine) -> None:
        for decision in decisions:
            if decision.get("trigger_id") == self._trigger["id"]:
                self._under.append((machine.engine.settings.version, decision))
                if decision["type"] == "block":
                    self._open.add(decision["mpid"])
                elif decision["type"] == "unblock":
                    self._open.discard(decision["mpid"])
            elif decision["type"] in ("ack", "refused") and is_reset_of(decision, self._trigger):
                self._answers.append((machine.engine.settings.version, decision))

    def of_types(self, *kinds: str) -> list[Record]:
        return [decision for decision in _in_order(self._under) if decision["type"] in kinds]

    def still_blocked(self) -> list[str]:
        blocked, lifted = ({d["mpid"] for d in self.of_types(kind)} for kind in ("block", "unblock"))
        return sorted(blocked - lifted)

    def resets(self) -> tuple[list[Record], Record | None]:
        """The refusals while it was in force, and the `ack` that shares its cause with an unblock."""
        causes, refusals = [unblock["cause"] for unblock in self.of_types("unblock")], []
        for answer in _in_order(self._answers):
            if answer["type"] == "refused":
                refusals.append(answer)
            elif answer["cause"] in causes:
                return refusals, answer
        return refusals, None


def _home(unit: StateKey, machine: StateMachine) -> int:
    return partition_of(machine.routes.key_of(unit), machine.partitions)


def _in_order(decisions: list[tuple[int, Record]]) -> list[Record]:
    """State moves only when the settings change, so their version orders partitions where times cannot."""
    return [decision for _, decision in sorted(decisions, key=lambda pair: pair[0])]
