"""A row of a file as an event. This only settles spelling; `event_from` has the defaults and the checks."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, tzinfo
from decimal import Decimal
from typing import Any, Final

from schemas import fields
from schemas.events import Event, Execution, Order, Record, Reset
from schemas.fields import BadInputError, shown
from schemas.records import event_from, record_from
from schemas.text_json import read_json
from schemas.text_names import FIELDS, field_named, look_alikes
from schemas.text_numbers import Numbers
from schemas.text_times import read_time

WHOLE_FIELDS: Final = ("size", "qty", "leaves", "contracts", "source_seq", "base_version")

_TYPES: Final = tuple(FIELDS)
_WORD_FIELDS: Final = ("type", "kind", "market", "action", "tif", "via", "source", "protection", "by")
_SIDES: Final = {"b": "buy", "bid": "buy", "s": "sell", "offer": "sell", "ask": "sell"}
_FLAGS: Final = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), False),
}
_SPOILT: Final = re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d+|#[A-Z/0]+[!?]|-")


@dataclass(frozen=True, slots=True)
class Spelling:
    """What a row cannot say for itself."""

    zone: tzinfo = UTC
    date_order: str | None = None
    ignored: frozenset[str] = frozenset()


class RowReader:
    """Reads the rows of one file. `passed_over` is told each field that had a value and no use, and why."""

    def __init__(self, spelling: Spelling, numbers: Numbers, passed_over: Callable[[str, str], None]) -> None:
        self._ignored = spelling.ignored
        self._passed_over = passed_over
        self._readers: dict[str, Callable[[str, Any], object]] = {
            **dict.fromkeys(WHOLE_FIELDS, numbers.whole),
            **dict.fromkeys(_WORD_FIELDS, _word),
            "ts": lambda _, value: read_time(value, spelling.zone, spelling.date_order),
            "price": numbers.price,
            "side": _side,
            "iso": _flag,
            "note": lambda _, value: str(value) if isinstance(value, (int, Decimal)) else value,
            "set": _structure,
            "remove": _structure,
        }

    def event(self, row: Record) -> Event:
        given, unknown = self._split(row)
        if "type" not in given:
            self._check_unknown(unknown, frozenset(["type"]))
        kind = fields.choice("type", _word("type", given.get("type")), _TYPES)
        if unknown:
            self._check_unknown(unknown, FIELDS[kind].difference(given))
        record: Record = {}
        for field, value in ({"ts": None} | given).items():
            if field in FIELDS[kind]:
                record[field] = self._readers.get(field, _name)(field, value)
            else:
                self._passed_over(field, f"{kind} events have no such field")
        _capitalise_option(record)
        event = event_from(kind, record)
        self._report_unused(event, record)
        return event

    def _split(self, row: Record) -> tuple[Record, list[str]]:
        """The known fields that have a value, and the other names that have one."""
        given: Record = {}
        unknown = []
        for key, raw in row.items():
            value = raw.strip() if isinstance(raw, str) else raw
            if value is None or value == "" or key in self._ignored:
                continue
            field = field_named(key)
            if field is None:
                unknown.append(key)
            elif field in given:
                raise BadInputError(field, f"given twice, the second time as {shown(key)}")
            else:
                given[field] = value
        return given, unknown

    def _check_unknown(self, names: list[str], lacking: frozenset[str]) -> None:
        for name in names:
            for field in look_alikes(name):
                if field in lacking:
                    cure = f"rename it, or give --ignore {shown(name)} if it is something else"
                    raise BadInputError(field, f"missing, and {shown(name)} looks meant for it; {cure}")
        for name in names:
            self._passed_over(name, "no event has such a field")

    def _report_unused(self, event: Event, record: Record) -> None:
        """Fields of the right event type that suggest the row does not say what was meant."""
        if isinstance(event, Execution) and "source" not in record:
            for field in ("via", "tif", "iso"):
                if field in record:
                    self._passed_over(
                        field, "a fill with no source is a quote's; an order's needs source order"
                    )
        elif isinstance(event, Order) and event.action == "new" and "orig_id" in record:
            self._passed_over("orig_id", "the order is new, as its action is not replace or cancel")
        elif isinstance(event, Reset):
            for field, value in record_from(event).items():
                if value is None and field in record:
                    self._passed_over(field, f"it is not in the scope of a reset of {event.protection}")


def _word(_field: str, value: object) -> object:
    return value.lower().replace(" ", "_").replace("-", "_") if isinstance(value, str) else value


def _side(_field: str, value: object) -> object:
    return _SIDES.get(value.lower(), value.lower()) if isinstance(value, str) else value


def _flag(_field: str, value: object) -> object:
    return _FLAGS.get(str(value).lower(), value)


def _name(field: str, value: object) -> object:
    if isinstance(value, str):
        # Ids that a spreadsheet has rounded are all alike, and their fills would be dropped as resends.
        if _SPOILT.fullmatch(value):
            cause = (
                "is a spreadsheet's stand-in, not a name; save the column as text, or leave the cell empty"
            )
            raise BadInputError(field, f"{shown(value)} {cause}")
        return value
    if type(value) is int:
        return str(value)
    if isinstance(value, Decimal) and value == int(value) and abs(value) < 2**53:  # a data frame's 17.0
        return str(int(value))
    return value


def _capitalise_option(record: Record) -> None:
    symbol = record.get("instrument")
    if isinstance(symbol, str) and len(symbol) <= fields.NAME_CHARS_MAX and record.get("market") != "complex":
        record["instrument"] = fields.unpadded(symbol.upper()) or symbol


def _structure(field: str, value: object) -> object:
    """The `set` or `remove` of a settings change, which a CSV cell holds as JSON text."""
    try:
        return _with_floats(read_json(value) if isinstance(value, str) else value)
    except BadInputError as error:
        raise error.within(field) from None


def _with_floats(value: object) -> object:
    """Settings hold percentages as TOML and Avro do."""
    if isinstance(value, dict):
        return {key: _with_floats(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_floats(item) for item in value]
    return float(value) if isinstance(value, Decimal) else value
