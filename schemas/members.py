"""Finds the firm that a record belongs to, and checks the names that a user gives."""

import difflib
from collections.abc import Iterable
from typing import Final, Literal, NamedTuple

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Fields
from riskfuse.schemas.fields import NAME_CHARS_MAX, shown
from riskfuse.schemas.routes import Routes
from riskfuse.schemas.settings.model import Settings, owner_of

NameKind = Literal["firm", "mpid", "group", "class"]
NAME_KINDS: Final[dict[NameKind, str]] = {"firm": "firm", "mpid": "MPID", "group": "group", "class": "class"}

MEMBER_TABLES: Final = ("arm", "class_protection", "firm_protection", "ssp", "rpm")
"""The tables of the settings in which a member may edit its own entries."""


def firm_of(mpid: str, settings: Settings) -> str:
    """An MPID that no firm lists is its own firm."""
    return settings.firm_of.get(mpid, mpid)


def entry_owner(entry: Fields, settings: Settings) -> str | None:
    """Returns the firm that may edit an entry of one of `MEMBER_TABLES`, if any may."""
    if mpid := entry.get("mpid"):  # an unlisted MPID never belongs to a listed firm of the same name
        return settings.firm_of.get(mpid, None if mpid in settings.mpids else mpid)
    owner: str | None = entry.get("firm") or settings.groups.get(entry.get("group") or "", {}).get("owner")
    return owner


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


EVERYTHING: Final = Filter(None, None, None)


def _mpids(record: Fields, settings: Settings) -> list[str]:
    if record.get("mpid"):
        return [record["mpid"]]
    return settings.mpids_of(owner_of(record.get("firm"), record.get("group")))


def _covers_class(record: Fields, klass: str, settings: Settings) -> bool:
    """A strategy's block does not say its class. It is kept, as hiding a block would be worse."""
    if record.get("market") == "simple":
        return settings.class_of(record["instrument"]) == klass
    return record.get("class") in (None, klass) and klass in (record.get("classes") or [klass])


class UnknownNameError(BadInputError):
    """`hint` suggests what was meant, and is empty if no known name is near.

    `is_slip` is true if the name is a known one in another letter case or of another kind. A name that is
    only spelt like a known one may well be right, as MM2 is beside MM1.
    """

    def __init__(self, kind: NameKind, name: str, hint: str, is_slip: bool) -> None:
        super().__init__("", f"unknown {NAME_KINDS[kind]} {shown(name)}" + (f"; {hint}" if hint else ""))
        self.hint = hint
        self.is_slip = is_slip


class KnownNames:
    """The firms, MPIDs, groups and classes that the settings name, and any that the caller adds.

    A filter or a request with any other name would match nothing, and so look like an all clear.
    """

    def __init__(self, *settings: Settings) -> None:
        self._names: dict[NameKind, set[str]] = {kind: set() for kind in NAME_KINDS}
        self._by_capitals: dict[NameKind, dict[str, str]] = {kind: {} for kind in NAME_KINDS}
        self._firm_of: dict[str, str] = {}
        self._class_of: dict[str, str] = {}
        for each in settings:
            self.add_settings(each)

    @classmethod
    def in_routes(cls, routes: Routes) -> "KnownNames":
        """The firms, MPIDs, groups and classes that the settings list, as the routes topic gives them."""
        known = cls()
        for route in routes.records.values():
            kind, name = route["type"], route["name"]
            if kind == "root":
                known._class_of[name] = route["class"]
                known.add("class", [route["class"]])
            elif kind in NAME_KINDS:
                if kind == "mpid":
                    known._firm_of[name] = route["quote_key"]
                known.add(kind, [name])
        return known

    def add(self, kind: NameKind, names: Iterable[str]) -> None:
        """Adds names that were seen in the state or in the input."""
        for name in names:
            self._names[kind].add(name)
            self._by_capitals[kind].setdefault(name.upper(), name)
            if kind == "mpid" and name not in self._firm_of:  # an MPID that no firm lists is its own firm
                self.add("firm", [name])

    def add_record(self, record: Fields) -> None:
        """Adds the names in a decision, a block or a settings entry."""
        for kind in NAME_KINDS:
            if name := record.get(kind):
                self.add(kind, [name])

    def add_settings(self, settings: Settings) -> None:
        self._firm_of |= settings.firm_of
        self._class_of |= settings.classes
        self.add("mpid", settings.firm_of)
        self.add("firm", [*settings.mpids, *(group["owner"] for group in settings.groups.values())])
        self.add("group", settings.groups)
        self.add("class", settings.classes.values())
        for table in settings.tables:
            for entry in settings.rows(table):
                self.add_record(entry)
                self.add("class", entry.get("only", ()))

    def check(self, kind: NameKind, name: str | None) -> None:
        """Raises UnknownNameError unless the name is known, or is None because the user gave none."""
        if error := self.error_for(kind, name):
            raise error

    def of_kind(self, kind: NameKind) -> set[str]:
        return self._names[kind]

    def mistake(self, kind: NameKind, name: str | None) -> UnknownNameError | None:
        """Returns an error if a request that names this was surely meant for a known name.

        An MPID that no firm lists is legitimate, so only a slip counts. Any near name does for a firm or a
        group, which exists only if it is listed.
        """
        error = self.error_for(kind, name, guess=kind != "mpid")
        return error if error and error.hint else None

    def error_for(self, kind: NameKind, name: str | None, guess: bool = True) -> UnknownNameError | None:
        """Returns what `check` would raise. `guess` looks for a close spelling, which reads every name."""
        if name is None or name in self._names[kind]:
            return None
        wanted, known = name[:NAME_CHARS_MAX].strip().upper(), self._by_capitals[kind]
        if hint := self._slip(kind, wanted):
            return UnknownNameError(kind, name, hint, is_slip=True)
        nearest = difflib.get_close_matches(wanted, known, n=1) if guess else []
        hint = f"did you mean {shown(known[nearest[0]])}?" if nearest else ""
        return UnknownNameError(kind, name, hint, is_slip=False)

    def _slip(self, kind: NameKind, wanted: str) -> str:
        """Says what a name in capitals is known as: the same kind of name if possible, else another kind."""
        found = {each: names[wanted] for each, names in self._by_capitals.items() if wanted in names}
        if kind in found:
            return f"did you mean {shown(found[kind])}?"
        if kind == "class":
            klass = self._class_of.get(wanted)
            return f"{shown(wanted)} is a root of the class {shown(klass)}" if klass else ""
        if mpid := found.get("mpid"):
            return f"{shown(mpid)} is an MPID of the firm {shown(self._firm_of.get(mpid, mpid))}"
        if firm := found.get("firm"):
            mpid = min((mpid for mpid, owner in self._firm_of.items() if owner == firm), default=None)
            return f"{shown(firm)} is a firm" + (f", and {shown(mpid)} is an MPID of it" if mpid else "")
        return f"{shown(found['group'])} is a group" if "group" in found else ""
