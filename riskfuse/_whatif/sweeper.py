"""Works out every cell of a sweep. A cell is what the whole input gives when that one limit is changed.

A binary search would be wrong: a looser limit empties its count at other moments, so it can trigger more
often. Plain episodes go to `fast_arm`, and the rest to the engine. The engine simulates an episode again only
when its result could change, which is once the limit has reached the lowest count that triggered.
"""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Final

from riskfuse._whatif.assumptions import Assumptions
from riskfuse._whatif.fast_arm import FastArm, are_plain
from riskfuse._whatif.grid import check_grid, limits_for, periods_for
from riskfuse._whatif.limits import UNLIMITED, Limit, Peaks, orderings
from riskfuse._whatif.plans import Plan
from riskfuse._whatif.recording import Recording
from riskfuse._whatif.results import Outcome
from riskfuse._whatif.simulation import simulate
from riskfuse._whatif.slices import Slice
from riskfuse._whatif.sweep import Sweep, SweepOptions, cell_of
from riskfuse.schemas.members import EVERYTHING
from riskfuse.schemas.settings.model import Settings

_ROUNDING: Final = 0.0001  # of a trigger's `observed`


class Sweeper:
    def __init__(
        self, recording: Recording, assumed: Assumptions, options: SweepOptions, step: Callable[[int], None]
    ) -> None:
        self.recording = recording
        self.assumed = assumed
        self.options = options
        self._step = step

    def sweep(self, limit: Limit, slices: list[Slice], plan: Plan) -> Sweep | None:
        """Sweeps one limit. Returns None if nothing in the recording counts toward it."""
        settings, options = plan[-1], self.options
        check_grid(options, limit, settings)
        in_force, period_ms = limit.in_force(settings)
        periods = options.periods_ms or periods_for(period_ms, limit.period_ms_max(settings))
        longest = _tried(limit, plan, UNLIMITED, max(*periods, period_ms))
        parts = [part for each in slices for part in self._parts(limit, each, plan, longest)]
        # Offsetting can make a shorter period's peak the higher.
        peak = max((part.peak(ms) for part in parts for ms in {max(periods), period_ms}), default=0)
        if not peak:
            return None
        values = sorted(options.limits or limits_for(peak, in_force, limit.least(settings), limit.most()))
        cells, steps = {}, sum(len(each.steps) for each in slices)
        for ms in periods:
            totals = [Outcome() for _ in values]
            for part in parts:
                for total, outcome in zip(totals, part.column(ms, values), strict=True):
                    total.add(outcome)
                    self._step(steps // len(parts))
            for value, total in zip(values, totals, strict=True):
                cells[value, ms] = cell_of(total, value, ms, limit, options, self.recording.days)
        return Sweep(limit, settings, options, cells)

    def _parts(
        self, limit: Limit, whole: Slice, plan: Plan, longest: Plan
    ) -> Iterator["FastArm | _Simulated"]:
        """Divides a slice into runs of plain episodes and runs of others."""
        runs = [(whole, are_plain(whole.steps))]
        if not runs[0][1] and limit.is_percent and not self.assumed.stops_fills:
            grouped = groupby(whole.episodes(longest, self.assumed), lambda episode: are_plain(episode.steps))
            runs = [(whole.part(list(episodes)), is_plain) for is_plain, episodes in grouped]
        for part, is_plain in runs:
            fast = is_plain and FastArm.of(part.steps, limit, plan[part.version], plan[-1], self.assumed)
            yield fast or _Simulated(part, limit, plan, self.recording, self.assumed)


class _Simulated:
    """A slice that the engine simulates."""

    def __init__(self, part: Slice, limit: Limit, plan: Plan, recording: Recording, assumed: Assumptions):
        self._part = part
        self._limit = limit
        self._plan = plan
        self._assumed = assumed
        self._days = recording.days
        self._wanted = recording.wanted if limit.protection == "rpm" else EVERYTHING  # ARM's are all wanted

    def peak(self, period_ms: int) -> float:
        limit, peaks, triggered = self._limit, Peaks(self._days), False
        plan = _tried(limit, self._plan[self._part.version :], UNLIMITED, period_ms)
        for steps in orderings(self._part.steps):
            result = simulate(steps, plan, self._assumed, observe=peaks.observe_counts)
            triggered |= bool(result.outcome_of(limit, self._plan[-1]).times)
        own = [
            peak.observed
            for each, days in peaks.daily.items()
            if each.counts == limit.counts and limit.governs(each.scope(), self._plan[-1])
            for peak in days.values()
        ]
        # Another of ARM's limits may have emptied the count at once, before it could be read.
        return max(own, default=0) or float(triggered)

    def column(self, period_ms: int, values: list[float]) -> Iterator[Outcome]:
        limit = self._limit
        episodes = self._part.episodes(_tried(limit, self._plan, UNLIMITED, period_ms), self._assumed)
        outcomes: dict[int, Outcome] = {}  # of the episodes that have any
        same_below = dict.fromkeys(range(len(episodes)), 0.0)  # the lowest limit that could change each
        for value in values:
            stale = [index for index, below in same_below.items() if value + _ROUNDING >= below]
            plan = _tried(limit, self._plan, value, period_ms) if stale else []
            for index in stale:
                steps, version = episodes[index]
                result = simulate(steps, plan[version:], self._assumed, self._wanted)
                outcomes[index] = result.outcome_of(limit, self._plan[-1])
                if outcomes[index] == Outcome():
                    del outcomes[index]
                if observed := [
                    trigger.decision["observed"]
                    for trigger in result.triggers
                    if (trigger.decision.get("limit"), trigger.decision.get("counts"))
                    == (value, limit.counts)
                ]:
                    same_below[index] = min(observed)
                else:
                    del same_below[index]
            total = Outcome()
            for outcome in outcomes.values():
                total.add(outcome)
            yield total


def _tried(limit: Limit, plan: Plan, value: float, period_ms: int) -> Plan:
    def tried(settings: Settings) -> Settings:
        # A rate that only warns would have no triggers to count.
        return limit.applied(
            settings, value, period_ms, {"action": "notify"} if limit.only_warns(settings) else {}
        )

    return [tried(settings) for settings in plan]
