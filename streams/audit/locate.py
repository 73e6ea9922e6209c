"""Decides one decision again, from the nearest snapshot before it, with all of its evidence."""

import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import LONG_MAX, shown
from riskfuse.streams.audit.ids import read_id
from riskfuse.streams.audit.walk import other_rules
from riskfuse.streams.cluster import StreamError
from riskfuse.streams.log import Log
from riskfuse.streams.machine import Machine
from riskfuse.streams.rebuild import Rebuild


class Located(NamedTuple):
    decision: Record
    following: list[Record]  # the rest of its entry's decisions
    rebuild: Rebuild  # just after that entry
    later: Iterator[list[Record]]  # applies each later entry, and gives its decisions


def rebuild_from(
    log: Log, partition: int, is_early: Callable[[Machine], bool], most: int = LONG_MAX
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
        out = rebuild.machine.out  # a checkpoint replaces it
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
    if not rebuild.known or event <= rebuild.loaded_events:
        raise other_rules(rebuild, name)
    raise StreamError(f"there is no decision {name} in {rebuild.name}; check the id and --prefix")
