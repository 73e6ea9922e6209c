"""Turns a row of a file into an event. It normalises spelling; `event_from` has the defaults and checks."""

import re
from collections.abc import Callable
from datetime import UTC, tzinfo
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any, Final, NamedTuple

from riskfuse._files.columns import FIELDS, field_named, look_alikes, type_named
from riskfuse._files.keywords import KEYWORDS, read_keyword
from riskfuse._files.symbols import read_option
from riskfuse._files.times import read_time
from riskfuse._files.values import FLOAT_WHOLE_MAX, Numbers, read_json
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Bust, Event, Execution, Order, Record, Reset
from riskfuse.schemas.fields import shown
from riskfuse.schemas.validation import event_from, record_from

WHOLE_FIELDS: Final = ("size", "qty", "leaves", "contracts", "source_seq", "base_version")
NULL_WORDS: Final = frozenset(
    ("NULL", "null", "None", "NaN", "nan", "NA", "N/A", "n/a", "#N/A", "\\N", "<NA>", "NaT")
)
"""What programs write in an empty cell of a CSV file."""
OPTION_ADVICE: Final = re.compile(r"; [^;']* --[a-z].*")
"""The end of a message, where it names an option of the command line."""

_TYPES: Final = tuple(FIELDS)
_DAMAGED: Final = re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d+|#[A-Z/0]+[!?]|-")
_SHORT: Final = fields.NAME_CHARS_MAX
_PLANS_MAX: Final = 256
_VALUES_REMEMBERED: Final = 1 << 14  # for each field that repeats
_UNIQUE_FIELDS: Final = ("ts", "id", "orig_id", "ref", "source_seq", "note", "set", "remove", "edit")

_Reader = Callable[[Any], object]

NumberedRow = tuple[int, Record | BadInputError]
"""A line number, and the row that starts there or why it cannot be read."""


class Spelling(NamedTuple):
    """The user's options for reading a row."""

    zone: tzinfo = UTC
    date_order: str | None = None
    time_format: str | None = None


class _FieldReader(NamedTuple):
    key: str
    field: str
    read: _Reader
    read_text: _Reader  # the same, for short text, and cached if the field's values repeat


def read_name(field: str, value: object) -> object:
    if isinstance(value, str):
        # Ids that a spreadsheet has rounded are all alike, and their fills would be dropped as resends.
        if _DAMAGED.fullmatch(value):
            cause = (
                "is a spreadsheet's stand-in, not a name; save the column as text, or leave the cell empty"
            )
            raise BadInputError(field, f"{shown(value)} {cause}")
        return value
    if type(value) is int:
        return str(value)
    if isinstance(value, Decimal) and value == int(value) and abs(value) < FLOAT_WHOLE_MAX:
        return str(int(value))
    return value


class RowReader:
    """Reads the rows of one file. `on_unused` is called with each field whose value is ignored, and why.

    A file's rows come in a few shapes and repeat their values, so both are cached.
    """

    def __init__(
        self,
        spelling: Spelling,
        numbers: Numbers,
        on_unused: Callable[[str, str], None],
        name: Callable[[str, Any], object] = read_name,
    ) -> None:
        self._on_unused = on_unused
        readers: dict[str, Callable[[str, Any], object]] = {
            **dict.fromkeys(WHOLE_FIELDS, numbers.whole),
            **dict.fromkeys(KEYWORDS, read_keyword),
            "ts": lambda _, value: read_time(value, *spelling),
            "price": numbers.price,
            "note": lambda _, value: str(value) if isinstance(value, (int, Decimal)) else value,
            "set": _structure,
            "remove": _structure,
            "edit": _structure,
        }
        remembering = lru_cache(_VALUES_REMEMBERED)
        self._readers: dict[str, tuple[_Reader, _Reader]] = {}
        for field in frozenset().union(*FIELDS.values()):
            read = partial(readers.get(field, name), field)
            self._readers[field] = read, read if field in _UNIQUE_FIELDS else remembering(read)
        self._option = remembering(lambda text: read_option(text, numbers, spelling.date_order))
        self._type_key = lru_cache(_PLANS_MAX)(self._find_type_key)
        self._plan = lru_cache(_PLANS_MAX)(self._make_plan)

    def event(self, row: Record) -> Event:
        given = {
            key: value
            for key, raw in row.items()
            if (value := raw.strip() if type(raw) is str else raw) is not None and value != ""
        }
        keys = tuple(given)
        word = given[self._type_key(keys)]
        kind = type_named(word) or fields.choice("type", word, _TYPES)
        record = {
            field: read_text(value)
            if type(value := given[key]) is str and len(value) <= _SHORT
            else read(value)
            for key, field, read, read_text in self._plan(kind, keys)
        }
        symbol = record.get("instrument")
        if type(symbol) is str and len(symbol) <= _SHORT and record.get("market") != "complex":
            record["instrument"] = self._option(symbol)
        self.complete(kind, record)
        event = event_from(kind, record)
        if kind != "quote":
            self._report_unused(event, record)
        return event

    def complete(self, kind: str, record: Record) -> None:
        """Lets a subclass change a record after its values have been read, and before they are checked."""

    def value(self, field: str, value: object) -> object:
        """Normalises the spelling of one value, as `event` does."""
        return self._readers[field][0](value)

    def _find_type_key(self, keys: tuple[str, ...]) -> str:
        known, unknown = _split(keys)
        if "type" not in known:
            self._check_unknown(unknown, frozenset(["type"]))
            cure = "if all rows are of one type, say which, as in --default type=execution"
            raise BadInputError("type", f"missing; it must be one of {', '.join(_TYPES)}; {cure}")
        return known["type"]

    def _make_plan(self, kind: str, keys: tuple[str, ...]) -> list[_FieldReader]:
        known, unknown = _split(keys)
        self._check_unknown(unknown, FIELDS[kind].difference(known))
        if "ts" not in known:
            raise BadInputError("ts", "missing; every event needs its time")
        steps = []
        for field, key in known.items():
            if field not in FIELDS[kind]:
                self._on_unused(field, f"{kind} events have no such field")
            elif field != "type":
                steps.append(_FieldReader(key, field, *self._readers[field]))
        return steps

    def _check_unknown(self, names: list[str], lacking: frozenset[str]) -> None:
        for name in names:
            for field in look_alikes(name):
                if field in lacking:
                    cure = f"give --column {field}={shown(name)} if it is, or --ignore {shown(name)} if not"
                    raise BadInputError(field, f"missing, and {shown(name)} looks meant for it; {cure}")
        for name in names:
            self._on_unused(name, "no event has such a field")

    def _report_unused(self, event: Event, record: Record) -> None:
        """Reports fields that have no effect in this row, which suggests that it is not what was meant."""
        if isinstance(event, (Execution, Bust)) and "source" not in record:
            for field in ("via", "tif", "iso"):
                if field in record:
                    self._on_unused(
                        field, "a fill with no source is a quote's; for an order's fill, set source to order"
                    )
        elif isinstance(event, Order) and event.action == "new" and "orig_id" in record:
            self._on_unused("orig_id", "the order is new, as its action is not replace or cancel")
        elif isinstance(event, Reset):
            for field, value in record_from(event).items():
                if value is None and field in record:
                    self._on_unused(field, f"it is not in the scope of a reset of {event.protection}")


def _split(keys: tuple[str, ...]) -> tuple[dict[str, str], list[str]]:
    """Returns the key of each known field, and the unknown keys."""
    known: dict[str, str] = {}
    unknown = []
    for key in keys:
        field = field_named(key)
        if field is None:
            unknown.append(key)
        elif field in known:
            raise BadInputError(field, f"given twice, the second time as {shown(key)}")
        else:
            known[field] = key
    return known, unknown


def _structure(field: str, value: object) -> object:
    """Reads the `set`, `remove` or `edit` of a settings change, which a CSV cell holds as JSON text."""
    try:
        return with_floats(read_json(value) if isinstance(value, str) else value)
    except BadInputError as error:
        raise error.within(field) from None


def with_floats(value: object) -> object:
    """Converts decimals to floats, which is how the settings hold percentages."""
    if isinstance(value, dict):
        return {key: with_floats(item) for key, item in value.items()}
    if isinstance(value, list):
        return [with_floats(item) for item in value]
    return float(value) if isinstance(value, Decimal) else value
