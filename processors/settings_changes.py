"""Who may change which settings.

The filings have members establish their own limits (MIAX Rules 612 and 519A). So a member may edit the
protections of its own firm and MPIDs, and the rates of a group that it owns, within the venue's bounds.
Everything else stays with the Help Desk.

A change that cannot be granted changes nothing. It gets the first reason that applies: help_desk_only,
owner_only, stale_settings and invalid_settings.
"""

from collections.abc import Callable
from dataclasses import replace
from textwrap import shorten
from typing import Final

from riskfuse.processors.answers import granted, refused
from riskfuse.schemas.decisions import Outcome
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record, SettingsChange
from riskfuse.schemas.members import MEMBER_TABLES, entry_owner
from riskfuse.schemas.settings.checks import checked, class_doubts
from riskfuse.schemas.settings.differences import differences
from riskfuse.schemas.settings.edits import as_whole_entries
from riskfuse.schemas.settings.model import Settings, owner_of
from riskfuse.schemas.settings.tables import described

MEMBER_RATES_MAX: Final = 16  # for one owner, as each rate adds to the cost of an order on its partition

_SHOWN_MAX: Final = 10
_TOLD_CHARS_MAX: Final = 500  # for one field, which may hold a long list


def decide(
    change: SettingsChange, settings: Settings, adopt: Callable[[Settings, SettingsChange], None]
) -> Outcome:
    """Decides a change. `adopt` gets the new settings, and the change with its edits as whole entries."""
    if change.by == "member" and (refusal := _lack_of_authority(change, settings)):
        return refusal
    if change.base_version not in (None, settings.version):
        made = f"it was made against version {change.base_version}"
        return refused("stale_settings", f"{made}, and version {settings.version} is in force")
    try:
        entries, removals = (
            as_whole_entries(change.edit, settings) if change.edit else (change.set, change.remove)
        )
        # No entry of a member's can make another invalid, and the partition waits while they are checked.
        changed = checked(settings.changed(entries, removals), entries if change.by == "member" else None)
        for edit in change.edit:
            _check_edit(edit, change, settings, changed)
    except BadInputError as error:
        return refused("invalid_settings", str(error))
    adopt(changed, replace(change, set=entries, remove=removals, edit=[]))
    if not change.edit:
        return granted("settings changed", changed.version)
    told = _listed([shorten(str(each), _TOLD_CHARS_MAX) for each in differences(settings, changed)], "; ")
    return granted(told or "the settings already had these values", changed.version)


def _lack_of_authority(change: SettingsChange, settings: Settings) -> Outcome | None:
    for edit in change.edit:
        if edit["table"] not in MEMBER_TABLES:
            may = f"a member may change {', '.join(MEMBER_TABLES)}"
            return refused("help_desk_only", f"only the Help Desk may change {edit['table']}; {may}")
    firm = change.requested_by
    if firm is None:
        return refused("owner_only", "requested_by is missing; it must be the firm that owns the entry")
    for edit in change.edit:
        if entry_owner(edit, settings) != firm:
            whose = f"{described(edit['table'], edit)} does not belong to {firm}"
            return refused("owner_only", f"{whose}, {_holdings(firm, edit, settings)}")
    return None


def _holdings(firm: str, edit: Record, settings: Settings) -> str:
    """Says what the firm does own, in case a name is mistyped."""
    if "group" in edit:
        groups = [name for name, group in settings.groups.items() if group["owner"] == firm]
        return f"which owns {_listed(groups, ', ') or 'no group'}"
    if firm not in settings.mpids:
        return "which is no listed firm; requested_by names the firm, and operator the person"
    if "mpid" in edit:
        return f"whose MPIDs are {_listed(settings.mpids[firm], ', ') or 'none'}"
    return "which may change only its own firm's entries"


def _check_edit(edit: Record, change: SettingsChange, before: Settings, after: Settings) -> None:
    """Checks what a settings file is only warned of, as the sender of an edit would see no warning."""
    name = described(edit["table"], edit)
    if edit["set"] and (doubts := class_doubts(edit | edit["set"], after)):
        raise BadInputError(name, doubts[0])
    if edit["table"] == "rpm" and change.by == "member":
        owner = owner_of(edit.get("firm"), edit.get("group"))
        if len(after.rates.get(owner, [])) > max(MEMBER_RATES_MAX, len(before.rates.get(owner, []))):
            raise BadInputError(name, f"only the Help Desk may give an owner over {MEMBER_RATES_MAX} rates")


def _listed(texts: list[str], separator: str) -> str:
    rest = [f"and {len(texts) - _SHOWN_MAX:,} more"] if len(texts) > _SHOWN_MAX else []
    return separator.join(texts[:_SHOWN_MAX] + rest)
