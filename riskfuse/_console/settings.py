"""Lists the limits in force and their history, and describes the fields that an edit may set."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import asdict
from functools import lru_cache, partial
from typing import Any, Final

from riskfuse._console.query import Query, check_parameters
from riskfuse.schemas.avro import wire
from riskfuse.schemas.events import Record
from riskfuse.schemas.members import MEMBER_TABLES, entry_owner
from riskfuse.schemas.settings.edits import scope_of
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.settings.tables import TABLES
from riskfuse.streams.audit.firm_view import FirmView
from riskfuse.streams.audit.settings_history import field_changes, time_of, versions_in
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import KafkaLog
from riskfuse.streams.kafka.threads import Background, awaited

PARAMETERS: Final = ("q", "firm", "mpid", "limit", "offset")
FIELD_TYPES: Final = ("name", "whole", "number", "flag", "choice", "names", "numbers", "weights")

_HISTORIES_CACHED: Final = 32  # one for each firm whose page has the history open
_SCALARS: Final = {"string": "name", "long": "whole", "double": "number", "boolean": "flag"}


def _protection_of(table: str) -> str | None:
    return table.removesuffix("_protection") if table in MEMBER_TABLES else None


def tables(_query: Query, given: Mapping[str, str]) -> Record:
    """Describes each table that holds limits, from the schema, so that the page's forms follow it."""
    check_parameters(given, ())
    entries = next(field for field in wire.SCHEMAS["settings"]["fields"] if field["name"] == "set")
    records = {field["name"]: field["type"] for field in entries["type"]["fields"]}
    items = [
        {"table": name, "protection": _protection_of(name)}
        | {"fields": [_field(name, field) for field in records[name]["items"]["fields"]]}
        for name in MEMBER_TABLES
    ]
    return {"items": items}


def _field(table: str, field: Record) -> Record:
    name, kind = field["name"], field["type"][-1] if isinstance(field["type"], list) else field["type"]
    found = {"name": name, "doc": field["doc"]}
    found |= {"identity": name in TABLES[table].identity, "required": name in TABLES[table].needed}
    if isinstance(kind, str):
        return found | {"type": _SCALARS[kind]}
    if kind["type"] == "enum":
        return found | {"type": "choice", "choices": [each for each in kind["symbols"] if each != "unknown"]}
    return found | {"type": "weights" if kind["type"] == "map" else f"{_SCALARS[kind['items']]}s"}


@lru_cache(1)
def _entries(settings: Settings) -> list[tuple[str, Record]]:
    """ARM is always on, so an MPID with no entry for all classes is given an empty one."""
    found = [(table, entry) for table in MEMBER_TABLES for entry in settings.rows(table)]
    found += [
        ("arm", {"mpid": mpid}) for mpid in settings.firm_of if (mpid, "") not in settings.tables["arm"]
    ]

    def place(each: tuple[str, Record]) -> tuple[Any, ...]:
        table, entry = each
        return (
            entry_owner(entry, settings) or "",
            MEMBER_TABLES.index(table),
            TABLES[table].identity_of(entry),
        )

    return sorted(found, key=place)


def find_entries(query: Query) -> list[tuple[str, Record]]:
    return [each for each in _entries(query.settings) if query.admits(each[1])]


def described_entry(query: Query, found: tuple[str, Record]) -> Record:
    (table, entry), settings, user = found, query.settings, query.user
    key = TABLES[table].key_of(entry)
    is_owner = user.role == "member" and entry_owner(entry, settings) == user.firm
    return {
        "table": table,
        "protection": _protection_of(table),
        "member": query.member_of(key),
        "entry": key,
        "stored": TABLES[table].identity_of(entry) in settings.tables[table],
        "values": {name: value for name, value in entry.items() if name not in key},
        "inherited": _inherited(entry, settings) if table == "arm" else {},
        "may_edit": is_owner or user.role == "help_desk",
    }


def _inherited(entry: Record, settings: Settings) -> Record:
    """Returns what an ARM entry takes from the MPID's entry for all classes, and from the venue."""
    rule = asdict(settings.arm_rule(entry["mpid"], entry.get("class", "")))
    return {name: value for name, value in rule.items() if value and name not in entry}


class SettingsHistory:
    """Reads the settings topic again for each new version, on a thread of its own."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._thread = Background("console-settings")
        self._cached = lru_cache(_HISTORIES_CACHED)(self._read)

    async def changes(self, query: Query) -> list[Record]:
        """Returns each changed field, the newest version first. A member gets what its report would give."""
        every = await awaited(self._thread, partial(self._cached, query.settings.version, query.user.firm))
        return list(_matching(every, query))

    def _read(self, _version: int, firm: str | None) -> list[Record]:
        with closing(KafkaLog(self._cluster, 1)) as log:
            found = field_changes(versions_in(log)) if firm is None else FirmView(log, firm, []).changes
            return sorted(found, key=lambda change: -change["version"])


def _matching(changes: list[Record], query: Query) -> Iterator[Record]:
    for change in changes:
        scope = scope_of(change["table"], change["entry"])
        is_everyones = scope.keys().isdisjoint(("mpid", "firm", "group"))
        if is_everyones or query.admits(scope):
            yield change


def described_change(query: Query, change: Record) -> Record:
    member = query.member_of(scope_of(change["table"], change["entry"]))
    shown = {key: value for key, value in change.items() if key not in ("type", "received_ts")}
    return shown | {"ts": time_of(change), "member": member, "protection": _protection_of(change["table"])}
