"""A sweep as SVG. Shades of one hue carry the size, and every cell also gives its number."""

import math
from collections.abc import Callable
from typing import Final

from riskfuse._text.wording import counted, figure, period
from riskfuse._whatif.caveats import duration
from riskfuse._whatif.markup import Markup, tag
from riskfuse._whatif.sweep import Cell, Sweep

BLUES: Final = ("#f4f8fc", "#dbe9f6", "#bad6eb", "#89bedc", "#539ecd", "#1f6aae", "#08468b")
GREYS: Final = ("#f8f8f8", "#eaeaea", "#d6d6d6", "#bcbcbc", "#9c9c9c", "#666666", "#444444")

_DARK_FROM: Final = 5
_DARKEST_MIN: Final = 20  # so that a lone trigger does not look like many
_LEFT, _TOP, _WIDE, _HIGH = 74, 40, 56, 24


def heat_map(sweep: Sweep, label: str, value_of: Callable[[Cell], float], shades: tuple[str, ...]) -> Markup:
    limits, periods = sweep.limits, sweep.periods_ms
    most = max(_DARKEST_MIN, *map(value_of, sweep.cells.values()))
    width, height = _LEFT + _WIDE * len(periods) + 3, _TOP + _HIGH * len(limits) + 3

    def corner(cell: Cell) -> tuple[int, int]:
        return _LEFT + _WIDE * periods.index(cell.period_ms), _TOP + _HIGH * limits.index(cell.limit)

    parts = [
        tag("text", "period", x=(_LEFT + width) // 2, y=12, class_="axis mid"),
        tag("text", sweep.limit.unit, x=_LEFT - 8, y=_TOP - 8, class_="axis end"),
    ]
    for column, period_ms in enumerate(periods):
        parts.append(
            tag("text", period(period_ms), x=_LEFT + _WIDE * (column + 0.5), y=_TOP - 8, class_="mid")
        )
    for row, limit in enumerate(limits):
        parts.append(tag("text", _short(limit, 10**7), x=_LEFT - 8, y=_TOP + _HIGH * row + 16, class_="end"))
    for cell in sweep.cells.values():
        parts.append(_cell(sweep, cell, *corner(cell), value_of(cell), most, shades))
    parts.append(tag("path", d=_budget_edge(sweep, corner), class_="budget"))
    best, now = sweep.best(), sweep.in_force()
    for marked, kind, inset in ((best, "best", 1), (now, "now", 4 if now is best else 1)):
        if marked is not None:
            x, y = corner(marked)
            box = {"x": x + inset, "y": y + inset, "width": _WIDE - 2 * inset, "height": _HIGH - 2 * inset}
            parts += [tag("rect", **box, class_="halo"), tag("rect", **box, class_=kind)]
    size = {"width": width, "height": height, "viewBox": f"0 0 {width} {height}"}
    return tag("figure", tag("figcaption", label), tag("svg", *parts, **size, role="img", aria_label=label))


def _cell(
    sweep: Sweep, cell: Cell, x: int, y: int, value: float, most: float, shades: tuple[str, ...]
) -> Markup:
    """Shades go by the logarithm, as the small counts near the budget are the ones to tell apart."""
    shade = math.ceil((len(shades) - 1) * math.log1p(value) / math.log1p(most)) if value else 0
    if most > 1_000:
        shade = math.ceil((len(shades) - 1) * math.sqrt(value / most))
    shade = min(shade, len(shades) - 1)
    story = (
        f"{sweep.limit.setting(cell.limit, cell.period_ms)}: {counted(cell.triggers, 'trigger')}, "
        f"{cell.worst_day:,} on the worst day, {counted(cell.contracts_spared, 'contract')} spared, "
        f"{duration(cell.time_out_ms)} out of the market"
    )
    ink = "mid light" if shade >= _DARK_FROM else "mid"
    return tag(
        "g",
        tag("title", story),
        tag("rect", x=x, y=y, width=_WIDE, height=_HIGH, fill=shades[shade], class_="cell"),
        tag("text", _short(value, 10**5), x=x + _WIDE // 2, y=y + 16, class_=ink),
    )


def _budget_edge(sweep: Sweep, corner: Callable[[Cell], tuple[int, int]]) -> str:
    """Every side that a cell within the budget shares with one over it."""
    within, strokes = {corner(cell): cell.within for cell in sweep.cells.values()}, []
    for (x, y), inside in within.items():
        if within.get((x, y - _HIGH), inside) != inside:
            strokes.append(f"M{x} {y}h{_WIDE}")
        if within.get((x - _WIDE, y), inside) != inside:
            strokes.append(f"M{x} {y}v{_HIGH}")
    return "".join(strokes)


def _short(value: float, in_full_below: int) -> str:
    if value >= in_full_below:
        for size, letter in ((10**9, "bn"), (10**6, "m"), (10**3, "k")):
            if value >= size:
                return f"{value / size:.4g}{letter}"
    return figure(value)
