"""Edits: changes of single fields of one entry, which keeps its other fields.

An edit is plain data, as the `edit` list of a settings change holds it:

    {"table": "arm", "mpid": "MM1", "set": {"percent": 120}, "unset": ["netting"], "remove": False}

Who may make one is a rule, in `processors/settings_changes.py`.
"""

from collections.abc import Iterable
from typing import Any, Final

from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.settings.tables import ALL_TABLES, Table, described, given_keys, read_list

EDITS_MAX: Final = 100  # in one change

_OWNER_KEYS: Final = ("mpid", "firm", "group")
_SIBLINGS_SHOWN: Final = 5


def edit_of(table: str, given: Fields, unset: Iterable[str] = (), remove: bool = False) -> Record:
    """Builds a valid edit. `given` has the keys that identify the entry, and the fields to set.

    Send it as `event_from("settings", {"ts": ..., "by": ..., "requested_by": ..., "edit": [edit]})`.
    """
    identity = ALL_TABLES[fields.choice("table", table, tuple(ALL_TABLES))].identity
    key = {name: given[name] for name in identity if name in given}
    values = {name: value for name, value in given.items() if name not in identity}
    return _read_edit(table, {"table": table, **key, "set": values, "unset": list(unset), "remove": remove})


def scope_of(table: str, entry: Record) -> Record:
    """Returns the MPID, class, firm or group that an entry is about, under those names."""
    return {table: entry["id"]} if table in ("class", "firm", "group") else entry


def read_edits(raw: object) -> list[Record]:
    edits = read_list("edit", raw, _read_edit, EDITS_MAX)
    names = [described(edit["table"], edit) for edit in edits]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise BadInputError(f"edit[{index}]", f"{name} is edited twice; put all its fields in one edit")
    return edits


def stored_edit(raw: Fields) -> Record:
    """Gives an edit its one form. No value is converted, so the journal gives back just what arrived."""
    key = ALL_TABLES[raw["table"]].key_of({name: value for name, value in raw.items() if value is not None})
    actions = {
        "set": raw.get("set") or {},
        "unset": raw.get("unset") or [],
        "remove": raw.get("remove") or False,
    }
    return {"table": raw["table"], **key, **actions}


def _read_edit(place: str, raw: Any) -> Record:
    try:
        name = fields.choice("table", raw.get("table") if isinstance(raw, dict) else None, tuple(ALL_TABLES))
        table = ALL_TABLES[name]
        given = given_keys(raw, ["table", *table.identity, "set", "unset", "remove"])
        _check_key(table, given)
        _check_actions(table, given)
    except BadInputError as error:
        raise error.within(place) from None
    return stored_edit(given)


def _check_key(table: Table, edit: Record) -> None:
    for key in table.identity:
        if key in edit or key in table.needed:
            table.checks[key](key, edit.get(key))
    if "group" in table.identity and ("firm" in edit) == ("group" in edit):
        raise BadInputError("firm", "give either firm or group")


def _check_actions(table: Table, edit: Record) -> None:
    values, unset = edit.get("set", {}), read_list("unset", edit.get("unset", []), fields.name)
    if not isinstance(values, dict):
        raise BadInputError("set", f"must be a table of keys, not {fields.shown(values)}")
    for key in (*values, *unset):
        if key in table.identity:
            raise BadInputError(key, "identifies the entry, so it cannot be set or unset")
        if key not in table.fields:
            raise fields.unknown_key(key, table.fields or table.identity)
    for key, value in values.items():
        table.checks[key](key, value)
    for key in unset:
        if key in values:
            raise BadInputError(key, "cannot be both set and unset")
        if key in table.needed:
            raise BadInputError(key, "has no default, so it cannot be unset; remove the entry instead")
    if not fields.flag("remove", edit.get("remove", False)):
        if table.fields and not values and not unset:
            raise BadInputError("", f"names no field to set or unset; they are {', '.join(table.fields)}")
    elif values or unset or not table.identity:
        raise BadInputError("remove", "takes no fields, and applies only to a table that has entries")


def as_whole_entries(edits: list[Record], settings: Settings) -> tuple[Record, list[Record]]:
    """Returns the entries to set and the keys to remove that make these edits to these settings."""
    entries: Record = {}
    removals: list[Record] = []
    for edit in edits:
        name, table = edit["table"], ALL_TABLES[edit["table"]]
        entry = None if edit["remove"] else _edited(edit, settings)
        if name == "exchange":
            entries[name] = entry
        elif entry is None or (table.fields and entry.keys().isdisjoint(table.fields)):
            removals.append({"table": name, **table.key_of(edit)})
        else:
            entries.setdefault(name, []).append(entry)
    return entries, removals


def _edited(edit: Record, settings: Settings) -> Record:
    table, name = ALL_TABLES[edit["table"]], described(edit["table"], edit)
    old = settings.entries_of(edit["table"]).get(table.identity_of(edit))
    entry = (old or table.key_of(edit)) | edit["set"]
    if old is None:
        lacking = [key for key in table.needed if key not in entry]
        if lacking or (edit["unset"] and not edit["set"]):
            needs = f", and a new one needs {', '.join(lacking)} too" if edit["set"] else ""
            raise BadInputError(name, f"there is no such entry{needs}{_siblings(edit, settings)}")
    return table.read(name, {key: value for key, value in entry.items() if key not in edit["unset"]})


def _siblings(edit: Record, settings: Settings) -> str:
    """Suggests the entries that the same MPID, firm or group does have in the table."""
    found = [
        described(edit["table"], entry)
        for entry in settings.rows(edit["table"])
        if any(key in edit and edit[key] == entry.get(key) for key in _OWNER_KEYS)
    ]
    return f"; did you mean {' or '.join(found[:_SIBLINGS_SHOWN])}?" if found else ""
