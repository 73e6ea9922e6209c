"""Lines as rows of named values: JSON Lines or CSV, told apart by what the file holds."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Final

from riskfuse._files.csv_rows import CsvFile, Row, delimiter_of, missing_header
from riskfuse._files.lines import Line, bad_at
from schemas.events import Record
from schemas.fields import BadInputError, shown
from schemas.text_columns import Columns
from schemas.text_json import read_json
from schemas.text_numbers import Numbers

TITLE_LINES_MAX: Final = 50

_COMMENTS: Final = ("#", "//")
_JSON_DOCUMENT: Final = re.compile(r"\[\s*(\{|\]?$)|\{$")


def rows_of(
    path: str, lines: Iterator[Line], mark: str | None, columns: Columns
) -> tuple[Iterator[Row], Numbers]:
    """The rows, and how they write numbers. `mark` is the decimal mark if the user gave it."""
    above: list[Line] = []
    filled = (line for line in lines if line[1].strip() and not line[1].lstrip().startswith(_COMMENTS))
    for line in islice(filled, TITLE_LINES_MAX + 1):
        start = line[1].strip()
        if _JSON_DOCUMENT.match(start):
            cause = "this is one JSON document, not one object a line; jq -c '.[]' converts a list"
            raise bad_at(path, line[0], cause)
        if start.startswith("{"):
            return _json_rows(chain(above, [line], filled)), Numbers(mark)
        if delimiter := delimiter_of(line[1], columns):
            return CsvFile(path, above, line, delimiter, columns).read(lines, mark)
        above.append(line)
    if above:
        raise missing_header(path, above, columns)
    return iter(()), Numbers(mark)


def _json_rows(lines: Iterator[Line]) -> Iterator[Row]:
    for number, line in lines:
        try:
            yield number, _json_object(line)
        except BadInputError as error:
            yield number, error


def _json_object(line: str) -> Record:
    row = read_json(line.rstrip())
    if not isinstance(row, dict):
        raise BadInputError("", f"a line must be one JSON object, not {shown(row)}")
    return row
