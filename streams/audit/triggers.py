"""Finds triggers in the journal by deciding again, and says why each fired. `explain` and `report` use it."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Final, NamedTuple

from riskfuse.schemas.decisions import Answer, Decision, Trigger, read_id
from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.fields import LONG_MAX
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.settings.model import Settings
from riskfuse.streams.audit.arithmetic import worked_out
from riskfuse.streams.log import Log
from riskfuse.streams.partition.journal import Entry
from riskfuse.streams.partition.rebuild import Rebuild
from riskfuse.streams.partition.state_machine import StateMachine

_VENUE_LIMIT: Final = "a limit that the member chose beside ARM's percentage"
_GAP_EVENTS: Final = 200_000  # between two triggers; across a longer gap, loading a saved state is quicker


class Found(NamedTuple):
    """A trigger with all of its evidence, and what held when it was decided."""

    trigger: Trigger
    settings: Settings
    applied: int  # its partition's count of entries
    answer: Answer | None  # to the kill or the bust that made it

    def answer_to(self, kind: str) -> Answer | None:
        return self.answer if self.answer and self.answer["request"]["type"] == kind else None


def found_in(trigger: Trigger, decisions: list[Decision], machine: StateMachine) -> Found:
    """`decisions` are those of the entry that the machine has just applied."""
    acks = (each for each in decisions if each["type"] == "ack")
    answer = next((ack for ack in acks if ack["cause"] == trigger["cause"]), None)
    return Found(trigger, machine.engine.settings, machine.applied, answer)


def rule_of(trigger: Fields) -> str:
    is_venues = trigger["protection"] == "arm" and trigger.get("counts")
    return _VENUE_LIMIT if is_venues else PROTECTIONS[trigger["protection"]].citation


def reasons_for(found: Found, settings_behind: list[Record]) -> Record:
    trigger = found.trigger
    return {
        "trigger": {key: value for key, value in trigger.items() if not key.startswith("evidence")},
        "rule": rule_of(trigger),
        "venue": found.settings.venue,
        "settings_version": found.settings.version,
        "settings": settings_behind,
        **worked_out(trigger),
        "asked_by": found.answer_to("kill"),
    }


def decide(machine: StateMachine, entry: Entry) -> list[Decision]:
    """Applies an entry. Its triggers list all of their evidence, and not only what fits in a Kafka record."""
    machine.out.evidence_max = sys.maxsize  # each time, as an upgrade replaces the outbox
    machine.apply(entry)
    return machine.take_decisions()


def decisions_by_entry(rebuild: Rebuild, step: Callable[[], None]) -> Iterator[list[Decision]]:
    for entry in rebuild.entries():
        step()
        yield decide(rebuild.machine, entry)


def rebuild_from(
    log: Log, partition: int, is_early: Callable[[StateMachine], bool], most: int = LONG_MAX
) -> Rebuild:
    """Starts from the newest snapshot that has at most `most` entries and whose state is early enough."""
    while True:
        rebuild = Rebuild(log, partition)
        rebuild.start_from_snapshot(lambda head: head["applied"] <= most, or_beginning=True)  # noqa: B023
        if not rebuild.loaded or rebuild.beginning or is_early(rebuild.machine):
            return rebuild
        most = rebuild.loaded["applied"] - 1


def rebuild_before(log: Log, partition: int, event: int) -> Rebuild:
    """Starts before a partition's event of this number or, if that is too old, where the history begins."""
    # Nearly every entry is one event, so the first snapshot tried is nearly always the one.
    return rebuild_from(log, partition, lambda machine: machine.out.events < event, event - 1)


def find_triggers(log: Log, names: Iterable[str], step: Callable[[], None]) -> dict[str, Found]:
    """Finds those of the triggers that the history holds. Triggers that lie close together share one read."""
    wanted, events, found = set(names), dict[int, set[int]](), {}
    for parsed in map(read_id, wanted):
        if parsed and parsed.event and parsed.partition < log.partitions:  # an import may have left fewer
            events.setdefault(parsed.partition, set()).add(parsed.event)
    for partition, numbers in events.items():
        for decisions, machine in _around(log, partition, deque(sorted(numbers)), step):
            for decision in decisions:
                if decision["type"] == "trigger" and decision["id"] in wanted:
                    found[decision["id"]] = found_in(decision, decisions, machine)
    return found


def _around(
    log: Log, partition: int, events: deque[int], step: Callable[[], None]
) -> Iterator[tuple[list[Decision], StateMachine]]:
    """Yields the decisions of the entries that hold these events, whose numbers rise."""
    while events:
        rebuild = rebuild_before(log, partition, events[0])
        later = decisions_by_entry(rebuild, step)
        while events:
            if events[0] <= rebuild.machine.out.events:
                events.popleft()
                if events and events[0] - rebuild.machine.out.events > _GAP_EVENTS:
                    break
            elif (decisions := next(later, None)) is None:
                return
            else:
                yield decisions, rebuild.machine
