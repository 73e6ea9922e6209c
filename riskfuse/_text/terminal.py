"""Prints records and tables on standard output, and messages and progress on standard error."""

import argparse
import json
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Final, TextIO

from riskfuse._text import wording
from riskfuse.schemas.events import Fields
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.text import format_ts, text_form

WIPE_LINE: Final = "\r\x1b[K"

# A stream is printed as it arrives, so the widths are fixed. They fit a time and an OSI symbol with its side.
_WIDTHS: Final = (15, 7, 5, 11, 23)
_HEADERS: Final = ("TIME (UTC)", "TYPE", "RULE", "WHO", "SCOPE", "DETAIL")
_COLOURS: Final = {
    "trigger": "1;31",
    "block": "31",
    "cancel": "35",
    "unblock": "32",
    "ack": "32",
    "warning": "33",
    "refused": "33",
    "alert": "33",
    "leak": "36",
    "reject": "2",
}

_EVERY_S: Final = 0.25  # between progress lines and before the first, so that a short job shows none
_STEPS_PER_CHECK: Final = 1_000


def escaped(text: str) -> str:
    """Escapes control characters, so that a user's text cannot forge a line or move the cursor."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def tell(message: str) -> None:
    """Prints an error, a warning or a note as one line on standard error."""
    wipe = WIPE_LINE if is_terminal(sys.stderr) else ""  # a progress line may be there
    print(f"{wipe}riskfuse: {escaped(message)}", file=sys.stderr)


def is_terminal(stream: TextIO) -> bool:
    return stream.isatty() and os.environ.get("TERM") != "dumb"


def add_format_option(parser: argparse.ArgumentParser, documents: bool = False) -> None:
    others = ", CSV for a spreadsheet, one printable HTML file" if documents else ""
    parser.add_argument(
        "--format",
        choices=("table", "jsonl", *(("csv", "html") if documents else ())),
        default="table",
        help=f"print text for a person to read (the default){others}, or JSON Lines with every field",
    )


class Printer:
    """Prints records as they come, with `ts` in nanoseconds. A live stream's caller should `flush`."""

    def __init__(self, format: str = "table", out: TextIO | None = None) -> None:
        self._jsonl = format == "jsonl"
        self._as_json = json.JSONEncoder(default=_plain, check_circular=False).encode
        self._out = out or sys.stdout
        self._colour = is_terminal(self._out) and not os.environ.get("NO_COLOR")
        self._date: str | None = None

    def print(self, record: Fields) -> None:
        if self._jsonl:
            self._out.write(self._as_json(text_form(record)) + "\n")
            return
        time, kind = self._begin_row(record.get("ts")), record.get("type") or ""
        if kind in wording.DETAILS:
            about = record.get("protection") or "", wording.who(record), wording.scope(record)
            self._line((time, kind, *about, wording.detail(record)), _COLOURS.get(kind))
        else:
            self._line((time, kind, _pairs(record)), None)

    def flush(self) -> None:
        self._out.flush()

    def _begin_row(self, ts: int | None) -> str:
        """Prints the header and the date when they are due. Returns the time of day."""
        if self._date is None:
            self._date = ""
            self._line(_HEADERS, "1")
        if ts is None:
            return ""
        date, time = format_ts(ts).split("T")
        if date != self._date:
            self._date = date
            self._line((date,), "1")
        return time[: _WIDTHS[0]]

    def _line(self, cells: Sequence[str], colour: str | None) -> None:
        """Prints one row. A cell that is too wide is never cut, and uses up the padding after it."""
        line, column = "", 0
        for cell, width in zip(cells, (*_WIDTHS, 0), strict=False):
            line = (line.rstrip() + "  " if line else "").ljust(column) + escaped(cell)
            column += width + 2
        line = line.rstrip()
        self._out.write(f"\x1b[{colour}m{line}\x1b[0m\n" if colour and self._colour else line + "\n")


def _plain(value: object) -> str:
    return value.hex() if isinstance(value, bytes) else str(value)


def _pairs(record: Fields) -> str:
    pairs = []
    for key, value in text_form(record).items():
        if key not in ("type", "ts"):
            bare = isinstance(value, str) and value and " " not in value
            text = value if bare else json.dumps(value, default=_plain, separators=(",", ":"))
            pairs.append(f"{key}={text}")
    return " ".join(pairs)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], out: TextIO | None = None) -> None:
    """Prints a table. None is an empty cell, and a column of numbers is aligned to the right."""
    table = [list(row) for row in rows]
    columns = []
    for index, header in enumerate(headers):
        values = [row[index] for row in table]
        numeric = all(type(value) in (int, float) for value in values if value is not None)
        cells = [escaped(header), *map(cell_text, values)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip(), file=out or sys.stdout)


def cell_text(value: object) -> str:
    if type(value) is float:
        return wording.figure(value)
    if type(value) is int:
        return f"{value:,}"
    return "" if value is None else escaped(str(value))


class Summary:
    """Counts decisions by type and protection."""

    def __init__(self) -> None:
        self.counts: Counter[tuple[str, str | None]] = Counter()

    def add(self, decision: Fields) -> None:
        self.counts[decision["type"], decision.get("protection")] += 1

    def total(self, kind: str | None = None) -> int:
        return sum(count for (each, _), count in self.counts.items() if kind in (None, each))

    def print(self, out: TextIO | None = None) -> None:
        """Prints a row for each type that was seen, on standard error unless `out` is given."""
        seen = {kind for kind, _ in self.counts}
        kinds = [kind for kind in wording.DETAILS if kind in seen] + sorted(seen - wording.DETAILS.keys())
        always = [name for name, row in PROTECTIONS.items() if row.table]
        columns = [*always, *sorted({name for _, name in self.counts if name}.difference(always))]
        rows = [
            [kind, *(self.counts[kind, protection] or None for protection in columns), self.total(kind)]
            for kind in kinds
        ]
        if rows:
            print_table(["", *columns, "total"], rows, out or sys.stderr)


class Progress:
    """Shows a count of steps on a terminal. `wording` has a `str.format` field for the count."""

    def __init__(self, wording: str, wanted: bool = True) -> None:
        self._wording = wording
        self._wanted = wanted and is_terminal(sys.stderr)
        self._steps = 0
        self.detail: Callable[[], str] = str  # what to say after the count
        self._due = time.monotonic() + _EVERY_S

    def step(self, steps: int = 1) -> None:
        self._steps += steps
        if self._wanted and self._steps % _STEPS_PER_CHECK < steps and time.monotonic() >= self._due:
            self._due = time.monotonic() + _EVERY_S
            self._show(self._wording.format(self._steps) + self.detail())

    def close(self) -> None:
        if self._wanted:
            self._show("")

    def _show(self, text: str) -> None:
        print(WIPE_LINE + text, end="", file=sys.stderr, flush=True)


def say(*lines: str) -> None:
    print(*map(escaped, lines), sep="\n")
