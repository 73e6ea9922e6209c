"""Applies the options that fit another system's columns to our fields.

They apply in this order: --fill-down, --only, --map, --column, --ignore and --default.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Final

from riskfuse._files.columns import FIELDS, field_named, type_named
from riskfuse._files.keywords import may_hold
from riskfuse._files.values import is_negative, without_point
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import NAME_CHARS_MAX, shown

_JOIN: Final = "+"
# One value is not both of a pair, so a column that --column gives to one of them stops being the other.
_RIVALS: Final = ({"size", "leaves"}, {"id", "ref"}, {"id", "orig_id"}, {"mpid", "firm"}, {"firm", "group"})


def _folded(name: str) -> str:
    return _fold(name[:NAME_CHARS_MAX])


@lru_cache(maxsize=1024)
def _fold(name: str) -> str:
    return " ".join(name.lower().replace("_", " ").split())


def _plain(value: object) -> str:
    """Returns the text by which --only and --map compare a value."""
    return "" if value is None else without_point(str(value).strip()).lower()


def _has_value(value: object) -> bool:
    return value is not None and not (isinstance(value, str) and not value.strip())


class Columns:
    """One instance serves all the files of a command. An option applies to the rows that have its column."""

    def __init__(
        self,
        mapped: Mapping[str, str],
        defaults: Mapping[str, str],
        ignored: Iterable[str],
        values: Sequence[tuple[str, str, str]],
        only: Sequence[tuple[str, str]],
        filled_down: Sequence[str],
    ) -> None:
        self.defaults = dict(defaults)
        self.ignored = frozenset(ignored)
        self._mapped = dict(mapped)
        self._filled_down = {_folded(name) for name in filled_down}
        self._values: dict[str, dict[str, str]] = {}
        for name, theirs, ours in values:
            self._values.setdefault(field_named(name) or _folded(name), {})[_plain(theirs)] = ours
        self._only: dict[str, set[str]] = {}
        for name, value in only:
            self._only.setdefault(_folded(name), set()).add(_plain(value))
        self._unmet = {  # a number may be meant for a FIX tag
            **{("--column", field): column for field, column in mapped.items()},
            **{
                ("--map", field_named(name) or _folded(name)): name
                for name, _, _ in values
                if not name.isdigit()
            },
            **{("--only", _folded(name)): name for name, _ in only},
            **{("--fill-down", _folded(name)): name for name in filled_down},
        }
        self.selects_rows = bool(only)
        self.is_literal = not (mapped or values or only or filled_down or "id" in defaults)
        self.changes_rows = bool(mapped or values or defaults or self.ignored)

    def fields_of(self, names: list[str]) -> list[frozenset[str]]:
        """Returns the fields that each column of a header may be read into."""
        sources = self._sources(names)
        return [
            frozenset(
                [field for field, parts in sources.items() if name in parts]
                + [own for own in [field_named(name)] if own and own not in sources]
            )
            for name in names
        ]

    def selects_by(self, names: list[str]) -> bool:
        """Whether a header has all the columns that --only names, so that it heads the table to be read."""
        return self.selects_rows and self._only.keys() <= set(map(_folded, names))

    def fill_down(self, row: Record, above: Record) -> None:
        """Fills a row's gaps from `above`, which holds each column's last value in this file."""
        for key in row if self._filled_down else ():
            if (name := _folded(key)) in self._filled_down:
                row[key] = above[name] = row[key] if _has_value(row[key]) else above.get(name)

    def keeps(self, row: Record) -> bool:
        tested = (key for key in row if _folded(key) in self._only) if self._only else ()
        return all(_plain(row[key]) in self._only[_folded(key)] for key in tested)

    def renamed(self, row: Record) -> Record:
        sources = self._sources(row)
        given = row
        if self._values:
            given = {key: self._translated(field_named(key) or _folded(key), row[key]) for key in row}
        spent = self.ignored.union(*sources.values())
        ours = {key: given[key] for key in row if key not in spent and field_named(key) not in sources}
        for field, parts in sources.items():
            ours[field] = _joined(field, given, parts)
            if field_named(parts[0]) != field or len(parts) > 1:
                ours[field] = self._translated(field, ours[field])
        if sources:
            self._share(given, sources, ours)
        stated = {field_named(key): value for key, value in ours.items() if _has_value(value)}
        kind = type_named(stated.get("type", self.defaults.get("type")))
        fitting = FIELDS.get(kind or "", frozenset(["type"])) - ({"id"} if kind == "execution" else set())
        return ours | {f: value for f, value in self.defaults.items() if f in fitting and f not in stated}

    def meet(self, names: Collection[str]) -> None:
        """Notes the columns that a header or a row has."""
        if self._unmet:
            sources, folded = self._sources(names), set(map(_folded, names))
            met = {"--column": sources, "--map": {*folded, *map(field_named, names), *sources}}
            self._unmet = {
                key: name for key, name in self._unmet.items() if key[1] not in met.get(key[0], folded)
            }

    def check_all_met(self) -> None:
        """Refuses an option whose column no file had, since the option would silently do nothing."""
        for (option, key), column in self._unmet.items():
            place = f"{option} {key}" if option == "--column" else option
            raise BadInputError(place, f"no file has the column {shown(column)}")

    def _translated(self, name: str, value: object) -> object:
        return self._values[name].get(_plain(value), value) if name in self._values else value

    def _share(self, row: Record, sources: dict[str, list[str]], ours: Record) -> None:
        """Lets the columns that --column names give their own fields too, where that makes sense."""
        own = {
            field: key
            for parts in sources.values()
            for key in parts
            if (field := field_named(key)) and field not in sources and key not in self.ignored
            if may_hold(field, row[key]) and _has_value(row[key])
        }
        word = next((ours[key] for key in ours if field_named(key) == "type"), row.get(own.get("type", "")))
        kind = type_named(word if _has_value(word) else self.defaults.get("type"))
        fitting, stated = FIELDS.get(kind or "", ()), set(map(field_named, ours))
        columns = dict(sources)
        for field, key in own.items():
            rivals = (other for other in sources if sources[other] == [key] and {field, other} in _RIVALS)
            if field in fitting and field not in stated and not any(other in fitting for other in rivals):
                ours[field], columns[field] = row[key], [key]
        if "qty" in columns and columns["qty"] == columns.get("size"):
            # One column of quantities. As a fill's size too, it would make every fill 100% of its quote.
            del ours["size" if "qty" in fitting else "qty"]
        signed = "side" in sources and sources["side"] in (columns.get("qty"), columns.get("size"))
        if signed and _has_value(ours["side"]):
            ours["side"] = "sell" if is_negative(ours["side"]) else "buy"

    def _sources(self, names: Iterable[str]) -> dict[str, list[str]]:
        """Returns the columns of each mapped field, as the file spells them, if all of them are present."""
        spelt = {_folded(name): name for name in names} if self._mapped else {}
        sources = {}
        for field, column in self._mapped.items():
            parts = [column] if _folded(column) in spelt else column.split(_JOIN)
            found = [spelt[folded] for part in parts if (folded := _folded(part)) in spelt]
            if len(found) == len(parts):
                sources[field] = found
        return sources


def _joined(field: str, row: Record, parts: list[str]) -> object:
    if len(parts) == 1:
        return row[parts[0]]
    empty = [part for part in parts if not _has_value(row[part])]
    if empty and len(empty) < len(parts):
        cure = f"see --fill-down {shown(empty[0])}, or --only to leave out such rows"
        raise BadInputError(field, f"its column {shown(empty[0])} is empty; {cure}")
    return None if empty else " ".join(without_point(str(row[part]).strip()) for part in parts)
