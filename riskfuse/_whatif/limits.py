"""Describes one limit of one member, and finds the daily peak of the count that the limit applies to."""

from datetime import date
from typing import Final, NamedTuple

from riskfuse._text.wording import figure, period
from riskfuse._whatif.recording import Days, Step, class_of
from riskfuse.processors.engine import Engine
from riskfuse.schemas.decisions import Decision
from riskfuse.schemas.events import Bust, Event, Execution, Fields, Order, Quote, Record
from riskfuse.schemas.fields import SIZE_MAX
from riskfuse.schemas.protections import PROTECTIONS, ProtectionName
from riskfuse.schemas.routes import state_key_of
from riskfuse.schemas.settings.checks import MEASURE_MAX, PERCENT_MAX
from riskfuse.schemas.settings.measures import measure_unit
from riskfuse.schemas.settings.model import ARM_PERIOD_MS_MAX, Owner, RateRule, Settings, owner_of
from riskfuse.schemas.settings.tables import MEASURES, TABLES

UNLIMITED: Final = 10**15
"""A limit that no input reaches."""

_NEW_RATE_PERIOD_MS: Final = 1_000
_SINGULAR: Final = {"orders": "order", "contracts": "contract", "executions": "execution", "classes": "class"}


class Limit(NamedTuple):
    """Identifies a limit in the settings, and gives the range that the venue allows for it."""

    protection: ProtectionName
    mpid: str | None = None
    klass: str | None = None  # None stands for all the MPID's classes that have no entry of their own
    firm: str | None = None
    group: str | None = None
    counts: str | None = None  # what a rate counts, or an ARM measure; None for the percentage
    rate: str | None = None  # the id of an RPM rate

    @property
    def owner(self) -> Owner:
        return owner_of(self.firm, self.group)

    @property
    def is_percent(self) -> bool:
        return self.protection == "arm" and self.counts is None

    @property
    def who(self) -> str:
        return self.mpid or (f"group {self.group}" if self.group else self.firm) or ""

    @property
    def unit(self) -> str:
        return self.counts or (PROTECTIONS[self.protection].unit or "").strip().replace("%", "percent")

    @property
    def table(self) -> str:
        table = PROTECTIONS[self.protection].table
        assert table is not None, "only a protection that has settings has a limit"
        return table

    def where(self, settings: Settings) -> str:
        if self.rate or self.klass:
            return self.klass or f"rate {self.rate}"
        has_exceptions = any(key[0] == self.mpid and key[1] for key in settings.tables[self.table])
        return "other classes" if has_exceptions else "all classes"

    def scope(self) -> Record:
        return {"class" if key == "klass" else key: value for key, value in self._asdict().items()}

    def amount(self, value: float) -> str:
        unit = _SINGULAR.get(self.unit, self.unit) if value == 1 else self.unit
        return f"{figure(value)}%" if self.is_percent else f"{figure(value)} {measure_unit(unit)}"

    def setting(self, value: float | None, period_ms: int) -> str:
        return "none" if value is None else f"{self.amount(value)} in {period(period_ms)}"

    def as_set(self, settings: Settings) -> "Limit":
        """Returns the limit as the settings list it. Classes with no entry of their own share one limit."""
        return self if (self.mpid, self.klass) in settings.tables[self.table] else self._replace(klass=None)

    def sets(self, mpid: str | None, klass: str | None, settings: Settings) -> bool:
        """Whether this is a limit of ARM, in the entry that applies to an MPID's class."""
        if mpid != self.mpid:
            return False
        return klass == self.klass if self.klass else (mpid, klass) not in settings.tables["arm"]

    def governs(self, record: Fields, settings: Settings) -> bool:
        """Whether a trigger or a count belongs to this limit's rate, or to its entry of ARM."""
        if record["protection"] != self.protection:
            return False
        if self.protection == "arm":
            return self.sets(record["mpid"], record["class"], settings)
        return limit_of(record) == self

    def entry(self, settings: Settings, value: float, period_ms: int) -> Record:
        """Builds the settings entry that sets the limit. The entry's other keys stay as they are."""
        table, scope = TABLES[self.table], self.scope() | {"id": self.rate}
        named = {key: scope[key] for key in table.identity if scope[key]}
        entry = settings.tables[self.table].get(table.identity_of(named), named)
        if self.protection == "rpm":
            return entry | {
                "limit": int(value),
                "period_ms": period_ms,
                "action": entry.get("action", "block"),
            }
        figures: Record = {self.counts: int(value)} if self.counts else {"percent": float(value)}
        return entry | figures | {"period_ms": period_ms}

    def applied(
        self, settings: Settings, value: float, period_ms: int, more: Record | None = None
    ) -> Settings:
        entry = self.entry(settings, value, period_ms) | (more or {})
        return settings.changed({self.table: [entry]}, [], settings.version)

    def only_warns(self, settings: Settings) -> bool:
        rate = self.rate_rule(settings)
        return rate is not None and rate.action == "warn"

    def rate_rule(self, settings: Settings) -> RateRule | None:
        rates = settings.rates.get(self.owner, [])
        return next((rule for rule in rates if (rule.counts, rule.id) == (self.counts, self.rate)), None)

    def in_force(self, settings: Settings) -> tuple[float | None, int]:
        """Returns the value of the limit, or None if it is not set, and its period."""
        if self.protection == "arm":
            arm = settings.arm_rule(self.mpid or "", self.klass or "")
            return getattr(arm, self.counts or "percent") or None, arm.period_ms
        if self.protection == "class" and (rule := settings.class_rule(self.mpid or "", self.klass or "")):
            return rule.triggers, rule.period_ms
        if self.protection == "firm" and (wide := settings.firm_rule(self.firm or "")):
            return wide.classes, wide.period_ms
        if rate := self.rate_rule(settings):
            return rate.limit, rate.period_ms
        return None, min(_NEW_RATE_PERIOD_MS, settings.exchange.rpm_period_ms_max)

    def least(self, settings: Settings) -> float:
        return (
            settings.exchange.arm_percent_min if self.is_percent else 3 if self.protection == "class" else 1
        )

    def most(self) -> int:
        return SIZE_MAX if self.protection == "rpm" else PERCENT_MAX if self.is_percent else MEASURE_MAX

    def period_ms_max(self, settings: Settings) -> int:
        return settings.exchange.rpm_period_ms_max if self.protection == "rpm" else ARM_PERIOD_MS_MAX


def limit_of(record: Fields) -> Limit:
    """Returns the limit that a trigger, a settings entry or a review's finding names."""
    mpid, klass, firm, group, counts = map(record.get, ("mpid", "class", "firm", "group", "counts"))
    rate = record["settings"].get("id") if "settings" in record else record.get("rate") or record.get("id")
    return Limit(record["protection"], mpid, klass, firm, group, counts, rate)


class Peak(NamedTuple):
    observed: float
    ts: int
    klass: str | None


class Peaks:
    """Records each count's daily peak. A trigger empties its count, so remove the limits first."""

    def __init__(self, days: Days) -> None:
        self.daily: dict[Limit, dict[date, Peak]] = {}
        self._days = days

    def observe_counts(self, engine: Engine, event: Event, _decisions: list[Decision]) -> None:
        """Notes the ARM or RPM counts that an order, fill or bust has changed."""
        if not isinstance(event, (Order, Execution, Bust)):
            return
        if state_key_of(event) == ("quotes", event.mpid):
            if not isinstance(event, Order):
                self._on_quote_fill(engine, event)
        elif not isinstance(event, Order):
            self._on_rates(engine, event.mpid, "contracts", event.ts)
        elif event.action != "cancel":
            self._on_rates(engine, event.mpid, "orders", event.ts)

    def observe_arm_triggers(self, engine: Engine, _event: Event, decisions: list[Decision]) -> None:
        """Notes the counts of Single Class Protection and Firm Protection after each ARM trigger."""
        for trigger in decisions:
            if trigger["type"] == "trigger" and trigger["protection"] == "arm":
                mpid, klass, ts = trigger["mpid"] or "", trigger["class"] or "", trigger["ts"]
                if history := engine.quote_flow(mpid).histories.get(klass):
                    self._note(Limit("class", mpid, klass), history.observed_at(ts), ts)
                firm = engine.firm_protections.get(engine.settings.firm_of.get(mpid, ""))
                if firm is not None and firm.rule is not None and klass in (firm.rule.only or [klass]):
                    self._note(Limit("firm", firm=firm.firm), firm.history.observed_at(ts), ts)

    def _on_quote_fill(self, engine: Engine, fill: Execution | Bust) -> None:
        klass = class_of(fill, engine.settings)
        count = engine.quote_flow(fill.mpid).counts.get(klass)
        if count is None or (count.end < fill.ts and isinstance(fill, Execution)):  # it was not counted
            return
        ts = max(count.end, fill.ts)
        self._note(Limit("arm", fill.mpid, klass), count.observed_at(ts), ts)
        for measure, limit in zip(MEASURES, count.rule.limits(), strict=True):
            if limit:
                observed = count.observed_at(ts, measure)
                self._note(Limit("arm", fill.mpid, klass, counts=measure), observed, ts)

    def _on_rates(self, engine: Engine, mpid: str, counts: str, ts: int) -> None:
        settings = engine.settings
        for owner in settings.owners_of.get(settings.firm_of.get(mpid, ""), ()):
            monitor = engine.rpm_states.get(owner)
            for rate in monitor.rates if monitor and monitor.pauses.paused_at is None else ():
                if rate.rule.counts == counts:
                    firm, group = (owner[1], None) if owner[0] == "firm" else (None, owner[1])
                    self._note(
                        Limit("rpm", None, None, firm, group, counts, rate.rule.id),
                        rate.count.total.level(),
                        ts,
                    )

    def _note(self, limit: Limit, observed: float, ts: int) -> None:
        days, day = self.daily.setdefault(limit, {}), self._days.of(ts)
        if day not in days or observed > days[day].observed:
            days[day] = Peak(observed, ts, limit.klass)


def orderings(steps: list[Step]) -> list[list[Step]]:
    """Returns the steps as they arrived and, if any came late, also in order of time.

    The engine tests a late entry in the earlier windows that hold it, but shows only its newest window. In
    order of time each window is the newest in turn, so a search for peaks needs both orders.
    """
    times, market_ts, request_ts = {}, 0, 0
    for number, event, _ in steps:
        if isinstance(event, (Quote, Order, Execution, Bust)):
            times[number] = market_ts = event.ts
        else:  # its own time may be by another clock, so it follows the event before it
            times[number] = request_ts = max(request_ts, market_ts)
    in_time = sorted(steps, key=lambda step: times[step.number])
    return [steps] if in_time == steps else [steps, in_time]
