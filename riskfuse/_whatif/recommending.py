"""Sweeps each limit that is wanted, and checks the recommendations together."""

from collections.abc import Sequence
from typing import Final

from riskfuse._files import settings_toml
from riskfuse._text.terminal import tell
from riskfuse._whatif.plans import Plan, with_tables
from riskfuse._whatif.recording import relevant_steps
from riskfuse._whatif.results import SimulationResult
from riskfuse._whatif.simulation import simulate_all
from riskfuse._whatif.slices import Slicer
from riskfuse._whatif.sweep import Sweep, cell_of
from riskfuse._whatif.sweeper import Sweeper
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import Settings

_DEFAULT_KINDS: Final = ("arm", "rpm.orders", "rpm.contracts")
_DEFAULT_MAX: Final = 8  # of each kind
_SWEEPS_AGAIN_MAX: Final = 3


def recommend(
    sweeper: Sweeper, plan: Plan, kind: str | None, per_class: bool
) -> tuple[list[Sweep], SimulationResult | None]:
    """Returns the sweeps, and if there are any, the result of applying all that they recommend.

    It sweeps the limits of one kind, or by default the busiest ARM percentages and RPM rates that are set.
    """
    recording = sweeper.recording
    steps = relevant_steps(recording, plan, sweeper.assumed, every_order=kind is not None and "rpm" in kind)
    slicer, limits = Slicer(recording, steps, plan), []
    for each in [kind] if kind else _DEFAULT_KINDS:
        found = slicer.limits(each, per_class, unset_too=kind is not None)
        if kind is None and len(found) > _DEFAULT_MAX:
            tell(f"sweeping the {_DEFAULT_MAX} busiest of {len(found):,} limits; --sweep {each} sweeps all")
            del found[_DEFAULT_MAX:]
        limits += found
    sweeps = [sweep for limit in limits if (sweep := sweeper.sweep(limit, slicer.of(limit), plan))]
    if not sweeps:
        return [], None
    if len(sweeps) > 1 and any(sweep.passed_over() for sweep in sweeps):
        # A cell may set off Firm Protection only because the other limits are still too tight.
        tighter = [sweep._replace(may_escalate=True) for sweep in sweeps]
        result = _try_together(sweeper, tighter, plan)
        if all(cell.within and not cell.escalations for sweep in tighter if (cell := sweep.together)):
            return tighter, result
    result = _try_together(sweeper, sweeps, plan)
    # One limit's blocks can hide another's triggers, and two limits can escalate where neither does alone.
    for _ in range(_SWEEPS_AGAIN_MAX):
        if not (worse := [index for index, sweep in enumerate(sweeps) if _is_worse_together(sweep)]):
            break
        for index in worse:
            limit, others = sweeps[index].limit, as_recommended(plan, sweeps[:index] + sweeps[index + 1 :])
            if again := sweeper.sweep(limit, slicer.of(limit), others):
                sweeps[index] = again._replace(follows_others=True)
        result = _try_together(sweeper, sweeps, plan)
    return sweeps, result


def _try_together(sweeper: Sweeper, sweeps: list[Sweep], plan: Plan) -> SimulationResult:
    recording = sweeper.recording
    result = simulate_all(recording, as_recommended(plan, sweeps), sweeper.assumed)
    for index, sweep in enumerate(sweeps):
        limit, cell = sweep.limit, sweep.best()
        if cell is not None and not limit.only_warns(plan[-1]):
            outcome = result.outcome_of(limit, plan[-1])
            cell = cell_of(outcome, cell.limit, cell.period_ms, limit, sweep.options, recording.days)
        sweeps[index] = sweep._replace(together=cell)
    return result


def _is_worse_together(sweep: Sweep) -> bool:
    alone, together = sweep.best(), sweep.together
    return bool(alone and together and (not together.within or together.escalations > alone.escalations))


def as_recommended(plan: Plan, sweeps: Sequence[Sweep]) -> Plan:
    """Applies the recommendations to every version in a plan, as their sweeps did."""
    for sweep in sweeps:
        plan = [sweep.applied(settings) for settings in plan]
    return plan


def toml_of(sweeps: list[Sweep]) -> str:
    """Returns the recommended entries as TOML, without the rest of the settings."""
    entries: dict[str, list[Record]] = {}
    for sweep in sweeps:
        if best := sweep.best():
            entry = sweep.limit.entry(sweep.settings, best.limit, best.period_ms)
            entries.setdefault(sweep.limit.table, []).append(entry)
    return settings_toml(with_tables(Settings(), **entries)).partition("\n\n")[2]
