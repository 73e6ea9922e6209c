"""Acts as the member and the Help Desk, by resetting each block a set time after its trigger.

A simulation and `riskfuse run --reset-after` both take their resets from here.
"""

from collections.abc import Collection, Iterable, Iterator
from heapq import heappop, heappush
from itertools import count
from typing import Any, Final

from riskfuse._whatif.assumptions import TUNABLE, Assumptions
from riskfuse.processors.engine import Engine
from riskfuse.schemas.decisions import Cause, Decision, Trigger
from riskfuse.schemas.events import Event, Request, Reset
from riskfuse.schemas.protections import PROTECTIONS

SCOPE_FIELDS: Final = ("mpid", "class", "firm", "group", "market", "instrument", "side")  # as in `Reset`
_SHARED_CLOCK: Final = ""


def is_replaced(event: Event) -> bool:
    """Whether an event of the input is a reset that the assumed resets replace."""
    return isinstance(event, Reset) and event.protection in TUNABLE


class AssumedResets:
    """The caller gives the engine each reset that this yields, and passes all decisions to `note`."""

    def __init__(self, engine: Engine, assumed: Assumptions, late: Collection[str] = ()) -> None:
        self.now = 0
        self._engine = engine
        self._assumed = assumed
        # Heaps of triggers to reset. A late MPID has its own, so a faster clock cannot shorten its blocks.
        self._shared: list[tuple[int, int, Trigger]] = []
        self._due = {mpid: self._shared.copy() for mpid in sorted(late)} | {_SHARED_CLOCK: self._shared}
        self._pending = 0
        self._ties = count()
        self._held: dict[str, list[Trigger]] = {}  # by MPID: ARM triggers that wait for a wider block's reset

    def among(self, events: Iterable[tuple[Event, Cause]]) -> Iterator[tuple[Event, Cause]]:
        """Yields the events, with the assumed resets in place of their own."""
        for event, cause in events:
            if not is_replaced(event):
                yield from self.before(event, event.ts)
                yield event, cause
        yield from self.remaining()

    def before(self, event: Event, ts: int) -> Iterable[tuple[Reset, Cause]]:
        """Returns the resets that are due before an event, which takes effect at `ts`."""
        if ts > self.now and not isinstance(event, Request):  # which may be dated by another clock
            self.now = ts
        return self._due_by(ts, getattr(event, "mpid", None)) if self._pending else ()

    def remaining(self) -> Iterator[tuple[Reset, Cause]]:
        """Yields the resets that are due after the input's end."""
        while self._pending:
            due = min(filter(None, self._due.values()), key=lambda due: due[0][0])
            yield from self._pop_until(due[0][0], due)

    def note(self, decision: Decision) -> None:
        if decision["type"] == "trigger" and decision["protection"] in TUNABLE:
            rule = decision["settings"]
            if not rule.get("auto_reset_ms") and rule.get("action") != "notify":
                self._schedule(decision, decision["ts"])
        elif decision["type"] == "unblock" and PROTECTIONS[decision["protection"]].holds_arm_reset:
            for trigger in self._held.pop(decision["mpid"], ()):
                if not self._hold(trigger):
                    self._schedule(trigger, decision["ts"])

    def _schedule(self, trigger: Trigger, ts: int) -> None:
        at = ts + self._assumed.wait_ns(trigger["protection"], self._engine.settings)
        heappush(
            self._due.get(trigger.get("mpid") or _SHARED_CLOCK, self._shared), (at, next(self._ties), trigger)
        )
        self._pending += 1

    def _due_by(self, ts: int, mpid: str | None) -> Iterator[tuple[Reset, Cause]]:
        yield from self._pop_until(max(ts, self.now), self._shared)
        for due in self._due.values() if mpid is None else [self._due.get(mpid, [])]:
            yield from self._pop_until(ts, due)

    def _pop_until(self, ts: int, due: list[tuple[int, int, Trigger]]) -> Iterator[tuple[Reset, Cause]]:
        while due and due[0][0] <= ts:
            at, _, trigger = heappop(due)
            self._pending -= 1
            if not self._hold(trigger):
                yield self._reset_of(trigger, at), trigger["cause"]

    def _hold(self, trigger: Trigger) -> bool:
        """Sets an ARM trigger aside if a wider block would have its reset refused. Returns whether it did."""
        if trigger["protection"] != "arm":
            return False
        mpid = trigger["mpid"] or ""
        first = self._engine.quote_flow(mpid).blocks.on_class(trigger["class"] or "")
        if first is None or not PROTECTIONS[first.protection].holds_arm_reset:
            return False
        self._held.setdefault(mpid, []).append(trigger)
        return True

    def _reset_of(self, trigger: Trigger, ts: int) -> Reset:
        group = trigger.get("group")
        owner = self._engine.rpm_state(("group", group)).group_owner if group else None
        scope: list[Any] = [trigger.get(key) for key in SCOPE_FIELDS]
        protection = trigger["protection"]
        return Reset(ts, None, None, owner, None, "assumed", protection, "help_desk", trigger["id"], *scope)
