"""Latency against load as a small SVG: riskfuse's p50 and p99 as lines, and the echo's as rings."""

import math
from collections.abc import Iterator
from typing import Final

from benchmarks.latency import Latency

_WIDTH: Final = 640
_HEIGHT: Final = 340
_LEFT: Final = 64
_RIGHT: Final = _WIDTH - 110  # the lines are named at their ends
_TOP: Final = 44
_BOTTOM: Final = _HEIGHT - 52
_POINTS: Final = (("p50", "#1f6fb2"), ("p99", "#c2490a"))


def _text(x: float, y: float, words: str, anchor: str = "middle", colour: str = "#333") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">{words}</text>'


def _ms(figure: Latency, point: str) -> float:
    return figure.p50_ms if point == "p50" else figure.p99_ms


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


def svg(curve: list[Latency], echo: Latency | None) -> str:
    axes = _Axes([*curve, echo] if echo else curve)
    title = "Milliseconds from a fill to its committed block"
    parts = [f"<title>{title}</title>", '<rect width="100%" height="100%" fill="#fff"/>', *axes.drawn()]
    parts.append(_text(_LEFT, 22, title + ("; rings are the bare echo" if echo else ""), "start"))
    for point, colour in _POINTS:
        line = [(axes.x(figure.load), axes.y(_ms(figure, point))) for figure in curve]
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y in line)
        parts.append(f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts += [f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3.5" fill="{colour}"/>' for x, y in line]
        parts.append(_text(line[-1][0] + 10, line[-1][1] + 4, f"riskfuse {point}", "start", colour))
        if echo:
            centre = f'cx="{axes.x(echo.load):.1f}" cy="{axes.y(_ms(echo, point)):.1f}"'
            parts.append(f'<circle {centre} r="5" fill="none" stroke="{colour}" stroke-width="1.5"/>')
    frame = f'width="{_WIDTH}" height="{_HEIGHT}" viewBox="0 0 {_WIDTH} {_HEIGHT}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {frame} font-family="sans-serif" font-size="13">'
    return "\n".join([head, *parts, "</svg>\n"])
