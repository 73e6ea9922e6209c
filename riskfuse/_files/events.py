"""Reads files of events. Every file is checked and sorted before the first event is handed on."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import partial
from typing import Final

from riskfuse._files.columns import Columns
from riskfuse._files.fix.logs import FixLogs
from riskfuse._files.fix.mpids import MpidFinder
from riskfuse._files.opening import OpenFile, lines_of, opened
from riskfuse._files.rows import NumberedRow, RowReader, Spelling
from riskfuse._files.sorting import Sorter
from riskfuse._files.text_rows import TextRows, rows_of
from riskfuse._files.values import Numbers
from riskfuse._files.warnings import FileWarnings
from riskfuse._text.terminal import Progress, escaped
from riskfuse.processors import versions
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.seen_fills import SeenFills
from riskfuse.processors.window import Recent
from riskfuse.schemas.decisions import Cause
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import EndOfDay, Event, Execution, Order, SettingsChange, TimeInForce
from riskfuse.schemas.routes import StateKey, flow_key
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


class MeoOrders:
    """Fills in the `via`, `tif` and `iso` that a file may leave off the later rows of an order.

    It remembers each MEO order until the day ends, because a fill or a cancel can follow the order's reject
    or its cancel. Every order that it does not know is a FIX order.
    """

    def __init__(self) -> None:
        self._orders: dict[tuple[str, str], tuple[TimeInForce, bool]] = {}

    def complete(self, event: Event) -> None:
        """Completes an event in place. It must be given every event, in order of time."""
        if isinstance(event, Order):
            self._on_order(event)
        elif isinstance(event, Execution) and event.source == "order":
            self._on_fill(event)
        elif isinstance(event, EndOfDay):
            self._orders = {key: terms for key, terms in self._orders.items() if terms[0] == "gtc"}

    def _on_order(self, order: Order) -> None:
        before = None if order.action == "new" else self._orders.get((order.mpid, order.orig_id or order.id))
        order.via = order.via or ("meo" if before else "fix")
        if order.action == "cancel":
            return
        if order.via == "meo":
            tif, iso = before or ("day", False)
            self._orders[order.mpid, order.id] = order.tif or tif, iso if order.iso is None else order.iso
        else:
            self._orders.pop((order.mpid, order.id), None)  # the id has been used again

    def _on_fill(self, fill: Execution) -> None:
        terms = self._orders.get((fill.mpid, fill.ref or ""))
        fill.via = fill.via or ("meo" if terms else "fix")
        if terms and fill.via == "meo":
            fill.tif = fill.tif or terms[0]
            fill.iso = terms[1] if fill.iso is None else fill.iso


class Resends:
    """Reports the fills that the rules will silently drop as resends.

    If a column of order ids were mistaken for the fills' own ids, most of a day's fills would vanish.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._flows: dict[StateKey, tuple[SeenFills, Recent[object, tuple[object, ...]]]] = {}
        self._out = Outbox(0)

    def check(self, fill: Execution, file: FileWarnings) -> None:
        """Counts the fill if the rules take it for a resend. It must be given the fills in order of time."""
        if (flow := flow_key(fill)) not in self._flows:
            self._flows[flow] = SeenFills(self._settings, versions.latest()), Recent()
        seen, originals = self._flows[flow]
        key, details = (fill.id, fill.instrument, fill.side, fill.qty), (fill.price, fill.leaves, fill.ref)
        if seen.is_new(fill, self._out):
            self._out.decisions.clear()  # the engine will raise these alerts itself
            originals.forget(seen.horizon())
            originals.put(key, fill.ts, details)
        elif _differ(originals.get(key, 0) or details, details):
            remark = "taken for a resend by its id, yet unlike the first; each fill needs an id of its own"
            file.count("warning", "fill", remark)
        else:
            file.count("note", "fill", "taken for a resend, as an earlier one has its id and quantity")


def _differ(ones: Iterable[object], others: Iterable[object]) -> bool:
    return any(a != b for a, b in zip(ones, others, strict=True) if a is not None and b is not None)
