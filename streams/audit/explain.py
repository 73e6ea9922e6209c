"""Finds one trigger in the journal, decides it again, and follows its block to the reset."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

from riskfuse.schemas.decisions import Decision, is_reset_of, read_id
from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.fields import shown
from riskfuse.schemas.routes import StateKey, partition_of
from riskfuse.schemas.settings.model import owner_of
from riskfuse.streams.audit.provenance import settings_behind
from riskfuse.streams.audit.triggers import (
    Found,
    decisions_by_entry,
    found_in,
    reasons_for,
    rebuild_before,
    rebuild_from,
)
from riskfuse.streams.errors import StreamError
from riskfuse.streams.log import Log
from riskfuse.streams.partition.rebuild import Rebuild, begins_later
from riskfuse.streams.partition.state_machine import StateMachine


class Located(NamedTuple):
    found: Found
    following: list[Decision]  # the rest of its entry's decisions
    rebuild: Rebuild  # just after that entry
    later: Iterator[list[Decision]]  # applies each later entry, and gives its decisions


def explain(log: Log, name: str, step: Callable[[], None]) -> Record:
    """Tells one trigger's story. `name` may also be the id of one of its commands, rejects or leaks."""
    located = locate(log, name, step)
    found, earlier = located.found, _blocked_already(located)
    (settings,) = settings_behind(log, [(found.trigger, found.settings)])
    history = BlockHistory(log, located if earlier is None else locate(log, earlier, step), step)
    refusals, reset = history.resets()
    return {
        "type": "explanation",
        "asked": name,
        **reasons_for(found, settings),
        "bust": found.answer_to("bust"),  # not among the reasons, as a report must not show another firm's
        "on_top_of": earlier,
        "commands": history.of_types("block", "cancel", "unblock"),
        "rejects": history.of_types("reject"),
        "leaks": history.of_types("leak"),
        "refused": refusals,
        "reset": reset,
        "still_blocked": history.still_blocked(),
    }


def _blocked_already(located: Located) -> str | None:
    """Finds the trigger whose commands this one shares, if a second RPM rate came on top of a block."""
    trigger = located.found.trigger
    if trigger["protection"] != "rpm":
        return None
    state = located.rebuild.machine.engine.rpm_states.get(owner_of(trigger.get("firm"), trigger.get("group")))
    names = state.block.trigger_ids if state and state.block else []
    return names[0] if trigger["id"] in names[1:] else None


def locate(log: Log, name: str, step: Callable[[], None]) -> Located:
    parsed = read_id(name)
    if parsed is None or parsed.event is None:
        raise StreamError(f"{shown(name)} is no trigger's id, which is three numbers such as 2-1041-0")
    partition, event = parsed.partition, parsed.event
    # An id from before an import may name a partition that there is no longer.
    rebuild = rebuild_before(log, min(partition, log.partitions - 1), event)
    if rebuild.beginning and rebuild.machine.out.events >= event:
        raise StreamError(f"{name} is too old: {begins_later(log.prefix, rebuild.beginning)}")
    if partition >= log.partitions:
        raise StreamError(f"there is no decision {name}: {log.prefix} has no partition {partition}")
    later = decisions_by_entry(rebuild, step)
    for decisions in later:
        for index, decision in enumerate(decisions):
            if decision["id"] != name:
                continue
            if decision["type"] == "trigger":
                found = found_in(decision, decisions, rebuild.machine)
                return Located(found, decisions[index + 1 :], rebuild, later)
            if isinstance(trigger_id := decision.get("trigger_id"), str):
                return locate(log, trigger_id, step)
            kind = decision["type"]
            raise StreamError(
                f"{name} is of type {kind}, and belongs to no trigger; `riskfuse replay` prints it"
            )
        if rebuild.machine.out.events >= event:
            break
    raise StreamError(f"there is no decision {name} in {rebuild.name}; check the id and --prefix")


class BlockHistory:
    """What followed a trigger: its commands, rejects and leaks, and the requests to reset it."""

    def __init__(self, log: Log, start: Located, step: Callable[[], None]) -> None:
        """The other partitions are read only if part of the block may be there."""
        self._trigger = start.found.trigger
        self._version = start.found.settings.version
        self._is_kill = self._trigger["protection"] == "kill"  # its orders may be on another partition
        self._since = self._version if self._is_kill else self._version + 1
        self._under: list[tuple[int, Fields]] = []  # each with the settings version, as are the answers
        self._answers: list[tuple[int, Fields]] = []
        self._open: set[str] = set()  # MPIDs
        if self._follow_home(start):
            for partition in range(log.partitions):
                if partition != start.rebuild.partition:
                    rebuild = rebuild_from(log, partition, lambda m: m.engine.settings.version < self._since)
                    self._follow_elsewhere(rebuild, decisions_by_entry(rebuild, step))

    def _follow_home(self, start: Located) -> bool:
        """Follows the block on its own partition. Returns whether any of its state moved to another."""
        moved, checked = self._is_kill, self._version
        for decisions in chain([start.following], start.later):
            machine = start.rebuild.machine
            self._take(decisions, machine)
            if not moved and machine.engine.settings.version != checked:
                checked = machine.engine.settings.version
                moved = any(_home(key, machine) != machine.partition for key in self._keys())
            if not moved and not self._open:
                break
        return moved

    def _follow_elsewhere(self, rebuild: Rebuild, later: Iterator[list[Decision]]) -> None:
        for decisions in later:
            if rebuild.machine.engine.settings.version >= self._since:
                self._take(decisions, rebuild.machine)

    def _keys(self) -> Iterator[StateKey]:
        trigger = self._trigger
        flow = "orders" if trigger["protection"] == "rpm" else trigger.get("what") or "quotes"
        yield from ((flow, mpid) for mpid in self._open)
        if trigger["protection"] == "rpm":
            yield owner_of(trigger.get("firm"), trigger.get("group"))

    def _take(self, decisions: list[Decision], machine: StateMachine) -> None:
        for decision in decisions:
            if decision.get("trigger_id") == self._trigger["id"]:
                self._under.append((machine.engine.settings.version, decision))
                if decision["type"] == "block":
                    self._open.add(decision["mpid"])
                elif decision["type"] == "unblock":
                    self._open.discard(decision["mpid"])
            elif decision["type"] in ("ack", "refused") and is_reset_of(decision, self._trigger):
                self._answers.append((machine.engine.settings.version, decision))

    def of_types(self, *kinds: str) -> list[Fields]:
        return [decision for decision in _in_order(self._under) if decision["type"] in kinds]

    def still_blocked(self) -> list[str]:
        blocked, lifted = ({d["mpid"] for d in self.of_types(kind)} for kind in ("block", "unblock"))
        return sorted(blocked - lifted)

    def resets(self) -> tuple[list[Fields], Fields | None]:
        """Returns the resets refused while the block was in force, and the one that lifted it."""
        causes, refusals = [unblock["cause"] for unblock in self.of_types("unblock")], []
        for answer in _in_order(self._answers):
            if answer["type"] == "refused":
                refusals.append(answer)
            elif answer["cause"] in causes:
                return refusals, answer
        return refusals, None


def _home(key: StateKey, machine: StateMachine) -> int:
    return partition_of(machine.routes.key_of(key), machine.partitions)


def _in_order(decisions: list[tuple[int, Fields]]) -> list[Fields]:
    """State moves only when the settings change, so their version orders partitions where times cannot."""
    return [decision for _, decision in sorted(decisions, key=lambda pair: pair[0])]
