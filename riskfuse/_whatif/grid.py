"""Chooses the limits and periods that a sweep tries, and checks those that the user gave."""

from itertools import count
from typing import Final

from riskfuse._text.wording import figure, period
from riskfuse._whatif.limits import Limit
from riskfuse._whatif.sweep import SweepOptions
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.settings.model import Settings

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


def check_grid(options: SweepOptions, limit: Limit, settings: Settings) -> None:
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
