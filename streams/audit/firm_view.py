"""What one firm may see of the settings' history, and of the evidence behind a trigger.

An MPID takes its blocks, its counts and its settings with it to another firm, and a group counts the orders
of all its firms. So a firm's own trigger can rest on other firms' events, which its report must leave out.
"""

from collections.abc import Iterator, Sequence
from typing import Final

from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.members import firm_of
from riskfuse.schemas.settings.model import Settings
from riskfuse.streams.audit.settings_history import Version, field_changes, versions_in
from riskfuse.streams.audit.spells import PartitionSpells
from riskfuse.streams.log import Log

_LISTS_OF_FIRMS: Final = ("firms", "signed_by")


class FirmView:
    def __init__(self, log: Log, firm: str, partitions: Sequence[PartitionSpells]) -> None:
        self.changes: list[Record] = []  # each field of the firm's that was ever changed
        self.trails: dict[int, Record] = {}  # who made each version, as far as the firm may know
        self._firm = firm
        self._partitions = partitions
        self._joins: dict[str, list[int]] = {}  # the versions by which each MPID became the firm's
        self._transfers: dict[str, list[int]] = {}  # those of them that followed a time in another firm
        self._elsewhere: set[str] = set()
        for version in versions_in(log):
            every = list(field_changes([version]))
            self._note_moves(version, every)
            own = list(self._own_changes(version))
            # A note on a change to several firms' entries may speak of any of them.
            private = () if own == every else ("id", "requested_by", "note")
            trail = self.trails[version.settings.version] = version.trail | dict.fromkeys(private)
            self.changes += [change | trail for change in own]

    def _note_moves(self, version: Version, changes: list[Record]) -> None:
        lists = [change for change in changes if (change["table"], change["field"]) == ("firm", "mpids")]
        for mpid in {mpid for change in lists for key in ("old", "new") for mpid in change[key] or ()}:
            if self._owns(mpid, version.settings) and not self._owns(mpid, version.before):
                self._joins.setdefault(mpid, []).append(version.settings.version)
                if mpid in self._elsewhere:
                    self._elsewhere.remove(mpid)
                    self._transfers.setdefault(mpid, []).append(version.settings.version)
            elif version.settings.firm_of.get(mpid, self._firm) != self._firm:
                self._elsewhere.add(mpid)

    def _own_changes(self, version: Version) -> Iterator[Record]:
        for change in field_changes([version], self._firm):
            mpid, field = change["entry"].get("mpid"), change["field"]
            old, new = self._value(field, change["old"]), self._value(field, change["new"])
            if old != new and (mpid is None or self._owns(mpid, version.settings)):
                yield change | {"old": old, "new": new} | _marked(field)

    def _owns(self, mpid: str, settings: Settings) -> bool:
        return firm_of(mpid, settings) == self._firm

    def _value(self, field: str, value: object) -> object:
        if field in _LISTS_OF_FIRMS and isinstance(value, list):
            return [firm for firm in value if firm == self._firm]
        return value

    def joined(self, mpid: str, version: int) -> Record | None:
        """Returns the last change, up to this version, by which the MPID became the firm's."""
        return self.trails.get(_last(self._joins, mpid, version))

    def transferred(self, mpid: str, version: int) -> Record | None:
        """The same, if the MPID had been another firm's and not merely unlisted."""
        return self.trails.get(_last(self._transfers, mpid, version))

    def may_see(self, counted: Fields, trigger: Fields, settings: Settings) -> bool:
        """Whether a fill, order or ARM trigger that was counted under these settings was the firm's."""
        if trigger.get("firm") == self._firm:  # its own count, to which an MPID that has left may have added
            return True
        if not self._owns(counted["mpid"], settings):
            return False
        transfer = self.transferred(counted["mpid"], settings.version)
        return transfer is None or counted["ts"] > self.market_time(transfer)

    def market_time(self, trail: Record) -> int:
        """Returns when a change took effect by the clock of the events, which may not be its sender's."""
        version = trail["version"]
        seen = [each.market_at[version] for each in self._partitions if version in each.market_at]
        if any(min(each.market_at) < version <= max(each.market_at) for each in self._partitions):
            return max(seen)
        latest = max(each.market_at[min(each.market_at)] for each in self._partitions)
        received = trail["received_ts"] or 0
        dated: int = max(trail["ts"], received if received <= latest else 0)
        return min(dated, latest)

    def setting(self, setting: Record, trigger: Fields, version: int) -> Record:
        """Returns one of the settings behind a trigger, without what it says of other firms."""
        set_by = setting["set_by"] and self.trails[setting["set_by"]["version"]]
        is_mpids = trigger.get("mpid") and setting["entry"] not in (None, "[exchange]")
        if is_mpids and set_by["version"] < _last(self._transfers, trigger["mpid"], version):
            set_by = {"version": set_by["version"]}
        value = self._value(setting["name"], setting["value"])
        return setting | {"value": value, "set_by": set_by} | _marked(setting["name"])


def _marked(field: str) -> Record:
    return {"is_partial": True} if field in _LISTS_OF_FIRMS else {}


def _last(versions: dict[str, list[int]], mpid: str, most: int) -> int:
    return max((version for version in versions.get(mpid, ()) if version <= most), default=0)
