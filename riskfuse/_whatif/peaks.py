"""The highest that each of the engine's own counts stood on each day."""

from datetime import date
from typing import NamedTuple

from riskfuse._whatif.days import Days
from riskfuse._whatif.limits import Limit
from riskfuse._whatif.tape import class_of
from riskfuse.processors.engine import Engine
from riskfuse.schemas.events import Event, Execution, Order, Record
from riskfuse.schemas.settings.tables import MEASURES


class Peak(NamedTuple):
    observed: float
    ts: int
    klass: str | None


class Peaks:
    """A count is emptied when it triggers, so a peak is whole only if its limit has been lifted."""

    def __init__(self, days: Days) -> None:
        self.daily: dict[Limit, dict[date, Peak]] = {}
        self._days = days

    def highest(self) -> float:
        return max((peak.observed for days in self.daily.values() for peak in days.values()), default=0)

    def watch_counts(self, engine: Engine, event: Event, _decisions: list[Record]) -> None:
        """ARM and RPM."""
        if isinstance(event, Execution):
            if event.source == "quote" or event.via == "meo":
                self._on_quote_fill(engine, event)
            else:
                self._on_rates(engine, event.mpid, "contracts", event.ts)
        elif isinstance(event, Order) and event.via != "meo" and event.action != "cancel":
            self._on_rates(engine, event.mpid, "orders", event.ts)

    def watch_escalations(self, engine: Engine, _event: Event, decisions: list[Record]) -> None:
        for trigger in decisions:
            if trigger["type"] == "trigger" and trigger["protection"] == "arm":
                mpid, klass, ts = trigger["mpid"], trigger["class"], trigger["ts"]
                if history := engine.quote_flow(mpid).histories.get(klass):
                    self._note(Limit("class", mpid, klass), history.triggers(), ts)
                firm = engine.escalations.get(engine.settings.firm_of.get(mpid, ""))
                if firm is not None and firm.rule is not None and klass in (firm.rule.only or [klass]):
                    self._note(Limit("firm", firm=firm.firm), firm.history.classes(), ts)

    def _on_quote_fill(self, engine: Engine, fill: Execution) -> None:
        klass = class_of(fill, engine.settings)
        count = engine.quote_flow(fill.mpid).counts.get(klass)
        if count is None or count.end < fill.ts:  # it was not counted
            return
        self._note(Limit("arm", fill.mpid, klass), count.observed_at(count.end), count.end)
        for measure, limit in zip(MEASURES, count.rule.limits(), strict=True):
            if limit:
                observed = count.observed_at(count.end, measure)
                self._note(Limit("arm", fill.mpid, klass, counts=measure), observed, count.end)

    def _on_rates(self, engine: Engine, mpid: str, counts: str, ts: int) -> None:
        settings = engine.settings
        for owner in settings.owners_of.get(settings.firm_of.get(mpid, ""), ()):
            monitor = engine.monitors.get(owner)
            for rate in monitor.rates if monitor and monitor.paused_at is None else ():
                if rate.rule.counts == counts:
                    firm, group = (owner[1], None) if owner[0] == "firm" else (None, owner[1])
                    self._note(Limit("rpm", None, None, firm, group, counts, rate.rule.id), rate.total, ts)

    def _note(self, limit: Limit, observed: float, ts: int) -> None:
        days, day = self.daily.setdefault(limit, {}), self._days.of(ts)
        if day not in days or observed > days[day].observed:
            days[day] = Peak(observed, ts, limit.klass)
