"""Offers the names that a user may mean, and says what a kill or an RPM control for one would cover."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from heapq import nsmallest
from typing import Final

from riskfuse._console.auth import Refusal
from riskfuse._console.query import Query, check_parameters
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.members import NAME_KINDS, KnownNames, NameKind, UnknownNameError, firm_of
from riskfuse.schemas.settings.model import Settings, fields_of

OFFERED_MAX: Final = 20
OWNER_KINDS: Final[tuple[NameKind, ...]] = ("mpid", "firm", "group")


@lru_cache(1)
def listed_names(settings: Settings) -> KnownNames:
    return KnownNames(settings)


def owner_in(record: Fields) -> tuple[NameKind, str] | None:
    """Returns the MPID, firm or group that a request or an answer is about."""
    return next(((kind, record[kind]) for kind in OWNER_KINDS if record.get(kind)), None)


def mistake(kind: NameKind, name: str, query: Query) -> UnknownNameError | None:
    """Returns an error if another name was surely meant.

    The settings are asked first, as the console also knows a name that somebody once killed by mistake.
    """
    error = listed_names(query.settings).mistake(kind, name)
    if error is None and kind == "mpid":
        return query.view.known_names().mistake(kind, name)
    return error


def doubt_about(in_force: Fields, query: Query) -> str | None:
    """Returns a message if a kill or a pause in force, however it was sent, misses whom it seems to name."""
    owner, listed = owner_in(in_force), listed_names(query.settings)
    if owner is None or query.user.firm is not None:  # the hint could name another firm
        return None
    kind, name = owner
    if in_force["type"] == "blocked":
        error = listed.mistake(kind, name) if (in_force["protection"], kind) == ("kill", "mpid") else None
        return str(error) if error else None
    if name in (query.settings.mpids if kind == "firm" else query.settings.groups):
        return None
    return str(listed.error_for(kind, name) or f"the settings list no {kind} {fields.shown(name)}")


def offered(query: Query, given: Mapping[str, str]) -> Record:
    """Returns the names that contain what was typed. Those that start with it come first, shortest first."""
    check_parameters(given, ("kind", "q"))
    kinds = [fields.choice("kind", given["kind"], tuple(NAME_KINDS))] if "kind" in given else list(NAME_KINDS)
    if len(typed := given.get("q", "").strip().casefold()) > fields.NAME_CHARS_MAX:
        raise BadInputError("q", f"may have at most {fields.NAME_CHARS_MAX} characters")
    found = [
        (not name.casefold().startswith(typed), len(name) if typed else 0, name, kind)
        for kind in kinds
        for name in _visible(kind, query)
        if typed in name.casefold()
    ]
    items = [
        {"kind": kind, "name": name, "firm": query.settings.firm_of.get(name) if kind == "mpid" else None}
        for _, _, name, kind in nsmallest(OFFERED_MAX, found)
    ]
    return {"items": items, "total": len(found)}


def _visible(kind: NameKind, query: Query) -> Iterable[str]:
    settings, own = query.settings, query.user.firm
    if kind == "firm":
        return [firm for firm in settings.mpids if own in (None, firm)]
    if kind == "group":
        return [group for group in settings.groups if query.may_see({"group": group})]
    if kind == "mpid":
        return query.owned(query.view.known_names().of_kind(kind))
    return () if own else query.view.known_names().of_kind(kind)  # they show what other firms trade


def covered(query: Query, given: Mapping[str, str]) -> Record:
    """Returns the MPIDs and the RPM rates that a name stands for, and those beside it that it leaves out."""
    if query.user.firm is not None:
        raise Refusal(403, "a member can neither kill nor pause, and is not told of other firms")
    check_parameters(given, OWNER_KINDS)
    if len(given) != 1:
        raise BadInputError("", "give exactly one of mpid, firm and group")
    kind = next(kind for kind in OWNER_KINDS if kind in given)
    name, settings = fields.name(kind, given[kind]), query.settings
    error = mistake(kind, name, query)
    found: Record = {"kind": kind, "name": name, "mistake": error and str(error)}
    if kind == "mpid":
        others = [mpid for mpid in settings.mpids.get(settings.firm_of.get(name, ""), []) if mpid != name]
        found |= {"listed": name in settings.firm_of, "seen": name in query.view.seen["mpid"]}
        return found | {"firms": [firm_of(name, settings)], "mpids": [name], "other_mpids": others}
    listed = name in (settings.mpids if kind == "firm" else settings.groups)
    firms = [] if not listed else [name] if kind == "firm" else sorted(settings.groups[name]["firms"])
    beside = {owner for firm in firms for owner in settings.owners_of[firm] if owner in settings.rates}
    return found | {
        "listed": listed,
        "firms": firms,
        "mpids": settings.mpids_of((kind, name)),
        "rates": [fields_of(rate) for rate in settings.rates.get((kind, name), [])],
        "other_rates_of": [dict([owner]) for owner in sorted(beside - {(kind, name)})],
    }
