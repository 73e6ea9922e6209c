"""What became of a block: its commands, what it rejected, what leaked, and the requests to reset it."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Final

from riskfuse.schemas.events import Record
from riskfuse.schemas.routes import Unit, partition_of
from riskfuse.schemas.settings import owner_of
from riskfuse.streams.audit.locate import Located, decisions_by_entry, rebuild_from
from riskfuse.streams.log import Log
from riskfuse.streams.machine import Machine
from riskfuse.streams.rebuild import Rebuild

_SCOPE: Final = ("protection", "mpid", "class", "firm", "group", "market")


class Aftermath:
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

    def _units(self) -> Iterator[Unit]:
        trigger = self._trigger
        flow = "orders" if trigger["protection"] == "rpm" else trigger.get("what", "quotes")
        yield from ((flow, mpid) for mpid in self._open)
        if trigger["protection"] == "rpm":
            yield owner_of(trigger.get("firm"), trigger.get("group"))

    def _take(self, decisions: list[Record], machine: Machine) -> None:
        for decision in decisions:
            if decision.get("trigger_id") == self._trigger["id"]:
                self._under.append((machine.engine.settings.version, decision))
                if decision["type"] == "block":
                    self._open.add(decision["mpid"])
                elif decision["type"] == "unblock":
                    self._open.discard(decision["mpid"])
            elif decision["type"] in ("ack", "refused") and self._is_addressed(decision):
                self._answers.append((machine.engine.settings.version, decision))

    def _is_addressed(self, answer: Record) -> bool:
        trigger = self._trigger
        return (
            answer["request"]["type"] in ("reset", "tick")
            and all(answer.get(key) == trigger.get(key) for key in _SCOPE)
            and all(answer.get(key) in (None, trigger.get(key)) for key in ("instrument", "side"))
        )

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


def _home(unit: Unit, machine: Machine) -> int:
    return partition_of(machine.routes.key_of(unit), machine.partitions)


def _in_order(decisions: list[tuple[int, Record]]) -> list[Record]:
    """State moves only when the settings change, so their version orders partitions where times cannot."""
    return [decision for _, decision in sorted(decisions, key=lambda pair: pair[0])]
