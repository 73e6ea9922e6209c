"""What a simulation found: its triggers, the time under their blocks, and its data alerts."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from riskfuse._whatif.alerts import Alerts
from riskfuse._whatif.limits import Limit
from riskfuse.schemas.blocks_in_force import blocked_durations
from riskfuse.schemas.decisions import Trigger
from riskfuse.schemas.events import Record
from riskfuse.schemas.protections import ProtectionName
from riskfuse.schemas.settings.model import Settings

Blocked = tuple[str, int, int]
"""An MPID, and the start and end of one of its blocks."""


def blocked_ms(blocks: Iterable[Blocked]) -> float:
    """Adds up, over the MPIDs, the time for which each had any block."""
    by_mpid: dict[str, list[tuple[int, int]]] = {}
    for mpid, start, end in blocks:
        by_mpid.setdefault(mpid, []).append((start, end))
    return sum(sum(blocked_durations(intervals)) for intervals in by_mpid.values()) / 10**6


@dataclass(slots=True)
class SimulatedTrigger:
    decision: Trigger
    step: int  # the number of the event that caused it, which is the same in every simulation
    spared: int = 0  # contracts
    spared_soon: int = 0
    orders_rejected: int = 0
    until: int | None = None  # the end of its blocks, if it has any
    blocks: list[Blocked] = field(default_factory=list)

    @property
    def ts(self) -> int:
        return self.decision["ts"]

    @property
    def protection(self) -> ProtectionName:
        return self.decision["protection"]


@dataclass(slots=True)
class Outcome:
    """What one limit did in some or all of the input."""

    times: list[int] = field(default_factory=list)  # of its triggers
    blocks: list[Blocked] = field(default_factory=list)
    spared: int = 0
    orders_rejected: int = 0
    escalations: int = 0  # of Single Class Protection in its classes, and of its firm's Firm Protection
    unknown_sizes: int = 0  # the fills whose size ARM had to guess
    other_limits: list[str] = field(default_factory=list)  # for each trigger by another of ARM's limits

    def add(self, other: "Outcome") -> None:
        self.times += other.times
        self.blocks += other.blocks
        self.spared += other.spared
        self.orders_rejected += other.orders_rejected
        self.escalations += other.escalations
        self.unknown_sizes += other.unknown_sizes
        self.other_limits += other.other_limits


@dataclass
class SimulationResult:
    triggers: list[SimulatedTrigger] = field(default_factory=list)
    alerts: Alerts = field(default_factory=Alerts)
    unknown_sizes: Counter[tuple[str, str]] = field(default_factory=Counter)  # by MPID and class

    def of(self, protection: ProtectionName) -> "SimulationResult":
        return SimulationResult([trigger for trigger in self.triggers if trigger.protection == protection])

    def figures(self) -> Record:
        return {
            "triggers": len(self.triggers),
            "contracts_spared": sum(trigger.spared for trigger in self.triggers),
            "contracts_spared_soon": sum(trigger.spared_soon for trigger in self.triggers),
            "orders_rejected": sum(trigger.orders_rejected for trigger in self.triggers),
            "time_out_ms": blocked_ms(block for trigger in self.triggers for block in trigger.blocks),
        }

    def outcome_of(self, limit: Limit, settings: Settings) -> Outcome:
        guessed = (count for where, count in self.unknown_sizes.items() if limit.sets(*where, settings))
        outcome = Outcome(unknown_sizes=sum(guessed))
        for trigger in self.triggers:
            decision = trigger.decision
            if limit.governs(decision, settings):
                outcome.add(Outcome([trigger.ts], trigger.blocks, trigger.spared, trigger.orders_rejected))
                if decision.get("counts") != limit.counts:
                    outcome.other_limits.append(decision.get("counts") or "percent")
            elif trigger.protection == "class":
                outcome.escalations += limit.sets(decision["mpid"], decision["class"], settings)
            elif trigger.protection == "firm":
                outcome.escalations += any(mpid == limit.mpid for mpid, _, _ in trigger.blocks)
        return outcome
