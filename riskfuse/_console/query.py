"""Reads a request's parameters, and decides which records match them and are visible to its user."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Final, TypeVar

from riskfuse._console.auth import Refusal, User
from riskfuse._console.search import Term, terms_in
from riskfuse._files.times import read_time
from riskfuse.schemas import fields
from riskfuse.schemas.coverage import CoverageState
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Fields
from riskfuse.schemas.members import Filter, KnownNames, NameKind, firm_of
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.settings.model import owner_of
from riskfuse.schemas.unprotected import Unprotected
from riskfuse.streams.surveillance.history import moment_in
from riskfuse.streams.surveillance.index import Clause, Index, Selection, What, Who
from riskfuse.streams.surveillance.view import View

LIMIT_DEFAULT: Final = 200
LIMIT_MAX: Final = 10_000

_FILTERS: Final = ("q", "firm", "mpid", "class", "protection", "since", "until")
LIST_FORMATS: Final = ("json", "csv", "spreadsheet")
_PARAMETERS: Final = (*_FILTERS, "limit", "offset", "format")
_SEARCH_CHARS_MAX: Final = 256
# A worker's own words may name another firm or its records, so a member is given these.
CAUSES_FOR_MEMBERS: Final[dict[CoverageState, str]] = {
    "silent": "the console hears nothing from it",
    "parked": "it has stopped on a fault that the exchange must fix",
    "blind": "it cannot see some of its input",
    "behind": "its input is waiting to be decided, so blocks come late",
}

_Scope = TypeVar("_Scope", bound=Fields)


class Query:
    def __init__(self, view: View, user: User, given: Mapping[str, str]) -> None:
        check_parameters(given, _PARAMETERS)
        if len(search := given.get("q", "")) > _SEARCH_CHARS_MAX:
            raise BadInputError("q", f"may have at most {_SEARCH_CHARS_MAX} characters")
        self.view = view
        self.user = user
        self.settings = view.settings
        self.format = fields.choice("format", given.get("format", "json"), LIST_FORMATS)
        self.since = _time(given, "since") or 0
        self.until = _time(given, "until")
        self.limit = _count(given, "limit", LIMIT_MAX)
        self.offset = _count(given, "offset", fields.SIZE_MAX) or 0
        names = (fields.name(key, given[key]) if key in given else None for key in ("firm", "mpid", "class"))
        self._filter = Filter(*names)
        self._protection = given.get("protection")
        if self._protection is not None:  # a misspelt name must not look as if nothing were blocked
            fields.choice("protection", self._protection, tuple(PROTECTIONS))
        self._own = self._own_mpids()
        self.terms = terms_in(search, self._known_names(), self.settings, self._is_id) if search else []

    def _known_names(self) -> Iterator[tuple[NameKind, str]]:
        """Yields the names that this user may know of. A search must not tell a member of any other."""
        settings, seen = self.settings, self.view.seen
        yield from (("class", name) for name in seen["class"])
        yield from (("mpid", name) for name in self.owned({*settings.firm_of, *seen["mpid"]}))
        yield from (
            ("firm", name) for name in {*settings.mpids, *seen["firm"]} if self.user.firm in (None, name)
        )
        yield from (
            ("group", name) for name in {*settings.groups, *seen["group"]} if self.may_see({"group": name})
        )

    def _is_id(self, word: str) -> bool:
        return word in self.view.history.cases.entries or word in self.view.blocks.by_trigger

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

    def admits(self, scope: Fields) -> bool:
        """Returns whether something in force now, such as a block or a window, matches."""
        return (
            self.may_see(scope)
            and self._protection in (None, scope.get("protection"))
            and (not any(self._filter) or self._bears_on(self._filter, scope))
            and (not self.terms or all(self._finds(term, scope) for term in self.terms))
        )

    def admitted(self, scopes: Iterable[_Scope]) -> list[_Scope]:
        """Keeps what `admits` does. A storm has thousands of blocks, so it tests none if all would pass."""
        is_narrowed = self._own is not None or self._protection or any(self._filter) or self.terms
        return list(filter(self.admits, scopes) if is_narrowed else scopes)

    def _bears_on(self, wanted: Filter, scope: Fields) -> bool:
        """Asks what `riskfuse status` asks, which has a block for each MPID."""
        each: list[Fields] = [{**scope, "mpid": mpid} for mpid in scope.get("mpids", ())] or [scope]
        return any(wanted.admits(one, self.settings) for one in each)

    def _finds(self, term: Term, scope: Fields) -> bool:
        if term.option and scope.get("instrument"):
            return bool(scope["instrument"] == term.option)
        return any(self._bears_on(each, scope) for each in term.filters) or term.is_in(self._names(scope))

    def _names(self, scope: Fields) -> list[str]:
        mpids = self.owned(
            self._mpids(scope.get("mpid"), scope.get("mpids"), scope.get("firm"), scope.get("group"))
        )
        names = [scope.get(key) for key in ("firm", "group", "instrument", "trigger_id")]
        names += [
            self.view.history.ownership.last_owner(scope.get("group")),
            *self.view.history.classes_of(scope),
        ]
        return [*filter(None, names), *mpids, *(firm_of(mpid, self.settings) for mpid in mpids)]

    def _mpids(
        self, mpid: str | None, blocked: Sequence[str] | None, firm: str | None, group: str | None
    ) -> Sequence[str]:
        return [mpid] if mpid else blocked or self.settings.mpids_of(owner_of(firm, group))

    def may_see_past(self, who: Who) -> bool:
        """Returns whether the user's firm was concerned at the time. History does not move with an MPID."""
        return self.user.firm is None or self.user.firm in self._firms(who)

    def owned_then(self, mpid: str, row: Fields) -> bool:
        return self.user.firm in (None, self.view.history.ownership.firm_at(mpid, moment_in(row)))

    def _firms(self, who: Who) -> tuple[str | None, ...]:
        return who.group_firms or (self.view.history.firm_in(who),)

    def _past_names(self, who: Who) -> list[str]:
        firms = [firm for firm in self._firms(who) if self.user.firm in (None, firm)]
        mpids = [who.mpid] if who.mpid else self.owned(self._mpids(None, who.mpids, who.firm, who.group))
        return [*filter(None, (who.group, *who.group_firms[:1], *firms)), *mpids]

    def select(self, index: Index, found_by: Callable[[Term, Index], Clause] | None = None) -> Selection:
        """Returns the rows of history that match."""
        clauses = [(found_by or self.found_by)(term, index) for term in self.terms]
        return index.select([*self.filters_on(index.whos, index.whats), *clauses], self.since, self.until)

    def filters_on(self, whos: Collection[Who], whats: Collection[What]) -> Iterator[Clause]:
        """Yields the labels that the user's token and each filter let through."""
        firm, mpid, klass = self._filter
        for each in {self.user.firm, firm} - {None}:
            yield Clause(whos={who for who in whos if each in self._firms(who)})
        if mpid is not None:
            yield Clause(whos={w for w in whos if mpid in self._mpids(w.mpid, w.mpids, w.firm, w.group)})
        if klass is not None:
            yield Clause(whats={what for what in whats if not what or klass in what})
        if self._protection is not None:
            yield Clause(protections={self._protection})

    def named_by(self, term: Term, whos: Collection[Who], whats: Collection[What]) -> Clause:
        return Clause(
            whos={who for who in whos if term.is_in(self._past_names(who))},
            whats={what for what in whats if term.is_in(what)},
        )

    def found_by(self, term: Term, index: Index) -> Clause:
        """Returns the labels that a word finds: names, and also instruments, operators and triggers' ids."""
        text, clause = term.text, self.named_by(term, index.whos, index.whats)
        if term.is_whole or text in index.tags:
            return clause._replace(tags={text}, keys={text})
        keys = {key for key in index.entries if text in key} if term.may_be_in_id else set()
        return clause._replace(tags={tag for tag in index.words if text in tag}, keys=keys)

    def member_of(self, scope: Fields) -> str | None:
        """Returns the group, or else the firm, that something in force now is about."""
        return (
            scope.get("group")
            or scope.get("firm")
            or (scope.get("mpid") and firm_of(scope["mpid"], self.settings))
        )

    def member_in(self, who: Who) -> str | None:
        return who.group or self.view.history.firm_in(who)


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
