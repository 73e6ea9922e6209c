"""Finds the firm that a decision, a block or a window belongs to."""

from typing import NamedTuple

from riskfuse.schemas.events import Fields
from riskfuse.schemas.settings.model import Settings, owner_of


def firm_of(mpid: str, settings: Settings) -> str:
    """An MPID that no firm lists is its own firm."""
    return settings.firm_of.get(mpid, mpid)


def concerns_firm(record: Fields, firm: str, settings: Settings) -> bool:
    """Whether a record is about the firm, one of its MPIDs, or a group that it is in or owns."""
    if record.get("firm") == firm or (record.get("mpid") and firm_of(record["mpid"], settings) == firm):
        return True
    group = settings.groups.get(record.get("group") or "")
    return group is not None and (firm in group["firms"] or firm == group["owner"])


class Filter(NamedTuple):
    firm: str | None
    mpid: str | None
    klass: str | None

    def admits(self, record: Fields, settings: Settings) -> bool:
        """Whether a block, pause or window bears on the firm, the MPID and the class."""
        if self.firm is not None and not concerns_firm(record, self.firm, settings):
            return False
        if self.mpid is not None and self.mpid not in _mpids(record, settings):
            return False
        return self.klass is None or _covers_class(record, self.klass, settings)


def _mpids(record: Fields, settings: Settings) -> list[str]:
    if record.get("mpid"):
        return [record["mpid"]]
    return settings.mpids_of(owner_of(record.get("firm"), record.get("group")))


def _covers_class(record: Fields, klass: str, settings: Settings) -> bool:
    """A strategy's block does not say its class. It is kept, as hiding a block would be worse."""
    if record.get("market") == "simple":
        return settings.class_of(record["instrument"]) == klass
    return record.get("class") in (None, klass) and klass in (record.get("classes") or [klass])
