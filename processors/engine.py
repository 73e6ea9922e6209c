"""The engine: takes an event, passes it through the protections, and leaves decisions in its outbox.

It has no I/O, no clock and no randomness. The file runner, the worker and replay all drive this one.
"""

from collections.abc import Iterator
from heapq import heappop, heappush
from typing import Protocol, TypeVar

from riskfuse.processors import answers, arm, class_protection, resets, settings_changes, ssp, versions
from riskfuse.processors.answers import Answers, granted, refused
from riskfuse.processors.blocks import Block
from riskfuse.processors.busts import Terms, class_of
from riskfuse.processors.firm_protection import FirmProtection
from riskfuse.processors.flow import Flow
from riskfuse.processors.order_flow import OrderFlow
from riskfuse.processors.outbox import Engage, Lift, Outbox
from riskfuse.processors.quote_flow import QuoteFlow, Timer
from riskfuse.processors.rpm import RpmState
from riskfuse.processors.versions import Rules
from riskfuse.processors.window import NEVER
from riskfuse.schemas.avro.fast_decoder import PlainQuotes
from riskfuse.schemas.decisions import Cause, Decision, Outcome
from riskfuse.schemas.events import (
    Bust,
    Disconnect,
    EndOfDay,
    Event,
    Execution,
    Kill,
    Order,
    Purge,
    Quote,
    Reset,
    RpmControl,
    SettingsChange,
)
from riskfuse.schemas.routes import StateKey, flow_key, flows_of, is_quote_fill, state_key_of
from riskfuse.schemas.settings.model import Owner, Settings, owner_of

State = QuoteFlow | OrderFlow | FirmProtection | RpmState
F = TypeVar("F", bound=Flow)


class Router(Protocol):
    """Reaches state that may be on another partition. An engine on its own is its own router."""

    def lift(self, lift: Lift) -> None: ...

    def engage(self, engage: Engage) -> None: ...

    def adopt(self, settings: Settings, change: SettingsChange) -> None: ...


class Engine:
    def __init__(
        self,
        settings: Settings | None = None,
        partition: int = 0,
        rules: Rules | None = None,
        router: Router | None = None,
    ) -> None:
        self.settings = settings or Settings()
        self.rules = rules or versions.latest()
        self.out = Outbox(partition)
        self.day_ended = 0
        self.settings_answers = Answers(self.rules)
        self.reported_unlisted: set[str] = set()  # the MPIDs that have had today's alert
        self.quote_flows: dict[str, QuoteFlow] = {}
        self.order_flows: dict[str, OrderFlow] = {}
        self.firm_protections: dict[str, FirmProtection] = {}
        self.rpm_states: dict[Owner, RpmState] = {}
        self._timers: list[tuple[int, str, str]] = []  # a heap over the flows' timers, some since stopped
        self._monitors: dict[str, list[RpmState]] = {}  # a cache: those that count each MPID's orders
        self._router: Router = router or self

    def decide(self, event: Event, cause: Cause) -> list[Decision]:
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
            self._heard(self.quote_flow(event.mpid)).on_quote(event, out)
        elif isinstance(event, Execution):
            if is_quote_fill(event):
                self._on_quote_fill(event)
            else:
                self._on_order_fill(event)
        elif isinstance(event, Order):
            if event.via == "meo":
                self._heard(self.quote_flow(event.mpid)).take_order(event, out)
            elif orders := self._heard(self.order_flow(event.mpid)).on_order(event, out):
                self._count(event, orders, None)
        elif isinstance(event, Bust):
            self._on_bust(event)
        elif isinstance(event, Purge):
            for key in self.purged_by(event):
                self.purge(key, event.klass)
        elif isinstance(event, Disconnect):
            self._flow(flow_key(event)).on_disconnect(event, out)
        else:
            self._on_request(event)

    def apply_plain(self, quotes: PlainQuotes) -> bool:
        """Applies a record of quotes if it can lead to no decision. Otherwise it must go to `apply`."""
        flow = self.quote_flows.get(quotes.mpid)
        if flow is None or self._is_unreported(flow) or not flow.overwrite(quotes):
            return False
        self.out.begin(quotes.ts)
        return True

    def _is_unreported(self, flow: Flow) -> bool:
        return flow.is_unlisted and flow.mpid not in self.reported_unlisted

    def _heard(self, flow: F) -> F:
        """Reports an MPID that no firm lists, because it may be mistyped and so miss its firm's limits."""
        if self._is_unreported(flow):
            self.reported_unlisted.add(flow.mpid)
            detail = "no firm in the settings lists this MPID, so no firm's or group's limits apply to it"
            self.out.alert("unknown_mpid", detail, flow.mpid)
        return flow

    def _on_quote_fill(self, fill: Execution) -> None:
        """One fill can trigger ARM, class, firm and SSP together, in that order."""
        flow, out = self._heard(self.quote_flow(fill.mpid)), self.out
        trade = flow.on_fill(fill, out)
        if trade is None:
            return
        if arm_block := arm.check(flow, trade, out):
            self._escalate(flow, trade.klass, arm_block)
        ssp.check(flow, trade, out)

    def _escalate(self, flow: QuoteFlow, klass: str, arm_block: Block) -> None:
        if timer := flow.timers.get(arm_block.trigger_id):
            self._index(timer)
        class_protection.check(flow, klass, arm_block, self.out)
        firm = self.settings.firm_of.get(flow.mpid)
        if firm is not None and self.firm_protection(firm).check(arm_block, self.out):
            self.block_newcomers(("escalation", firm))

    def _on_order_fill(self, fill: Execution) -> None:
        flow = self._heard(self.order_flow(fill.mpid))
        if contracts := flow.on_fill(fill, self.out):
            terms = flow.busts.take_for(fill)
            if terms is None or terms.qty:
                self._count(fill, contracts, terms)

    def _on_bust(self, bust: Bust) -> None:
        flow = self._heard(self._flow(flow_key(bust)))
        if not (is_new := flow.busts.is_new(bust)):
            outcome = "this bust was seen before"
        elif self._correct(flow, bust):
            outcome = "the counts that held it were changed"
        elif flow.busts.await_fill(bust):
            outcome = "no count holds it; if it comes within the resend window, this will apply"
        else:
            outcome = "no count holds it"
        answers.send_bust(bust, class_of(bust, self.settings), outcome, not is_new, self.out)

    def _correct(self, flow: Flow, bust: Bust) -> bool:
        """Applies a bust to the counts, which may trigger. Returns whether any held its fill."""
        if not isinstance(flow, QuoteFlow):
            held = [state.correct(bust, self, self.out) for state in self._monitors_of(bust.mpid)]
            return any(held)
        count = flow.count_holding(bust)
        if count is not None and (arm_block := arm.correct(flow, count, bust, self.out)):
            self._escalate(flow, count.klass, arm_block)
        return count is not None

    def purged_by(self, purge: Purge) -> list[StateKey]:
        """The flows that a purge is for. Without an MPID, they are those that have state here."""
        keys: list[StateKey] = []
        for name in flows_of(purge):
            mpids = (
                list(self.quote_flows if name == "quotes" else self.order_flows)
                if purge.mpid is None
                else [purge.mpid]
            )
            keys += [(name, mpid) for mpid in mpids]
        return keys

    def purge(self, key: StateKey, klass: str | None) -> None:
        if key[1] in (self.quote_flows if key[0] == "quotes" else self.order_flows):
            self._flow(key).purge(klass)

    def timer_due(self, ts: int) -> Timer | None:
        """The first timer that is due by `ts`. It stays due until its tick has been applied."""
        while len(self._timers) and self._timers[0][0] <= ts:
            _, trigger_id, mpid = self._timers[0]
            flow = self.quote_flows.get(mpid)
            if flow is not None and trigger_id in flow.timers:
                return flow.timers[trigger_id]
            heappop(self._timers)
        return None

    def first_due(self) -> int:
        """No timer is due before this time."""
        return self._timers[0][0] if self._timers else NEVER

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

    def _count(self, event: Order | Execution, qty: int, terms: Terms | None) -> None:
        for state in self._monitors_of(event.mpid):
            state.count(event, qty, terms, self, self.out)

    def _monitors_of(self, mpid: str) -> list[RpmState]:
        monitors = self._monitors.get(mpid)
        if monitors is None:
            firm = self.settings.firm_of.get(mpid)
            if firm is None:
                return []
            owners = [owner for owner in self.settings.owners_of[firm] if owner in self.settings.rates]
            monitors = self._monitors[mpid] = [self.rpm_state(owner) for owner in owners]
        return monitors

    def enforce(self, state: RpmState, cancel: bool) -> None:
        if state.block is not None:
            mpids = self.settings.mpids_of(state.owner)
            state.block.enrol(mpids)
            for mpid in mpids:
                self.order_flow(mpid).engage(state.block.template, cancel, self.out)

    def block_newcomers(self, key: StateKey) -> None:
        """Gives a blocked firm's or group's block to each of its MPIDs that lacks it."""
        state = self.state_of(key)
        if isinstance(state, RpmState):
            self.enforce(state, cancel=False)
        elif isinstance(state, FirmProtection):
            mpids = self.settings.mpids.get(state.firm, [])
            for wide in state.wide_blocks:
                for mpid in wide.enrol(mpids):
                    arm.remove_quotes(self.quote_flow(mpid), wide.template, self.out)
            for engage in state.kill_switch.enrol(mpids):
                self._router.engage(engage)

    def _on_request(self, event: Event) -> None:
        out = self.out
        if isinstance(event, SettingsChange):
            self.settings_answers.answer(
                event, lambda: settings_changes.decide(event, self.settings, self._router.adopt), out
            )
        elif isinstance(event, EndOfDay):
            self._end_day(event.ts)
            if self.rules.answers_end_of_day and out.partition == 0:  # every partition gets the event
                answers.send(event, granted("the day has ended"), out)
        elif isinstance(event, (Reset, Kill, RpmControl)) and (key := state_key_of(event)):
            state = self.state_of(key)
            assert not isinstance(state, OrderFlow)  # no request is addressed to one
            had_none = self._needs_no_state(key, state, 0)
            if not state.answers.answer(event, lambda: self._decide_request(event, state), out) and had_none:
                self.drop(key)

    def _end_day(self, ts: int) -> None:
        self.day_ended = max(self.day_ended, ts)
        self.settings_answers.end_day()
        self.reported_unlisted = set()
        for key, state in list(self.states()):
            state.end_day(ts)
            if self._needs_no_state(key, state, ts):
                self.drop(key)

    def _needs_no_state(self, key: StateKey, state: State, day_end: int) -> bool:
        """Whether the settings lack this name, and its state is idle. Within the day, `day_end` is 0."""
        (kind, name), settings = key, self.settings
        listed = settings.groups if kind == "group" else settings.mpids
        if not self.rules.watches_unlisted_names or name in (
            settings.firm_of if isinstance(state, Flow) else listed
        ):
            return False
        is_used_today = not day_end and isinstance(state, Flow) and state.clock > 0
        return not is_used_today and state.is_idle(day_end)

    def _decide_request(self, request: Reset | Kill | RpmControl, state: resets.Addressee) -> Outcome:
        if isinstance(request, Reset):
            return resets.reset(request, state, self.settings, self._router.lift, self.out)
        if isinstance(request, RpmControl):
            return resets.control_rpm(
                request, self.rpm_state(owner_of(request.firm, request.group)), self.settings
            )
        return self._kill(request)

    def _kill(self, kill: Kill) -> Outcome:
        mpids = [kill.mpid] if kill.mpid else self.settings.mpids.get(kill.firm or "")
        if mpids is None:  # a mistyped name must not be acknowledged as a firm stopped
            return refused("unknown_firm", "the settings list no such firm; name each MPID instead")
        switch = (
            self.quote_flow(kill.mpid) if kill.mpid else self.firm_protection(kill.firm or "")
        ).kill_switch
        outcome = "killed" if switch.pull(kill, self.out) else "already killed"
        for engage in switch.enrol(mpids):
            self._router.engage(engage)
        is_listed = kill.mpid is None or kill.mpid in self.settings.firm_of
        return granted(outcome if is_listed else f"{outcome}, but no firm lists this MPID")

    def lift(self, lift: Lift) -> None:
        self._flow(lift.key).lift(lift.trigger_id, self.out)

    def engage(self, engage: Engage) -> None:
        self._flow(engage.key).kill(engage.template, self.out)

    def adopt(self, settings: Settings, change: SettingsChange) -> None:
        self.configure(settings, change.ts)
        for key in self.owners():
            self.block_newcomers(key)

    def _flow(self, key: StateKey) -> Flow:
        return self.quote_flow(key[1]) if key[0] == "quotes" else self.order_flow(key[1])

    def configure(self, settings: Settings, ts: int) -> None:
        self.settings, self._monitors = settings, {}
        for _, state in self.states():
            state.configure(settings, ts)

    def quote_flow(self, mpid: str) -> QuoteFlow:
        flow = self.quote_flows.get(mpid)
        if flow is None:
            flow = self.quote_flows[mpid] = QuoteFlow(mpid, self.settings, self.rules)
            flow.end_day(self.day_ended)
        return flow

    def order_flow(self, mpid: str) -> OrderFlow:
        flow = self.order_flows.get(mpid)
        if flow is None:
            flow = self.order_flows[mpid] = OrderFlow(mpid, self.settings, self.rules)
        return flow

    def firm_protection(self, firm: str) -> FirmProtection:
        if firm not in self.firm_protections:
            self.firm_protections[firm] = FirmProtection(firm, self.settings, self.rules)
        return self.firm_protections[firm]

    def rpm_state(self, owner: Owner) -> RpmState:
        state = self.rpm_states.get(owner)
        if state is None:
            state = self.rpm_states[owner] = RpmState(owner, self.settings, self.rules)
            state.end_day(self.day_ended)
        return state

    def state_of(self, key: StateKey) -> State:
        kind, name = key
        if kind == "quotes":
            return self.quote_flow(name)
        if kind == "orders":
            return self.order_flow(name)
        return self.firm_protection(name) if kind == "escalation" else self.rpm_state(key)

    def states(self) -> Iterator[tuple[StateKey, State]]:
        yield from ((("quotes", mpid), flow) for mpid, flow in self.quote_flows.items())
        yield from ((("orders", mpid), flow) for mpid, flow in self.order_flows.items())
        yield from ((("escalation", firm), state) for firm, state in self.firm_protections.items())
        yield from self.rpm_states.items()

    def owners(self) -> list[StateKey]:
        """The firms and groups that have state here, in an order that does not depend on history."""
        return [("escalation", firm) for firm in sorted(self.firm_protections)] + sorted(self.rpm_states)

    def put(self, key: StateKey, state: State) -> None:
        if isinstance(state, QuoteFlow):
            self.quote_flows[key[1]] = state
        elif isinstance(state, OrderFlow):
            self.order_flows[key[1]] = state
        elif isinstance(state, FirmProtection):
            self.firm_protections[key[1]] = state
        else:
            self.rpm_states[key], self._monitors = state, {}

    def drop(self, key: StateKey) -> None:
        kind, name = key
        if kind == "quotes":
            del self.quote_flows[name]
        elif kind == "orders":
            del self.order_flows[name]
        elif kind == "escalation":
            del self.firm_protections[name]
        else:
            del self.rpm_states[key]
            self._monitors = {}
