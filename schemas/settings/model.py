"""The settings in force: immutable, and indexed for the questions that the rules ask."""

from dataclasses import dataclass, field, fields, replace
from typing import Final

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.instruments import root_of
from riskfuse.schemas.protections import Requester
from riskfuse.schemas.settings.tables import TABLES, Identity, described

NS_PER_MS: Final = 1_000_000
ARM_PERIOD_MS_MAX: Final = 15_000

Owner = tuple[str, str]
"""Whose RPM rates these are: ("firm", id) or ("group", id)."""


@dataclass(frozen=True, slots=True)
class Exchange:
    """A venue's figures. The defaults are MIAX's."""

    arm_percent: float = 105.0
    arm_period_ms: int = 1_000
    arm_percent_min: float = 100.0
    rpm_period_ms_max: int = 10_000
    ssp_reset_by: Requester = "member"
    rpm_admits_exempt_orders: bool = False
    resend_window_ms: int = 60_000


VENUES: Final = {
    "miax": Exchange(),
    "emerald": Exchange(),
    "sapphire": Exchange(arm_percent_min=1.0, ssp_reset_by="help_desk"),
}


@dataclass(frozen=True, slots=True)
class ArmRule:
    percent: float
    period_ms: int
    netting: str = "by_type"
    reset_on_quote: bool = False
    # What other venues offer. None where it was never set; a limit or a time of 0 is off too.
    contracts: int | None = None
    executions: int | None = None
    notional: int | None = None
    delta: int | None = None
    vega: int | None = None
    weights: dict[str, float] | None = None
    count_complex: bool | None = None
    auto_reset_ms: int | None = None

    def limits(self) -> list[int | None]:
        """In the order of `MEASURES`."""
        return [self.contracts, self.executions, self.notional, self.delta, self.vega]


@dataclass(frozen=True, slots=True)
class ClassRule:
    triggers: int
    period_ms: int


@dataclass(frozen=True, slots=True)
class FirmRule:
    classes: int
    period_ms: int
    only: list[str] | None = None


@dataclass(frozen=True, slots=True)
class RateRule:
    counts: str
    limit: int
    period_ms: int
    action: str
    id: str | None = None
    warn_at: list[float] = field(default_factory=list)


def fields_of(rule: ArmRule | ClassRule | FirmRule | RateRule) -> Record:
    """For a trigger to carry. `asdict` would make deep copies of what never changes."""
    return {name: getattr(rule, name) for name in _FIELD_NAMES[type(rule)]}


_FIELD_NAMES: Final[dict[type, list[str]]] = {
    kind: [each.name for each in fields(kind)] for kind in (ArmRule, ClassRule, FirmRule, RateRule)
}


def ten_thousandths(percent: float) -> int:
    """A percentage as the exact decimal that was written; settings allow four decimals."""
    return round(percent * 10_000)


def owner_of(firm: str | None, group: str | None) -> Owner:
    return ("group", group) if group else ("firm", firm or "")


def _without(entry: Record, *keys: str) -> Record:
    return {key: value for key, value in entry.items() if key not in keys}


class Settings:
    """`Settings()` is a venue where nothing has been set; every other comes from `changed`."""

    def __init__(
        self,
        version: int = 0,
        venue: str = "miax",
        overrides: Record | None = None,
        tables: dict[str, dict[Identity, Record]] | None = None,
        before: "Settings | None" = None,
    ) -> None:
        """Takes from `before` the indexes of the tables that the two share."""
        self.version = version
        self.venue = venue
        self.overrides = overrides or {}
        self.tables = tables or {name: {} for name in TABLES}
        self.exchange = replace(VENUES[venue], **self.overrides)
        self._arm_rules: dict[Identity, ArmRule] = {}  # by the entry that is nearest the class
        self.classes: dict[str, str] = {}
        self.mpids: dict[str, list[str]] = {}
        self.firm_of: dict[str, str] = {}
        self.groups: dict[str, Record] = {}
        self.owners_of: dict[str, list[Owner]] = {}
        self.rates: dict[Owner, list[RateRule]] = {}
        if before is not None and self._shares(before, "class", "firm", "group"):
            self.classes, self.mpids, self.firm_of = before.classes, before.mpids, before.firm_of
            self.groups, self.owners_of = before.groups, before.owners_of
        else:
            self._index_names()
        if before is not None and self._shares(before, "rpm"):
            self.rates = before.rates
        else:
            self._index_rates()
        self.ssp: frozenset[str] = frozenset([identity[0] for identity in self.tables["ssp"]])
        arm = self.tables["arm"].values()
        flagged = [entry for entry in arm if "reset_on_quote" in entry or "count_complex" in entry]
        self.resetting_on_quote = {entry["mpid"] for entry in flagged if entry.get("reset_on_quote")}
        self._counting_complex = {entry["mpid"] for entry in flagged if entry.get("count_complex")}

    def _shares(self, other: "Settings", *names: str) -> bool:
        return all(self.tables[name] is other.tables[name] for name in names)

    def _index_names(self) -> None:
        self.classes = {root: c["id"] for c in self.rows("class") for root in c["roots"]}
        self.mpids = {firm["id"]: sorted(firm["mpids"]) for firm in self.rows("firm")}
        self.firm_of = {mpid: firm for firm, mpids in self.mpids.items() for mpid in mpids}
        self.groups = {group["id"]: group for group in self.rows("group")}
        self.owners_of = {firm: [("firm", firm)] for firm in self.mpids}
        for name in sorted(self.groups):
            for firm in self.groups[name]["firms"]:
                self.owners_of.setdefault(firm, []).append(("group", name))

    def _index_rates(self) -> None:
        for _, entry in sorted(self.tables["rpm"].items()):
            owner = owner_of(entry.get("firm"), entry.get("group"))
            self.rates.setdefault(owner, []).append(RateRule(**_without(entry, "firm", "group")))

    def rows(self, table: str) -> list[Record]:
        return list(self.tables[table].values())

    def entries_of(self, table: str) -> dict[Identity, Record]:
        """The entries of one of `ALL_TABLES`."""
        return {(): self.overrides} if table == "exchange" else self.tables[table]

    def class_of(self, symbol: str) -> str:
        return self.class_of_root(root_of(symbol))

    def class_of_root(self, root: str) -> str:
        return self.classes.get(root, root) if self.classes else root

    def arm_rule(self, mpid: str, klass: str) -> ArmRule:
        """Field by field: the MPID's entry for the class, its entry for all classes, the venue."""
        arm = self.tables["arm"]
        nearest = (mpid, klass) if (mpid, klass) in arm else (mpid, "") if (mpid, "") in arm else ("", "")
        if nearest not in self._arm_rules:
            venue = {"percent": self.exchange.arm_percent, "period_ms": self.exchange.arm_period_ms}
            entry = venue | arm.get((mpid, ""), {}) | arm.get((mpid, klass), {})
            self._arm_rules[nearest] = ArmRule(**_without(entry, "mpid", "class"))
        return self._arm_rules[nearest]

    def counts_complex(self, mpid: str, klass: str) -> bool:
        return mpid in self._counting_complex and bool(self.arm_rule(mpid, klass).count_complex)

    def class_rule(self, mpid: str, klass: str) -> ClassRule | None:
        table = self.tables["class_protection"]
        entry = table.get((mpid, klass)) or table.get((mpid, ""))
        return ClassRule(entry["triggers"], entry["period_ms"]) if entry else None

    def firm_rule(self, firm: str) -> FirmRule | None:
        entry = self.tables["firm_protection"].get((firm,))
        return FirmRule(**_without(entry, "firm")) if entry else None

    def mpids_of(self, owner: Owner) -> list[str]:
        kind, name = owner
        firms = [name] if kind == "firm" else self.groups.get(name, {}).get("firms", [])
        return sorted(mpid for firm in firms for mpid in self.mpids.get(firm, []))

    def entries(self) -> Record:
        """As a settings file would hold them."""
        tables = {name: self.rows(name) for name in TABLES if self.tables[name]}
        return {"venue": self.venue, "exchange": self.overrides, **tables}

    def changed(self, entries: Record, removals: list[Record], version: int | None = None) -> "Settings":
        """The next version. This checks that the change is well formed, not that the result is valid."""
        touched = {key["table"] for key in removals} | {name for name in TABLES if entries.get(name)}
        tables = {name: dict(table) if name in touched else table for name, table in self.tables.items()}
        for key in removals:
            if tables[key["table"]].pop(TABLES[key["table"]].identity_of(key), None) is None:
                raise BadInputError(
                    described(key["table"], key), "cannot be removed, as there is no such entry"
                )
        for name, table in TABLES.items():
            given: dict[Identity, Record] = {}
            for entry in entries.get(name, []):
                if given.setdefault(table.identity_of(entry), entry) is not entry:
                    hint = "; give each rate an id" if name == "rpm" else ""
                    raise BadInputError(described(name, entry), f"duplicate entry{hint}")
            tables[name].update(given)
        version = self.version + 1 if version is None else version
        venue, overrides = entries.get("venue", self.venue), entries.get("exchange", self.overrides)
        return Settings(version, venue, overrides, tables, self)

    def difference(self, wanted: "Settings") -> tuple[Record, list[Record]]:
        """The entries to set, and the keys to remove, that turn these settings into `wanted`."""
        entries: Record = {}
        removals: list[Record] = []
        if wanted.venue != self.venue:
            entries["venue"] = wanted.venue
        if wanted.overrides != self.overrides:
            entries["exchange"] = wanted.overrides
        for name, table in TABLES.items():
            have, want = self.tables[name], wanted.tables[name]
            if rows := [entry for identity, entry in want.items() if have.get(identity) != entry]:
                entries[name] = rows
            for identity, entry in have.items():
                if identity not in want:
                    removals.append({"table": name} | table.key_of(entry))
        return entries, removals
