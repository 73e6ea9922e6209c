"""Tries a limit against its period, and picks the tightest setting that stays within a budget of triggers.

Every cell is worked out, never bisected: a looser limit lets more fills happen and empties its count at
other moments, so it can trigger more often. An episode is played again only when it could come out
otherwise, which is once the limit has reached the least count that triggered.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date
from typing import Final, NamedTuple

from riskfuse._text.wording import figure, period
from riskfuse._whatif import grid
from riskfuse._whatif.days import Days
from riskfuse._whatif.episodes import Strand
from riskfuse._whatif.limits import LIFTED, Limit
from riskfuse._whatif.outcome import Outcome, together
from riskfuse._whatif.peaks import Peaks
from riskfuse._whatif.plans import Plan
from riskfuse._whatif.targets import alone, entry_for
from riskfuse._whatif.thinning import Step
from riskfuse._whatif.world import Assumptions, Watch, play
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import NS_PER_MS, Settings

# A market maker resets ARM in a moment. RPM rejects customers' orders until the Help Desk is reached.
_BUDGETS: Final = {"arm": 3, "rpm": 0}
_NEVER_MS: Final = 10**12
_ROUNDING: Final = 0.0001  # of a trigger's `observed`


class Wish(NamedTuple):
    max_triggers: float | None = None  # a day
    on_average: bool = False  # or else on every day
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
    within: bool
    within_as_assumed: bool  # the same, unless blocks that stop no fill would break the budget

    def exposure(self, horizon_ms: int) -> float:
        """The most that can build up in the horizon without a trigger."""
        return self.limit * math.ceil(horizon_ms / self.period_ms)


class Sweep(NamedTuple):
    limit: Limit
    settings: Settings
    wish: Wish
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
        return self.wish.horizon_ms or self.limit.in_force(self.settings)[1]

    def a_day(self, cell: Cell) -> float:
        return cell.mean_day if self.wish.on_average else cell.worst_day

    def in_force(self) -> Cell | None:
        value, period_ms = self.limit.in_force(self.settings)
        return self.cells.get((value or 0, period_ms))

    def frontier(self, as_assumed: bool = False) -> list[Cell]:
        """For each period, the lowest limit within the budget."""
        lowest: dict[int, Cell] = {}
        for _, cell in sorted(self.cells.items()):
            if cell.within_as_assumed if as_assumed else cell.within:
                lowest.setdefault(cell.period_ms, cell)
        return [lowest[period_ms] for period_ms in sorted(lowest)]

    def best(self, as_assumed: bool = False) -> Cell | None:
        """A lower limit is tighter, and so is a longer period. Exposure weighs the one against the other."""
        horizon_ms, frontier = self.horizon_ms, self.frontier(as_assumed)
        return min(frontier, key=lambda c: (c.exposure(horizon_ms), -c.period_ms), default=None)

    def looser_but_over(self, best: Cell) -> list[float]:
        """The limits above the best, at its period, that break the budget. If any do, it was partly luck."""
        column = [self.cells[value, best.period_ms] for value in self.limits if value > best.limit]
        return [cell.limit for cell in column if not cell.within]

    def entries(self) -> list[Record]:
        best = self.best()
        return [entry_for(self.limit, self.settings, best.limit, best.period_ms)] if best else []


class _Outcomes(NamedTuple):
    assumed: Outcome
    unspared: Outcome  # if the blocks stop no fill; the same again when the latency is known


class Sweeper:
    def __init__(self, days: Days, plan: Plan, assumed: Assumptions, wish: Wish, step: Callable[[], None]):
        self._days = days
        self._plan = plan
        self._assumed = assumed
        self._wish = wish
        self._step = step

    def sweep(self, limit: Limit, strands: list[Strand]) -> Sweep | None:
        """None if nothing on the tape counts toward the limit."""
        settings, wish = self._plan[-1], self._wish
        _check(wish, limit, settings)
        in_force, period_ms = limit.in_force(settings)
        periods = wish.periods_ms or grid.periods_for(period_ms, limit.period_ms_max(settings))
        # Offsetting can make a shorter period's peak the higher.
        peak = max(self._peak(limit, strands, ms) for ms in {max(periods), period_ms})
        if not peak:
            return None
        values = wish.limits or grid.limits_for(peak, in_force, limit.least(settings), limit.most())
        cells = [cell for ms in periods for cell in self._column(limit, strands, sorted(values), ms)]
        return Sweep(limit, settings, wish, {(cell.limit, cell.period_ms): cell for cell in cells})

    def _peak(self, limit: Limit, strands: list[Strand], period_ms: int) -> float:
        peaks, plan = Peaks(self._days), self._alone(limit, LIFTED, period_ms)
        outcomes = [each for s in strands for each in self._play(limit, s.steps, plan, peaks.watch_counts)]
        peaks.daily = {each: days for each, days in peaks.daily.items() if each.counts == limit.counts}
        # Another of ARM's limits may have emptied the count at once, before it could be read.
        return peaks.highest() or float(bool(together(outcomes).triggers))

    def _column(self, limit: Limit, strands: list[Strand], values: list[float], ms: int) -> Iterator[Cell]:
        episodes = [each for strand in strands for each in strand.episodes(self._quiet_ns(limit, ms))]
        outcomes: dict[int, _Outcomes] = {}  # of the episodes that trigger
        same_below = dict.fromkeys(range(len(episodes)), 0.0)  # of those that a looser limit may change
        for value in values:
            stale = [index for index, below in same_below.items() if value + _ROUNDING >= below]
            plan = self._alone(limit, value, ms) if stale else []
            for index in stale:
                steps, version = episodes[index]
                outcomes[index] = self._play(limit, steps, plan[version:])
                triggers = together(outcomes[index]).triggers
                if own := [t.decision for t in triggers if t.decision.get("counts") == limit.counts]:
                    same_below[index] = min(trigger["observed"] for trigger in own)
                else:
                    del same_below[index]
                if not triggers:
                    del outcomes[index]
            assumed = together(each.assumed for each in outcomes.values())
            unspared = together(each.unspared for each in outcomes.values())
            yield self._cell(limit, value, ms, _Outcomes(assumed, unspared))

    def _play(self, limit: Limit, steps: list[Step], plan: Plan, watch: Watch | None = None) -> _Outcomes:
        assumed = unspared = play(self._counting(steps), plan, self._assumed, watch=watch)
        if self._wish.any_latency and any(trigger.spared for trigger in assumed.triggers):
            too_late = self._assumed._replace(latency_ms=_NEVER_MS)
            unspared = play(self._counting(steps), plan, too_late, watch=watch)
        return _Outcomes(assumed.of(limit.protection), unspared.of(limit.protection))

    def _quiet_ns(self, limit: Limit, period_ms: int) -> int:
        """For how long a fill can bear on ARM: while it is counted, or a block that it caused is in force."""
        waits_ms, mpid = [period_ms, self._assumed.reset_after_ms], limit.mpid or ""
        for settings in self._plan:
            waits_ms.append(settings.arm_rule(mpid, limit.klass or "").auto_reset_ms or 0)
            if mpid in settings.ssp:
                waits_ms.append(self._assumed.wait_ms("ssp", settings))
        return max(waits_ms) * NS_PER_MS

    def _cell(self, limit: Limit, value: float, period_ms: int, outcomes: _Outcomes) -> Cell:
        assumed, unspared = (Counter(self._days.of(t.ts) for t in each.triggers) for each in outcomes)
        by_day, figures = assumed | unspared, outcomes.assumed.figures()  # each day's higher count
        worst, mean = self._worst_and_mean(by_day)
        costs = figures["contracts_spared"], figures["orders_rejected"], figures["time_out_ms"]
        within = self._is_within(limit, by_day), self._is_within(limit, assumed)
        return Cell(value, period_ms, by_day.total(), worst, round(mean, 2), *costs, *within)

    def _is_within(self, limit: Limit, by_day: Counter[date]) -> bool:
        worst, mean = self._worst_and_mean(by_day)
        return (mean if self._wish.on_average else worst) <= self._wish.budget(limit)

    def _worst_and_mean(self, by_day: Counter[date]) -> tuple[int, float]:
        return max(by_day.values(), default=0), by_day.total() / len(self._days)

    def _alone(self, limit: Limit, value: float, period_ms: int) -> Plan:
        return [alone(limit, settings, value, period_ms) for settings in self._plan]

    def _counting(self, steps: list[Step]) -> Iterator[Step]:
        for step in steps:
            self._step()
            yield step


def _check(wish: Wish, limit: Limit, settings: Settings) -> None:
    """Only what the venue would accept is tried, so whatever is recommended can be applied."""
    least, most, longest = limit.least(settings), limit.most(), limit.period_ms_max(settings)
    for value in wish.limits or ():
        if not least <= value <= most:
            allowed = f"from {figure(least)} to {limit.amount(most)}"
            raise BadInputError("--limits", f"{settings.venue} allows {allowed}, not {figure(value)}")
        if not limit.is_percent and not value.is_integer():
            raise BadInputError("--limits", f"a limit on {limit.unit} is a whole number, not {figure(value)}")
    if (period_ms := max(wish.periods_ms or [0])) > longest:
        allowed = f"at most {period(longest)} for {limit.protection.upper()}"
        raise BadInputError("--periods", f"{settings.venue} allows {allowed}, not {period(period_ms)}")
