"""Finds where each setting behind a trigger came from, and who last changed it."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, Final, NamedTuple

from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.settings.tables import TABLES
from riskfuse.streams.audit.settings_history import versions_in
from riskfuse.streams.errors import StreamError
from riskfuse.streams.log import Log


class Source(NamedTuple):
    value: Any
    entry: str | None  # as the settings file has it; None for a default


def settings_behind(log: Log, trigger: Fields, in_force: Settings) -> list[Record]:
    """Goes through the granted changes, and notes the last that gave each setting its value or its source."""
    settings, set_by = Settings(), {}
    sources = _sources(trigger, settings)
    for _, settings, trail in islice(versions_in(log), in_force.version):
        before, sources = sources, _sources(trigger, settings)
        for name, source in sources.items():
            if before.get(name) != source:
                set_by[name] = trail
    if settings.version != in_force.version or sources != _sources(trigger, in_force):
        raise StreamError(
            f"{log.prefix}.settings does not hold the changes that the journal had made by version "
            f"{in_force.version}; it must be kept for ever, and written only by workers"
        )
    return [
        {"name": name, "value": value, "entry": entry, "set_by": set_by.get(name)}
        for name, (value, entry) in sources.items()
    ]


def _sources(trigger: Fields, settings: Settings) -> dict[str, Source]:
    """Of two sources for one setting, the later overrides."""
    table = PROTECTIONS[trigger["protection"]].table
    return {} if table is None else dict(READERS[table](trigger, settings))


Sources = Iterator[tuple[str, Source]]


def _entry(settings: Settings, table: str, identity: tuple[str, ...], *names: str) -> Sources:
    entry = settings.tables[table].get(identity, {})
    label = " ".join(filter(None, (f"[[{table}]]", *identity)))
    return ((name, Source(entry[name], label)) for name in names if name in entry)


def _venue(settings: Settings, key: str) -> Source:
    return Source(getattr(settings.exchange, key), "[exchange]" if key in settings.overrides else None)


def _arm(trigger: Fields, settings: Settings) -> Sources:
    names = ("percent", "period_ms", "netting", "reset_on_quote")
    every = [name for name in TABLES["arm"].optional if name != "class"]
    rule = settings.arm_rule(trigger["mpid"], trigger["class"])
    yield from ((name, _venue(settings, f"arm_{name}")) for name in names[:2])
    yield from ((name, Source(getattr(rule, name), None)) for name in names[2:])
    for klass in ("", trigger["class"]):
        yield from _entry(settings, "arm", (trigger["mpid"], klass), *every)


def _class(trigger: Fields, settings: Settings) -> Sources:
    for klass in ("", trigger["class"]):
        yield from _entry(settings, "class_protection", (trigger["mpid"], klass), "triggers", "period_ms")


def _firm(trigger: Fields, settings: Settings) -> Sources:
    yield from _entry(settings, "firm_protection", (trigger["firm"],), "classes", "period_ms", "only")
    yield from _entry(settings, "firm", (trigger["firm"],), "mpids")


def _ssp(trigger: Fields, settings: Settings) -> Sources:
    yield from _entry(settings, "ssp", (trigger["mpid"],), "mpid")
    yield "ssp_reset_by", _venue(settings, "ssp_reset_by")


def _rpm(trigger: Fields, settings: Settings) -> Sources:
    firm, group = trigger.get("firm") or "", trigger.get("group") or ""
    identity = (firm, group, trigger["counts"], trigger["settings"]["id"] or "")
    yield from _entry(settings, "rpm", identity, "limit", "period_ms", "action", "warn_at")
    yield from _entry(settings, "firm", (firm,), "mpids")
    yield from _entry(settings, "group", (group,), "firms", "owner", "basis")
    yield "rpm_admits_exempt_orders", _venue(settings, "rpm_admits_exempt_orders")


READERS: Final = {"arm": _arm, "class_protection": _class, "firm_protection": _firm, "ssp": _ssp, "rpm": _rpm}
"""By the protection's table in the settings."""
