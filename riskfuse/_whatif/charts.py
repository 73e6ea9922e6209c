"""Lays out the report's heat maps and timelines. `charts.svg.j2` draws them.

No chart relies on colour alone: each cell of a heat map gives its number, and each kind of mark on a timeline
has its own shape.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date
from operator import attrgetter
from typing import Final

from riskfuse._text import wording
from riskfuse._text.wording import counted, duration, figure
from riskfuse._whatif import tables
from riskfuse._whatif.comparison import Comparison, Pair
from riskfuse._whatif.recording import Recording
from riskfuse._whatif.sweep import Cell, Sweep
from riskfuse.schemas.events import Execution
from riskfuse.schemas.instruments import contracts_of

DAYS_MAX: Final = 10

_BLUES: Final = ("#f4f8fc", "#dbe9f6", "#bad6eb", "#89bedc", "#539ecd", "#1f6aae", "#08468b")
_GREYS: Final = ("#f8f8f8", "#eaeaea", "#d6d6d6", "#bcbcbc", "#9c9c9c", "#666666", "#444444")
_DARKEST_MIN: Final = 20  # so that a lone trigger does not look like many
_LINES_MAX: Final = 12
_BAR_WIDE: Final = 4
_TICKS_MAX: Final = 9
_TICKS_S: Final = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400)


class HeatMap:
    """One figure of a sweep, with a row for each limit and a column for each period."""

    LEFT, TOP, WIDE, HIGH = 74, 40, 56, 24

    def __init__(self, sweep: Sweep, label: str, value_of: Callable[[Cell], float], shades: tuple[str, ...]):
        self.sweep, self.label, self.value_of, self.shades = sweep, label, value_of, shades
        self.escalating = sweep.escalating() if shades is _BLUES else set()  # marked beside the triggers
        self._most = max(_DARKEST_MIN, *map(value_of, sweep.cells.values()))
        self.corners = {
            sweep.cells[limit, period_ms]: (self.LEFT + self.WIDE * column, self.TOP + self.HIGH * row)
            for column, period_ms in enumerate(sweep.periods_ms)
            for row, limit in enumerate(sweep.limits)
        }

    def shade(self, cell: Cell) -> int:
        """Picks a shade on a scale that tells small counts apart, because those are near the budget."""
        scale = math.sqrt if self._most > 1_000 else math.log1p
        return math.ceil((len(self.shades) - 1) * (scale(self.value_of(cell)) / scale(self._most)))

    def tooltip(self, cell: Cell) -> str:
        return (
            f"{self.sweep.limit.setting(cell.limit, cell.period_ms)}: {counted(cell.triggers, 'trigger')}, "
            f"{cell.worst_day:,} on the worst day, {counted(cell.contracts_spared, 'contract')} spared, "
            f"blocked for {duration(cell.time_out_ms)}"
        ) + (f", {counted(cell.escalations, 'escalation')}" if cell.escalations else "")

    def budget_edge(self) -> str:
        """Returns a path along every side that a cell within the budget shares with a cell over it."""
        within, strokes = {corner: cell.within for cell, corner in self.corners.items()}, []
        for (x, y), inside in within.items():
            if within.get((x, y - self.HIGH), inside) != inside:
                strokes.append(f"M{x} {y}h{self.WIDE}")
            if within.get((x - self.WIDE, y), inside) != inside:
                strokes.append(f"M{x} {y}v{self.HIGH}")
        return "".join(strokes)


def heat_maps(sweep: Sweep) -> tuple[HeatMap, HeatMap]:
    """Returns the map of a sweep's triggers and the map of what they cost."""
    cost = "orders_rejected" if sweep.limit.counts == "orders" else "contracts_spared"
    return (
        HeatMap(sweep, tables.measure(sweep), sweep.per_day, _BLUES),
        HeatMap(sweep, f"Total {cost.replace('_', ' ')}", attrgetter(cost), _GREYS),
    )


def short(value: float, in_full_below: int) -> str:
    for size, letter in ((10**9, "bn"), (10**6, "m"), (10**3, "k")):
        if value >= max(size, in_full_below):
            return f"{value / size:.4g}{letter}"
    return figure(value)


class Timeline:
    """One day's trading volume, and a line of triggers for each member, protection and class."""

    LEFT, RIGHT = 236, 1062

    def __init__(self, recording: Recording, day: date, pairs: list[Pair]) -> None:
        self._recording = recording
        self._first, self._last = recording.days.spans[day]
        margin = max((self._last - self._first) // 60, 10**8)
        self._start, self._end = self._first - margin, self._last + margin
        lines: dict[tuple[str, str, str], list[Pair]] = {}
        for pair in pairs:
            decision = pair.trigger.decision
            line = wording.who(decision), decision["protection"], decision.get("class") or ""
            lines.setdefault(line, []).append(pair)
        busiest = sorted(lines, key=lambda line: _weight(lines[line]))[-_LINES_MAX:]
        self.lines = {line: lines[line] for line in sorted(busiest)}
        self.caption = f"{day:%A} {day.isoformat()}, {recording.days.zone}"
        if hidden := len(lines) - len(busiest):
            self.caption += f"; {counted(hidden, 'quieter line')} left out"

    def ticks(self) -> Iterator[tuple[float, str]]:
        local = self._recording.days.local
        span_s = (self._end - self._start) / 10**9
        every_s = next((s for s in _TICKS_S if span_s / s <= _TICKS_MAX), _TICKS_S[-1])
        offset = local(self._first).utcoffset()
        every, shift = every_s * 10**9, int(offset.total_seconds() if offset else 0) * 10**9
        for ts in range(self._start - (self._start + shift) % every + every, self._end, every):
            yield self._x(ts), f"{local(ts):%H:%M:%S}"[: 8 if every_s < 60 else 5]

    def volume(self) -> Counter[int]:
        """Returns the contracts traded in each bar, by the bar's x."""
        bars = Counter[int]()
        for _, fill, _ in self._recording.steps:
            in_day = self._first <= fill.ts <= self._last
            if in_day and isinstance(fill, Execution) and self._recording.wants(fill):
                bars[int(self._x(fill.ts)) // _BAR_WIDE * _BAR_WIDE] += contracts_of(fill)
        return bars

    def blocked(self, pairs: list[Pair], side: str) -> list[tuple[int, int]]:
        """Returns where each block starts and ends, on the side `before` or `after`."""
        triggers = filter(None, map(attrgetter(side), pairs))
        spans = {(round(self._x(t.ts)), round(self._x(t.until or t.ts))) for t in triggers}
        return [(start, end) for start, end in sorted(spans) if end > start]

    def marks(self, pairs: list[Pair], side: str) -> dict[tuple[int, str], str]:
        """Returns the tooltips by x and kind. One mark of a kind to a pixel keeps the file's size bounded."""
        marks = {}
        for pair in sorted(pairs, key=lambda pair: pair.change != "same"):  # changes are drawn on top
            if trigger := getattr(pair, side):
                kind = "moved" if pair.change in ("earlier", "later") else pair.change
                time = self._recording.days.stamp(trigger.ts).partition(" ")[2]
                what = f"{wording.scope(trigger.decision)}: {wording.detail(trigger.decision)}"
                tooltip = (
                    f"{time}, {tables.change_of(pair)}. {what}. {counted(trigger.spared, 'contract')} spared"
                )
                marks[round(self._x(trigger.ts)), kind] = tooltip
        return marks

    def _x(self, ts: int) -> float:
        share = max(0, ts - self._start) / (self._end - self._start)
        return min(self.RIGHT, self.LEFT + (self.RIGHT - self.LEFT) * share)


def timelines(comparison: Comparison) -> list[Timeline]:
    """Lays out the days with the most changes, in order of date."""
    days = comparison.recording.days
    by_day: dict[date, list[Pair]] = {day: [] for day in days.spans}
    for pair in comparison.pairs:
        by_day.get(days.of(pair.trigger.ts), []).append(pair)
    chosen = sorted(by_day, key=lambda day: _weight(by_day[day]), reverse=True)[:DAYS_MAX]
    return [Timeline(comparison.recording, day, by_day[day]) for day in sorted(chosen)]


def _weight(pairs: list[Pair]) -> tuple[int, int]:
    return sum(pair.change != "same" for pair in pairs), len(pairs)
