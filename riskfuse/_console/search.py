"""Reads the words of a search. One that is a whole name finds only that name: MM1 does not find MM10."""

import re
from collections.abc import Callable, Iterable
from typing import Final, NamedTuple

from riskfuse.schemas.fields import unpadded
from riskfuse.schemas.instruments import ROOT_CHARS_MAX
from riskfuse.schemas.members import Filter, NameKind
from riskfuse.schemas.settings.model import Settings

_PADDING: Final = re.compile(r"(?<=\w) +(?=\d{6}[cp]\d{8}\b)")  # within an OSI symbol
_ROOT: Final = re.compile(rf"[a-z0-9]{{1,{ROOT_CHARS_MAX}}}")
_TICKER: Final = re.compile(r"[a-z]{1,5}")
_PART_OF_ID: Final = re.compile(r"\d+-\d[\d-]*")


class Term(NamedTuple):
    """One word, in lower case."""

    text: str
    is_whole: bool  # it is a known name, or a whole word of one
    filters: list[Filter]  # one for each firm, MPID or class that it stands for
    option: str | None

    def is_in(self, names: Iterable[str]) -> bool:
        text = "\n".join(names).casefold()
        return self.text in text and (not self.is_whole or self.text in text.split())

    @property
    def may_be_in_id(self) -> bool:
        return not self.is_whole and _PART_OF_ID.fullmatch(self.text) is not None


def terms_in(
    search: str, names: Iterable[tuple[NameKind, str]], settings: Settings, is_id: Callable[[str], bool]
) -> list[Term]:
    """`names` are those that the user may know of. `is_id` says whether a word is a trigger's whole id."""
    by_word: dict[str, list[tuple[NameKind, str]]] = {}
    for kind, name in names:
        for word in name.casefold().split():
            by_word.setdefault(word, []).append((kind, name))
    words = _PADDING.sub("", search.casefold()).split()
    names_a_member = any(kind != "class" for word in words for kind, _ in by_word.get(word, ()))

    def term(word: str) -> Term:
        known, option = by_word.get(word, []), unpadded(word.upper())
        filters = [_filter(kind, name) for kind, name in known if kind != "group"]
        if option:
            filters.append(_filter("class", settings.class_of(option)))
        elif word.upper() in settings.classes or (not known and is_new_class(word)):
            filters.append(_filter("class", settings.class_of_root(word.upper())))
        return Term(word, bool(known or option) or is_id(word), filters, option)

    def is_new_class(word: str) -> bool:
        """The console reads no quotes, so it does not know a class that has never come near a limit."""
        if names_a_member:
            return _ROOT.fullmatch(word) is not None
        return _TICKER.fullmatch(word) is not None and not any(word in other for other in by_word)

    return [term(word) for word in words]


def _filter(kind: NameKind, name: str) -> Filter:
    return Filter(*(name if kind == each else None for each in ("firm", "mpid", "class")))
