"""Reads lines of JSON Lines or CSV as rows of named values, and tells both from FIX by their content."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice, repeat
from typing import Final, NamedTuple

from riskfuse._files.column_options import Columns
from riskfuse._files.columns import field_named, type_named
from riskfuse._files.fix.framing import holds_fix
from riskfuse._files.line_shapes import CellFinder, csv_cells, json_cells
from riskfuse._files.opening import COMMENTS, LINE_CHARS_MAX, Line, bad_at
from riskfuse._files.plain_lines import PlainLines
from riskfuse._files.rows import NULL_WORDS, WHOLE_FIELDS, NumberedRow
from riskfuse._files.values import Numbers, decimal_mark_of, read_json
from riskfuse._text.terminal import tell
from riskfuse._text.wording import counted
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import shown

TITLE_LINES_MAX: Final = 50
LOG_LINES_MAX: Final = 10_000  # before a log's first FIX message, or the table that --only selects

_JSON_KEY: Final = re.compile(r'"([^"]*+)"\s*+:')
_JSON_DOCUMENT: Final = re.compile(r"\[\s*(\{|\]?$)|\{$")

SAMPLE_CHARS: Final = 200_000  # how much of a file is read ahead to learn its number format

_Cells = tuple[int, list[str] | BadInputError]

_DELIMITERS: Final = ",;\t|"
_KEPT_AS_TEXT: Final = re.compile(r'="([^"]*)"')  # how exports stop a spreadsheet from rounding an id


class TextRows(NamedTuple):
    rows: Iterator[NumberedRow]
    numbers: Numbers  # how the file writes its numbers
    cells_of: CellFinder


def rows_of(
    path: str, lines: Iterator[Line], numbers: Numbers, columns: Columns, plain: PlainLines
) -> TextRows | Iterator[Line]:
    """Returns the rows, or the lines if they are a FIX log. `numbers` is what the user has said of them.

    A line that `plain` takes is left out of the rows.
    """
    above: list[Line] = []
    filled = filter(is_filled, lines)
    for line in islice(filled, TITLE_LINES_MAX + 1):
        start = line[1].strip()
        if _JSON_DOCUMENT.match(start):
            cause = "this is one JSON document, not one object a line; jq -c '.[]' converts a list"
            raise bad_at(path, line[0], cause)
        if holds_fix(start) and not _is_json_event(start, columns):
            return chain(above, [line], lines)
        if start.startswith("{"):
            others = filter(is_filled, iter(partial(plain.next_other, lines), None))
            return TextRows(_json_rows(chain(above, [line], others)), numbers, json_cells)
        if delimiter := delimiter_of(line[1], columns):
            return CsvFile(path, above, len(above), line, delimiter, columns).read(lines, numbers, plain)
        above.append(line)
    for skipped, line in enumerate(islice(filled, LOG_LINES_MAX), len(above)):
        if holds_fix(line[1]):
            return chain(above, [line], lines)
        delimiter = delimiter_of(line[1], columns) if columns.selects_rows else None
        if delimiter and columns.selects_by(_split(line[1], delimiter)):
            return CsvFile(path, [], skipped, line, delimiter, columns).read(lines, numbers, plain)
    if above:
        raise missing_header(path, above, columns)
    return TextRows(iter(()), numbers, json_cells)


def is_filled(line: Line) -> bool:
    """Whether a line is neither blank nor a comment."""
    text = line[1].lstrip()
    return bool(text) and not text.startswith(COMMENTS)


def _is_json_event(line: str, columns: Columns) -> bool:
    """Whether a line is an event in JSON, and not a logger's JSON with a FIX message in it."""
    fields = set(columns.defaults).union(*columns.fields_of(_JSON_KEY.findall(line)))
    return line.startswith("{") and {"type", "ts"} <= fields


def _json_rows(lines: Iterator[Line]) -> Iterator[NumberedRow]:
    for number, line in lines:
        try:
            yield number, json_object(line)
        except BadInputError as error:
            yield number, error


def json_object(line: str) -> Record:
    row = read_json(line.rstrip())
    if not isinstance(row, dict):
        raise BadInputError("", f"a line must be one JSON object, not {shown(row)}")
    return row


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []


def _fields_in(line: str, delimiter: str, columns: Columns) -> set[str]:
    return set().union(*columns.fields_of(_split(line, delimiter)))


def _needed(columns: Columns) -> set[str]:
    return {"ts"} if "type" in columns.defaults else {"type", "ts"}


def delimiter_of(line: str, columns: Columns) -> str | None:
    """Returns the delimiter that makes this line a header, or None if it is not a header."""
    fitting = (each for each in _DELIMITERS if _needed(columns) <= _fields_in(line, each, columns))
    return next(fitting, None)


def missing_header(path: str, lines: list[Line], columns: Columns) -> BadInputError:
    """Builds the error for a file with no header, naming the line that is most like one."""
    candidates = (
        (len(_fields_in(line, each, columns)), len(_split(line, each)), -number, line, each)
        for number, line in lines
        for each in _DELIMITERS
    )
    known, _, number, line, delimiter = max(candidates)
    lacking = sorted(_needed(columns) - _fields_in(line, delimiter, columns), reverse=True)
    cure = "name yours with " + " ".join(f"--column {field}=NAME" for field in lacking)
    if "type" in lacking:
        cure += "; if all rows are of one type, say which, as in --default type=execution"
    if known < 2:
        cause = "neither a JSON object nor a CSV header with the columns type and ts, nor a FIX message"
        return bad_at(path, -number, f"{cause}: {shown(line.strip())}; if it is a header, {cure}")
    return bad_at(path, -number, f"{' and '.join(lacking)}: the header has no such column; {cure}")


class CsvFile:
    def __init__(
        self, path: str, above: list[Line], skipped: int, header: Line, delimiter: str, columns: Columns
    ) -> None:
        self._path, self._delimiter, self._columns = path, delimiter, columns
        self._header = _split(header[1], delimiter)
        self._names = [name or f"column {index}" for index, name in enumerate(self._header, 1)]
        self._fields = columns.fields_of(self._names)
        self._ts_column = self._column_of("ts")
        self._width_max = len(self._names)
        self._rows_are_full = True
        self._row_lines: list[Line] = []  # the lines of the row being read
        self._row_chars = 0
        self._unended: int | None = None  # the last line, if it has no newline
        columns.meet(self._names)
        self._check_header(header[0])
        self._check_title(above)
        if skipped:
            tell(f"note: {path}: skipped {counted(skipped, 'line')} above the header")

    def read(self, lines: Iterator[Line], stated: Numbers, plain: PlainLines) -> TextRows:
        rest = self._cells(self._feed(lines, plain))
        sample = _sample(rest)
        readable = [cells for _, cells in sample if isinstance(cells, list) and self._is_kept(cells)]
        # A spare delimiter is accepted only if every row has one. Otherwise it is a cell split in two.
        if len(readable) > 1 and all(len(cells) > self._width_max for cells in readable):
            self._width_max += 1
        numbers = (
            cell
            for cells in readable
            for fields, cell in zip(self._fields, cells, strict=False)
            if not fields.isdisjoint(("price", *WHOLE_FIELDS))
        )
        style = Numbers(stated.mark or decimal_mark_of(numbers), self._delimiter == ",", stated.scales)
        rows = (self._row(*each) for each in chain(sample, rest))
        return TextRows(rows, style, partial(csv_cells, self._names, self._delimiter))

    def _check_header(self, number: int) -> None:
        seen = set()
        for name in self._names:
            field = field_named(name)
            if (field or name) in seen:
                raise bad_at(self._path, number, f"the column {shown(name)} is given twice")
            seen.add(field or name)

    def _column_of(self, field: str) -> int:
        """Returns the place of the first column that gives a field, or the place after the last column."""
        return next((at for at, fields in enumerate(self._fields) if field in fields), len(self._fields))

    def _check_title(self, above: list[Line]) -> None:
        if self._columns.selects_by(self._names):  # other tables are expected
            return
        column = self._column_of("type")
        for number, line in above:
            cells = _split(line, self._delimiter)
            if sum(map(bool, cells)) > 1 and type_named("".join(cells[column : column + 1])):
                raise bad_at(
                    self._path, number, "an event stands above the header; move the header to the top"
                )

    def _feed(self, lines: Iterator[Line], plain: PlainLines) -> Iterator[str]:
        # A line that goes on with a quoted cell is no row, whatever it looks like.
        while line := next(lines, None) if self._row_lines else plain.next_other(lines):
            self._row_lines.append(line)
            self._row_chars += len(line[1])
            if self._row_chars > LINE_CHARS_MAX + 1:
                cause = (
                    f"a row may have at most {LINE_CHARS_MAX:,} characters; is a quotation mark left open?"
                )
                raise bad_at(self._path, self._row_lines[0][0], cause)
            if not line[1].endswith("\n"):
                self._unended = line[0]
            yield line[1]

    def _cells(self, lines: Iterator[str]) -> Iterator[_Cells]:
        csv.field_size_limit(max(csv.field_size_limit(), LINE_CHARS_MAX))
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        while True:
            self._row_lines, self._row_chars = [], 0
            try:
                cells = [cell.strip() for cell in next(reader)]
            except StopIteration:
                return
            except csv.Error as error:
                yield self._row_lines[0][0], self._misquoted(error)
                continue
            number, text = self._row_lines[0]
            if '="' in text:
                cells = [kept[1].strip() if (kept := _KEPT_AS_TEXT.fullmatch(c)) else c for c in cells]
            if any(cells) and not _is_comment(cells) and not self._repeats_header(number, cells):
                yield number, cells

    def _repeats_header(self, number: int, cells: list[str]) -> bool:
        """Whether a row repeats the header. A different header is refused, as its rows would be misread."""
        if len(cells) > self._ts_column and cells[self._ts_column][:1].isdigit():
            return False
        fields = self._fields if cells == self._header else self._columns.fields_of(cells)
        is_left_out = self._columns.selects_by(self._names) and not self._columns.selects_by(cells)
        if fields != self._fields and _needed(self._columns) <= set().union(*fields) and not is_left_out:
            raise bad_at(self._path, number, "a second header, with other columns; give each table a file")
        return fields == self._fields

    def _misquoted(self, error: csv.Error) -> BadInputError:
        cause = f"a quotation mark is not closed at the end of its cell ({error})"
        if len(self._row_lines) > 1:  # it has swallowed other rows, so skipping it would lose them too
            raise bad_at(self._path, self._row_lines[0][0], cause)
        return BadInputError("", cause)

    def _row(self, number: int, cells: list[str] | BadInputError) -> NumberedRow:
        if isinstance(cells, BadInputError):
            return number, cells
        width = len(self._names)
        if len(cells) != width and not self._is_kept(cells):
            cells += [""] * (width - len(cells))
        elif len(cells) != width:
            shape = f"the row has {counted(len(cells), 'cell')} and the header {width}"
            if len(cells) > self._width_max or any(cells[width:]):
                return number, BadInputError(
                    "", f"{shape}; a value with {self._delimiter!r} in it needs quotes"
                )
            if len(cells) < width and number == self._unended and self._rows_are_full:
                return number, BadInputError("", f"{shape}; the file seems cut short")
            self._rows_are_full &= len(cells) > width
            cells += [""] * (width - len(cells))
        return number, self._record(cells)

    def _is_kept(self, cells: list[str]) -> bool:
        return self._columns.keeps(dict(zip(self._names, chain(cells, repeat("")), strict=False)))

    def _record(self, cells: list[str]) -> Record:
        row = dict(zip(self._names, cells, strict=False))
        if NULL_WORDS.isdisjoint(cells):
            return row
        row = {name: "" if cell in NULL_WORDS else cell for name, cell in row.items()}
        if "NA" in cells:  # R's empty cell, but also a ticker: keep it where the row must name a class
            named = {
                field: cell for fields, cell in zip(self._fields, cells, strict=False) for field in fields
            }
            words = {named.get(field, "").lower() for field in ("protection", "market")}
            if named.get("class") == "NA" and words & {"arm", "class", "complex"}:
                row[self._names[self._column_of("class")]] = "NA"
        return row


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not any(cells[1:])


def _sample(rows: Iterator[_Cells]) -> list[_Cells]:
    sample, chars = [], 0
    for number, cells in rows:
        sample.append((number, cells))
        chars += len(str(cells))
        if chars >= SAMPLE_CHARS:
            break
    return sample
