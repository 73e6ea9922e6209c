"""One MPID's live quotes, filed so that a cancel touches only what it takes."""

from collections import Counter
from collections.abc import Callable, Iterator
from sys import intern
from typing import Final

from mypy_extensions import mypyc_attr

from riskfuse.processors.blocks import LANES, lane_of
from riskfuse.processors.rows import (
    VALUES_A_ROW,
    Row,
    names_column,
    names_in,
    numbers_column,
    numbers_in,
    unknown_row,
)
from riskfuse.processors.window import Recent
from riskfuse.schemas.events import Execution, QuoteSide
from riskfuse.schemas.instruments import is_immediate

MEMORY_NS: Final = 60 * 10**9
"""How long interest that does not rest is remembered, so that its fills can be matched."""


@mypyc_attr(acyclic=True)
class LiveQuote:
    __slots__ = ("instrument", "klass", "lane", "place", "remaining", "size", "ts")

    def __init__(self, instrument: str, lane: int, klass: str, ts: int, size: int, remaining: int) -> None:
        self.instrument = instrument
        self.lane = lane
        self.klass = intern(klass)  # one copy for all its quotes
        self.ts = ts
        self.size = size  # as entered
        self.remaining = remaining
        self.place = 0  # among its class's Standard quotes

    def values(self) -> Row:
        return [self.instrument, self.lane, self.klass, self.ts, self.size, self.remaining]


def _equote_name(name: str | None, kind: str, lane: int, instrument: str) -> str:
    """An eQuote without an id is named for its place. The newline keeps that apart from any id."""
    return name or f"\n{kind} {lane} {instrument}"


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


class QuoteBook:
    """Standard quotes, and the eQuotes that bear on a decision: Day, IOC and FOK."""

    __slots__ = ("_by_class", "_day", "_day_sizes", "_immediate", "_standard", "_withdrawn")

    def __init__(self) -> None:
        self._standard: list[dict[str, LiveQuote]] = [{} for _ in LANES]
        self._by_class: dict[str, list[LiveQuote]] = {}
        self._withdrawn: Recent[tuple[int, str], int] = Recent()
        self._day: dict[str, LiveQuote] = {}
        self._day_sizes: Counter[tuple[int, str]] = Counter()
        self._immediate: Recent[str, LiveQuote] = Recent()

    def __len__(self) -> int:
        return sum(map(len, self._standard)) + len(self._day)

    def standard(self) -> list[LiveQuote]:
        return [live for lane in self._standard for live in lane.values()]

    def enter_standard(self, quote: QuoteSide, lane: int, klass: str, ts: int, clock: int) -> bool:
        """Enters or withdraws a Standard quote. Returns False if a newer one had come first."""
        live = self._standard[lane].get(quote.instrument)
        if live is not None:
            if ts < live.ts:
                return False
            if quote.size and live.klass == klass:
                live.ts, live.size, live.remaining = ts, quote.size, quote.size
                return True
            self._remove(live)
        elif ts < clock and ts < (self._withdrawn.get((lane, quote.instrument), clock - MEMORY_NS) or 0):
            return False
        if quote.size:
            self._add(LiveQuote(quote.instrument, lane, klass, ts, quote.size, quote.size))
        else:
            self._withdrawn.put((lane, quote.instrument), clock, ts)
        return True

    def enter_equote(self, quote: QuoteSide, lane: int, klass: str, ts: int, clock: int) -> None:
        name = _equote_name(quote.id, quote.kind, lane, quote.instrument)
        if name in self._day and ts < self._day[name].ts:
            return
        self._remove_equote(name)
        if quote.size:
            live = LiveQuote(quote.instrument, lane, klass, ts, quote.size, quote.size)
            if quote.kind == "day":
                self._add_day(name, live)
            elif is_immediate(quote.kind):
                self._immediate.put(name, clock, live)

    def trade(self, fill: Execution, clock: int) -> LiveQuote | None:
        """Takes a fill off the quote that it hit, and returns that quote if it is known."""
        lane = lane_of(fill.market, fill.side)
        if fill.kind == "standard":
            name, live = None, self._standard[lane].get(fill.instrument)
        else:
            name = _equote_name(fill.ref, fill.kind, lane, fill.instrument)
            live = self._day.get(name) or self._immediate.get(name, clock - MEMORY_NS)
        if live is not None:
            live.remaining = live.remaining - fill.qty if fill.leaves is None else fill.leaves
            if live.remaining <= 0 and name is None:
                self._remove(live)
            elif live.remaining <= 0 and name is not None:
                self._remove_equote(name)
        return live

    def day_size(self, lane: int, instrument: str) -> int:
        """The sizes, as entered, of the live Day eQuotes on one side."""
        return self._day_sizes.get((lane, instrument), 0) if self._day else 0

    def pull_classes(self, classes: list[str] | None) -> None:
        """Removes the Standard quotes of these classes, or of all."""
        for klass in list(self._by_class) if classes is None else classes:
            for live in self._by_class.pop(klass, []):
                del self._standard[live.lane][live.instrument]

    def pull_all(self) -> None:
        self.pull_classes(None)
        self._day.clear()
        self._day_sizes.clear()

    def pull_side(self, lane: int, instrument: str) -> None:
        if live := self._standard[lane].get(instrument):
            self._remove(live)

    def refile(self, class_now: Callable[[str, str], str]) -> None:
        for lane in self._standard[:2]:  # the simple market
            for live in list(lane.values()):
                if (klass := class_now(live.instrument, live.klass)) != live.klass:
                    self._remove(live)
                    live.klass = klass
                    self._add(live)

    def forget(self, clock: int) -> None:
        self._withdrawn.forget(clock - MEMORY_NS)
        self._immediate.forget(clock - MEMORY_NS)

    def _add(self, live: LiveQuote) -> None:
        self._standard[live.lane][live.instrument] = live
        filed = self._by_class.get(live.klass)
        if filed is None:
            filed = self._by_class[live.klass] = []
        live.place = len(filed)
        filed.append(live)

    def _remove(self, live: LiveQuote) -> None:
        del self._standard[live.lane][live.instrument]
        filed = self._by_class[live.klass]
        last = filed.pop()
        if last is not live:
            filed[live.place], last.place = last, live.place
        elif not filed:
            del self._by_class[live.klass]

    def _add_day(self, name: str, live: LiveQuote) -> None:
        self._day[name] = live
        self._day_sizes[live.lane, live.instrument] += live.size

    def _remove_equote(self, name: str) -> None:
        self._immediate.discard(name)
        if live := self._day.pop(name, None):
            self._day_sizes[live.lane, live.instrument] -= live.size
            if not self._day_sizes[live.lane, live.instrument]:
                del self._day_sizes[live.lane, live.instrument]

    def rows(self) -> Iterator[Row]:
        for lane in range(len(LANES)):
            quotes = list(self._standard[lane].values())
            for start in range(0, len(quotes), VALUES_A_ROW):
                yield _row_of(lane, quotes[start : start + VALUES_A_ROW])
        yield from (["quote_withdrawn", *key, stamp, ts] for key, stamp, ts in self._withdrawn.items())
        yield from (["quote_day", name, *live.values()] for name, live in self._day.items())
        for name, stamp, live in self._immediate.items():
            yield ["quote_immediate", name, stamp, *live.values()]

    def load(self, row: Row) -> None:
        if row[0] == "quotes":
            lane, instruments, classes = row[1], names_in(row[2]), names_in(row[3])
            times, sizes, remaining = numbers_in(row[4]), numbers_in(row[5]), numbers_in(row[6])
            for at in range(len(instruments)):
                self._add(LiveQuote(instruments[at], lane, classes[at], times[at], sizes[at], remaining[at]))
        elif row[0] == "quote_withdrawn":
            self._withdrawn.put((row[1], row[2]), row[3], row[4])
        elif row[0] == "quote_day":
            self._add_day(row[1], LiveQuote(*row[2:]))
        elif row[0] == "quote_immediate":
            self._immediate.put(row[1], row[2], LiveQuote(*row[3:]))
        else:
            raise unknown_row(row)
