"""A day's triggers as SVG: those before above each line, those after below it, and the trading on top.

Shape and position say what colour says, and the colours are Okabe and Ito's, for colour-blind readers.
"""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from typing import Final

from riskfuse._text import wording
from riskfuse._text.wording import counted
from riskfuse._whatif.comparison import Comparison, Pair
from riskfuse._whatif.markup import Markup, tag
from riskfuse._whatif.outcome import Trigger
from riskfuse._whatif.tables import change_of
from riskfuse._whatif.tape import class_of, contracts_of
from riskfuse.schemas.events import Execution

DAYS_MAX: Final = 10
_LANES_MAX: Final = 12
_LEFT, _RIGHT, _WIDTH = 236, 1062, 1080
_VOLUME_HIGH, _LANE_HIGH, _BAR_WIDE = 56, 48, 4
_LABEL_CHARS, _LABEL_WIDE = 22, 184
_TICKS_MAX: Final = 9
_TICKS_S: Final = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400)

SHAPES: Final = {  # each about the point where the path starts
    "same": "m-1 -6h2v12h-2z",
    "moved": "m0 -6l5 6l-5 6l-5 -6z",
    "appears": "m0 -6l6 11h-12z",
    "vanishes": "m0 6l6 -11h-12z",
}


def timelines(comparison: Comparison) -> list[Markup]:
    """Of the days with the most changes, in order of date."""
    days = comparison.tape.days
    by_day: dict[date, list[Pair]] = {day: [] for day in days.spans}
    for pair in comparison.pairs:
        by_day.get(days.of(pair.trigger.ts), []).append(pair)
    chosen = sorted(by_day, key=lambda day: _weight(by_day[day]), reverse=True)[:DAYS_MAX]
    return [_Day(comparison, day, by_day[day]).figure() for day in sorted(chosen)]


def _weight(pairs: list[Pair]) -> tuple[int, int]:
    return sum(pair.change != "same" for pair in pairs), len(pairs)


class _Day:
    def __init__(self, comparison: Comparison, day: date, pairs: list[Pair]) -> None:
        self._tape = comparison.tape
        self._day = day
        self._first, self._last = self._tape.days.spans[day]
        margin = max((self._last - self._first) // 60, 10**8)
        self._start, self._end = self._first - margin, self._last + margin
        self._lanes: dict[tuple[str, str, str], list[Pair]] = {}
        for pair in pairs:
            decision = pair.trigger.decision
            lane = wording.who(decision), decision.get("class") or "", decision["protection"]
            self._lanes.setdefault(lane, []).append(pair)

    def figure(self) -> Markup:
        busiest = sorted(self._lanes, key=lambda lane: _weight(self._lanes[lane]))[-_LANES_MAX:]
        lanes = sorted(busiest, key=lambda lane: (lane[0], lane[2], lane[1]))
        bottom = _VOLUME_HIGH + 10 + _LANE_HIGH * len(lanes)
        parts = [*self._axis(bottom), *self._volume()]
        for row, lane in enumerate(lanes):
            parts += self._lane(lane, _VOLUME_HIGH + 8 + _LANE_HIGH * row + _LANE_HIGH // 2)
        caption = f"{self._day:%A} {self._day.isoformat()}, {self._tape.days.zone}"
        if hidden := len(self._lanes) - len(lanes):
            caption += f"; {counted(hidden, 'quieter line')} left out"
        svg = tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {bottom + 20}", role="img", aria_label=caption)
        return tag("figure", tag("figcaption", caption), svg, class_="timeline")

    def _x(self, ts: int) -> float:
        return min(_RIGHT, _LEFT + (_RIGHT - _LEFT) * max(0, ts - self._start) / (self._end - self._start))

    def _axis(self, bottom: int) -> Iterator[Markup]:
        local = self._tape.days.local
        span_s = (self._end - self._start) / 10**9
        every_s = next((s for s in _TICKS_S if span_s / s <= _TICKS_MAX), _TICKS_S[-1])
        offset = local(self._first).utcoffset()
        every, shift = every_s * 10**9, int(offset.total_seconds() if offset else 0) * 10**9
        for ts in range(self._start - (self._start + shift) % every + every, self._end, every):
            yield tag("path", d=f"M{self._x(ts):.1f} 0V{bottom}", class_="rule")
            label = f"{local(ts):%H:%M:%S}"[: 8 if every_s < 60 else 5]
            yield tag("text", label, x=min(self._x(ts), _WIDTH - 28.0), y=bottom + 15, class_="mid axis")

    def _volume(self) -> Iterator[Markup]:
        tape, settings, bars = self._tape, self._tape.versions[-1], Counter[int]()
        for _, fill, _ in tape.steps:
            if isinstance(fill, Execution) and self._first <= fill.ts <= self._last:  # noqa: SIM102
                if tape.wanted.admits({"mpid": fill.mpid, "class": class_of(fill, settings)}, settings):
                    bars[int(self._x(fill.ts)) // _BAR_WIDE * _BAR_WIDE] += contracts_of(fill)
        most = max(bars.values(), default=0)
        yield tag("text", "Contracts traded", x=0, y=_VOLUME_HIGH - 18, class_="name")
        yield tag("text", f"tallest bar {most:,}", x=0, y=_VOLUME_HIGH - 2, class_="axis")
        heights = {x: max(1.0, (_VOLUME_HIGH - 4) * size / most) for x, size in bars.items()}
        outline = "".join(f"M{x} {_VOLUME_HIGH}v-{high:.1f}h3v{high:.1f}z" for x, high in heights.items())
        yield tag("path", d=outline, class_="volume")

    def _lane(self, lane: tuple[str, str, str], y: int) -> Iterator[Markup]:
        name = " ".join(filter(None, lane[:2]))
        short = name if len(name) <= _LABEL_CHARS else name[: _LABEL_CHARS - 1] + "…"
        label = tag("text", tag("title", name), short, y=13, class_="name")
        yield tag("svg", label, y=y - 16, width=_LABEL_WIDE, height=18)  # which clips wide letters
        yield tag("text", lane[2].upper() if len(lane[2]) == 3 else lane[2], x=0, y=y + 12, class_="axis")
        yield tag("path", d=f"M{_LEFT} {y}H{_RIGHT}", class_="lane")
        pairs = sorted(self._lanes[lane], key=lambda pair: pair.change != "same")  # changes are drawn on top
        for side, level in (("before", y - 9), ("after", y + 9)):
            yield tag("text", side, x=_LEFT - 8, y=level + 4, class_="end axis")
            shown = [(pair, trigger) for pair in pairs if (trigger := getattr(pair, side))]
            spans = {(round(self._x(t.ts)), round(self._x(t.until or t.ts))) for _, t in shown}
            blocked = "".join(f"M{start} {level}H{end}" for start, end in sorted(spans) if end > start)
            yield tag("path", d=blocked, class_="blocked")
            # One mark of a kind to a pixel, so that the file's size does not follow the number of triggers.
            marks = {(round(self._x(t.ts)), _kind(pair)): (pair, t) for pair, t in shown}
            for (x, kind), (pair, trigger) in marks.items():
                story = tag("title", self._story(pair, trigger))
                yield tag("path", story, d=f"M{x} {level}{SHAPES[kind]}", class_=kind)

    def _story(self, pair: Pair, trigger: Trigger) -> str:
        time = f"{self._tape.days.local(trigger.ts):%H:%M:%S.%f}"[:-3]
        what = f"{wording.scope(trigger.decision)}: {wording.detail(trigger.decision)}"
        return f"{time}, {change_of(pair)}. {what}. {counted(trigger.spared, 'contract')} spared"


def _kind(pair: Pair) -> str:
    return pair.change if pair.change in SHAPES else "moved"
