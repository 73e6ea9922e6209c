"""What makes settings valid: the ranges that the rulebook allows, and agreement between entries."""

import re
from collections.abc import Callable
from typing import Final

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import SIZE_MAX, shown
from riskfuse.schemas.settings.model import ARM_PERIOD_MS_MAX, Settings
from riskfuse.schemas.settings.tables import ENTRIES_MAX, MEASURES, described, read_entries

PERCENT_MAX: Final = 100_000_000
PERCENT_STEP: Final = 0.0001
COUNTING_PERIOD_MS_MAX: Final = 24_300_000  # 6.75 hours, the longest trading session
RESEND_WINDOW_MS_MAX: Final = 86_400_000
MEASURE_MAX: Final = 10**11
_MPID_TABLES: Final = ("arm", "class_protection", "ssp")
WEIGHT_MAX: Final = 10


def settings_from(raw: object) -> Settings:
    """Valid settings from the contents of a settings file."""
    return checked(Settings().changed(read_entries(raw), []))


def checked(settings: Settings, only: Record | None = None) -> Settings:
    """`only` has the entries to check, by table, for a caller that knows the others to be valid still."""
    try:
        _exchange(settings.overrides)
    except BadInputError as error:
        raise error.within("exchange") from None
    for table, check in _CHECKS.items():
        if len(settings.tables[table]) > ENTRIES_MAX:
            raise BadInputError(table, f"may hold at most {ENTRIES_MAX:,} entries")
        for entry in settings.rows(table) if only is None else only.get(table, []):
            try:
                _no_repeats(entry)
                check(entry, settings)
            except BadInputError as error:
                raise error.within(described(table, entry)) from None
    return settings


def doubts(settings: Settings) -> list[str]:
    """Entries that are allowed but probably do not do what was meant."""
    found = [
        f"{described(table, entry)}: no firm lists this MPID; is it spelt right?"
        for table in _MPID_TABLES
        for entry in settings.rows(table)
        if entry["mpid"] not in settings.firm_of
    ]
    found += [
        f"{described(table, entry)}: {doubt}"
        for table in ("arm", "class_protection", "firm_protection")
        for entry in settings.rows(table)
        for doubt in class_doubts(entry, settings)
    ]
    found += [
        f"{described('firm_protection', entry)}: it can never trigger, as classes is more than only lists"
        for entry in settings.rows("firm_protection")
        if entry["classes"] > len(entry.get("only", range(entry["classes"])))
    ]
    found += [
        f"{described('rpm', entry)}: it does nothing, as its action is warn and it has no warn_at"
        for entry in settings.rows("rpm")
        if entry["action"] == "warn" and not entry.get("warn_at")
    ]
    return found


def class_doubts(entry: Record, settings: Settings) -> list[str]:
    """Says which of an entry's classes no option is in."""
    names = [name for name in entry.get("only", [entry.get("class")]) if name]
    doubted = (_class_doubt(name, settings) for name in names if (name,) not in settings.tables["class"])
    return list(filter(None, doubted))


def _class_doubt(name: str, settings: Settings) -> str | None:
    """Says why no option's symbol leads to this class, which no [[class]] entry lists."""
    if klass := settings.classes.get(name):
        return f"{name} is only a root; its class is {klass}"
    root = re.sub(r"[./ ](?=[A-Z]$)", "", name.upper())  # OSI writes BRK.B as BRKB
    if name != root:
        return f"no root is spelt {name}; did you mean {settings.classes.get(root, root)}?"
    return None


def _figure(number: float) -> str:
    return f"{number:.4f}".rstrip("0").rstrip(".")


def _range(entry: Record, key: str, least: float, most: float) -> None:
    if key in entry and not least <= entry[key] <= most:
        raise BadInputError(
            key, f"must be from {_figure(least)} to {_figure(most)}, not {_figure(entry[key])}"
        )


def _no_repeats(entry: Record) -> None:
    for key, items in entry.items():
        if isinstance(items, list):
            seen = set()
            for item in items:
                if item in seen:
                    raise BadInputError(key, f"duplicate item {shown(item)}")
                seen.add(item)


def _known_firm(key: str, firm: str, settings: Settings) -> None:
    if firm not in settings.mpids:
        raise BadInputError(key, f"unknown firm {firm}; list it under [[firm]]")


def _exchange(entry: Record) -> None:
    _range(entry, "arm_percent", 100, PERCENT_MAX)
    _range(entry, "arm_period_ms", 1, ARM_PERIOD_MS_MAX)
    _range(entry, "arm_percent_min", PERCENT_STEP, PERCENT_MAX)
    _range(entry, "rpm_period_ms_max", 1, COUNTING_PERIOD_MS_MAX)
    _range(entry, "resend_window_ms", 1, RESEND_WINDOW_MS_MAX)


def _class(entry: Record, settings: Settings) -> None:
    for root in entry["roots"]:
        if not re.fullmatch("[A-Z0-9]{1,6}", root):
            raise BadInputError(
                "roots", f"an OSI root is 1 to 6 capital letters or digits, not {shown(root)}"
            )
        if settings.classes[root] != entry["id"]:
            raise BadInputError("roots", f"{root} is also in class {settings.classes[root]}")


def _firm(entry: Record, settings: Settings) -> None:
    for mpid in entry["mpids"]:
        if settings.firm_of[mpid] != entry["id"]:
            raise BadInputError("mpids", f"{mpid} is also in firm {settings.firm_of[mpid]}")


def _arm(entry: Record, settings: Settings) -> None:
    _range(entry, "percent", settings.exchange.arm_percent_min, PERCENT_MAX)
    _range(entry, "period_ms", 1, ARM_PERIOD_MS_MAX)
    _range(entry, "auto_reset_ms", 0, COUNTING_PERIOD_MS_MAX)
    for measure in MEASURES:
        _range(entry, measure, 0, MEASURE_MAX)
    for origin, weight in entry.get("weights", {}).items():
        if not 0 <= weight <= WEIGHT_MAX or round(weight, 1) != weight:
            raise BadInputError(
                f"weights.{origin}", f"must be from 0 to {WEIGHT_MAX} in tenths, not {_figure(weight)}"
            )


def _class_protection(entry: Record, _settings: Settings) -> None:
    _range(entry, "triggers", 3, 99)
    _range(entry, "period_ms", 1_000, COUNTING_PERIOD_MS_MAX)


def _firm_protection(entry: Record, settings: Settings) -> None:
    _known_firm("firm", entry["firm"], settings)
    _range(entry, "classes", 1, ENTRIES_MAX)
    _range(entry, "period_ms", 1_000, COUNTING_PERIOD_MS_MAX)
    if entry.get("only") == []:
        raise BadInputError("only", "must list at least one class; leave it out for all classes")


def _group(entry: Record, settings: Settings) -> None:
    """The three ways to form a group under Rule 519A."""
    owner, firms, basis = entry["owner"], entry["firms"], entry["basis"]
    if not firms:
        raise BadInputError("firms", "must list at least one firm")
    for firm in firms:
        _known_firm("firms", firm, settings)
    if basis != "clearing" and owner not in firms:
        raise BadInputError("owner", f"must be one of the group's firms, not {owner}")
    if basis == "common_ownership":
        if "ownership_percent" not in entry:
            raise BadInputError("ownership_percent", "missing; common ownership needs at least 75")
        _range(entry, "ownership_percent", 75, 100)
        return
    signed = set(entry.get("signed_by", []))
    if unsigned := [firm for firm in dict.fromkeys([owner, *firms]) if firm not in signed]:
        raise BadInputError(
            "signed_by", f"must list the owner and every firm; it lacks {', '.join(unsigned[:20])}"
        )
    control = entry.get("exclusive_control")
    if basis == "authorization":
        if control != owner:
            raise BadInputError(
                "exclusive_control", f"must be the owner, {owner}, not {control or 'missing'}"
            )
        return
    for firm in firms:
        if settings.tables["firm"][firm,].get("clearing_firm") != owner:
            raise BadInputError("owner", f"must be every firm's clearing_firm, and {owner} is not {firm}'s")
    if control is not None and control not in firms:
        raise BadInputError("exclusive_control", f"must be one of the group's firms, not {control}")


def _rpm(entry: Record, settings: Settings) -> None:
    if ("firm" in entry) == ("group" in entry):
        raise BadInputError("firm", "give either firm or group")
    if "firm" in entry:
        _known_firm("firm", entry["firm"], settings)
    elif (group := settings.groups.get(entry["group"])) is None:
        raise BadInputError("group", f"unknown group {entry['group']}; list it under [[group]]")
    elif group["basis"] == "clearing" and "exclusive_control" not in group and entry["action"] != "warn":
        raise BadInputError("action", "must be warn in a clearing group that names no exclusive_control")
    _range(entry, "limit", 1, SIZE_MAX)
    _range(entry, "period_ms", 1, settings.exchange.rpm_period_ms_max)
    for level in entry.get("warn_at", []):
        _range({"warn_at": level}, "warn_at", PERCENT_STEP, 100)


_CHECKS: Final[dict[str, Callable[[Record, Settings], None]]] = {
    "class": _class,
    "firm": _firm,
    "arm": _arm,
    "class_protection": _class_protection,
    "firm_protection": _firm_protection,
    "ssp": lambda _entry, _settings: None,
    "group": _group,
    "rpm": _rpm,
}


def miscased(seen: set[str], *compared: Settings) -> list[str]:
    """An MPID in the events that misses its settings by letter case alone has had the venue's defaults."""
    named = named_mpids(*compared)
    by_capitals = {mpid.upper(): mpid for mpid in sorted(named)}
    return [
        f"the events name {mpid} and the settings {by_capitals[mpid.upper()]}, which is another MPID"
        for mpid in sorted(seen - named)
        if mpid.upper() in by_capitals
    ]


def named_mpids(*compared: Settings) -> set[str]:
    return {mpid for settings in compared for mpid in (*settings.firm_of, *entries_by_mpid(settings))}


def entries_by_mpid(settings: Settings) -> dict[str, dict[object, Record]]:
    entries: dict[str, dict[object, Record]] = {}
    for table in _MPID_TABLES:
        for key, entry in settings.tables[table].items():
            entries.setdefault(entry["mpid"], {})[table, key] = entry
    return entries
