"""Plans: the settings that a simulation starts with, and those after each change in the input."""

from collections.abc import Sequence

from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.settings.tables import TABLES

Plan = Sequence[Settings]


def constant(settings: Settings, like: Plan) -> Plan:
    """Returns a plan that keeps the same settings through every change in `like`."""
    return [settings] * len(like)


def overlaid(plan: Plan, reference: Settings, other: Settings) -> Plan:
    """Applies the differences between `reference` and `other` to every version in a plan, field by field.

    So settings that equal the reference change nothing, and no change in the input undoes what is tried.
    """
    entries, removals = reference.difference(other)

    def overlay(settings: Settings) -> Settings:
        present = [
            key for key in removals if TABLES[key["table"]].identity_of(key) in settings.tables[key["table"]]
        ]
        tried = {
            name: [_tried(name, entry, reference, settings) for entry in entries[name]]
            for name in TABLES.keys() & entries
        }
        return settings.changed(entries | tried, present, settings.version)

    return [overlay(settings) for settings in plan]


def _tried(table: str, entry: Record, reference: Settings, settings: Settings) -> Record:
    identity = TABLES[table].identity_of(entry)
    was, now = reference.tables[table].get(identity, {}), settings.tables[table].get(identity)
    if now is None:
        return entry
    kept = {key: value for key, value in now.items() if key in entry or key not in was}
    return kept | {key: value for key, value in entry.items() if was.get(key) != value}


def with_tables(settings: Settings, **rows: list[dict[str, object]]) -> Settings:
    """Replaces whole tables of the settings. The result is not checked, so a limit may be out of range."""
    tables = {name: {TABLES[name].identity_of(row): row for row in given} for name, given in rows.items()}
    return Settings(settings.version, settings.venue, settings.overrides, settings.tables | tables)
