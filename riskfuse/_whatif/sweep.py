"""The result of a sweep: a grid of limits and periods, and the tightest within a budget of triggers."""

import math
from collections import Counter
from typing import Final, NamedTuple

from riskfuse._whatif.limits import Limit
from riskfuse._whatif.recording import Days
from riskfuse._whatif.results import Outcome, blocked_ms
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import Settings

# A market maker resets ARM in a moment. RPM rejects customers' orders until the Help Desk is reached.
_BUDGETS: Final = {"arm": 3, "rpm": 0}


class SweepOptions(NamedTuple):
    max_triggers: float | None = None  # a day
    on_average: bool = False  # whether the budget applies to the daily average, or to every day
    limits: list[float] | None = None
    periods_ms: list[int] | None = None
    horizon_ms: int | None = None

    def budget(self, limit: Limit) -> float:
        return _BUDGETS[limit.protection] if self.max_triggers is None else self.max_triggers


class Cell(NamedTuple):
    limit: float
    period_ms: int
    triggers: int
    worst_day: int
    mean_day: float
    contracts_spared: int
    orders_rejected: int
    time_out_ms: float
    within: bool  # the budget
    escalations: int
    unknown_sizes: int
    other_limits: tuple[tuple[str, int], ...]  # how many of the triggers each of ARM's other limits caused

    def exposure(self, horizon_ms: int) -> float:
        """Returns the most that can build up within the horizon without a trigger."""
        return self.limit * math.ceil(horizon_ms / self.period_ms)

    def record(self) -> Record:
        return self._asdict() | {"other_limits": dict(self.other_limits), "within_as_assumed": self.within}


def cell_of(
    outcome: Outcome, value: float, period_ms: int, limit: Limit, options: SweepOptions, days: Days
) -> Cell:
    triggers = len(outcome.times)
    worst, mean = max(Counter(map(days.of, outcome.times)).values(), default=0), triggers / len(days)
    within = (mean if options.on_average else worst) <= options.budget(limit)
    costs = outcome.spared, outcome.orders_rejected, blocked_ms(outcome.blocks)
    risks = outcome.escalations, outcome.unknown_sizes, tuple(sorted(Counter(outcome.other_limits).items()))
    return Cell(value, period_ms, triggers, worst, round(mean, 2), *costs, within, *risks)


class Sweep(NamedTuple):
    limit: Limit
    settings: Settings  # in which each cell changes this one limit
    options: SweepOptions
    cells: dict[tuple[float, int], Cell]  # by limit and period
    follows_others: bool = False  # whether those settings have the other sweeps' recommendations
    may_escalate: bool = False  # whether the other recommendations prevent the best cell's escalations
    together: Cell | None = None  # the best cell, with the other recommendations applied too

    @property
    def limits(self) -> list[float]:
        return sorted({value for value, _ in self.cells})

    @property
    def periods_ms(self) -> list[int]:
        return sorted({period_ms for _, period_ms in self.cells})

    @property
    def where(self) -> str:
        return self.limit.where(self.settings)

    @property
    def horizon_ms(self) -> int:
        return self.options.horizon_ms or self.limit.in_force(self.settings)[1]

    def per_day(self, cell: Cell) -> float:
        return cell.mean_day if self.options.on_average else cell.worst_day

    def in_force(self) -> Cell | None:
        value, period_ms = self.limit.in_force(self.settings)
        return self.cells.get((value or 0, period_ms))

    def escalating(self) -> set[Cell]:
        """Returns the cells that escalate more often than need be, as other limits can cause escalations."""
        eligible = [cell for cell in self.cells.values() if cell.within] or self.cells.values()
        fewest = min(cell.escalations for cell in eligible)
        return {cell for cell in self.cells.values() if cell.escalations > fewest}

    def frontier(self) -> list[Cell]:
        """Returns, for each period, the lowest limit that is within the budget and adds no escalation."""
        lowest: dict[int, Cell] = {}
        escalating = set() if self.may_escalate else self.escalating()
        for _, cell in sorted(self.cells.items()):
            if cell.within and cell not in escalating:
                lowest.setdefault(cell.period_ms, cell)
        return [lowest[period_ms] for period_ms in sorted(lowest)]

    def best(self) -> Cell | None:
        return self._tightest(self.frontier())

    def passed_over(self) -> Cell | None:
        """Returns the tightest cell within the budget, if its escalations kept it from being the best."""
        tightest = self._tightest([cell for cell in self.cells.values() if cell.within])
        return None if tightest is self.best() else tightest

    def looser_but_over(self, best: Cell) -> list[float]:
        """Lists the looser limits that exceed the budget at the same period, a sign that `best` is luck."""
        column = [self.cells[value, best.period_ms] for value in self.limits if value > best.limit]
        return [cell.limit for cell in column if not cell.within]

    def applied(self, settings: Settings) -> Settings:
        best = self.best()
        return self.limit.applied(settings, best.limit, best.period_ms) if best else settings

    def _tightest(self, cells: list[Cell]) -> Cell | None:
        horizon_ms = self.horizon_ms
        return min(cells, key=lambda cell: (cell.exposure(horizon_ms), -cell.period_ms), default=None)
