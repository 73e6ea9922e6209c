"""Finds the members of the partitions that are not protecting them, for `status` and for the console."""

from collections.abc import Iterable, Mapping
from typing import TypedDict

from riskfuse.schemas.coverage import Coverage, CoverageState
from riskfuse.schemas.members import Filter, firm_of
from riskfuse.schemas.routes import partition_of, routes_of
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.text import format_ts


class Unprotected(TypedDict):
    """One partition that is not protecting its members."""

    partition: int
    state: CoverageState
    detail: str
    since: str | None
    members: list[str]  # firms, and MPIDs that no firm lists


class Placement:
    """Says which partitions decide for each member, under one version of the settings."""

    def __init__(self, settings: Settings, partitions: int) -> None:
        self._settings = settings
        self._partitions = partitions
        self._routes = routes_of(settings)

    def partitions_of(self, member: str) -> set[int]:
        """Returns the partition of a member's quotes and that of its orders, which differ in a group."""
        keys = member, self._routes.key_of(("firm", member))
        return {partition_of(key, self._partitions) for key in keys}

    def unprotected(
        self, coverages: Mapping[int, Coverage], wanted: Filter, mpids_seen: Iterable[str]
    ) -> list[Unprotected]:
        """Returns the unprotected partitions that affect the filter's firm or MPID, or else all of them."""
        faults = {partition: each for partition, each in sorted(coverages.items()) if not each.is_protected}
        if not faults:
            return []
        named = {wanted.firm, wanted.mpid and firm_of(wanted.mpid, self._settings)} - {None}
        members = named or {*self._settings.mpids, *(firm_of(mpid, self._settings) for mpid in mpids_seen)}
        found = {partition: described(partition, coverage) for partition, coverage in faults.items()}
        for member in sorted(filter(None, members)):
            for partition in self.partitions_of(member) & found.keys():
                found[partition]["members"].append(member)
        return [each for each in found.values() if each["members"] or not named]


def described(partition: int, coverage: Coverage) -> Unprotected:
    state, detail, since = coverage
    since_text = None if since is None else format_ts(since)
    return {"partition": partition, "state": state, "detail": detail, "since": since_text, "members": []}
