"""Reads files of events. Every file is checked and sorted before the first event is handed on."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import partial
from typing import Final

from riskfuse._files.columns import Columns
from riskfuse._files.fix.logs import FixLogs
from riskfuse._files.fix.mpids import MpidFinder
from riskfuse._files.meo_orders import MeoOrders
from riskfuse._files.opening import OpenFile, lines_of, opened
from riskfuse._files.resends import Resends
from riskfuse._files.rows import NumberedRow, RowReader, Spelling
from riskfuse._files.sorting import Sorter
from riskfuse._files.text_rows import TextRows, rows_of
from riskfuse._files.values import Numbers
from riskfuse._files.warnings import FileWarnings
from riskfuse._text.terminal import Progress, escaped
from riskfuse.schemas.decisions import Cause
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event, Execution, SettingsChange
from riskfuse.schemas.settings.model import Settings

_AVRO_MAGIC: Final = b"Obj\x01"
_DECIMAL_MARKS: Final = {"point": ".", "comma": ","}
_EVENT_CHARS: Final = 100  # this much of a settings change takes about the memory of a usual event

_Placed = tuple[Event, int, int]  # with the index of its file, and its line


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a file cannot say about itself. Each field is the command-line option of the same name."""

    skip_bad: bool = False
    timezone: tzinfo = UTC
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    column: Sequence[tuple[str, str]] = ()
    default: Sequence[tuple[str, str]] = ()
    ignore: Sequence[str] = ()
    fix_mpid: str | None = None
    fix_fills: str | None = None


def read_events(
    paths: Sequence[str], options: ReadOptions, settings: Settings
) -> Iterator[tuple[Event, Cause]]:
    """Yields the events of all the files in order of `ts`, each with its file and line.

    `settings` gives the resend window, by which resent fills are reported.
    """
    files = [FileWarnings(path, options.skip_bad) for path in paths]
    with closing(Sorter[_Placed]()) as sorter:
        with closing(Progress("read {:,} rows")) as progress:
            _FileReader(options, files, sorter, progress).read_all()
        orders, resends = MeoOrders(), Resends(settings)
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


class _FileReader:
    """Reads every file into the sorter."""

    def __init__(
        self, options: ReadOptions, files: list[FileWarnings], sorter: Sorter[_Placed], progress: Progress
    ) -> None:
        self._options, self._files, self._sorter, self._progress = options, files, sorter, progress
        self._columns = Columns(dict(options.column), dict(options.default), options.ignore)

    def read_all(self) -> None:
        mpids = MpidFinder(self._options.fix_mpid, self._columns.defaults.get("mpid"))
        with closing(FixLogs(self._files, mpids, self._options.fix_fills)) as logs:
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

    def _read(self, index: int, source: OpenFile, logs: FixLogs) -> None:
        mark = _DECIMAL_MARKS.get(self._options.decimal or "")
        if source.start.startswith(_AVRO_MAGIC):
            from riskfuse._files.avro import avro_rows  # fastavro is slow to import

            self._read_rows(index, avro_rows(source, "type" in self._columns.defaults), Numbers(mark))
            return
        found = rows_of(source.path, lines_of(source, self._options.encoding), mark, self._columns)
        if isinstance(found, TextRows):
            self._read_rows(index, *found)
        else:
            logs.read(index, found, self._progress)

    def _read_rows(self, index: int, rows: Iterator[NumberedRow], numbers: Numbers) -> None:
        file = self._files[index]
        spelling = Spelling(self._options.timezone, self._options.date_order, self._columns)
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


def _share_read(source: OpenFile) -> str:
    share = source.share_read()
    return "" if share is None else f", {share:.0%} of {escaped(source.path)[-40:]}"
