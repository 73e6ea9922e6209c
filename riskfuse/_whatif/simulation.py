"""Runs a recording through the engine under other settings, with assumed resets in place of the input's.

By default every fill reaches the engine, as in `riskfuse run`, and one that arrives under a block counts as
spared by it. With a latency, the fills of quotes and orders that a block took off the book are withheld.
"""

from collections.abc import Callable
from typing import Final

from riskfuse._whatif.assumptions import Assumptions
from riskfuse._whatif.book import SimulatedBook
from riskfuse._whatif.plans import Plan
from riskfuse._whatif.recording import Recording, Step, class_of, relevant_steps
from riskfuse._whatif.resets import AssumedResets
from riskfuse._whatif.results import SimulatedTrigger, SimulationResult
from riskfuse.processors.engine import Engine
from riskfuse.processors.window import NEVER
from riskfuse.schemas.decisions import Cause, Command, Decision, Reject
from riskfuse.schemas.events import (
    Bust,
    EndOfDay,
    Event,
    Execution,
    Fields,
    Order,
    Quote,
    Request,
    SettingsChange,
)
from riskfuse.schemas.instruments import contracts_of
from riskfuse.schemas.members import EVERYTHING, Filter
from riskfuse.schemas.settings.model import NS_PER_MS

SOON_MS: Final = 50
"""A fill this soon after its trigger may well arrive before a block that has to cross Kafka."""

Observer = Callable[[Engine, Event, list[Decision]], None]
"""A function that is called after each order, fill and bust, with the engine and that event's decisions."""


def simulate(
    steps: list[Step],
    plan: Plan,
    assumed: Assumptions,
    wanted: Filter = EVERYTHING,
    observe: Observer | None = None,
) -> SimulationResult:
    late, request_times = _clocks(steps)
    simulation = _Simulation(plan, assumed, wanted, observe, late)
    for number, event, cause in steps:
        simulation.take(number, event, cause, request_times.get(number, event.ts))
    return simulation.finish()


def simulate_all(recording: Recording, plan: Plan, assumed: Assumptions) -> SimulationResult:
    return simulate(relevant_steps(recording, plan, assumed), plan, assumed, recording.wanted)


def _clocks(steps: list[Step]) -> tuple[set[str], dict[int, int]]:
    """Finds the MPIDs that have an event dated before one that arrived earlier, and each request's time.

    A request may be dated by another clock, so it takes effect no later than the event that follows it.
    """
    late, newest = set(), 0
    request_times: dict[int, int] = {}
    requests: list[tuple[int, int]] = []
    for number, event, _ in steps:
        if isinstance(event, (Quote, Order, Execution, Bust)):
            if event.ts < newest:
                late.add(event.mpid)
            else:
                newest = event.ts
            while requests:
                request, ts = requests.pop()
                request_times[request] = min(ts, event.ts)
        elif isinstance(event, Request):
            requests.append((number, event.ts))
    return late, request_times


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
        self._resets = AssumedResets(self._engine, assumed, late)
        self._book = SimulatedBook(self._engine.settings) if assumed.stops_fills else None
        self._result = SimulationResult()
        self._triggers: dict[str, SimulatedTrigger] = {}
        self._blocked_at: dict[tuple[str, str], int] = {}  # by MPID and trigger
        self._number = 0

    def take(self, number: int, event: Event, cause: Cause, ts: int) -> None:
        self._number = number
        for reset, why in self._resets.before(event, ts):
            self._act_on(self._engine.decide(reset, why), reset)
        if isinstance(event, SettingsChange):
            self._on_settings(event)
            return
        if self._book is not None:
            self._tick(event.ts)  # so that the book has heard of it
        if self._book is not None and isinstance(event, Execution):
            if (fill := self._unless_stopped(event, self._book)) is None:
                return
            event = fill
        decisions = self._engine.decide(event, cause)
        if self._book is not None:
            self._book.on_event(event, decisions)  # first, as a cancel may take the order that triggered it
        if decisions:
            self._act_on(decisions, event)
        if self._observe is not None and isinstance(event, (Order, Execution, Bust)):
            self._observe(self._engine, event, decisions)
        if isinstance(event, EndOfDay):
            self._end_blocks(event.ts)

    def finish(self) -> SimulationResult:
        """Ends the simulation. A block counts until its reset, even if the input ends first."""
        for reset, why in self._resets.remaining():
            self._act_on(self._engine.decide(reset, why), reset)
        self._tick(NEVER)
        self._end_blocks(self._resets.now)
        return self._result

    def _unless_stopped(self, fill: Execution, book: SimulatedBook) -> Execution | None:
        if (command := book.stopped_by(fill)) is None:
            return fill
        if self._assumed.requote == "at-reset" and (again := book.requoted(fill)):
            return again
        trigger, latency_ms = self._triggers[command["trigger_id"]], self._assumed.latency_ms
        if latency_ms and fill.ts < trigger.ts + latency_ms * NS_PER_MS:
            return fill
        self._spare(fill, trigger)
        return None

    def _spare(self, fill: Execution, trigger: SimulatedTrigger) -> None:
        if self._is_wanted({"mpid": fill.mpid, "class": class_of(fill, self._engine.settings)}):
            trigger.spared += contracts_of(fill)
            if fill.ts < trigger.ts + SOON_MS * NS_PER_MS:
                trigger.spared_soon += contracts_of(fill)

    def _on_settings(self, change: SettingsChange) -> None:
        self._tick(change.ts)
        engine = self._engine
        engine.out.begin(change.ts)
        engine.adopt(next(self._plan), change)
        if self._book is not None:
            self._book.blocks.class_of_root = engine.settings.classes
        self._act_on_outbox()

    def _tick(self, ts: int) -> None:
        """Lifts the timed blocks that are due, as the engine does before it decides an event."""
        while (timer := self._engine.timer_due(ts)) is not None:
            self._engine.tick(timer.mpid, timer.trigger_id)
            self._act_on_outbox()

    def _act_on_outbox(self) -> None:
        out = self._engine.out
        decisions, out.decisions = out.decisions, []
        self._act_on(decisions, None)

    def _act_on(self, decisions: list[Decision], event: Event | None) -> None:
        for decision in decisions:
            self._resets.note(decision)
            if decision["type"] == "trigger":
                trigger = self._triggers[decision["id"]] = SimulatedTrigger(decision, self._number)
                if self._is_wanted(decision):
                    self._result.triggers.append(trigger)
            elif decision["type"] == "block" or decision["type"] == "cancel" or decision["type"] == "unblock":
                self._on_command(decision)
            elif decision["type"] == "reject":
                self._on_reject(decision, event)
            elif decision["type"] == "leak" and self._book is None and isinstance(event, Execution):
                self._spare(event, self._triggers[decision["trigger_id"]])
            elif decision["type"] == "alert":
                self._result.alerts.add(decision)
                if decision["code"] == "unknown_size" and isinstance(event, Execution):
                    self._result.unknown_sizes[event.mpid, class_of(event, self._engine.settings)] += 1

    def _on_reject(self, reject: Reject, event: Event | None) -> None:
        if isinstance(event, Order) and event.via != "meo" and self._is_wanted(reject):
            self._triggers[reject["trigger_id"]].orders_rejected += 1

    def _on_command(self, command: Command) -> None:
        if self._book is not None:
            self._book.on_command(command)
        key = command["mpid"], command["trigger_id"]
        if command["type"] == "unblock":
            self._end_block(key, command["ts"])
        elif command["type"] == "block" and self._is_wanted(command):
            self._blocked_at[key] = command["ts"]

    def _end_blocks(self, ts: int) -> None:
        for key in list(self._blocked_at):
            self._end_block(key, ts)

    def _end_block(self, key: tuple[str, str], ts: int) -> None:
        if (start := self._blocked_at.pop(key, None)) is not None:
            trigger = self._triggers[key[1]]
            trigger.until = max(ts, start)
            trigger.blocks.append((key[0], start, trigger.until))

    def _is_wanted(self, record: Fields) -> bool:
        return not any(self._wanted) or self._wanted.admits(record, self._engine.settings)
