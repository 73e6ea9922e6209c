"""What happened in one world."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Final

from riskfuse.schemas.events import Record

SOON_MS: Final = 50
"""A fill this close behind its trigger may well beat a block that has to cross Kafka."""


@dataclass(slots=True)
class Trigger:
    decision: Record
    step: int  # the number of the event that caused it, which is the same in every world
    spared: int = 0  # contracts
    spared_soon: int = 0
    orders_rejected: int = 0
    until: int | None = None  # the end of its blocks, if it has any

    @property
    def ts(self) -> int:
        ts: int = self.decision["ts"]
        return ts

    @property
    def protection(self) -> str:
        protection: str = self.decision["protection"]
        return protection


@dataclass(slots=True)
class Spell:
    """One MPID's time under one block."""

    mpid: str
    protection: str
    start: int
    end: int


@dataclass
class Outcome:
    triggers: list[Trigger] = field(default_factory=list)
    spells: list[Spell] = field(default_factory=list)
    alerts: Counter[str] = field(default_factory=Counter)  # by code

    def of(self, protection: str) -> "Outcome":
        return Outcome(
            [trigger for trigger in self.triggers if trigger.protection == protection],
            [spell for spell in self.spells if spell.protection == protection],
        )

    def figures(self) -> Record:
        return {
            "triggers": len(self.triggers),
            "contracts_spared": sum(trigger.spared for trigger in self.triggers),
            "contracts_spared_soon": sum(trigger.spared_soon for trigger in self.triggers),
            "orders_rejected": sum(trigger.orders_rejected for trigger in self.triggers),
            "time_out_ms": self.time_out_ns() / 10**6,
        }

    def time_out_ns(self) -> int:
        """For how long each MPID had any block, added up over the MPIDs."""
        total, covered_to = 0, dict[str, int]()
        for spell in sorted(self.spells, key=lambda spell: spell.start):
            start = max(spell.start, covered_to.get(spell.mpid, 0))
            total += max(0, spell.end - start)
            covered_to[spell.mpid] = max(start, spell.end)
        return total


def together(outcomes: Iterable[Outcome]) -> Outcome:
    whole = Outcome()
    for outcome in outcomes:
        whole.triggers += outcome.triggers
        whole.spells += outcome.spells
    return whole
