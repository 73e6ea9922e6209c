"""Files of events, checked whole and put in order before the first event is handed on."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import closing
from typing import Final

from riskfuse._files.lines import bad_at, lines_of
from riskfuse._files.progress import Progress
from riskfuse._files.rows import rows_of
from riskfuse._files.sorting import Sorter
from riskfuse._files.via import MeoOrders
from riskfuse._output import tell
from riskfuse._wording import counted
from schemas.events import Event, Record
from schemas.fields import BadInputError, shown
from schemas.text_in import RowReader, Spelling

PASSED_OVER_REPORTS_MAX: Final = 50  # for one file

_DECIMAL_MARKS: Final = {"point": ".", "comma": ","}


def events_from(args: argparse.Namespace) -> Iterator[tuple[Event, Record]]:
    """Each event and its cause, in order of `ts`. `args` has the options of `add_event_file_options`."""
    with closing(Sorter[tuple[Event, str, int]]()) as sorter:
        with closing(Progress("read {:,} rows")) as progress:
            for path in args.events:
                for event, line in _EventFile(path, args).events(progress):
                    sorter.add(event.ts, (event, path, line))
        orders = MeoOrders()
        # Records that are printed to the terminal would be mixed up with the progress line.
        with closing(Progress(f"{{:,}} of {sorter.count:,} events", not sys.stdout.isatty())) as progress:
            for event, path, line in sorter.sorted():
                orders.complete(event)
                yield event, {"file": path, "line": line}
                progress.step()


class _EventFile:
    """Reads one file, and tells the user what was odd about it."""

    def __init__(self, path: str, args: argparse.Namespace) -> None:
        self._path, self._args = path, args
        self._line = 0
        self._reported: set[tuple[str, str]] = set()
        self._rows = self._bad = self._early = 0
        self._newest = self._first_early = 0

    def events(self, progress: Progress) -> Iterator[tuple[Event, int]]:
        args = self._args
        with closing(lines_of(self._path, args.encoding)) as lines:
            rows, numbers = rows_of(self._path, lines, _DECIMAL_MARKS.get(args.decimal))
            spelling = Spelling(args.timezone, args.date_order, frozenset(args.ignore))
            reader = RowReader(spelling, numbers, self._passed_over)
            for self._line, row in rows:
                self._rows += 1
                progress.step()
                if event := self._event(reader, row):
                    self._check_order(event.ts)
                    yield event, self._line
        self._report()

    def _event(self, reader: RowReader, row: Record | BadInputError) -> Event | None:
        try:
            if isinstance(row, BadInputError):
                raise row
            return reader.event(row)
        except BadInputError as error:
            placed = bad_at(self._path, self._line, error)
        if not self._args.skip_bad:
            raise placed
        self._bad += 1
        tell(f"skipped {placed}")
        return None

    def _check_order(self, ts: int) -> None:
        if ts < self._newest:
            self._early += 1
            self._first_early = self._first_early or self._line
        else:
            self._newest = ts

    def _passed_over(self, field: str, why: str) -> None:
        if (field, why) not in self._reported and len(self._reported) < PASSED_OVER_REPORTS_MAX:
            self._reported.add((field, why))
            tell(f"warning: {self._path}:{self._line}: passed over {shown(field)}: {why}")

    def _report(self) -> None:
        if not self._rows:
            tell(f"warning: {self._path}: holds no events")
        if self._bad:
            tell(f"warning: {self._path}: skipped {counted(self._bad, 'bad row')} of {self._rows:,}")
        if self._early:
            early = f"{counted(self._early, 'event')} out of order, first on line {self._first_early}"
            tell(f"warning: {self._path}: {early}; events are taken in order of ts")
