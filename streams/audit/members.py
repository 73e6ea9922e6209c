"""Whose a decision, a block or a window is."""

from riskfuse.schemas.events import Record
from riskfuse.schemas.settings import Settings


def firm_of(mpid: str, settings: Settings) -> str:
    """An MPID that no firm lists is its own firm."""
    return settings.firm_of.get(mpid, mpid)


def concerns_firm(record: Record, firm: str, settings: Settings) -> bool:
    """Whether a record is about the firm, one of its MPIDs, or a group that it is in or owns."""
    if record.get("firm") == firm or (record.get("mpid") and firm_of(record["mpid"], settings) == firm):
        return True
    group = settings.groups.get(record.get("group") or "")
    return group is not None and (firm in group["firms"] or firm == group["owner"])
