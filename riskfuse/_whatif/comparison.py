"""Compares two simulations: which triggers appear, vanish or move, and how the totals change."""

from collections import Counter, deque
from collections.abc import Iterator
from typing import Final, NamedTuple

from riskfuse._whatif.assumptions import TUNABLE
from riskfuse._whatif.recording import Recording
from riskfuse._whatif.resets import SCOPE_FIELDS
from riskfuse._whatif.results import SimulatedTrigger, SimulationResult
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import ARM_PERIOD_MS_MAX, NS_PER_MS

CHANGES: Final = ("appears", "vanishes", "earlier", "later", "same")
_SCOPE: Final = (*SCOPE_FIELDS, "what")


class Pair(NamedTuple):
    """A trigger in either simulation, with its counterpart in the other if it has one."""

    before: SimulatedTrigger | None
    after: SimulatedTrigger | None

    @property
    def trigger(self) -> SimulatedTrigger:
        trigger = self.after or self.before
        assert trigger is not None
        return trigger

    @property
    def change(self) -> str:
        if self.before is None or self.after is None:
            return "appears" if self.before is None else "vanishes"
        if self.after.step == self.before.step:
            return "same"
        return "earlier" if self.after.step < self.before.step else "later"

    def record(self) -> Record:
        decision = self.trigger.decision
        head: Record = {"type": "trigger", "change": self.change, "ts": decision["ts"]}
        head |= {key: decision.get(key) for key in ("protection", *_SCOPE, "counts", "cause")}
        return head | {"before": _side(self.before), "after": _side(self.after)}


def _side(trigger: SimulatedTrigger | None) -> Record | None:
    if trigger is None:
        return None
    decision = trigger.decision
    figures = {key: decision.get(key) for key in ("ts", "observed", "limit", "cause")}
    return figures | {
        "period_ms": _period_ms(trigger) or None,
        "contracts_spared": trigger.spared,
        "orders_rejected": trigger.orders_rejected,
        "time_out_ms": 0 if trigger.until is None else (trigger.until - trigger.ts) / 10**6,
    }


class Comparison:
    def __init__(self, recording: Recording, before: SimulationResult, after: SimulationResult) -> None:
        self.recording = recording
        self.before = before
        self.after = after
        self.pairs = sorted(_paired(before.triggers, after.triggers), key=lambda pair: pair.trigger.step)

    def protections(self) -> list[Record]:
        """Returns a record for each protection that triggered in the input or in either simulation."""
        logged = self.recording.logged.triggers
        seen = {pair.trigger.protection for pair in self.pairs} | logged.keys()
        return [
            {"type": "protection", "protection": name, "logged_triggers": logged[name]}
            | _totals(
                self.before.of(name),
                self.after.of(name),
                [pair for pair in self.pairs if pair.trigger.protection == name],
            )
            for name in [*TUNABLE, *sorted(seen - set(TUNABLE))]
            if name in seen
        ]

    def days(self) -> list[Record]:
        days = self.recording.days
        before, after = (Counter(days.of(t.ts) for t in side.triggers) for side in (self.before, self.after))
        return [
            {"type": "day", "date": day.isoformat()}
            | {"before": {"triggers": before[day]}, "after": {"triggers": after[day]}}
            for day in sorted(days.spans)
        ]

    def summary(self) -> Record:
        head = {"type": "summary", "logged_triggers": self.recording.logged.triggers.total()}
        return head | _totals(self.before, self.after, self.pairs)


def _totals(before: SimulationResult, after: SimulationResult, pairs: list[Pair]) -> Record:
    changes, old, new = Counter(pair.change for pair in pairs), before.figures(), after.figures()
    difference = {key: round(new[key] - old[key], 6) for key in new}
    counts = {change: changes[change] for change in CHANGES}
    return counts | {"before": old, "after": new, "difference": difference}


def _paired(before: list[SimulatedTrigger], after: list[SimulatedTrigger]) -> Iterator[Pair]:
    scopes: dict[tuple[object, ...], tuple[list[SimulatedTrigger], list[SimulatedTrigger]]] = {}
    for side, triggers in enumerate((before, after)):
        for trigger in triggers:
            scopes.setdefault(_scope_of(trigger), ([], []))[side].append(trigger)
    for olds, news in scopes.values():
        by_step = {trigger.step: trigger for trigger in olds}
        same = {new.step for new in news} & by_step.keys()
        yield from (Pair(by_step[new.step], new) for new in news if new.step in same)
        yield from _moved(*(deque(t for t in side if t.step not in same) for side in (olds, news)))


def _moved(olds: deque[SimulatedTrigger], news: deque[SimulatedTrigger]) -> Iterator[Pair]:
    """Pairs two triggers of one scope, as one trigger that moved, if they are less than a period apart."""
    while olds and news:
        old, new = olds[0], news[0]
        reach_ms = min(max(_period_ms(old), _period_ms(new)), ARM_PERIOD_MS_MAX)
        if abs(old.ts - new.ts) < reach_ms * NS_PER_MS:
            yield Pair(olds.popleft(), news.popleft())
        elif old.ts < new.ts:
            yield Pair(olds.popleft(), None)
        else:
            yield Pair(None, news.popleft())
    yield from (Pair(old, None) for old in olds)
    yield from (Pair(None, new) for new in news)


def _scope_of(trigger: SimulatedTrigger) -> tuple[object, ...]:
    decision = trigger.decision
    rate = (decision["counts"], decision["settings"]["id"]) if trigger.protection == "rpm" else None
    return trigger.protection, rate, *map(decision.get, _SCOPE)


def _period_ms(trigger: SimulatedTrigger) -> int:
    period_ms: int = (trigger.decision.get("settings") or {}).get("period_ms") or 0
    return period_ms
