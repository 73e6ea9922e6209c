"""Writes CSV that a spreadsheet shows as it was written. The console and `report` both use it."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any, Final

from riskfuse.schemas.events import Fields

_BYTE_ORDER_MARK: Final = "\ufeff"  # without it, Excel does not read the file as UTF-8
_FORMULA_STARTS: Final = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")  # and their wide forms
# Quotes do not stop a spreadsheet from reading 1-8-0 or MAR1 as a date, or 007 and 1E5 as numbers.
_MONTHS: Final = "january february march april may june july august september october november december"
_MONTH: Final = "|".join(f"{month[:3]}|{month}" for month in _MONTHS.split())
_NUMBER_OR_DATE: Final = re.compile(
    rf"(?=\D*\d)[\d .,/:%$()+-]*(?:(?:(?<=[\d ])(?:e|am|pm)|{_MONTH})[\d .,/+-]*)?", re.IGNORECASE
)


def csv_header(columns: list[str]) -> bytes:
    """Returns the start of a file. A dot in a column reaches into a nested record."""
    return _BYTE_ORDER_MARK.encode() + _lines([[column.replace(".", "_") for column in columns]])


def csv_rows(records: Iterable[Fields], columns: list[str], *, plain_ids: bool = False) -> bytes:
    """Returns one row for each record, which must be in its text form. A program wants `plain_ids`."""
    return _lines([_cell(_field_at(record, column), plain_ids) for column in columns] for record in records)


def _lines(rows: Iterable[Iterable[object]]) -> bytes:
    """Quotes all text, or a spreadsheet that splits on semicolons would find cells in it."""
    out = io.StringIO()
    csv.writer(out, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return out.getvalue().encode()


def _field_at(record: Any, column: str) -> object:
    for key in column.split("."):
        record = record.get(key) if record else None
    return record


def _cell(value: object, plain_ids: bool) -> object:
    """Puts an apostrophe before any text that would become a formula, or else a number or a date."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        value = " ".join(map(str, value))
    if not isinstance(value, str):
        return value
    is_formula = value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")
    return f"'{value}" if is_formula or (not plain_ids and _NUMBER_OR_DATE.fullmatch(value)) else value
