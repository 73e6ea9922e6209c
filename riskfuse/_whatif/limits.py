"""One limit of one member: where it stands in the settings, and the range that the venue allows it."""

from typing import Final, NamedTuple

from riskfuse._text.wording import figure, period
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import SIZE_MAX
from riskfuse.schemas.settings.checks import MEASURE_MAX, PERCENT_MAX
from riskfuse.schemas.settings.model import ARM_PERIOD_MS_MAX, Owner, RateRule, Settings, owner_of

LIFTED: Final = 10**15
"""A limit that no input reaches."""

_NEW_RATE_PERIOD_MS: Final = 1_000
_TABLES: Final = {"arm": "arm", "class": "class_protection"}
_UNITS: Final = {"class": "ARM triggers", "firm": "classes"}
_SINGULAR: Final = {"orders": "order", "contracts": "contract", "executions": "execution", "classes": "class"}


class Limit(NamedTuple):
    protection: str
    mpid: str | None = None
    klass: str | None = None  # None for all those of the MPID that have no entry of their own
    firm: str | None = None
    group: str | None = None
    counts: str | None = None  # what a rate counts, or an ARM measure; None for the percentage
    rate: str | None = None  # its id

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
        return self.counts or _UNITS.get(self.protection, "percent")

    def where(self, settings: Settings) -> str:
        if self.rate or self.klass:
            return self.klass or f"rate {self.rate}"
        table = settings.tables.get(_TABLES.get(self.protection, ""), {})
        return "other classes" if any(key[0] == self.mpid and key[1] for key in table) else "all classes"

    def scope(self) -> Record:
        return {"class" if key == "klass" else key: value for key, value in self._asdict().items()}

    def amount(self, value: float) -> str:
        unit = _SINGULAR.get(self.unit, self.unit) if value == 1 else self.unit
        return f"{figure(value)}%" if self.is_percent else f"{figure(value)} {unit}"

    def setting(self, value: float | None, period_ms: int) -> str:
        return "none" if value is None else f"{self.amount(value)} in {period(period_ms)}"

    def as_set(self, settings: Settings) -> "Limit":
        """An MPID's classes that have no entry of their own share one limit."""
        table = settings.tables.get(_TABLES.get(self.protection, ""), {})
        return self if (self.mpid, self.klass) in table else self._replace(klass=None)

    def rate_rule(self, settings: Settings) -> RateRule | None:
        rates = settings.rates.get(self.owner, [])
        return next((rule for rule in rates if (rule.counts, rule.id) == (self.counts, self.rate)), None)

    def in_force(self, settings: Settings) -> tuple[float | None, int]:
        """The limit, if it is set, and its period."""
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


def limit_of(record: Record) -> Limit:
    """Of a trigger, or of any other record that names a limit."""
    mpid, klass, firm, group, counts = map(record.get, ("mpid", "class", "firm", "group", "counts"))
    rate = record["settings"].get("id") if "settings" in record else record.get("rate") or record.get("id")
    return Limit(record["protection"], mpid, klass, firm, group, counts, rate)
