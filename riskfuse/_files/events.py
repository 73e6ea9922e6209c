"""Files of events, checked whole and put in order before the first event is handed on."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Final

from riskfuse._files.avro.blocks import MAGIC
from riskfuse._files.columns import Columns
from riskfuse._files.csv_rows import Row
from riskfuse._files.findings import Findings
from riskfuse._files.fix.logs import FixLogs
from riskfuse._files.fix.members import Members
from riskfuse._files.lines import lines_of
from riskfuse._files.opening import Source, opened
from riskfuse._files.resends import Resends
from riskfuse._files.row_events import RowReader, Spelling
from riskfuse._files.rows import Rows, rows_of
from riskfuse._files.sorting import Sorter
from riskfuse._files.values import Numbers
from riskfuse._files.via import MeoOrders
from riskfuse._text.terminal import Progress, escaped
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event, Execution, Record, SettingsChange

_DECIMAL_MARKS: Final = {"point": ".", "comma": ","}
_EVENT_CHARS: Final = 100  # of a settings change, as much as takes the memory of a usual event

_Placed = tuple[Event, int, int]  # with the index of its file, and its line


def events_from(args: argparse.Namespace) -> Iterator[tuple[Event, Record]]:
    """Each event and its cause, in order of `ts`. `args` has the options of `add_event_file_options`."""
    files = [Findings(path, args.skip_bad) for path in args.events]
    with closing(Sorter[_Placed]()) as sorter:
        with closing(Progress("read {:,} rows")) as progress:
            _Intake(args, files, sorter, progress).read_all()
        orders, resends = MeoOrders(), Resends()
        # Records that are printed to the terminal would be mixed up with the progress line.
        with closing(Progress(f"{{:,}} of {sorter.count:,} events", not sys.stdout.isatty())) as progress:
            for event, index, line in sorter.sorted():
                file = files[index]
                orders.complete(event)
                if type(event) is Execution:
                    file.line = line
                    resends.check(event, file)
                yield event, {"file": file.path, "line": line}
                progress.step()
    for file in files:
        file.report_counts()


class _Intake:
    """Reads every file into the sorter."""

    def __init__(
        self, args: argparse.Namespace, files: list[Findings], sorter: Sorter[_Placed], progress: Progress
    ) -> None:
        self._args, self._files, self._sorter, self._progress = args, files, sorter, progress
        self._columns = Columns(dict(args.column), dict(args.default), args.ignore)

    def read_all(self) -> None:
        members = Members(self._args.fix_mpid, self._columns.defaults.get("mpid"))
        with closing(FixLogs(self._files, members, self._args.fix_fills)) as logs:
            for index, file in enumerate(self._files):
                with opened(file.path) as source:
                    self._progress.detail = partial(_share_read, source)
                    self._read(index, source, logs)
            self._columns.check_all_met()
            with closing(Progress("matched {:,} FIX messages")) as progress:
                for index, event in logs.events(progress):
                    self._add(index, event)
        for file in self._files:
            file.report()

    def _read(self, index: int, source: Source, logs: FixLogs) -> None:
        mark = _DECIMAL_MARKS.get(self._args.decimal)
        if source.start.startswith(MAGIC):
            from riskfuse._files.avro.rows import avro_rows  # fastavro is slow to import

            self._read_rows(index, avro_rows(source, "type" in self._columns.defaults), Numbers(mark))
            return
        found = rows_of(source.path, lines_of(source, self._args.encoding), mark, self._columns)
        if isinstance(found, Rows):
            self._read_rows(index, *found)
        else:
            logs.read(index, found, self._progress)

    def _read_rows(self, index: int, rows: Iterator[Row], numbers: Numbers) -> None:
        file = self._files[index]
        spelling = Spelling(self._args.timezone, self._args.date_order, self._columns)
        reader = RowReader(spelling, numbers, file.unused_field)
        for file.line, row in rows:
            file.rows += 1
            self._progress.step()
            try:
                if isinstance(row, BadInputError):
                    raise row
                event = reader.event(row)
            except BadInputError as error:
                file.bad_row(error)
            else:
                file.check_order(event.ts)
                self._add(index, event)

    def _add(self, index: int, event: Event) -> None:
        file = self._files[index]
        file.events += 1
        weight = 1 + len(repr(event)) // _EVENT_CHARS if type(event) is SettingsChange else 1
        self._sorter.add(event.ts * len(self._files) + index, (event, index, file.line), weight)


def _share_read(source: Source) -> str:
    share = source.share_read()
    return "" if share is None else f", {share:.0%} of {escaped(source.path)[-40:]}"
