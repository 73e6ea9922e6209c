"""Runs a recording through the engine under other settings, acting as the member and the Help Desk.

The input's own resets and fills belong to the triggers that really happened. So the simulation resets each
of its own blocks after a delay, and withholds the fills of quotes and orders that those blocks took off the
book.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import Any, Final, Literal, NamedTuple

from riskfuse._whatif.book import SimulatedBook
from riskfuse._whatif.recording import TUNABLE, Step, class_of
from riskfuse.processors.engine import Engine
from riskfuse.schemas.blocks_in_force import blocked_durations
from riskfuse.schemas.decisions import Cause, Command, Decision, Reject, Trigger
from riskfuse.schemas.events import (
    EndOfDay,
    Event,
    Execution,
    Fields,
    Order,
    Quote,
    Record,
    Request,
    Reset,
    SettingsChange,
)
from riskfuse.schemas.instruments import contracts_of
from riskfuse.schemas.members import Filter
from riskfuse.schemas.protections import PROTECTIONS, ProtectionName
from riskfuse.schemas.settings.model import NS_PER_MS, Settings
from riskfuse.schemas.settings.tables import TABLES

Plan = Sequence[Settings]
"""The settings at the start of a recording, followed by the settings after each change in it."""

SOON_MS: Final = 50
"""A fill this soon after its trigger may well arrive before a block that has to cross Kafka."""

EVERYONE: Final = Filter(None, None, None)
SCOPE_FIELDS: Final = ("mpid", "class", "firm", "group", "market", "instrument", "side")  # as in `Reset`
_SHARED_CLOCK: Final = ""
_NO_CAUSE: Final[Cause] = {}

Observer = Callable[[Engine, Event, list[Decision]], None]
"""A function that is called after each order and fill, with the engine and that event's decisions."""


def constant(settings: Settings, like: Plan) -> Plan:
    """Returns a plan that keeps the same settings through every change in `like`."""
    return [settings] * len(like)


def overlaid(plan: Plan, reference: Settings, other: Settings) -> Plan:
    """Applies the differences between `reference` and `other` to every version in a plan.

    So settings that equal the reference change nothing, and no change in the input undoes what is tried.
    """
    entries, removals = reference.difference(other)

    def overlay(settings: Settings) -> Settings:
        present = [
            key for key in removals if TABLES[key["table"]].identity_of(key) in settings.tables[key["table"]]
        ]
        return settings.changed(entries, present, settings.version)

    return [overlay(settings) for settings in plan]


def with_tables(settings: Settings, **rows: list[dict[str, object]]) -> Settings:
    """Replaces whole tables of the settings. The result is not checked, so a limit may be out of range."""
    tables = {name: {TABLES[name].identity_of(row): row for row in given} for name, given in rows.items()}
    return Settings(settings.version, settings.venue, settings.overrides, settings.tables | tables)


@dataclass(slots=True)
class SimulatedTrigger:
    decision: Trigger
    step: int  # the number of the event that caused it, which is the same in every simulation
    spared: int = 0  # contracts
    spared_soon: int = 0
    orders_rejected: int = 0
    until: int | None = None  # the end of its blocks, if it has any

    @property
    def ts(self) -> int:
        return self.decision["ts"]

    @property
    def protection(self) -> ProtectionName:
        return self.decision["protection"]


@dataclass(slots=True)
class BlockedInterval:
    """The time that one MPID spent under one block."""

    mpid: str
    protection: ProtectionName
    start: int
    end: int


@dataclass
class SimulationResult:
    triggers: list[SimulatedTrigger] = field(default_factory=list)
    intervals: list[BlockedInterval] = field(default_factory=list)
    alerts: Counter[str] = field(default_factory=Counter)  # by code

    def of(self, protection: ProtectionName) -> "SimulationResult":
        return SimulationResult(
            [trigger for trigger in self.triggers if trigger.protection == protection],
            [interval for interval in self.intervals if interval.protection == protection],
        )

    def figures(self) -> Record:
        return {
            "triggers": len(self.triggers),
            "contracts_spared": sum(trigger.spared for trigger in self.triggers),
            "contracts_spared_soon": sum(trigger.spared_soon for trigger in self.triggers),
            "orders_rejected": sum(trigger.orders_rejected for trigger in self.triggers),
            "time_out_ms": self._blocked_ns() / 10**6,
        }

    def _blocked_ns(self) -> int:
        """Adds up, over the MPIDs, the time for which each had any block."""
        by_mpid: dict[str, list[tuple[int, int]]] = {}
        for interval in self.intervals:
            by_mpid.setdefault(interval.mpid, []).append((interval.start, interval.end))
        return sum(sum(blocked_durations(intervals)) for intervals in by_mpid.values())


def combined(results: Iterable[SimulationResult]) -> SimulationResult:
    whole = SimulationResult()
    for result in results:
        whole.triggers += result.triggers
        whole.intervals += result.intervals
    return whole


class Assumptions(NamedTuple):
    reset_after_ms: int = 2_000
    help_desk_after_ms: int = 300_000
    latency_ms: int = 0
    requote: Literal["logged", "at-reset"] = "logged"

    def wait_ms(self, protection: ProtectionName, settings: Settings) -> int:
        """Returns how long a block of this protection waits for its reset."""
        by_member = PROTECTIONS[protection].least_authority(settings.exchange.ssp_reset_by) == "member"
        return self.reset_after_ms if by_member else self.help_desk_after_ms


def simulate(
    steps: Iterable[Step],
    plan: Plan,
    assumed: Assumptions,
    wanted: Filter = EVERYONE,
    observe: Observer | None = None,
) -> SimulationResult:
    steps = list(steps)
    simulation = _Simulation(plan, assumed, wanted, observe, _late_mpids(steps))
    for step in steps:
        simulation.take(step)
    return simulation.finish()


def _late_mpids(steps: list[Step]) -> set[str]:
    """Finds the MPIDs that have an event dated before one that arrived earlier."""
    late, newest = set(), 0
    for _, event, _ in steps:
        if isinstance(event, (Quote, Order, Execution)):
            if event.ts < newest:
                late.add(event.mpid)
            else:
                newest = event.ts
    return late


class _Simulation:
    def __init__(
        self, plan: Plan, assumed: Assumptions, wanted: Filter, observe: Observer | None, late: set[str]
    ) -> None:
        self._plan = iter(plan)
        self._engine = Engine(next(self._plan))
        self._engine.out.evidence_max = 1  # only its size is reported
        self._assumed = assumed
        self._wanted = wanted
        self._observe = observe
        self._book = SimulatedBook()
        self._book.blocks.class_of_root = self._engine.settings.classes
        self._result = SimulationResult()
        self._triggers: dict[str, SimulatedTrigger] = {}
        self._open: dict[tuple[str, str], BlockedInterval] = {}  # by MPID and trigger
        # Heaps of triggers to reset. A late MPID has its own, so a faster clock cannot shorten its blocks.
        self._due: dict[str, list[tuple[int, int, Trigger]]] = {
            key: [] for key in (_SHARED_CLOCK, *sorted(late))
        }
        self._ties = count()
        self._refused: dict[str, list[Trigger]] = {}  # by MPID: ARM resets that a wider block refused
        self._number = self._now = 0

    def take(self, step: Step) -> None:
        self._number, event, cause = step
        if not isinstance(event, Request):  # which may be dated by another clock
            self._advance(event)
        if isinstance(event, Quote):
            self._book.on_quote(event, self._reject_among(self._decide(event, cause)))
        elif isinstance(event, Order):
            self._on_order(event, cause)
        elif isinstance(event, Execution):
            self._on_fill(event, cause)
        elif isinstance(event, SettingsChange):
            self._on_settings(event)
        else:
            self._decide(event, cause)
            if isinstance(event, EndOfDay):
                self._book.end_day()
                self._end_intervals(event.ts)

    def finish(self) -> SimulationResult:
        """Ends the simulation. A block counts until its reset, even if the input ends first."""
        while pending := [(due[0][0], clock) for clock, due in self._due.items() if due]:
            self._reset_until(*min(pending))
        self._end_intervals(self._now)
        return self._result

    def _advance(self, event: Event) -> None:
        """Sends the resets that are due by the time of an event."""
        self._now = max(self._now, event.ts)
        self._reset_until(self._now)
        if not isinstance(event, (Quote, Order, Execution)):
            for clock in self._due:
                self._reset_until(event.ts, clock)
        elif event.mpid in self._due:
            self._reset_until(event.ts, event.mpid)

    def _on_order(self, order: Order, cause: Cause) -> None:
        decisions = self._engine.decide(order, cause)
        reject = self._reject_among(decisions)
        self._book.on_order(order, reject)  # first, as the cancel may take the order that triggered it
        self._act_on(decisions)
        if reject is not None and order.via != "meo" and self._is_wanted(reject):
            self._triggers[reject["trigger_id"]].orders_rejected += 1
        if self._observe is not None:
            self._observe(self._engine, order, decisions)

    def _on_fill(self, fill: Execution, cause: Cause) -> None:
        if (command := self._book.stopped_by(fill)) is not None:
            trigger, latency_ms = self._triggers[command["trigger_id"]], self._assumed.latency_ms
            if self._assumed.requote == "at-reset" and (again := self._book.requoted(fill)):
                fill = again
            elif not latency_ms or fill.ts >= trigger.ts + latency_ms * NS_PER_MS:
                self._spare(fill, trigger)
                return
        decisions = self._decide(fill, cause)
        if self._observe is not None:
            self._observe(self._engine, fill, decisions)

    def _spare(self, fill: Execution, trigger: SimulatedTrigger) -> None:
        if self._is_wanted({"mpid": fill.mpid, "class": class_of(fill, self._engine.settings)}):
            trigger.spared += contracts_of(fill)
            if fill.ts < trigger.ts + SOON_MS * NS_PER_MS:
                trigger.spared_soon += contracts_of(fill)

    def _on_settings(self, change: SettingsChange) -> None:
        engine = self._engine
        engine.out.begin(change.ts)
        engine.adopt(next(self._plan), change)
        self._book.blocks.class_of_root = engine.settings.classes
        decisions, engine.out.decisions = engine.out.decisions, []
        self._act_on(decisions)

    def _decide(self, event: Event, cause: Cause) -> list[Decision]:
        decisions = self._engine.decide(event, cause)
        if decisions:
            self._act_on(decisions)
        return decisions

    def _act_on(self, decisions: list[Decision]) -> None:
        for decision in decisions:
            if decision["type"] == "trigger":
                self._on_trigger(decision)
            elif decision["type"] == "alert":
                self._result.alerts[decision["code"]] += 1
            elif decision["type"] == "block":
                self._on_block(decision)
            elif decision["type"] == "cancel":
                self._book.on_command(decision)
            elif decision["type"] == "unblock":
                self._on_unblock(decision)

    def _on_trigger(self, decision: Trigger) -> None:
        trigger = self._triggers[decision["id"]] = SimulatedTrigger(decision, self._number)
        if self._is_wanted(decision):
            self._result.triggers.append(trigger)
        if decision["protection"] in TUNABLE:
            self._reset_later(decision, decision["ts"])

    def _on_block(self, block: Command) -> None:
        self._book.on_command(block)
        if self._is_wanted(block):
            interval = BlockedInterval(block["mpid"], block["protection"], block["ts"], block["ts"])
            self._open[block["mpid"], block["trigger_id"]] = interval
            self._result.intervals.append(interval)

    def _on_unblock(self, unblock: Command) -> None:
        self._book.on_command(unblock)
        self._end_interval((unblock["mpid"], unblock["trigger_id"]), unblock["ts"])
        if PROTECTIONS[unblock["protection"]].holds_arm_reset:
            for trigger in self._refused.pop(unblock["mpid"], ()):
                self._reset_later(trigger, unblock["ts"])

    def _end_intervals(self, ts: int) -> None:
        for key in list(self._open):
            self._end_interval(key, ts)

    def _end_interval(self, key: tuple[str, str], ts: int) -> None:
        if (interval := self._open.pop(key, None)) is not None:
            self._triggers[key[1]].until = interval.end = max(ts, interval.start)

    def _reset_later(self, trigger: Trigger, ts: int) -> None:
        mpid, engine = trigger.get("mpid") or _SHARED_CLOCK, self._engine
        timed_ms = trigger["settings"].get("auto_reset_ms")
        at = ts + (timed_ms or self._assumed.wait_ms(trigger["protection"], engine.settings)) * NS_PER_MS
        if timed_ms and (timer := engine.quote_flow(mpid).timers.get(trigger["id"])):
            at = max(at, timer.due)  # so that the engine's own tick comes first, even for a late trigger
        heappush(self._due.get(mpid, self._due[_SHARED_CLOCK]), (at, next(self._ties), trigger))

    def _reset_until(self, ts: int, clock: str = _SHARED_CLOCK) -> None:
        due = self._due[clock]
        while due and due[0][0] <= ts:
            at, _, trigger = heappop(due)
            for answer in self._decide(self._reset_of(trigger, at), _NO_CAUSE):
                if answer["type"] == "refused" and answer.get("reason") != "not_engaged":
                    self._refused.setdefault(trigger.get("mpid") or "", []).append(trigger)

    def _reset_of(self, trigger: Trigger, ts: int) -> Reset:
        group = trigger.get("group")
        owner = self._engine.rpm_state(("group", group)).group_owner if group else None
        scope: list[Any] = [trigger.get(key) for key in SCOPE_FIELDS]
        protection = trigger["protection"]
        return Reset(ts, None, None, owner, None, None, protection, "help_desk", trigger["id"], *scope)

    def _is_wanted(self, record: Fields) -> bool:
        return self._wanted is EVERYONE or self._wanted.admits(record, self._engine.settings)

    @staticmethod
    def _reject_among(decisions: list[Decision]) -> Reject | None:
        return next((d for d in decisions if d["type"] == "reject"), None) if decisions else None
