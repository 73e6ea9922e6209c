"""Settings over the length of a tape: a plan has the first, and then those after each change."""

from collections.abc import Sequence

from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.settings.tables import TABLES

Plan = Sequence[Settings]


def held(settings: Settings, like: Plan) -> Plan:
    return [settings] * len(like)


def overlaid(plan: Plan, reference: Settings, other: Settings) -> Plan:
    """Follows the plan's changes, but where `other` differs from `reference` it holds throughout.

    So settings that equal the reference change nothing, and no logged change undoes the one being tried.
    """
    entries, removals = reference.difference(other)

    def overlay(settings: Settings) -> Settings:
        present = [
            key for key in removals if TABLES[key["table"]].identity_of(key) in settings.tables[key["table"]]
        ]
        return settings.changed(entries, present, settings.version)

    return [overlay(settings) for settings in plan]


def with_tables(settings: Settings, **rows: list[dict[str, object]]) -> Settings:
    """With whole tables replaced. The result is not checked, so a limit can be lifted out of range."""
    tables = {name: {TABLES[name].identity_of(row): row for row in given} for name, given in rows.items()}
    return Settings(settings.version, settings.venue, settings.overrides, settings.tables | tables)
