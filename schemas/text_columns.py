"""Another system's names for our fields, and values for the fields that its files leave out."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Final

from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import NAME_CHARS_MAX, BadInputError, shown
from riskfuse.schemas.text_names import FIELDS, field_named, type_named

_JOIN: Final = "+"


@lru_cache(maxsize=1024)
def _folded(name: str) -> str:
    return " ".join(name.lower().replace("_", " ").split())


def _has_value(value: object) -> bool:
    return value is not None and not (isinstance(value, str) and not value.strip())


class Columns:
    """`mapped` gives each field its column, or several with `+` between them. One serves all the files."""

    def __init__(
        self,
        mapped: Mapping[str, str] | None = None,
        defaults: Mapping[str, str] | None = None,
        ignored: Iterable[str] = (),
    ) -> None:
        self.defaults = dict(defaults or {})
        self._mapped = dict(mapped or {})
        self._ignored = frozenset(ignored)
        self._unmet = dict(self._mapped)
        self.changes_rows = bool(self._mapped or self.defaults or self._ignored)

    def fields_of(self, names: list[str]) -> list[str | None]:
        """The field that each column of a header goes into."""
        taken = {name: field for field, parts in self._sources(names).items() for name in parts}
        return [taken.get(name) or field_named(name) for name in names]

    def renamed(self, row: Record) -> Record:
        sources = self._sources(row)
        spent = self._ignored.union(*sources.values())
        ours = {key: row[key] for key in row if key not in spent and field_named(key) not in sources}
        ours |= {field: _joined(field, row, parts) for field, parts in sources.items()}
        stated = {field_named(key): value for key, value in ours.items() if _has_value(value)}
        kind = type_named(stated.get("type", self.defaults.get("type")))
        if "qty" in sources and sources["qty"] == sources.get("size"):
            # One column of quantities. As a fill's size too, it would make every fill 100% of its quote.
            del ours["size" if kind == "execution" else "qty"]
        fitting = FIELDS.get(kind or "", ("type",))
        return ours | {f: value for f, value in self.defaults.items() if f in fitting and f not in stated}

    def check_all_met(self) -> None:
        """A misspelt column would leave an optional field at its default without a word."""
        for field, column in self._unmet.items():
            raise BadInputError(f"--column {field}", f"no file has the column {shown(column)}")

    def _sources(self, names: Iterable[str]) -> dict[str, list[str]]:
        """For each mapped field whose columns are all there, their names as the file spells them."""
        spelt = {_folded(name[:NAME_CHARS_MAX]): name for name in names} if self._mapped else {}
        sources = {}
        for field, column in self._mapped.items():
            parts = [column] if _folded(column) in spelt else column.split(_JOIN)
            found = [spelt[folded] for part in parts if (folded := _folded(part)) in spelt]
            if len(found) == len(parts):
                sources[field] = found
                self._unmet.pop(field, None)
        return sources


def _joined(field: str, row: Record, parts: list[str]) -> object:
    if len(parts) == 1:
        return row[parts[0]]
    empty = [part for part in parts if not _has_value(row[part])]
    if empty and len(empty) < len(parts):
        raise BadInputError(field, f"its column {shown(empty[0])} is empty")
    return None if empty else " ".join(str(row[part]).strip() for part in parts)
