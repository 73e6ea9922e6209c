"""What applying a settings file would change, and which of members' own changes it would undo."""

from collections.abc import Iterable
from typing import NamedTuple

from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.checks import checked
from riskfuse.schemas.settings.differences import Difference, differences
from riskfuse.schemas.settings.edits import as_whole_entries, stored_edit
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.settings.tables import TABLES, Identity
from riskfuse.streams.audit.settings_history import Version


class Step(NamedTuple):
    difference: Difference
    undoes: Record | None  # the trail of the field's last change, if a member made it


class Plan(NamedTuple):
    in_force: Settings
    wanted: Settings
    steps: list[Step]
    kept: int  # the fields in which `wanted` has a member's value in place of the file's

    @property
    def undoing(self) -> list[Step]:
        return [step for step in self.steps if step.undoes is not None]


def plan_for(wanted: Settings, versions: Iterable[Version], keep_members: bool) -> Plan:
    """Raises `BadInputError` if the members' changes are to be kept, and make the settings invalid."""
    in_force, members = Settings(), dict[tuple[str, Identity, str], Record]()
    for before, in_force, trail in versions:
        for each in differences(before, in_force):
            if trail["by"] == "member":
                members[each.place] = trail
            else:
                members.pop(each.place, None)
    kept = [each for each in differences(in_force, wanted) if each.place in members] if keep_members else []
    if kept:
        wanted = checked(wanted.changed(*as_whole_entries(_keeping(kept, in_force, wanted), wanted)))
    steps = [Step(each, members.get(each.place)) for each in differences(in_force, wanted)]
    return Plan(in_force, wanted, steps, len(kept))


def _keeping(kept: list[Difference], in_force: Settings, wanted: Settings) -> list[Record]:
    """Returns the edits that give these fields of `wanted` the values in force."""
    edits: dict[tuple[str, Identity], Record] = {}
    for each in kept:
        name, identity, field = each.place
        table, entry = TABLES[name], in_force.tables[name].get(identity)
        edit = edits.setdefault((name, identity), stored_edit({"table": name, **each.entry}))
        needed = [key for key in table.fields if key in table.needed]
        if entry is None and (needed or not table.fields):
            edit["remove"] = True
        elif each.old is None:
            edit["unset"].append(field)
        elif field in table.fields:
            edit["set"][field] = each.old
        if entry is not None and identity not in wanted.tables[name]:
            edit["set"] |= {key: entry[key] for key in needed}  # a member's value needs its entry to stay
    return list(edits.values())
