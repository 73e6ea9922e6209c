"""Reads a request's parameters, and decides which records match them and are visible to its user."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Final

from riskfuse._console.auth import Refusal, User
from riskfuse._files.times import read_time
from riskfuse.schemas import fields
from riskfuse.schemas.coverage import CoverageState
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Fields
from riskfuse.schemas.members import Filter, KnownNames, firm_of
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.settings.model import owner_of
from riskfuse.schemas.unprotected import Unprotected
from riskfuse.streams.surveillance.view import View

LIMIT_DEFAULT: Final = 200
LIMIT_MAX: Final = 10_000

_FILTERS: Final = ("q", "firm", "mpid", "class", "protection", "since", "until")
_PARAMETERS: Final = (*_FILTERS, "limit", "offset", "format")
_SEARCH_CHARS_MAX: Final = 256
# A worker's own words may name another firm or its records, so a member is given these.
CAUSES_FOR_MEMBERS: Final[dict[CoverageState, str]] = {
    "silent": "the console hears nothing from it",
    "parked": "it has stopped on a fault that the exchange must fix",
    "blind": "it cannot see some of its input",
    "behind": "its input is waiting to be decided, so blocks come late",
}


class Query:
    def __init__(self, view: View, user: User, given: Mapping[str, str]) -> None:
        check_parameters(given, _PARAMETERS)
        if len(search := given.get("q", "")) > _SEARCH_CHARS_MAX:
            raise BadInputError("q", f"may have at most {_SEARCH_CHARS_MAX} characters")
        self.view = view
        self.user = user
        self.settings = view.settings
        self.format = fields.choice("format", given.get("format", "json"), ("json", "csv"))
        self.since = _time(given, "since") or 0
        self.until = _time(given, "until")
        self.limit = _count(given, "limit", LIMIT_MAX)
        self.offset = _count(given, "offset", fields.SIZE_MAX) or 0
        names = (fields.name(key, given[key]) if key in given else None for key in ("firm", "mpid", "class"))
        self._filter = Filter(*names)
        self._protection = given.get("protection")
        if self._protection is not None:  # a misspelt name must not look as if nothing were blocked
            fields.choice("protection", self._protection, tuple(PROTECTIONS))
        self._terms = search.casefold().split()
        self._classes = {name.casefold() for name in view.seen["class"]} if self._terms else set()
        self._own = self._own_mpids()

    def _own_mpids(self) -> set[str] | None:
        """Returns a member's MPIDs. An unlisted MPID is its own firm, unless a firm has its name."""
        firm = self.user.firm
        if firm is None:
            return None
        return set(self.settings.mpids.get(firm, [] if firm in self.settings.firm_of else [firm]))

    def unknown_firm(self) -> str | None:
        """Returns a message if the user's token is for a firm that the console does not know."""
        firm = self.user.firm
        if firm is None or firm in self.settings.mpids:
            return None
        owners = (group["owner"] for group in self.settings.groups.values())
        # A slip, such as `acme` for ACME, may have been seen only because it was once killed by mistake.
        is_own_firm = firm in self.view.seen["mpid"] and firm not in self.settings.firm_of
        if firm in owners or (is_own_firm and not KnownNames(self.settings).mistake("mpid", firm)):
            return None
        return f"your token is for the firm {fields.shown(firm)}, which is not known here; ask the Help Desk"

    def check_names(self) -> None:
        """Refuses a firm or an MPID that would match nothing, and so look as if nothing were blocked."""
        firm, mpid, _ = self._filter
        if message := self.unknown_firm():
            raise Refusal(403, message)
        if self.user.firm is not None:  # the answer must not tell a member whether another's name exists
            if firm not in (None, self.user.firm):
                raise BadInputError("firm", f"your token is for {fields.shown(self.user.firm)}")
            if mpid is not None and not self.owns(mpid):
                raise BadInputError("mpid", f"is not an MPID of {fields.shown(self.user.firm)}")
        elif firm is not None or mpid is not None:
            known = self.view.known_names()
            known.check("firm", firm)
            known.check("mpid", mpid)

    def name_warning(self) -> str | None:
        """Returns a message if a name in the filter is doubtful, but not wrong for certain.

        An unknown class may be real, as the console reads no quotes. A name that only resembles a listed one
        may be known just because somebody once killed it by mistake.
        """
        firm, mpid, klass = self._filter
        if klass and (error := self.view.known_names().error_for("class", klass)):
            return str(error)
        if self.user.firm is None and (firm or mpid):
            listed = KnownNames(self.settings)
            errors = listed.error_for("firm", firm, guess=False), listed.error_for("mpid", mpid, guess=False)
            return next((str(error) for error in errors if error and error.is_slip), None)
        return None

    def unprotected(self) -> list[Unprotected]:
        """Returns the unprotected partitions that affect this user and this filter."""
        if self.user.firm is None:
            return self.view.unprotected(self._filter)
        found = self.view.unprotected(Filter(self.user.firm, None, None))
        return [each | {"detail": CAUSES_FOR_MEMBERS[each["state"]]} for each in found]

    def now(self) -> int:
        return min(self.until or fields.LONG_MAX, time.time_ns())

    def owns(self, mpid: str | None) -> bool:
        return self._own is None or mpid in self._own

    def owned(self, mpids: Iterable[str]) -> list[str]:
        """Keeps the user's own MPIDs. A group's firms may be rivals, so each sees only its own part."""
        return [mpid for mpid in mpids if self.owns(mpid)]

    def may_see(self, scope: Fields) -> bool:
        if self._own is None:
            return True
        if scope.get("mpid"):
            return self.owns(scope["mpid"])
        group = self.settings.groups.get(scope.get("group") or "")
        firms = [*group["firms"], group["owner"]] if group else [scope.get("firm")]
        return self.user.firm in firms or bool(self.owned(scope.get("mpids", ())))

    def admits(self, scope: Fields, *, wide: bool = False) -> bool:
        """Returns whether a record matches. With `wide`, a search for a class finds what covers them all."""
        return (
            self.may_see(scope)
            and self._protection in (None, scope.get("protection"))
            and (not any(self._filter) or self._passes_filter(scope))
            and (not self._terms or self._is_found(scope, wide))
        )

    def in_time(self, ts: int) -> bool:
        return self.since <= ts and (self.until is None or ts <= self.until)

    def _passes_filter(self, scope: Fields) -> bool:
        if not scope.get("instrument"):  # a reset may name a market alone
            scope = {**scope, "market": None}
        each: list[Fields] = [{**scope, "mpid": mpid} for mpid in scope.get("mpids", ())] or [scope]
        return any(self._filter.admits(one, self.settings) for one in each)

    def _is_found(self, scope: Fields, wide: bool) -> bool:
        names = "\n".join(self._names(scope)).casefold()
        everywhere = wide and not (
            scope.get("class") or scope.get("classes") or scope.get("market") == "simple"
        )
        return all(term in names or (everywhere and term in self._classes) for term in self._terms)

    def _names(self, scope: Fields) -> list[str]:
        mpids = [scope["mpid"]] if scope.get("mpid") else scope.get("mpids")
        if mpids is None:
            mpids = self.settings.mpids_of(owner_of(scope.get("firm"), scope.get("group")))
        mpids = self.owned(mpids)
        names = [scope.get(key) for key in ("firm", "group", "instrument", "trigger_id")]
        names += [self.class_of(scope), *scope.get("classes", ()), *scope.get("firms", ()), *mpids]
        return [name for name in names if name] + [firm_of(mpid, self.settings) for mpid in mpids]

    def class_of(self, scope: Fields) -> str | None:
        if scope.get("class") is None and scope.get("market") == "simple" and scope.get("instrument"):
            return self.settings.class_of(scope["instrument"])
        return scope.get("class")

    def member_of(self, scope: Fields) -> str | None:
        """Returns the group, or else the firm, that a record is about."""
        return (
            scope.get("group")
            or scope.get("firm")
            or (scope.get("mpid") and firm_of(scope["mpid"], self.settings))
        )


def check_parameters(given: Mapping[str, str], known: Sequence[str]) -> None:
    keys = [key for key, _ in given.items()]  # a URL may repeat a key
    for key, times in Counter(keys).items():
        if key not in known:
            raise fields.unknown_key(key, known)
        if times > 1:
            raise BadInputError(key, "may be given only once")


def _time(given: Mapping[str, str], key: str) -> int | None:
    try:
        return fields.time(key, read_time(given[key])) if key in given else None
    except BadInputError as error:
        raise BadInputError(key, error.cause) from None


def _count(given: Mapping[str, str], key: str, most: int) -> int | None:
    if key not in given:
        return None
    text = given[key]
    return fields.whole(key, int(text) if text.isdecimal() and len(text) < 20 else text, 0, most)
