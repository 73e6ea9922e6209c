"""How two versions of the settings differ, field by field."""

from collections.abc import Iterator
from itertools import compress, islice
from operator import is_not
from typing import Any, Final, NamedTuple

from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.settings.tables import ALL_TABLES, Identity, described, toml_value

ENABLED: Final = "enabled"
"""Stands for the presence of an `ssp` entry, which has no field of its own."""


class Difference(NamedTuple):
    """One field's two values. None means that the field, or its entry, is not there."""

    table: str  # or "venue"
    entry: Record  # the keys that identify it
    field: str
    old: Any
    new: Any

    @property
    def place(self) -> tuple[str, Identity, str]:
        identity = () if self.table == "venue" else ALL_TABLES[self.table].identity_of(self.entry)
        return self.table, identity, self.field

    @property
    def name(self) -> str:
        """Names the field as an error does, such as `arm(mpid=MM1).percent`."""
        return "venue" if self.table == "venue" else f"{described(self.table, self.entry)}.{self.field}"

    def __str__(self) -> str:
        return f"{self.name}: {value_text(self.old)} -> {value_text(self.new)}"


def value_text(value: object) -> str:
    return "unset" if value is None else toml_value(value)


def differences(before: Settings, after: Settings) -> list[Difference]:
    found = (
        [] if before.venue == after.venue else [Difference("venue", {}, "venue", before.venue, after.venue)]
    )
    for name in ALL_TABLES:
        old, new = before.entries_of(name), after.entries_of(name)
        for identity in () if old is new else _unshared(old, new):
            found += _in_entry(name, old.get(identity), new.get(identity))
    return found


def _unshared(old: dict[Identity, Record], new: dict[Identity, Record]) -> list[Identity]:
    """Two versions share the entries that did not change. Those are nearly all, and stay in their order."""
    moved = list(map(is_not, old.values(), new.values()))
    keys = [*compress(old, moved), *islice(old, len(moved), None)]
    keys += [*compress(new, moved), *islice(new, len(moved), None)]
    return [key for key in dict.fromkeys(keys) if old.get(key) is not new.get(key)]


def _in_entry(name: str, old: Record | None, new: Record | None) -> Iterator[Difference]:
    if old == new:
        return
    table = ALL_TABLES[name]
    key = table.key_of(old or new or {})
    if not table.fields:
        yield Difference(name, key, ENABLED, old is not None, new is not None)
    for field in table.fields:
        if (was := (old or {}).get(field)) != (now := (new or {}).get(field)):
            yield Difference(name, key, field, was, now)
