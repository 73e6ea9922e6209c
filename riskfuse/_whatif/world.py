"""Plays a tape through the engine under other settings, standing in for the member and the Help Desk.

The engine decides. This only supplies what the log cannot, as it answered other triggers: it resets each
block after a delay, and it withholds the fills of interest that would not have been on the book.
"""

from collections.abc import Callable, Iterable
from heapq import heappop, heappush
from itertools import count
from typing import Final, NamedTuple

from riskfuse._whatif.floor import Floor
from riskfuse._whatif.outcome import SOON_MS, Outcome, Spell, Trigger
from riskfuse._whatif.plans import Plan
from riskfuse._whatif.tape import TUNABLE, class_of, contracts_of
from riskfuse._whatif.thinning import Step
from riskfuse.processors.engine import Engine
from riskfuse.processors.resets import reset_by
from riskfuse.schemas.events import (
    EndOfDay,
    Event,
    Execution,
    Order,
    Quote,
    Record,
    Request,
    Reset,
    SettingsChange,
)
from riskfuse.schemas.members import Filter
from riskfuse.schemas.settings.model import NS_PER_MS, Settings

EVERYONE: Final = Filter(None, None, None)
_NO_CAUSE: Final[Record] = {}

Watch = Callable[[Engine, Event, list[Record]], None]
"""Is shown the engine after each order and fill, with that event's decisions."""


class Assumptions(NamedTuple):
    reset_after_ms: int = 2_000
    help_desk_after_ms: int = 300_000
    latency_ms: int = 0
    requote: str = "logged"  # or "at-reset"

    def wait_ms(self, protection: str, settings: Settings) -> int:
        by_member = reset_by(protection, settings.exchange) == "member"
        return self.reset_after_ms if by_member else self.help_desk_after_ms


def play(
    steps: Iterable[Step],
    plan: Plan,
    assumed: Assumptions,
    wanted: Filter = EVERYONE,
    watch: Watch | None = None,
) -> Outcome:
    world = _World(plan, assumed, wanted, watch)
    for step in steps:
        world.take(step)
    return world.finish()


class _World:
    def __init__(self, plan: Plan, assumed: Assumptions, wanted: Filter, watch: Watch | None) -> None:
        self._plan = iter(plan)
        self._engine = Engine(next(self._plan))
        self._engine.out.evidence_max = 1  # only its size is reported
        self._assumed = assumed
        self._wanted = wanted
        self._watch = watch
        self._floor = Floor()
        self._floor.gate.class_of_root = self._engine.settings.classes
        self._outcome = Outcome()
        self._triggers: dict[str, Trigger] = {}
        self._open: dict[tuple[str, str], Spell] = {}  # by MPID and trigger
        self._due: list[tuple[int, int, Record]] = []  # a heap of the triggers to reset
        self._ties = count()
        self._refused: dict[str, list[Record]] = {}  # by MPID: ARM triggers under a wider block
        self._number = self._now = 0

    def take(self, step: Step) -> None:
        self._number, event, cause = step
        if not isinstance(event, Request):  # which may be dated by another clock
            self._now = max(self._now, event.ts)
            self._reset_until(self._now)
        if isinstance(event, Quote):
            self._floor.on_quote(event, self._reject_among(self._decide(event, cause)))
        elif isinstance(event, Order):
            self._on_order(event, cause)
        elif isinstance(event, Execution):
            self._on_fill(event, cause)
        elif isinstance(event, SettingsChange):
            self._on_settings(event)
        else:
            self._decide(event, cause)
            if isinstance(event, EndOfDay):
                self._floor.end_day()
                self._end_spells(event.ts)

    def finish(self) -> Outcome:
        """A block counts until its reset, even if the input ends first."""
        while self._due:
            self._reset_until(self._due[0][0])
        self._end_spells(self._now)
        return self._outcome

    def _on_order(self, order: Order, cause: Record) -> None:
        decisions = self._engine.decide(order, cause)
        reject = self._reject_among(decisions)
        self._floor.on_order(order, reject)  # first, as the cancel may take the order that triggered it
        self._act_on(decisions)
        if reject is not None and order.via != "meo" and self._is_wanted(reject):
            self._triggers[reject["trigger_id"]].orders_rejected += 1
        if self._watch is not None:
            self._watch(self._engine, order, decisions)

    def _on_fill(self, fill: Execution, cause: Record) -> None:
        if (command := self._floor.stopped_by(fill)) is not None:
            trigger, latency_ms = self._triggers[command["trigger_id"]], self._assumed.latency_ms
            if self._assumed.requote == "at-reset" and (again := self._floor.requoted(fill)):
                fill = again
            elif not latency_ms or fill.ts >= trigger.ts + latency_ms * NS_PER_MS:
                self._spare(fill, trigger)
                return
        decisions = self._decide(fill, cause)
        if self._watch is not None:
            self._watch(self._engine, fill, decisions)

    def _spare(self, fill: Execution, trigger: Trigger) -> None:
        if self._is_wanted({"mpid": fill.mpid, "class": class_of(fill, self._engine.settings)}):
            trigger.spared += contracts_of(fill)
            if fill.ts < trigger.ts + SOON_MS * NS_PER_MS:
                trigger.spared_soon += contracts_of(fill)

    def _on_settings(self, change: SettingsChange) -> None:
        engine = self._engine
        engine.out.begin(change.ts)
        engine.adopt(next(self._plan), change)
        self._floor.gate.class_of_root = engine.settings.classes
        decisions, engine.out.decisions = engine.out.decisions, []
        self._act_on(decisions)

    def _decide(self, event: Event, cause: Record) -> list[Record]:
        decisions = self._engine.decide(event, cause)
        if decisions:
            self._act_on(decisions)
        return decisions

    def _act_on(self, decisions: list[Record]) -> None:
        for decision in decisions:
            kind = decision["type"]
            if kind == "trigger":
                self._on_trigger(decision)
            elif kind == "alert":
                self._outcome.alerts[decision["code"]] += 1
            elif kind in ("block", "cancel", "unblock"):
                self._floor.on_command(decision)
                if kind == "block":
                    self._on_block(decision)
                elif kind == "unblock":
                    self._on_unblock(decision)

    def _on_trigger(self, decision: Record) -> None:
        trigger = self._triggers[decision["id"]] = Trigger(decision, self._number)
        if self._is_wanted(decision):
            self._outcome.triggers.append(trigger)
        if decision["protection"] in TUNABLE:
            self._reset_later(decision, decision["ts"])

    def _on_block(self, block: Record) -> None:
        if self._is_wanted(block):
            spell = Spell(block["mpid"], block["protection"], block["ts"], block["ts"])
            self._open[block["mpid"], block["trigger_id"]] = spell
            self._outcome.spells.append(spell)

    def _on_unblock(self, unblock: Record) -> None:
        self._end_spell((unblock["mpid"], unblock["trigger_id"]), unblock["ts"])
        if unblock["protection"] not in ("arm", "ssp"):
            for trigger in self._refused.pop(unblock["mpid"], ()):
                self._reset_later(trigger, unblock["ts"])

    def _end_spells(self, ts: int) -> None:
        for key in list(self._open):
            self._end_spell(key, ts)

    def _end_spell(self, key: tuple[str, str], ts: int) -> None:
        if (spell := self._open.pop(key, None)) is not None:
            self._triggers[key[1]].until = spell.end = max(ts, spell.start)

    def _reset_later(self, trigger: Record, ts: int) -> None:
        timed_ms = trigger["settings"].get("auto_reset_ms")  # the engine's own tick then comes just before
        delay_ms = timed_ms or self._assumed.wait_ms(trigger["protection"], self._engine.settings)
        heappush(self._due, (ts + delay_ms * NS_PER_MS, next(self._ties), trigger))

    def _reset_until(self, ts: int) -> None:
        while self._due and self._due[0][0] <= ts:
            at, _, trigger = heappop(self._due)
            for answer in self._decide(self._reset_of(trigger, at), _NO_CAUSE):
                if answer["type"] == "refused" and answer["reason"] != "not_engaged":
                    self._refused.setdefault(trigger.get("mpid", ""), []).append(trigger)

    def _reset_of(self, trigger: Record, ts: int) -> Reset:
        group = trigger.get("group")
        owner = self._engine.monitor(("group", group)).group_owner if group else None
        scope = [
            trigger.get(key) for key in ("mpid", "class", "firm", "group", "market", "instrument", "side")
        ]
        return Reset(
            ts, None, None, owner, None, None, trigger["protection"], "help_desk", trigger["id"], *scope
        )

    def _is_wanted(self, record: Record) -> bool:
        return self._wanted is EVERYONE or self._wanted.admits(record, self._engine.settings)

    @staticmethod
    def _reject_among(decisions: list[Record]) -> Record | None:
        return next((d for d in decisions if d["type"] == "reject"), None) if decisions else None
