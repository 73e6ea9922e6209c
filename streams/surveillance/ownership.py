"""Remembers which firm each MPID was in, and which firms each group had, so that history stays with them."""

from typing import Final

from riskfuse.schemas.settings.model import NS_PER_MS, Settings

_WAIT_MAX_MS: Final = 3_600_000


def moment_of(ts: int, written_ms: int) -> int:
    """Returns when a decision's event happened, in milliseconds, on the clock that dates settings changes.

    An event may have waited to be decided, so its own time counts. But one that is dated ahead, or long ago,
    has a wrong clock or is from an old day that was played again, and then the time of writing counts.
    """
    ms = ts // NS_PER_MS
    return ms if written_ms - _WAIT_MAX_MS <= ms <= written_ms else written_ms


class Ownership:
    """What an MPID did before any firm listed it belongs to the first firm that did."""

    def __init__(self) -> None:
        self._first_firm: dict[str, str] = {}
        self._moves: dict[str, list[tuple[int, str]]] = {}
        self._groups: dict[str, list[tuple[int, tuple[str, ...]]]] = {}
        self._firm_of: dict[str, str] = {}

    def add(self, settings: Settings, written_ms: int) -> None:
        """Takes the next version of the settings."""
        for mpid in {mpid for mpid, _ in self._firm_of.items() ^ settings.firm_of.items()}:
            firm = settings.firm_of.get(mpid, mpid)
            if mpid in self._first_firm:
                self._moves.setdefault(mpid, []).append((written_ms, firm))
            else:
                self._first_firm[mpid] = firm
        self._firm_of = settings.firm_of
        for name, group in settings.groups.items():
            firms, changes = (group["owner"], *sorted(group["firms"])), self._groups.setdefault(name, [])
            if not changes or changes[-1][1] != firms:
                changes.append((written_ms, firms))

    def moved_to(self, mpid: str, moment: int) -> str | None:
        """Returns the firm that an MPID was in at a moment, or None if that was its first."""
        firm = next((firm for ms, firm in reversed(self._moves.get(mpid, ())) if ms < moment), None)
        return firm and self.unless_first(mpid, firm)

    def unless_first(self, mpid: str, firm: str) -> str | None:
        return None if firm == self.first_firm(mpid) else firm

    def first_firm(self, mpid: str) -> str:
        return self._first_firm.get(mpid, mpid)

    def firm_at(self, mpid: str, moment: int) -> str:
        return self.moved_to(mpid, moment) or self.first_firm(mpid)

    def firms_at(self, group: str, moment: int) -> tuple[str, ...]:
        """Returns a group's owner at a moment, and then its firms."""
        changes = self._groups.get(group, [(0, ())])
        return next((firms for ms, firms in reversed(changes) if ms < moment), changes[0][1])

    def last_owner(self, group: str | None) -> str | None:
        """A deleted group's block is still reset by its last owner."""
        changes = self._groups.get(group or "")
        return changes[-1][1][0] if changes else None
