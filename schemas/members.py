"""Finds the firm that a record belongs to, and checks the names that a user gives."""

import difflib
from collections.abc import Iterable
from typing import Final, Literal, NamedTuple

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Fields
from riskfuse.schemas.fields import NAME_CHARS_MAX, shown
from riskfuse.schemas.settings.model import Settings, owner_of

NameKind = Literal["firm", "mpid", "group", "class"]
NAME_KINDS: Final[dict[NameKind, str]] = {"firm": "firm", "mpid": "MPID", "group": "group", "class": "class"}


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


class UnknownNameError(BadInputError):
    """`hint` suggests what was meant. It is empty if no known name is near."""

    def __init__(self, kind: NameKind, name: str, hint: str) -> None:
        super().__init__("", f"unknown {NAME_KINDS[kind]} {shown(name)}" + (f"; {hint}" if hint else ""))
        self.hint = hint


class KnownNames:
    """The firms, MPIDs, groups and classes that the settings name, and any that the caller adds.

    A filter or a request with any other name would match nothing, and so look like an all clear.
    """

    def __init__(self, *settings: Settings) -> None:
        self._names: dict[NameKind, set[str]] = {kind: set() for kind in NAME_KINDS}
        self._firm_of: dict[str, str] = {}
        self._class_of: dict[str, str] = {}
        for each in settings:
            self.add_settings(each)

    def add(self, kind: NameKind, names: Iterable[str]) -> None:
        """Adds names that were seen in the state or in the input."""
        for name in names:
            self._names[kind].add(name)
            if kind == "mpid" and name not in self._firm_of:  # an MPID that no firm lists is its own firm
                self._names["firm"].add(name)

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
        if name is not None and name not in self._names[kind]:
            raise UnknownNameError(kind, name, self._hint(kind, name))

    def _hint(self, kind: NameKind, name: str) -> str:
        """Tries the name in another letter case, then as another kind of name, then a close spelling."""
        wanted, known = name[:NAME_CHARS_MAX].strip().upper(), self._by_capitals(kind)
        if wanted in known:
            return f"did you mean {shown(known[wanted])}?"
        if kind == "class" and wanted in self._class_of:
            return f"{shown(wanted)} is a root of the class {shown(self._class_of[wanted])}"
        if kind != "class":
            if (mpid := self._by_capitals("mpid").get(wanted)) is not None:
                return f"{shown(mpid)} is an MPID of the firm {shown(self._firm_of.get(mpid, mpid))}"
            if (firm := self._by_capitals("firm").get(wanted)) is not None:
                mpids = sorted(mpid for mpid, owner in self._firm_of.items() if owner == firm)
                return f"{shown(firm)} is a firm" + (
                    f", and {shown(mpids[0])} is an MPID of it" if mpids else ""
                )
            if (group := self._by_capitals("group").get(wanted)) is not None:
                return f"{shown(group)} is a group"
        nearest = difflib.get_close_matches(wanted, known, n=1)
        return f"did you mean {shown(known[nearest[0]])}?" if nearest else ""

    def _by_capitals(self, kind: NameKind) -> dict[str, str]:
        return {name.upper(): name for name in sorted(self._names[kind], reverse=True)}
