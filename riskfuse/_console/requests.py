"""Builds a request to the engine, and checks it. Who is asking comes from the credential alone."""

import time
import uuid
from typing import Final

from riskfuse._console import names
from riskfuse._console.auth import Refusal
from riskfuse._console.query import Query
from riskfuse._files.rows import with_floats
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Fields, Record, Request, SettingsChange
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.validation import event_from, record_from

AUDIT_FIELDS: Final = ("id", "requested_by", "note")
_SCOPES: Final = dict.fromkeys(key for row in PROTECTIONS.values() for key in row.scope)
FIELDS: Final = {
    "reset": ("protection", *_SCOPES, "trigger_id"),
    "rpm_control": ("action", "firm", "group"),
    "kill": ("what", "mpid", "firm", "exact_name"),
    "settings": ("edit",),
}
# Where the venue chooses who may reset, the request is sent and the engine decides.
_MEMBERS_RESETS: Final = [
    name for name, row in PROTECTIONS.items() if row.least_authority("member") == "member"
]


def request_from(kind: str, body: object, query: Query) -> Request:
    user = query.user
    if user.role == "viewer":
        raise Refusal(403, "a viewer can change nothing")
    if not isinstance(body, dict):
        raise BadInputError("body", "must be a JSON object")
    for key in sorted(body.keys() - {*FIELDS[kind], *AUDIT_FIELDS}):
        if key in ("operator", "by"):
            raise BadInputError(key, "cannot be given; it comes from your credential")
        raise fields.unknown_key(key, [*FIELDS[kind], *AUDIT_FIELDS])
    given = {key: value for key, value in body.items() if value is not None}
    is_exact = fields.flag("exact_name", given.pop("exact_name", False))
    _check_note(given.get("note"))
    if kind == "settings":
        if not given.get("edit"):
            raise BadInputError("edit", "missing")
        given["edit"] = with_floats(given["edit"])
    if user.role == "member":
        _check_members(kind, given, query)
        given["requested_by"] = user.firm
    ours = {"ts": time.time_ns(), "by": user.role, "operator": user.name}
    request = event_from(kind, {"id": str(uuid.uuid4())} | given | ours)
    assert isinstance(request, Request)
    taken = record_from(request)
    for key in sorted(given):
        if taken[key] is None:  # ignoring it would lift more than was meant
            raise BadInputError(key, f"does not apply to {taken.get('protection') or kind}")
    if isinstance(request, SettingsChange):
        _check_edited_names(request, query)
    elif kind != "reset":
        _check_name(taken, is_exact, query)
    return request


def _check_note(note: object) -> None:
    if isinstance(note, str) and not any(char.isprintable() and not char.isspace() for char in note):
        raise BadInputError("note", "is blank; say why, for the audit trail")


def _check_name(request: Record, is_exact: bool, query: Query) -> None:
    """Refuses a kill or an RPM control that the engine would grant for a name that nobody meant."""
    owner = names.owner_in(request)
    # A firm that was removed from the settings may still be paused.
    if owner is None or request.get("action") == "resume" or (is_exact and owner[0] == "mpid"):
        return
    if error := names.mistake(*owner, query):
        raise error


def _check_edited_names(change: SettingsChange, query: Query) -> None:
    """Refuses limits for a mistyped MPID, which would protect nobody. The engine checks the other names."""
    for edit in change.edit if change.by == "help_desk" else ():  # and all of a member's
        if "mpid" in edit and (error := names.mistake("mpid", edit["mpid"], query)):
            raise error


def _check_members(kind: str, given: Record, query: Query) -> None:
    if given.get("requested_by", query.user.firm) != query.user.firm:
        raise Refusal(403, "a member asks only for its own firm")
    if kind == "settings":  # the engine decides whose each entry is
        return
    if kind != "reset" or given.get("protection") not in _MEMBERS_RESETS:
        raise Refusal(403, f"a member may reset only {' and '.join(_MEMBERS_RESETS)}; ask the Help Desk")
    if not query.owns(fields.name("mpid", given.get("mpid"))):
        raise Refusal(403, f"that is not an MPID of {query.user.firm}")


def name_warning(request: Request, answer: Fields, query: Query) -> str | None:
    """Returns a message if a request named an owner that the settings lack, and so may have done nothing."""
    lifted_a_block = answer["type"] == "ack" and answer["request"]["type"] == "reset"
    if lifted_a_block or query.user.firm is not None:  # a member's own names have been checked
        return None
    if isinstance(request, SettingsChange):
        edited = (edit.get("mpid") for edit in request.edit if not edit["remove"])
        unlisted = next((mpid for mpid in edited if mpid and mpid not in query.settings.firm_of), None)
        return unlisted and f"no firm lists the MPID {fields.shown(unlisted)}"
    owner = names.owner_in(answer)
    error = owner and names.listed_names(query.settings).error_for(*owner)
    return str(error) if error else None
