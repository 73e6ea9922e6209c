"""The history of the settings: each version, and who changed which field and when.

Versions are in the order in which they were granted, which no sender's time can alter.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from riskfuse.schemas.avro import wire
from riskfuse.schemas.events import Record, SettingsChange
from riskfuse.schemas.members import KnownNames, concerns_firm
from riskfuse.schemas.settings.differences import Difference, differences
from riskfuse.schemas.settings.edits import scope_of
from riskfuse.schemas.settings.model import Settings
from riskfuse.streams.log import Keyed, Log, changed_by, grant_in


class Version(NamedTuple):
    before: Settings
    settings: Settings
    trail: Record  # version, ts, received_ts, by, id, requested_by, operator and note


def versions_from(records: Iterable[Keyed]) -> Iterator[Version]:
    """Yields the versions that the records of the settings topic make, from the first."""
    settings = Settings()
    for _, key, value in records:
        before, settings = settings, changed_by(settings, value)
        change = wire.decode_stored_event(value)
        assert isinstance(change, SettingsChange)  # `changed_by` has accepted it
        trail = {"version": settings.version, "ts": change.ts, **grant_in(key)._asdict(), "id": change.id}
        who = {"requested_by": change.requested_by, "operator": change.operator, "note": change.note}
        yield Version(before, settings, trail | who)


def versions_in(log: Log) -> Iterator[Version]:
    return versions_from(log.read_keyed(("settings", 0), *log.bounds(("settings", 0))))


def time_of(trail: Record) -> int:
    """Returns the broker's time for a change. Its own time serves only if none was recorded, as by 0.1.0."""
    ts: int = trail["received_ts"] or trail["ts"]
    return ts


def note_names(version: Version, known: KnownNames) -> None:
    """Adds the names that a version brought. Most change one limit, and then only that entry is read."""
    found = differences(version.before, version.settings)
    if any(each.table in ("class", "firm", "group", "firm_protection") for each in found):
        known.add_settings(version.settings)
    for each in found:
        known.add_record(each.entry)


def field_changes(versions: Iterable[Version], firm: str | None = None) -> Iterator[Record]:
    """Yields a record for each field that each version changed, oldest first.

    It has the version's trail, and the `table`, `entry`, `field`, `old` and `new` of a `Difference`. With
    `firm`, it keeps the entries of that firm, its MPIDs and its groups, and what applies to every firm.
    """
    for version in versions:
        for difference in differences(version.before, version.settings):
            if firm is None or _bears_on(firm, difference, version):
                yield {"type": "settings_change", **version.trail, **difference._asdict()}


def _bears_on(firm: str, difference: Difference, version: Version) -> bool:
    scope = scope_of(difference.table, difference.entry)
    if scope.keys().isdisjoint(("mpid", "firm", "group")):
        return True
    return concerns_firm(scope, firm, version.before) or concerns_firm(scope, firm, version.settings)
