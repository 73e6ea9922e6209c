"""Latency against load as a small SVG: for each contender, its p50 as a line and its p99 as a dashed one."""

import math
from collections.abc import Iterator
from statistics import median
from typing import Final

from benchmarks.latency import Latency

_WIDTH: Final = 640
_HEIGHT: Final = 340
_LEFT: Final = 64
_RIGHT: Final = _WIDTH - 130  # leaves room for the legend
_TOP: Final = 44
_BOTTOM: Final = _HEIGHT - 52
_COLOURS: Final = ("#1f6fb2", "#2a9d6f", "#777", "#c2490a", "#8a4fb0", "#a08500")


def _text(x: float, y: float, words: str, anchor: str = "middle", colour: str = "#333") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">{words}</text>'


def _round_numbers() -> Iterator[int]:
    return (digit * 10**power for power in range(12) for digit in (1, 2, 5))


class _Axes:
    """Latency is on a logarithmic scale, as the tail near full load is many times the median."""

    def __init__(self, figures: list[Latency]) -> None:
        most_load = max(figure.load for figure in figures)
        self.step = next(step for step in _round_numbers() if step * 6 >= most_load)
        self.load_max = math.ceil(most_load / self.step) * self.step
        self.ms_max = next(ms for ms in _round_numbers() if ms > max(1, *(f.p99_ms for f in figures)))

    def x(self, load: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * load / self.load_max

    def y(self, ms: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * math.log(max(1, ms)) / math.log(self.ms_max)

    def drawn(self) -> Iterator[str]:
        for ms in (ms for ms in _round_numbers() if ms <= self.ms_max):
            yield f'<path d="M{_LEFT} {self.y(ms):.0f}H{_RIGHT}" stroke="#ddd"/>'
            yield _text(_LEFT - 8, self.y(ms) + 4, f"{ms:,}", "end")
        for load in range(0, self.load_max + 1, self.step):
            yield _text(self.x(load), _BOTTOM + 18, f"{load:,}")
        yield _text((_LEFT + _RIGHT) / 2, _HEIGHT - 12, "Records a second offered")


def _curves(figures: dict[tuple[str, str], list[Latency]]) -> dict[str, list[Latency]]:
    """Returns each contender's medians, at the loads with which it kept up in most runs."""
    curves: dict[str, list[Latency]] = {}
    for (_, name), runs in figures.items():
        load, p50, p99 = (median(getattr(f, field) for f in runs) for field in ("load", "p50_ms", "p99_ms"))
        if 2 * sum(figure.kept_up for figure in runs) > len(runs) and p99 < math.inf:
            curves.setdefault(name, []).append(Latency(round(load), p50, p99))
    return curves


def svg(figures: dict[tuple[str, str], list[Latency]]) -> str:
    """Draws the runs' figures, which are by load and contender. With none to draw it returns no text."""
    if not (curves := _curves(figures)):
        return ""
    axes = _Axes([figure for curve in curves.values() for figure in curve])
    title = "Milliseconds from a fill to its block or hold: p50, and p99 dashed"
    parts = [f"<title>{title}</title>", '<rect width="100%" height="100%" fill="#fff"/>', *axes.drawn()]
    parts.append(_text(_LEFT, 22, title, "start"))
    for row, ((name, curve), colour) in enumerate(zip(curves.items(), _COLOURS, strict=False)):
        for field, dashes in (("p50_ms", "none"), ("p99_ms", "5 4")):
            line = [(axes.x(figure.load), axes.y(getattr(figure, field))) for figure in curve]
            path = " ".join(f"{x:.1f},{y:.1f}" for x, y in line)
            stroke = f'stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"'
            parts.append(f'<polyline points="{path}" fill="none" {stroke}/>')
            parts += [f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3" fill="{colour}"/>' for x, y in line]
        parts.append(_text(_RIGHT + 16, _TOP + 4 + 20 * row, name, "start", colour))
    frame = f'width="{_WIDTH}" height="{_HEIGHT}" viewBox="0 0 {_WIDTH} {_HEIGHT}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {frame} font-family="sans-serif" font-size="13">'
    return "\n".join([head, *parts, "</svg>\n"])
