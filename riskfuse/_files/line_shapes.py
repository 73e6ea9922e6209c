"""Learns the shapes of a file's lines from those that the general path has read.

A shape is a line with its variable values cut out, as a regular expression. All else must match to the
letter, so a line that matches has the same fields, keywords and punctuation as one that was valid. The
exception is the value of an unknown field, which is never read.
"""

import re
from collections.abc import Callable, Iterator
from typing import Final, NamedTuple

from riskfuse._files.columns import field_named
from riskfuse._files.plain_lines import PlainLines
from riskfuse._files.rows import NULL_WORDS
from riskfuse._files.templates import VARIABLE, Templates
from riskfuse.schemas.events import Event

SHAPES_MAX: Final = 64  # each line that has none of them is tried against them all
# Learning costs as much as reading some twenty rows, which a rare shape or a short file would not repay.
ROWS_A_TRY: Final = 19

_LINE_CHARS_MAX: Final = 2_000
_NO_VALUE: Final = NULL_WORDS | {""}

_TO_QUOTE: Final = '[^"]++'
_JSON_TEXT: Final = r"[ !#-\[\]-~]"  # printable ASCII, with no quotation mark or backslash
_JSON_NUMBER: Final = r"-?(?:0|[1-9][0-9]{0,18})(?:\.[0-9]{1,18})?"
_JSON_PAIR: Final = re.compile(
    rf'\s*[{{,]\s*"(?P<name>{_JSON_TEXT}*)"\s*:\s*'
    rf'(?:"(?P<text>{_JSON_TEXT}*)"|(?P<number>{_JSON_NUMBER})|true|false|null)'
)


class Cell(NamedTuple):
    """Where one value is in a line, without its quotation marks."""

    name: str
    start: int
    end: int
    plain: str  # a pattern of the values that could stand in its place, and would need no check
    loose: str  # a quicker pattern, for a value that will be checked: it only finds the end
    is_json_number: bool = False


CellFinder = Callable[[str], list[Cell] | None]


def json_cells(line: str) -> list[Cell] | None:
    """Finds the strings and numbers of a valid JSON object, unless it has nesting or escapes."""
    cells, at = [], 0
    while pair := _JSON_PAIR.match(line, at):
        at = pair.end()
        if pair["text"] is not None:
            cells.append(Cell(pair["name"], *pair.span("text"), f"{_JSON_TEXT}++", _TO_QUOTE))
        elif pair["number"] is not None:
            cells.append(Cell(pair["name"], *pair.span("number"), _JSON_NUMBER, "[-.0-9]++", True))
    return cells if line[at:].strip() == "}" else None


def csv_cells(names: list[str], delimiter: str, line: str) -> list[Cell] | None:
    """Finds the cells of a valid CSV row, unless one holds a quotation mark or a delimiter."""
    plain = "".join(chr(code) for code in range(32, 127) if chr(code) not in ('"', delimiter))
    pattern, cells, at = f"[{re.escape(plain)}]++", [], 0
    for name, cell in zip(names, line.removesuffix("\n").split(delimiter), strict=False):
        quoted = len(cell) >= 2 and cell[0] == cell[-1] == '"'
        if cell.count('"') != 2 * quoted:
            return None
        loose = _TO_QUOTE if quoted else f"[^{re.escape(delimiter)}]+"  # the last gives the line's end back
        cells.append(Cell(name, at + quoted, at + len(cell) - quoted, pattern, loose))
        at += len(cell) + 1
    return cells


class ShapeLearner:
    def __init__(
        self, plain: PlainLines, cells_of: CellFinder, templates: Templates, ignored: frozenset[str]
    ) -> None:
        self._plain, self._cells_of, self._templates, self._ignored = plain, cells_of, templates, ignored
        self._patterns: set[str] = set()
        self._rows = 0

    def offer(self, number: int, event: Event) -> None:
        """Takes the event that the general path has just read, and may learn the shape of its line."""
        self._rows += 1
        last, line = self._plain.last_other
        if self._rows % ROWS_A_TRY or last != number or len(self._patterns) >= SHAPES_MAX:
            return
        # A last line with no end may have been cut short, which the general path looks for.
        cells = self._cells_of(line) if len(line) <= _LINE_CHARS_MAX and line.endswith("\n") else None
        if cells is None:
            return
        pattern, at = "", 0
        variables: list[tuple[str, object, bool]] = []
        for cell, field in self._free(line, cells):
            pattern += re.escape(line[at : cell.start]) + (f"({cell.loose})" if field else cell.plain)
            at = cell.end
            if field:
                variables.append((field, line[cell.start : cell.end], cell.is_json_number))
        pattern += re.escape(line[at:])
        if pattern not in self._patterns and (template := self._templates.of(event, variables)):
            self._patterns.add(pattern)
            self._plain.add_shape(re.compile(pattern), template)

    def _free(self, line: str, cells: list[Cell]) -> Iterator[tuple[Cell, str | None]]:
        """Yields the cells that may differ between lines of one shape, each with its field if it has one."""
        for cell in cells:
            text, field = line[cell.start : cell.end].strip(), field_named(cell.name)
            if text in _NO_VALUE:
                continue
            if field is None or (field in VARIABLE and text != "0" and cell.name not in self._ignored):
                yield cell, field
