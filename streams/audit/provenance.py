"""Finds where each setting behind a trigger came from, and who last changed it."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, Final, NamedTuple

from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.settings.differences import differences
from riskfuse.schemas.settings.edits import scope_of
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.settings.tables import TABLES
from riskfuse.streams.audit.settings_history import Version, versions_in
from riskfuse.streams.errors import StreamError
from riskfuse.streams.log import Log

Names = tuple[str | None, str | None]
"""The MPID, group or firm that a trigger or an entry is about, and its class. None stands for all."""


class Source(NamedTuple):
    value: Any
    entry: str | None  # as the settings file has it; None for a default


class _Followed:
    """The settings that one kind of trigger has, followed from version to version."""

    def __init__(self, trigger: Fields) -> None:
        self._trigger = trigger
        self._sources = _sources(trigger, Settings())
        self._set_by: dict[str, Record] = {}

    def update(self, version: Version) -> None:
        """Notes the change if it gave a setting its value or its source."""
        before, self._sources = self._sources, _sources(self._trigger, version.settings)
        self._set_by |= {
            name: version.trail for name, now in self._sources.items() if before.get(name) != now
        }

    def agrees_with(self, in_force: Settings) -> bool:
        return self._sources == _sources(self._trigger, in_force)

    def records(self) -> list[Record]:
        return [
            {"name": name, "value": value, "entry": entry, "set_by": self._set_by.get(name)}
            for name, (value, entry) in self._sources.items()
        ]


def settings_behind(log: Log, asked: Sequence[tuple[Fields, Settings]]) -> list[list[Record]]:
    """Returns the settings of each trigger, given what was in force then. It reads the changes only once."""
    followed = {_kind_of(trigger): _Followed(trigger) for trigger, _ in asked}
    by_names: dict[Names, list[_Followed]] = {}
    for ((owner, klass), _), each in followed.items():
        for names in {(None, None), (owner, None), (owner, klass)}:
            by_names.setdefault(names, []).append(each)
    versions, reached, found = versions_in(log), 0, {}
    for index, (trigger, in_force) in sorted(enumerate(asked), key=lambda pair: pair[1][1].version):
        for version in islice(versions, in_force.version - reached):
            reached = version.settings.version
            changed = {
                _names_in(scope_of(d.table, d.entry)) for d in differences(version.before, version.settings)
            }
            for each in {each for names in changed for each in by_names.get(names, ())}:
                each.update(version)
        if reached != in_force.version or not followed[_kind_of(trigger)].agrees_with(in_force):
            raise StreamError(
                f"{log.prefix}.settings does not hold the changes that the journal had made by version "
                f"{in_force.version}; it must be kept for ever, and written only by workers"
            )
        found[index] = followed[_kind_of(trigger)].records()
    return [found[index] for index in range(len(asked))]


def _names_in(scope: Fields) -> Names:
    return scope.get("mpid") or scope.get("group") or scope.get("firm"), scope.get("class")


def _kind_of(trigger: Fields) -> tuple[Names, object]:
    """Triggers of one kind take their settings from the same entries."""
    rate = trigger.get("group"), trigger.get("counts"), trigger["settings"].get("id")
    return _names_in(trigger), (trigger["protection"], *rate)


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
