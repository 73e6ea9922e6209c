"""One MPID's Standard quotes, filed so that a cancel touches only what it takes.

A quote in an option is a row of its root's `QuoteTable`. The few that do not fit there are objects:
those in strategies, and those that name a class other than their root's.
"""

from collections.abc import Callable, Iterator
from sys import intern
from typing import final

from mypy_extensions import i64, mypyc_attr

from riskfuse.processors.blocks import LANES, SIMPLE_LANES
from riskfuse.processors.quote_table import ABSENT, QuoteTable, Tables, key_of
from riskfuse.processors.rows import (
    VALUES_A_ROW,
    Deferred,
    Row,
    names_column,
    names_in,
    numbers_column,
    numbers_in,
)
from riskfuse.schemas.instruments import NO_SERIES, numbers_of, root_at, root_text, symbol_of
from riskfuse.schemas.settings.model import Settings


@mypyc_attr(acyclic=True, free_list_len=1)
class LiveQuote:
    __slots__ = ("instrument", "klass", "lane", "remaining", "size", "ts")

    def __init__(self, instrument: str, lane: int, klass: str, ts: int, size: int, remaining: int) -> None:
        self.instrument = instrument
        self.lane = lane
        self.klass = klass
        self.ts = ts
        self.size = size  # as entered
        self.remaining = remaining

    def values(self) -> Row:
        return [self.instrument, self.lane, self.klass, self.ts, self.size, self.remaining]


def _row_of(lane: int, quotes: list[LiveQuote]) -> Row:
    return [
        "quotes",
        lane,
        names_column([live.instrument for live in quotes]),
        names_column([live.klass for live in quotes]),
        numbers_column([live.ts for live in quotes]),
        numbers_column([live.size for live in quotes]),
        numbers_column([live.remaining for live in quotes]),
    ]


class _SavedTables(Deferred):
    def __init__(self, tables: list[QuoteTable]) -> None:
        self._tables = tables

    def rows(self) -> Iterator[Row]:
        for table in sorted(self._tables, key=lambda table: table.root):
            for column in table.columns():
                yield ["quote_table", root_text(table.root), column]


@final
class StandardQuotes:
    """A quote that it returns may be a copy, so a change to it must be `put` back."""

    def __init__(self, settings: Settings) -> None:
        self.unpacked_options = 0
        self._packed = 0
        self._tables = Tables()
        self._tables_by_class: dict[str, list[QuoteTable]] = {}
        self._unpacked: list[dict[str, LiveQuote]] = [{} for _ in LANES]
        self._unpacked_by_class: dict[str, set[tuple[int, str]]] = {}
        self._settings = settings

    def __len__(self) -> int:
        return self._packed + sum([len(lane) for lane in self._unpacked])

    def all(self) -> list[LiveQuote]:
        quotes = [live for lane in self._unpacked for live in lane.values()]
        for table in sorted(self._tables.all, key=lambda table: table.root):
            root = root_text(table.root)
            for key in table.sorted_keys():
                quotes.append(_live_at(table, table.find(key), symbol_of(root, key // 2), key % 2))
        return quotes

    def get(self, lane: int, instrument: str) -> LiveQuote | None:
        if not self._packed:  # as when the input has only fills
            return self._unpacked[lane].get(instrument)
        root, series = numbers_of(instrument)
        table = self._tables.get(root) if _is_option(lane, series) else None
        if table is not None and (place := table.find(key_of(series, lane))) != ABSENT:
            return _live_at(table, place, instrument, lane)
        return self._unpacked[lane].get(instrument)

    def put(self, live: LiveQuote) -> None:
        """Adds a quote, or overwrites the one on its side."""
        root, series = numbers_of(live.instrument)
        if _is_option(live.lane, series) and live.klass == self.table(root).klass:
            if self.unpacked_options:
                self._remove_unpacked(live)
            self.put_packed(root, key_of(series, live.lane), live.ts, live.size, live.remaining)
            return
        self.remove(live)
        live.klass = intern(live.klass)  # one copy for all its quotes
        self._unpacked[live.lane][live.instrument] = live
        self._unpacked_by_class.setdefault(live.klass, set()).add((live.lane, live.instrument))
        self.unpacked_options += live.lane < SIMPLE_LANES

    def put_packed(self, root: i64, key: i64, ts: i64, size: i64, remaining: i64) -> None:
        """The same for a quote in its root's class, if there is no unpacked one on its side."""
        if self.table(root).put(key, ts, size, remaining):
            self._packed += 1

    def remove(self, live: LiveQuote) -> None:
        """Removes whatever quote is on this one's side."""
        self._remove_unpacked(live)
        root, series = numbers_of(live.instrument)
        table = self._tables.get(root) if _is_option(live.lane, series) else None
        if table is not None and (place := table.find(key_of(series, live.lane))) != ABSENT:
            table.remove(place)
            self._packed -= 1

    def _remove_unpacked(self, live: LiveQuote) -> None:
        if (unpacked := self._unpacked[live.lane].pop(live.instrument, None)) is not None:
            self.unpacked_options -= live.lane < SIMPLE_LANES
            self._unpacked_by_class[unpacked.klass].remove((live.lane, live.instrument))
            if not self._unpacked_by_class[unpacked.klass]:
                del self._unpacked_by_class[unpacked.klass]

    def table(self, root: i64) -> QuoteTable:
        table = self._tables.get(root)
        if table is None:
            if self._tables.is_full():
                self._tables.make_room()
                self._file_tables()
            table = QuoteTable(root, self._settings.class_of_root(root_text(root)))
            self._tables.add(table)
            self._tables_by_class.setdefault(table.klass, []).append(table)
        return table

    def _file_tables(self) -> None:
        self._tables_by_class = {}
        for table in self._tables.all:
            self._tables_by_class.setdefault(table.klass, []).append(table)

    def pull(self, classes: list[str] | None) -> None:
        if classes is None:
            self._tables, self._tables_by_class, self._packed = Tables(), {}, 0
        for klass in list(self._unpacked_by_class) if classes is None else classes:
            for table in self._tables_by_class.get(klass, []):
                self._packed -= table.count
                table.clear()
            for lane, instrument in list(self._unpacked_by_class.get(klass, ())):
                self._remove_unpacked(self._unpacked[lane][instrument])

    def refile(self, settings: Settings, class_now: Callable[[str, str], str]) -> None:
        self._settings = settings
        for table in self._tables.all:
            table.klass = settings.class_of_root(root_text(table.root))
        self._file_tables()
        for live in [live for lane in self._unpacked[:SIMPLE_LANES] for live in lane.values()]:
            self._remove_unpacked(live)
            live.klass = class_now(live.instrument, live.klass)
            self.put(live)

    def rows(self) -> Iterator[Row]:
        """They are sorted, so that equal books give equal rows however they came about."""
        yield [_SavedTables([table.frozen() for table in self._tables.all if table.count])]
        for lane, unpacked in enumerate(self._unpacked):
            quotes = [unpacked[instrument] for instrument in sorted(unpacked)]
            for start in range(0, len(quotes), VALUES_A_ROW):
                yield _row_of(lane, quotes[start : start + VALUES_A_ROW])

    def load(self, row: Row) -> None:
        if row[0] == "quote_table":
            table = self.table(root_at(row[1].encode(), 0, len(row[1])))
            self._packed -= table.count
            table.load(row[2])
            self._packed += table.count
            return
        lane, instruments, classes = row[1], names_in(row[2]), names_in(row[3])
        times, sizes, remaining = numbers_in(row[4]), numbers_in(row[5]), numbers_in(row[6])
        for at in range(len(instruments)):
            self.put(LiveQuote(instruments[at], lane, classes[at], times[at], sizes[at], remaining[at]))


def _is_option(lane: int, series: i64) -> bool:
    return lane < SIMPLE_LANES and series != NO_SERIES


def _live_at(table: QuoteTable, place: i64, instrument: str, lane: int) -> LiveQuote:
    size, remaining = table.size_at(place), table.remaining_at(place)
    return LiveQuote(instrument, lane, table.klass, table.ts_at(place), size, remaining)
