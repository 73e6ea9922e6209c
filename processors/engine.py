"""The engine: takes an event, passes it through the protections, and leaves decisions in its outbox.

It has no I/O, no clock and no randomness. The file runner, the worker and replay all drive this one.
"""

from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from typing import Any, Final

from riskfuse.processors import answers, resets
from riskfuse.processors.answers import Answers, granted, refused
from riskfuse.processors.firm_protection import FirmProtection
from riskfuse.processors.flow import Flow
from riskfuse.processors.order_flow import OrderFlow
from riskfuse.processors.outbox import Engage, Lift, Outbox
from riskfuse.processors.quote_flow import QuoteFlow
from riskfuse.processors.rpm import Counted, RpmState
from riskfuse.processors.timers import Timer
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import (
    Disconnect,
    EndOfDay,
    Event,
    Execution,
    Kill,
    Order,
    Quote,
    Record,
    Reset,
    RpmControl,
    SettingsChange,
)
from riskfuse.schemas.routes import StateKey
from riskfuse.schemas.settings.checks import checked
from riskfuse.schemas.settings.model import Owner, Settings, owner_of

RULES_VERSION: Final = 1
"""Raise it with any change that makes the same events give other decisions or other state."""

State = QuoteFlow | OrderFlow | FirmProtection | RpmState


class Engine:
    def __init__(self, settings: Settings | None = None, partition: int = 0) -> None:
        self.settings = settings or Settings()
        self.out = Outbox(partition)
        self.day_ended = 0
        self.settings_answers = Answers()
        self.quote_flows: dict[str, QuoteFlow] = {}
        self.order_flows: dict[str, OrderFlow] = {}
        self.escalations: dict[str, FirmProtection] = {}
        self.monitors: dict[Owner, RpmState] = {}
        self._timers: list[tuple[int, str, str]] = []  # a heap over the flows' timers, some since stopped
        # Alone, an engine holds every unit. As one partition of several, it is told how to do these.
        self.send_lift: Callable[[Lift], None] = self.lift
        self.send_engage: Callable[[Engage], None] = self.engage
        self.adopt: Callable[[Settings, SettingsChange], None] = self._adopt_alone

    def decide(self, event: Event, cause: Any) -> list[Any]:
        """Applies one event, after the ticks that are due by its time, and returns the decisions."""
        while (timer := self.timer_due(event.ts)) is not None:
            self.out.cause = timer.cause.copy
            self.tick(timer.mpid, timer.trigger_id)
        self.out.cause = lambda: cause
        self.apply(event)
        decisions, self.out.decisions = self.out.decisions, []
        return decisions

    def apply(self, event: Event) -> None:
        out = self.out
        out.begin(event.ts)
        if isinstance(event, Quote):
            self.quote_flow(event.mpid).on_quote(event, out)
        elif isinstance(event, Execution):
            if event.source == "quote" or event.via == "meo":
                self._on_quote_fill(event)
            elif contracts := self.order_flow(event.mpid).on_fill(event, out):
                self._count("contracts", Counted(event.ts, event.mpid, event.id, contracts))
        elif isinstance(event, Order):
            if event.via == "meo":
                self.quote_flow(event.mpid).on_order(event, out)
            elif orders := self.order_flow(event.mpid).on_order(event, out):
                self._count("orders", Counted(event.ts, event.mpid, event.id, orders))
        elif isinstance(event, Disconnect):
            self._flow(("quotes" if event.via == "meo" else "orders", event.mpid)).on_disconnect(event, out)
        else:
            self._on_request(event)

    def _on_quote_fill(self, fill: Execution) -> None:
        """One fill can trigger ARM, class, firm and SSP together, in that order."""
        flow, out = self.quote_flow(fill.mpid), self.out
        trade = flow.on_fill(fill, out)
        if trade is None:
            return
        if trigger := flow.test_arm(trade, out):
            if timer := flow.timers.get(trigger.trigger_id):
                self._index(timer)
            flow.test_class_protection(trigger, out)
            firm = self.settings.firm_of.get(fill.mpid)
            if firm is not None and self.escalation(firm).count(trigger, out):
                self.block_newcomers(("escalation", firm))
        flow.test_ssp(trade, out)

    def timer_due(self, ts: int) -> Timer | None:
        """The first timer that is due by `ts`. It stays due until its tick has been applied."""
        while len(self._timers) and self._timers[0][0] <= ts:
            _, trigger_id, mpid = self._timers[0]
            flow = self.quote_flows.get(mpid)
            if flow is not None and trigger_id in flow.timers:
                return flow.timers[trigger_id]
            heappop(self._timers)
        return None

    def tick(self, mpid: str, trigger_id: str) -> None:
        flow = self.quote_flows[mpid]
        self.out.begin(flow.timers[trigger_id].due)
        if block := flow.lift(trigger_id, self.out):
            answers.send_timed(block, self.out)

    def index_timers(self) -> None:
        """To be called when flows have been loaded, or have come from another partition."""
        self._timers = []
        for flow in self.quote_flows.values():
            for timer in flow.timers.values():
                self._index(timer)

    def _index(self, timer: Timer) -> None:
        heappush(self._timers, (timer.due, timer.trigger_id, timer.mpid))

    def _count(self, counts: str, entry: Counted) -> None:
        firm = self.settings.firm_of.get(entry.mpid)
        for owner in () if firm is None else self.settings.owners_of[firm]:
            if owner in self.settings.rates:
                monitor = self.monitor(owner)
                for action in monitor.count(counts, entry, self.out):
                    self._engage_rpm(monitor, cancel=action == "block_and_cancel")

    def _engage_rpm(self, monitor: RpmState, cancel: bool) -> None:
        if monitor.engagement is not None:
            mpids = self.settings.mpids_of(monitor.owner)
            monitor.engagement.enrol(mpids)
            for mpid in mpids:
                self.order_flow(mpid).engage(monitor.engagement.pattern, cancel, self.out)

    def block_newcomers(self, unit: StateKey) -> None:
        """Gives a blocked firm's or group's block to each of its MPIDs that lacks it."""
        state = self.state_of(unit)
        if isinstance(state, RpmState):
            self._engage_rpm(state, cancel=False)
        elif isinstance(state, FirmProtection):
            mpids = self.settings.mpids.get(state.firm, [])
            for engagement in state.engagements:
                for mpid in engagement.enrol(mpids):
                    self.quote_flow(mpid).engage(engagement.pattern, self.out)
            for engage in state.kill_switch.enrol(mpids):
                self.send_engage(engage)

    def _on_request(self, event: Event) -> None:
        if isinstance(event, Reset):
            self._on_reset(event)
        elif isinstance(event, Kill):
            self._killable(event).answers.answer(event, lambda: self._kill(event), self.out)
        elif isinstance(event, RpmControl):
            monitor = self.monitor(owner_of(event.firm, event.group))
            monitor.answers.answer(event, lambda: resets.control_rpm(event, monitor, self.settings), self.out)
        elif isinstance(event, SettingsChange):
            self.settings_answers.answer(event, lambda: self._change_settings(event), self.out)
        elif isinstance(event, EndOfDay):
            self.day_ended = max(self.day_ended, event.ts)
            for _, state in self.units():
                state.end_day(event.ts)

    def _killable(self, request: Kill | Reset) -> QuoteFlow | FirmProtection:
        return self.quote_flow(request.mpid) if request.mpid else self.escalation(request.firm or "")

    def _kill(self, kill: Kill) -> Record:
        mpids = [kill.mpid] if kill.mpid else self.settings.mpids.get(kill.firm or "")
        if mpids is None:  # a slip of the finger must not be acknowledged as a firm stopped
            return refused("unknown_firm", "the settings list no such firm; name each MPID instead")
        switch = self._killable(kill).kill_switch
        outcome = "killed" if switch.pull(kill, self.out) else "already killed"
        for engage in switch.enrol(mpids):
            self.send_engage(engage)
        is_listed = kill.mpid is None or kill.mpid in self.settings.firm_of
        return granted(outcome if is_listed else f"{outcome}, but no firm lists this MPID")

    def engage(self, engage: Engage) -> None:
        self._flow(engage.unit).kill(engage.pattern, self.out)

    def _on_reset(self, reset: Reset) -> None:
        out = self.out
        if reset.protection == "kill":
            held = self._killable(reset)
            held.answers.answer(
                reset, lambda: self._lifting(resets.reset_wide(reset, held.kill_switch, out)), out
            )
        elif reset.mpid is not None:
            flow = self.quote_flow(reset.mpid)
            flow.answers.answer(reset, lambda: resets.reset_mpid(reset, flow, out), out)
        elif reset.protection == "firm":
            firm = self.escalation(reset.firm or "")
            firm.answers.answer(reset, lambda: self._lifting(resets.reset_wide(reset, firm, out)), out)
        else:
            monitor = self.monitor(owner_of(reset.firm, reset.group))
            monitor.answers.answer(
                reset, lambda: self._lifting(resets.reset_rpm(reset, monitor, self.settings, out)), out
            )

    def _lifting(self, outcome: Record) -> Record:
        lifts, self.out.lifts = self.out.lifts, []
        for lift in lifts:
            self.send_lift(lift)
        return outcome

    def lift(self, lift: Lift) -> None:
        self._flow(lift.unit).lift(lift.trigger_id, self.out)

    def _flow(self, unit: StateKey) -> Flow:
        return self.quote_flow(unit[1]) if unit[0] == "quotes" else self.order_flow(unit[1])

    def _change_settings(self, change: SettingsChange) -> Record:
        version = self.settings.version
        if change.base_version not in (None, version):
            detail = f"it was made against version {change.base_version}, and version {version} is in force"
            return refused("stale_settings", detail)
        try:
            settings = checked(self.settings.changed(change.set, change.remove))
        except BadInputError as error:
            return refused("invalid_settings", str(error))
        self.adopt(settings, change)
        return granted("settings changed", settings.version)

    def _adopt_alone(self, settings: Settings, change: SettingsChange) -> None:
        self.configure(settings, change.ts)
        for unit in self.owners():
            self.block_newcomers(unit)

    def configure(self, settings: Settings, ts: int) -> None:
        self.settings = settings
        for _, state in self.units():
            state.configure(settings, ts)

    def quote_flow(self, mpid: str) -> QuoteFlow:
        flow = self.quote_flows.get(mpid)
        if flow is None:
            flow = self.quote_flows[mpid] = QuoteFlow(mpid, self.settings)
            flow.end_day(self.day_ended)
        return flow

    def order_flow(self, mpid: str) -> OrderFlow:
        flow = self.order_flows.get(mpid)
        if flow is None:
            flow = self.order_flows[mpid] = OrderFlow(mpid, self.settings)
        return flow

    def escalation(self, firm: str) -> FirmProtection:
        if firm not in self.escalations:
            self.escalations[firm] = FirmProtection(firm, self.settings)
        return self.escalations[firm]

    def monitor(self, owner: Owner) -> RpmState:
        monitor = self.monitors.get(owner)
        if monitor is None:
            monitor = self.monitors[owner] = RpmState(owner, self.settings)
            monitor.end_day(self.day_ended)
        return monitor

    def state_of(self, unit: StateKey) -> State:
        kind, name = unit
        if kind == "quotes":
            return self.quote_flow(name)
        if kind == "orders":
            return self.order_flow(name)
        return self.escalation(name) if kind == "escalation" else self.monitor(unit)

    def units(self) -> Iterator[tuple[StateKey, State]]:
        yield from ((("quotes", mpid), flow) for mpid, flow in self.quote_flows.items())
        yield from ((("orders", mpid), flow) for mpid, flow in self.order_flows.items())
        yield from ((("escalation", firm), state) for firm, state in self.escalations.items())
        yield from self.monitors.items()

    def owners(self) -> list[StateKey]:
        """The firms and groups that have state here, in an order that does not depend on history."""
        return [("escalation", firm) for firm in sorted(self.escalations)] + sorted(self.monitors)

    def put(self, unit: StateKey, state: State) -> None:
        if isinstance(state, QuoteFlow):
            self.quote_flows[unit[1]] = state
        elif isinstance(state, OrderFlow):
            self.order_flows[unit[1]] = state
        elif isinstance(state, FirmProtection):
            self.escalations[unit[1]] = state
        else:
            self.monitors[unit] = state

    def drop(self, unit: StateKey) -> None:
        kind, name = unit
        if kind == "quotes":
            del self.quote_flows[name]
        elif kind == "orders":
            del self.order_flows[name]
        else:
            del self.monitors[unit]  # Firm Protection is keyed by the firm's own id, and never moves
