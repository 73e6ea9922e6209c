"""One MPID's live quotes, and what a new quote, a withdrawal and a fill do to them."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Final

from riskfuse.processors.blocks import SIMPLE_LANES, lane_of
from riskfuse.processors.rows import (
    Row,
    unknown_row,
)
from riskfuse.processors.standard_quotes import LiveQuote, StandardQuotes
from riskfuse.processors.window import Recent
from riskfuse.schemas.events import Execution, QuoteSide
from riskfuse.schemas.instruments import is_immediate
from riskfuse.schemas.settings.model import Settings

MEMORY_NS: Final = 60 * 10**9
"""How long interest that does not rest is remembered, so that its fills can be matched."""


def _equote_name(name: str | None, kind: str, lane: int, instrument: str) -> str:
    """An eQuote without an id is named for its place. The newline keeps that apart from any id."""
    return name or f"\n{kind} {lane} {instrument}"


class QuoteBook:
    """Standard quotes, and the eQuotes that bear on a decision: Day, IOC and FOK."""

    __slots__ = ("_day", "_day_sizes", "_immediate", "_withdrawn", "standard")

    def __init__(self, settings: Settings) -> None:
        self.standard = StandardQuotes(settings)
        self._withdrawn: Recent[tuple[int, str], int] = Recent()
        self._day: dict[str, LiveQuote] = {}
        self._day_sizes: Counter[tuple[int, str]] = Counter()
        self._immediate: Recent[str, LiveQuote] = Recent()

    def __len__(self) -> int:
        return len(self.standard) + len(self._day)

    def enter_standard(self, quote: QuoteSide, lane: int, klass: str, ts: int, clock: int) -> bool:
        """Enters or withdraws a Standard quote. Returns False if a newer one had come first."""
        if ts < clock and ts < self._last_change(lane, quote.instrument, clock):
            return False
        live = LiveQuote(quote.instrument, lane, klass, ts, quote.size, quote.size)
        if quote.size:
            self.standard.put(live)
        else:
            self.standard.remove(live)
            self._withdrawn.put((lane, quote.instrument), clock, ts)
        return True

    def _last_change(self, lane: int, instrument: str, clock: int) -> int:
        live = self.standard.get(lane, instrument)
        return live.ts if live else self._withdrawn.get((lane, instrument), clock - MEMORY_NS) or 0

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
            name, live = None, self.standard.get(lane, fill.instrument)
        else:
            name = _equote_name(fill.ref, fill.kind, lane, fill.instrument)
            live = self._day.get(name) or self._immediate.get(name, clock - MEMORY_NS)
        if live is not None:
            live.remaining = live.remaining - fill.qty if fill.leaves is None else fill.leaves
            if name is None and live.remaining > 0:
                self.standard.put(live)
            elif name is None:
                self.standard.remove(live)
            elif live.remaining <= 0:
                self._remove_equote(name)
        return live

    def day_size(self, lane: int, instrument: str) -> int:
        """The sizes, as entered, of the live Day eQuotes on one side."""
        return self._day_sizes.get((lane, instrument), 0) if self._day else 0

    def pull_all(self) -> None:
        self.standard.pull(None)
        self._day.clear()
        self._day_sizes.clear()

    def pull_class(self, klass: str) -> None:
        self.standard.pull([klass])
        for name in [name for name, live in self._day.items() if live.klass == klass]:
            self._remove_equote(name)

    def refile_equotes(self, class_now: Callable[[str, str], str]) -> None:
        for live in self._day.values():
            if live.lane < SIMPLE_LANES:
                live.klass = class_now(live.instrument, live.klass)

    def pull_side(self, lane: int, instrument: str) -> None:
        if live := self.standard.get(lane, instrument):
            self.standard.remove(live)

    def forget(self, clock: int) -> None:
        self._withdrawn.forget(clock - MEMORY_NS)
        self._immediate.forget(clock - MEMORY_NS)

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
        yield from self.standard.rows()
        yield from (["quote_withdrawn", *key, stamp, ts] for key, stamp, ts in self._withdrawn.items())
        yield from (["quote_day", name, *live.values()] for name, live in self._day.items())
        for name, stamp, live in self._immediate.items():
            yield ["quote_immediate", name, stamp, *live.values()]

    def load(self, row: Row) -> None:
        if row[0] in ("quote_table", "quotes"):
            self.standard.load(row)
        elif row[0] == "quote_withdrawn":
            self._withdrawn.put((row[1], row[2]), row[3], row[4])
        elif row[0] == "quote_day":
            self._add_day(row[1], LiveQuote(*row[2:]))
        elif row[0] == "quote_immediate":
            self._immediate.put(row[1], row[2], LiveQuote(*row[3:]))
        else:
            raise unknown_row(row)
