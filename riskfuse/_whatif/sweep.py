"""Tries a grid of limits and periods, and picks the tightest that stays within a budget of triggers.

Every cell is simulated. A binary search would be wrong: a looser limit lets more fills happen and empties its
count at other moments, so it can trigger more often. An episode is simulated again only when its result could
change, which is once the limit has reached the lowest count that triggered.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date
from itertools import count
from typing import Final, NamedTuple

from riskfuse._text.wording import figure, period
from riskfuse._whatif.limits import UNLIMITED, Limit, Peaks, orderings
from riskfuse._whatif.recording import Days, Step
from riskfuse._whatif.simulation import Assumptions, Observer, Plan, SimulationResult, combined, simulate
from riskfuse._whatif.slices import Slice, entry_for, isolated
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import NS_PER_MS, Settings

PERIODS_MS: Final = (100, 250, 500, 1_000, 2_000, 5_000, 10_000, 15_000)

_LADDERS: Final = (  # of round numbers, finest first
    (10, 11, 12, 13, 14, 15, 16, 18, 20, 22.5, 25, 27.5, 30, 35, 40, 45, 50, 60, 70, 80, 90),
    (10, 12.5, 15, 17.5, 20, 25, 30, 40, 50, 60, 80),
    (10, 15, 20, 30, 50, 75),
    (10, 20, 50),
    (10,),
)
_ROWS_MIN: Final = 5
_ROWS_MAX: Final = 18
_BELOW_PEAK: Final = 20  # limits this many times lower than the peak are not tried

# A market maker resets ARM in a moment. RPM rejects customers' orders until the Help Desk is reached.
_BUDGETS: Final = {"arm": 3, "rpm": 0}
_NEVER_MS: Final = 10**12
_ROUNDING: Final = 0.0001  # of a trigger's `observed`


def limits_for(peak: float, in_force: float | None, least: float, most: float) -> list[float]:
    """Chooses round limits up to the first that the peak does not reach, and adds the one in force."""
    lowest = min(max(least, min(peak / _BELOW_PEAK, in_force or peak)), most)
    ladders = (_climb(steps, lowest, peak, most) for steps in _LADDERS)
    ladder = next(values for values in ladders if len(values) <= _ROWS_MAX)
    ends = [least] * (lowest == least) + [most] * (peak >= most)
    return sorted({float(value) for value in (*ladder, *ends, in_force or 0) if value >= least})


def _climb(steps: tuple[float, ...], lowest: float, peak: float, most: float) -> list[float]:
    ladder: list[float] = []
    for value in (step * 10**power / 10 for power in count() for step in steps):
        if value > most or (len(ladder) >= _ROWS_MIN and ladder[-1] > peak):
            break
        if value > lowest and value.is_integer():
            ladder.append(value)
    return ladder


def periods_for(in_force_ms: int, most_ms: int) -> list[int]:
    return sorted({ms for ms in (*PERIODS_MS, in_force_ms) if ms <= most_ms})


class SweepOptions(NamedTuple):
    max_triggers: float | None = None  # a day
    on_average: bool = False  # whether the budget applies to the daily average, or to every day
    limits: list[float] | None = None
    periods_ms: list[int] | None = None
    horizon_ms: int | None = None
    any_latency: bool = False  # the budget must also hold if blocks stop no fill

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
    within_as_assumed: bool  # within the budget at the assumed latency, whatever a longer one would give

    def exposure(self, horizon_ms: int) -> float:
        """Returns the most that can build up within the horizon without a trigger."""
        return self.limit * math.ceil(horizon_ms / self.period_ms)


class Sweep(NamedTuple):
    limit: Limit
    settings: Settings
    options: SweepOptions
    cells: dict[tuple[float, int], Cell]  # by limit and period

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

    def frontier(self, as_assumed: bool = False) -> list[Cell]:
        """Returns, for each period, the lowest limit that is within the budget."""
        lowest: dict[int, Cell] = {}
        for _, cell in sorted(self.cells.items()):
            if cell.within_as_assumed if as_assumed else cell.within:
                lowest.setdefault(cell.period_ms, cell)
        return [lowest[period_ms] for period_ms in sorted(lowest)]

    def best(self, as_assumed: bool = False) -> Cell | None:
        """Returns the tightest cell within the budget, which is the one that allows the least exposure."""
        horizon_ms, frontier = self.horizon_ms, self.frontier(as_assumed)
        return min(frontier, key=lambda c: (c.exposure(horizon_ms), -c.period_ms), default=None)

    def looser_but_over(self, best: Cell) -> list[float]:
        """Lists the looser limits that exceed the budget at the same period, a sign that `best` is luck."""
        column = [self.cells[value, best.period_ms] for value in self.limits if value > best.limit]
        return [cell.limit for cell in column if not cell.within]

    def entries(self) -> list[Record]:
        best = self.best()
        return [entry_for(self.limit, self.settings, best.limit, best.period_ms)] if best else []


class _Results(NamedTuple):
    assumed: SimulationResult
    unspared: SimulationResult  # if the blocks stop no fill; equal to `assumed` when the latency is known


class Sweeper:
    def __init__(
        self, days: Days, plan: Plan, assumed: Assumptions, options: SweepOptions, step: Callable[[], None]
    ):
        self._days = days
        self._plan = plan
        self._assumed = assumed
        self._options = options
        self._step = step

    def sweep(self, limit: Limit, slices: list[Slice]) -> Sweep | None:
        """Sweeps one limit. Returns None if nothing in the recording counts toward it."""
        settings, options = self._plan[-1], self._options
        _check(options, limit, settings)
        in_force, period_ms = limit.in_force(settings)
        periods = options.periods_ms or periods_for(period_ms, limit.period_ms_max(settings))
        # Offsetting can make a shorter period's peak the higher.
        peak = max(self._peak(limit, slices, ms) for ms in {max(periods), period_ms})
        if not peak:
            return None
        values = options.limits or limits_for(peak, in_force, limit.least(settings), limit.most())
        cells = [cell for ms in periods for cell in self._column(limit, slices, sorted(values), ms)]
        return Sweep(limit, settings, options, {(cell.limit, cell.period_ms): cell for cell in cells})

    def _peak(self, limit: Limit, slices: list[Slice], period_ms: int) -> float:
        peaks, plan = Peaks(self._days), self._isolated(limit, UNLIMITED, period_ms)
        runs = [run for part in slices for run in orderings(part.steps)]
        results = [each for run in runs for each in self._simulate(limit, run, plan, peaks.observe_counts)]
        peaks.daily = {each: days for each, days in peaks.daily.items() if each.counts == limit.counts}
        # Another of ARM's limits may have emptied the count at once, before it could be read.
        return peaks.highest() or float(bool(combined(results).triggers))

    def _column(self, limit: Limit, slices: list[Slice], values: list[float], ms: int) -> Iterator[Cell]:
        episodes = [each for part in slices for each in part.episodes(self._quiet_ns(limit, ms))]
        results: dict[int, _Results] = {}  # of the episodes that trigger
        same_below = dict.fromkeys(range(len(episodes)), 0.0)  # the lowest limit that could change each
        for value in values:
            stale = [index for index, below in same_below.items() if value + _ROUNDING >= below]
            plan = self._isolated(limit, value, ms) if stale else []
            for index in stale:
                steps, version = episodes[index]
                results[index] = self._simulate(limit, steps, plan[version:])
                triggers = combined(results[index]).triggers
                if own := [t.decision for t in triggers if t.decision.get("counts") == limit.counts]:
                    same_below[index] = min(trigger["observed"] for trigger in own)
                else:
                    del same_below[index]
                if not triggers:
                    del results[index]
            assumed = combined(each.assumed for each in results.values())
            unspared = combined(each.unspared for each in results.values())
            yield self._cell(limit, value, ms, _Results(assumed, unspared))

    def _simulate(
        self, limit: Limit, steps: list[Step], plan: Plan, observe: Observer | None = None
    ) -> _Results:
        assumed = unspared = simulate(self._counting(steps), plan, self._assumed, observe=observe)
        if self._options.any_latency and any(trigger.spared for trigger in assumed.triggers):
            too_late = self._assumed._replace(latency_ms=_NEVER_MS)
            unspared = simulate(self._counting(steps), plan, too_late, observe=observe)
        return _Results(assumed.of(limit.protection), unspared.of(limit.protection))

    def _quiet_ns(self, limit: Limit, period_ms: int) -> int:
        """Returns how long a fill can affect ARM: while it is counted, or while its block is in force."""
        waits_ms, mpid = [period_ms, self._assumed.reset_after_ms], limit.mpid or ""
        for settings in self._plan:
            waits_ms.append(settings.arm_rule(mpid, limit.klass or "").auto_reset_ms or 0)
            if mpid in settings.ssp:
                waits_ms.append(self._assumed.wait_ms("ssp", settings))
        return max(waits_ms) * NS_PER_MS

    def _cell(self, limit: Limit, value: float, period_ms: int, results: _Results) -> Cell:
        assumed, unspared = (Counter(self._days.of(t.ts) for t in each.triggers) for each in results)
        by_day, figures = assumed | unspared, results.assumed.figures()  # each day's higher count
        worst, mean = self._worst_and_mean(by_day)
        costs = figures["contracts_spared"], figures["orders_rejected"], figures["time_out_ms"]
        within = self._is_within(limit, by_day), self._is_within(limit, assumed)
        return Cell(value, period_ms, by_day.total(), worst, round(mean, 2), *costs, *within)

    def _is_within(self, limit: Limit, by_day: Counter[date]) -> bool:
        worst, mean = self._worst_and_mean(by_day)
        return (mean if self._options.on_average else worst) <= self._options.budget(limit)

    def _worst_and_mean(self, by_day: Counter[date]) -> tuple[int, float]:
        return max(by_day.values(), default=0), by_day.total() / len(self._days)

    def _isolated(self, limit: Limit, value: float, period_ms: int) -> Plan:
        return [isolated(limit, settings, value, period_ms) for settings in self._plan]

    def _counting(self, steps: list[Step]) -> Iterator[Step]:
        for step in steps:
            self._step()
            yield step


def _check(options: SweepOptions, limit: Limit, settings: Settings) -> None:
    """Refuses limits and periods that the venue would refuse, so that any recommendation can be applied."""
    least, most, longest = limit.least(settings), limit.most(), limit.period_ms_max(settings)
    for value in options.limits or ():
        if not least <= value <= most:
            allowed = f"from {figure(least)} to {limit.amount(most)}"
            raise BadInputError("--limits", f"{settings.venue} allows {allowed}, not {figure(value)}")
        if not limit.is_percent and not value.is_integer():
            raise BadInputError("--limits", f"a limit on {limit.unit} is a whole number, not {figure(value)}")
    if (period_ms := max(options.periods_ms or [0])) > longest:
        allowed = f"at most {period(longest)} for {limit.protection.upper()}"
        raise BadInputError("--periods", f"{settings.venue} allows {allowed}, not {period(period_ms)}")
