"""Lines as rows of named values: JSON Lines or CSV, told from each other and from FIX by what they hold."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Final, NamedTuple

from riskfuse._files.columns import Columns
from riskfuse._files.csv_rows import CsvFile, Row, delimiter_of, missing_header
from riskfuse._files.fix.messages import holds_fix
from riskfuse._files.lines import COMMENTS, Line, bad_at
from riskfuse._files.values import Numbers, read_json
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import shown

TITLE_LINES_MAX: Final = 50
LOG_LINES_MAX: Final = 10_000  # of an application's own, before the first FIX message

_JSON_KEY: Final = re.compile(r'"([^"]*+)"\s*+:')
_JSON_DOCUMENT: Final = re.compile(r"\[\s*(\{|\]?$)|\{$")


class Rows(NamedTuple):
    rows: Iterator[Row]
    numbers: Numbers  # how they write them


def rows_of(path: str, lines: Iterator[Line], mark: str | None, columns: Columns) -> Rows | Iterator[Line]:
    """The rows, or else the lines of a FIX log. `mark` is the decimal mark if the user gave it."""
    above: list[Line] = []
    filled = (line for line in lines if (text := line[1].lstrip()) and not text.startswith(COMMENTS))
    for line in islice(filled, TITLE_LINES_MAX + 1):
        start = line[1].strip()
        if _JSON_DOCUMENT.match(start):
            cause = "this is one JSON document, not one object a line; jq -c '.[]' converts a list"
            raise bad_at(path, line[0], cause)
        if holds_fix(start) and not _is_json_event(start, columns):
            return chain(above, [line], lines)
        if start.startswith("{"):
            return Rows(_json_rows(chain(above, [line], filled)), Numbers(mark))
        if delimiter := delimiter_of(line[1], columns):
            return Rows(*CsvFile(path, above, line, delimiter, columns).read(lines, mark))
        above.append(line)
    for line in islice(filled, LOG_LINES_MAX):
        if holds_fix(line[1]):
            return chain(above, [line], lines)
    if above:
        raise missing_header(path, above, columns)
    return Rows(iter(()), Numbers(mark))


def _is_json_event(line: str, columns: Columns) -> bool:
    """As against a logger's JSON with a FIX message in it."""
    fields = {*columns.fields_of(_JSON_KEY.findall(line)), *columns.defaults}
    return line.startswith("{") and {"type", "ts"} <= fields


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
