"""Reasons not to take a recommendation as it stands."""

from collections import Counter
from collections.abc import Iterator
from typing import Final

from riskfuse._text.wording import counted, figure
from riskfuse._whatif.caveats import duration
from riskfuse._whatif.days import Days
from riskfuse._whatif.outcome import Outcome
from riskfuse._whatif.sweep import Sweep

_SHORT_DAY_MS: Final = 3_600_000
_MUCH_BLOCKED: Final = 0.25  # of the time
_ESCALATIONS: Final = {"class": "Single Class Protection", "firm": "Firm Protection"}


def cautions(sweeps: list[Sweep], days: Days, all_applied: Outcome) -> Iterator[str]:
    """`all_applied` is of the whole settings as recommended, with the escalations that a sweep leaves out."""
    covered_ms = sum(last - first for first, last in days.spans.values()) / 10**6
    if covered_ms < _SHORT_DAY_MS * len(days):
        yield f"The input covers {duration(covered_ms / len(days))} a day; a whole day will trigger more."
    for sweep in sweeps:
        yield from (f"{sweep.limit.who}, {sweep.where}: {text}." for text in _about(sweep, covered_ms))
    triggers = Counter(trigger.protection for trigger in all_applied.triggers)
    for protection, name in _ESCALATIONS.items():
        if triggers[protection]:
            times = counted(triggers[protection], "time")
            yield f"As recommended, {name} triggers {times}, and only the Help Desk can reset it."


def _about(sweep: Sweep, covered_ms: float) -> Iterator[str]:
    limit, best, bold = sweep.limit, sweep.best(), sweep.best(as_assumed=True)
    if best is None:
        yield f"no setting tried gives under {figure(min(map(sweep.a_day, sweep.cells.values())))} a day"
    if bold is not None and bold is not best:
        yield (
            f"{limit.setting(bold.limit, bold.period_ms)} would do if blocks stop fills at once "
            f"(--latency 0), but it triggers {figure(sweep.a_day(bold))} a day if they stop none"
        )
    if best is not None and (over := sweep.looser_but_over(best)):
        looser = f"the looser {limit.amount(over[-1])} goes over the budget at the same period"
        yield f"{limit.amount(best.limit)} may be luck, as {looser}"
    if best is not None and best.time_out_ms > covered_ms * _MUCH_BLOCKED:
        yield "it triggers so seldom partly because it is blocked for much of the input"
