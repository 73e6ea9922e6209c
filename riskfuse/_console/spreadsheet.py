"""A list as CSV, in which nobody's text can become a formula."""

import csv
import io
from collections.abc import Iterable
from typing import Any, Final

from riskfuse.schemas.events import Record

_FORMULA_STARTS: Final = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")  # and their wide forms


def lines(rows: Iterable[Iterable[object]]) -> bytes:
    """All text is quoted, or a spreadsheet that splits on semicolons would find new cells inside it."""
    out = io.StringIO()
    csv.writer(out, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return out.getvalue().encode()


def cells(record: Record, columns: list[str]) -> list[object]:
    return [_cell(_reached(record, column)) for column in columns]


def _reached(record: Any, column: str) -> object:
    for key in column.split("."):
        record = record.get(key) if record else None
    return record


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        value = " ".join(value)
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")):
        return f"'{value}"
    return value
