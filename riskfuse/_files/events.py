"""Reads files of events. Every file is checked and sorted before the first event is handed on."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, tzinfo
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, Final

from riskfuse._files.column_options import Columns
from riskfuse._files.event_store import EventStore
from riskfuse._files.file_rows import FileRowReader
from riskfuse._files.fix.mpids import MpidFinder
from riskfuse._files.line_shapes import ShapeLearner
from riskfuse._files.opening import OpenFile, lines_of, opened
from riskfuse._files.ordered import placed_events
from riskfuse._files.packed import pack
from riskfuse._files.plain_lines import PlainLines
from riskfuse._files.rows import NumberedRow, Spelling
from riskfuse._files.templates import Templates
from riskfuse._files.text_rows import TextRows, rows_of
from riskfuse._files.values import Numbers
from riskfuse._files.warnings import FileWarnings
from riskfuse._text.terminal import Progress, escaped
from riskfuse.schemas.decisions import Cause
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event, SettingsChange
from riskfuse.schemas.settings.model import Settings

if TYPE_CHECKING:
    from riskfuse._files.fix.logs import FixLogs

_AVRO_MAGIC: Final = b"Obj\x01"
_PARQUET_MAGIC: Final = b"PAR1\x15"
_DECIMAL_MARKS: Final = {"point": ".", "comma": ","}
_EVENT_CHARS: Final = 100  # this much of a settings change takes about the memory of a usual event


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a file cannot say about itself. Each field is the command-line option of the same name."""

    skip_bad: bool = False
    timezone: tzinfo = UTC
    date_order: str | None = None
    time_format: str | None = None
    decimal: str | None = None
    scale: Sequence[tuple[str, Decimal]] = ()
    encoding: str | None = None
    column: Sequence[tuple[str, str]] = ()
    default: Sequence[tuple[str, str]] = ()
    ignore: Sequence[str] = ()
    map: Sequence[tuple[str, str, str]] = ()
    only: Sequence[tuple[str, str]] = ()
    fill_down: Sequence[str] = ()
    fix_mpid: str | None = None
    fix_fills: str | None = None

    def numbers(self) -> Numbers:
        return Numbers(_DECIMAL_MARKS.get(self.decimal or ""), scales=dict(self.scale))

    def columns(self) -> Columns:
        return Columns(
            dict(self.column), dict(self.default), self.ignore, self.map, self.only, self.fill_down
        )

    def row_reader(self, columns: Columns, numbers: Numbers, file: FileWarnings, index: int) -> FileRowReader:
        spelling = Spelling(self.timezone, self.date_order, self.time_format)
        return FileRowReader(spelling, numbers, columns, file, index)


def read_events(
    paths: Sequence[str], options: ReadOptions, settings: Settings
) -> Iterator[tuple[Event, Cause]]:
    """Yields the events of all the files in order of `ts`, each with its file and line.

    `settings` gives the resend window, by which resent fills are reported.
    """
    files = [FileWarnings(path, options.skip_bad) for path in paths]
    with closing(EventStore(len(files))) as store:
        with closing(Progress("read {:,} rows")) as progress:
            _FileReader(options, files, store, progress).read_all()
        # Records that are printed to the terminal would be mixed up with the progress line.
        with closing(Progress(f"{{:,}} of {store.count:,} events", not sys.stdout.isatty())) as progress:
            yield from placed_events(store.sorted(), files, settings, progress)
    for file in files:
        file.report_counts()


class _FileReader:
    """Reads every file into the store."""

    def __init__(
        self, options: ReadOptions, files: list[FileWarnings], store: EventStore, progress: Progress
    ) -> None:
        self._options, self._files, self._store, self._progress = options, files, store, progress
        self._columns = options.columns()
        self._mpids = MpidFinder(options.fix_mpid, self._columns.defaults.get("mpid"))
        self._logs: FixLogs | None = None

    def read_all(self) -> None:
        try:
            for index, file in enumerate(self._files):
                with opened(file.path) as source:
                    self._progress.detail = partial(_share_read, source)
                    self._read(index, source)
            self._columns.check_all_met()
            with closing(Progress("matched {:,} FIX messages")) as progress:
                for index, event in self._logs.events(progress) if self._logs else ():
                    self._add(index, event)
        finally:
            if self._logs:
                self._logs.close()
        for file in self._files:
            file.report()

    def _read(self, index: int, source: OpenFile) -> None:
        options, columns, file = self._options, self._columns, self._files[index]
        if (rows := _binary_rows(source, columns, file)) is not None:
            self._read_rows(index, rows, options.row_reader(columns, options.numbers(), file, index), None)
            return
        plain = PlainLines(file, index, self._store, self._progress)
        found = rows_of(source.path, lines_of(source, options.encoding), options.numbers(), columns, plain)
        if not isinstance(found, TextRows):
            self._fix_logs().read(index, found, self._progress)
            return
        reader = options.row_reader(columns, found.numbers, file, index)
        learner = ShapeLearner(plain, found.cells_of, Templates(reader), columns.ignored)
        # The fast path takes each cell for its own field, as it is written.
        is_literal = columns.is_literal and not options.time_format
        self._read_rows(index, found.rows, reader, learner if is_literal else None)

    def _fix_logs(self) -> "FixLogs":
        from riskfuse._files.fix.logs import FixLogs  # slow to import
        from riskfuse._files.fix.rewriting import Rewriter

        if self._logs is None:
            rewriter = Rewriter(self._options.map, dict(self._options.scale))
            self._logs = FixLogs(self._files, self._mpids, self._options.fix_fills, rewriter)
        return self._logs

    def _read_rows(
        self, index: int, rows: Iterator[NumberedRow], reader: FileRowReader, learner: ShapeLearner | None
    ) -> None:
        file = self._files[index]
        for file.line, row in rows:
            file.rows += 1
            self._progress.step()
            try:
                if isinstance(row, BadInputError):
                    raise row
                event = reader.selected(row)
            except BadInputError as error:
                file.bad_row(error)
                continue
            if event is not None:
                file.check_order(event.ts)
                self._add(index, event)
                if learner is not None and not reader.has_counted:
                    learner.offer(file.line, event)

    def _add(self, index: int, event: Event) -> None:
        file = self._files[index]
        file.events += 1
        weight = 1 + len(repr(event)) // _EVENT_CHARS if type(event) is SettingsChange else 1
        self._store.add(pack(event, index, file.line), weight)


def _binary_rows(source: OpenFile, columns: Columns, file: FileWarnings) -> Iterator[NumberedRow] | None:
    """Returns the rows of an Avro or Parquet file. Their libraries are slow to import."""
    if source.start.startswith(_AVRO_MAGIC):
        from riskfuse._files.avro import avro_rows

        return avro_rows(source, "type" in columns.defaults)
    if source.start.startswith(_PARQUET_MAGIC):
        from riskfuse._files.parquet import parquet_rows

        return parquet_rows(source, file)
    return None


def _share_read(source: OpenFile) -> str:
    share = source.share_read()
    return "" if share is None else f", {share:.0%} of {escaped(source.path)[-40:]}"
