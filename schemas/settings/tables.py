"""The tables of the settings, their keys and the type of each. Ranges are in `checks`.

A settings file, and the `set` of a settings change, are both "entries": the same plain data.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Final, TypeVar

from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record

ENTRIES_MAX: Final = 100_000  # in one table, or names in one list
WARNING_LEVELS_MAX: Final = 10

T = TypeVar("T")
Check = Callable[[str, object], object]
Identity = tuple[str, ...]


def _whole(field: str, value: object) -> int:
    if type(value) is int and abs(value) <= fields.LONG_MAX:
        return value
    raise BadInputError(field, f"must be a whole number, not {fields.shown(value)}")


def _percent(field: str, value: object) -> float:
    if isinstance(value, (int, float)) and not isinstance(value, bool):  # noqa: SIM102
        if abs(value) < 10**11 and round(value, 4) == value:  # false for nan and inf too
            return float(value)
    raise BadInputError(field, f"must be a number with at most four decimals, not {fields.shown(value)}")


def _one_of(*choices: str) -> Check:
    return lambda field, value: fields.choice(field, value, choices)


def read_list(
    field: str, value: object, check: Callable[[str, object], T], most: int = ENTRIES_MAX
) -> list[T]:
    if not isinstance(value, list):
        raise BadInputError(field, f"must be a list, not {fields.shown(value)}")
    if len(value) > most:
        raise BadInputError(field, f"may hold at most {most:,} items, not {len(value):,}")
    return [check(f"{field}[{index}]", item) for index, item in enumerate(value)]


def _names(field: str, value: object) -> list[str]:
    return read_list(field, value, fields.name)


def _levels(field: str, value: object) -> list[float]:
    return read_list(field, value, _percent, WARNING_LEVELS_MAX)


@dataclass(frozen=True)
class Table:
    identity: tuple[str, ...]  # the keys that tell one entry from another
    needed: dict[str, Check]
    optional: dict[str, Check]

    @cached_property
    def checks(self) -> dict[str, Check]:
        return self.needed | self.optional

    @cached_property
    def fields(self) -> list[str]:
        """The keys that hold an entry's values, which are all but its identity."""
        return [key for key in self.checks if key not in self.identity]

    def key_of(self, entry: Record) -> Record:
        return {key: entry[key] for key in self.identity if key in entry}

    def identity_of(self, entry: Record) -> Identity:
        return tuple(entry.get(key, "") for key in self.identity)

    def read(self, place: str, raw: object) -> Record:
        checks = self.checks
        try:
            given = given_keys(raw, list(checks))
            for key in self.needed:
                if key not in given:
                    raise BadInputError(key, "missing")
            return {key: check(key, given[key]) for key, check in checks.items() if key in given}
        except BadInputError as error:
            raise error.within(place) from None


_NAME: Final = fields.name
_COUNTS: Final = _one_of("orders", "contracts")

MEASURES: Final = ("contracts", "executions", "notional", "delta", "vega")
ORIGINS: Final = (
    "priority_customer",
    "non_priority_customer",
    "firm",
    "broker_dealer",
    "market_maker",
    "away_market_maker",
)

VENUE_NAMES: Final = ("miax", "emerald", "sapphire")
EXCHANGE: Final = Table(
    (),
    {},
    {
        "arm_percent": _percent,
        "arm_period_ms": _whole,
        "arm_percent_min": _percent,
        "rpm_period_ms_max": _whole,
        "ssp_reset_by": _one_of("member", "help_desk"),
        "rpm_admits_exempt_orders": fields.flag,
        "resend_window_ms": _whole,
    },
)
TABLES: Final = {
    "class": Table(("id",), {"id": _NAME, "roots": _names}, {}),
    "firm": Table(("id",), {"id": _NAME, "mpids": _names}, {"clearing_firm": _NAME}),
    "arm": Table(
        ("mpid", "class"),
        {"mpid": _NAME},
        {
            "class": _NAME,
            "percent": _percent,
            "period_ms": _whole,
            "netting": _one_of("by_type", "class", "none"),
            "reset_on_quote": fields.flag,
            **dict.fromkeys(MEASURES, _whole),
            "weights": Table((), {}, dict.fromkeys(ORIGINS, _percent)).read,
            "count_complex": fields.flag,
            "auto_reset_ms": _whole,
        },
    ),
    "class_protection": Table(
        ("mpid", "class"), {"mpid": _NAME, "triggers": _whole, "period_ms": _whole}, {"class": _NAME}
    ),
    "firm_protection": Table(
        ("firm",), {"firm": _NAME, "classes": _whole, "period_ms": _whole}, {"only": _names}
    ),
    "ssp": Table(("mpid",), {"mpid": _NAME}, {}),
    "group": Table(
        ("id",),
        {
            "id": _NAME,
            "owner": _NAME,
            "firms": _names,
            "basis": _one_of("common_ownership", "authorization", "clearing"),
        },
        {"ownership_percent": _percent, "signed_by": _names, "exclusive_control": _NAME},
    ),
    "rpm": Table(
        ("firm", "group", "counts", "id"),
        {
            "counts": _COUNTS,
            "limit": _whole,
            "period_ms": _whole,
            "action": _one_of("block", "block_and_cancel", "notify", "warn"),
        },
        {"firm": _NAME, "group": _NAME, "id": _NAME, "warn_at": _levels},
    ),
}
ALL_TABLES: Final = {"exchange": EXCHANGE, **TABLES}
"""`exchange` always has exactly one entry, whose identity is empty."""


def given_keys(raw: object, known: list[str]) -> Record:
    """The keys that have a value. An unknown one is an error: a typo must not switch a protection off."""
    if not isinstance(raw, dict):
        raise BadInputError("", f"must be a table of keys, not {fields.shown(raw)}")
    given = {key: value for key, value in raw.items() if value is not None}
    for key in given:
        if key not in known:
            raise fields.unknown_key(key, known)
    return given


def read_entries(raw: object) -> Record:
    given = given_keys(raw, ["venue", "exchange", *TABLES])
    entries: Record = {}
    if "venue" in given:
        entries["venue"] = fields.choice("venue", given["venue"], VENUE_NAMES)
    if "exchange" in given:
        entries["exchange"] = EXCHANGE.read("exchange", given["exchange"])
    for name, table in TABLES.items():
        if isinstance(given.get(name), dict):
            raise BadInputError(name, f"must be a list of tables; in TOML write [[{name}]], not [{name}]")
        if rows := read_list(name, given.get(name, []), table.read):
            entries[name] = rows
    return entries


def stored_form(raw: Any, table: str = "") -> Any:
    """Gives entries or removals that were checked when they were stored the form that the checks give them.

    That is, without empty tables or keys that have no value, and with the others in the order of their table.
    """
    if isinstance(raw, list):
        return [stored_form(item, table) for item in raw]
    if not isinstance(raw, dict):
        return raw
    known = TABLES.get(table)
    order = [*known.needed, *known.optional] if known else ORIGINS if table == "weights" else ()
    kept = [key for key in (*order, *raw) if raw.get(key) is not None and (table or raw[key] != [])]
    return {key: stored_form(raw[key], key) for key in kept}


def read_removals(raw: object) -> list[Record]:
    return read_list("remove", raw, _removal)


def _removal(place: str, raw: object) -> Record:
    name = fields.choice(f"{place}.table", raw.get("table") if isinstance(raw, dict) else None, tuple(TABLES))
    checks = TABLES[name].checks
    return Table((), {"table": _NAME}, {key: checks[key] for key in TABLES[name].identity}).read(place, raw)


def described(table: str, entry: Record) -> str:
    """Names an entry by its identity, which is the same in a file and in a change."""
    keys = ", ".join(f"{key}={value}" for key, value in ALL_TABLES[table].key_of(entry).items())
    return f"{table}({keys})" if ALL_TABLES[table].identity else table


def toml_value(value: object) -> str:
    """Writes a value as the settings file has it."""
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {toml_value(item)}' for key, item in value.items())} }}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value, ensure_ascii=False)  # names are printable, and for those JSON's form is TOML's
