"""States the assumptions behind a result, and the reasons to distrust its figures or recommendations."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median_low
from typing import Final

from riskfuse._text.wording import counted, duration, figure, period
from riskfuse._whatif.recording import Days, Recording
from riskfuse._whatif.simulation import Assumptions, SimulationResult
from riskfuse._whatif.sweep import Sweep
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.settings.checks import entries_by_mpid, miscased, named_mpids
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.settings.tables import TABLES

_SHORT_DAY_MS: Final = 3_600_000
_MUCH_BLOCKED: Final = 0.25  # of the time


def extent(recording: Recording) -> str:
    days = recording.days
    first, last = days.local(days.first()), days.local(days.last())
    until = f"{last:%H:%M:%S}" if len(days) == 1 else f"{last:%Y-%m-%d %H:%M:%S}"
    sizes = f"{counted(recording.events, 'event')} and {counted(recording.contracts, 'contract')} traded"
    return f"{sizes} on {counted(len(days), 'day')}, {first:%Y-%m-%d %H:%M:%S} to {until} {days.zone}"


def resets(recording: Recording, assumed: Assumptions) -> str:
    text = (
        f"A member resets {duration(assumed.reset_after_ms)} after a trigger (--reset-after), and the Help "
        f"Desk after {duration(assumed.help_desk_after_ms)} (--help-desk-after)."
    )
    if recording.resets:
        text += f" The resets in the input ({recording.resets:,}) were for other triggers, and are left out."
    if waits := recording.logged.waits_ns.get("arm"):
        text += f" In the input, the median ARM block lasted {duration(median_low(waits) / 10**6)}."
    return text


def assumptions(recording: Recording, assumed: Assumptions, follows_changes: bool) -> list[str]:
    latency = f"{duration(assumed.latency_ms)} after its trigger" if assumed.latency_ms else "immediately"
    comes_back = "the next quote for that side in the input" if assumed.requote == "logged" else "the reset"
    lines = [
        "The rest of the market does not react: the same quotes, orders and fills arrive under any settings.",
        resets(recording, assumed),
        f"A block takes effect {latency} (--latency).",
        f"A pulled quote stays off the book until {comes_back} (--requote).",
        "Contracts spared are fills that a block would have prevented: lost business as well as lower risk.",
        "Time blocked runs from a block to its reset, and is added up over all MPIDs.",
        "Every count starts empty, and nobody is blocked at the start.",
    ]
    if recording.logged.triggers:
        lines.append(
            "The input cannot show what would have traded while a member was really blocked, so looser "
            "settings may trigger more often than shown."
        )
    if changes := len(recording.versions) - 1:
        effect = (
            "Both simulations apply them, except to the entries being tried (--hold-settings ignores them). "
            "The settings are listed as they are at the end of the input."
            if follows_changes
            else "Both simulations ignore them."
        )
        lines.append(f"The input has {counted(changes, 'change')} of settings. {effect}")
    return lines


def data_warnings(
    recording: Recording, compared: Sequence[Settings], results: Sequence[SimulationResult]
) -> list[str]:
    """Lists what may make the figures wrong: data alerts, and settings that matched no events."""
    lines = [
        f"{counted(max(result.alerts[code] for result in results), f'{code} data alert')}; "
        "riskfuse run or replay shows where"
        for code in sorted({code for result in results for code in result.alerts})
    ]
    if stale := recording.stale_fills:
        lines.append(f"{counted(stale, 'fill')} came too late to tell from a resend, and did not count")
    if refused := recording.logged.refused_changes:
        lines.append(f"{counted(refused, 'refused settings change')}; riskfuse run or replay shows why")
    before, after = compared[0], compared[-1]
    lines += [*miscased(recording.mpids, before, after), *_idle(recording.mpids, before, after)]
    entries, removals = before.difference(after)
    changed = {entry.get("class") for name in TABLES for entry in entries.get(name, ())}
    changed |= {key.get("class") for key in removals}
    return lines + [
        f"the settings of the class {klass} differ, but the input has no orders or fills in that class"
        for klass in sorted(filter(None, changed - recording.classes))
    ]


def _idle(seen: set[str], before: Settings, after: Settings) -> Iterator[str]:
    old, new = entries_by_mpid(before), entries_by_mpid(after)
    unnamed = {mpid.upper() for mpid in seen - named_mpids(before, after)}  # `miscased` warns of these
    for mpid in sorted({*old, *new} - seen):
        if mpid.upper() not in unnamed and old.get(mpid) != new.get(mpid):
            yield f"the settings of {mpid} differ, but the input has no events of that MPID"


def recommendation_warnings(sweeps: list[Sweep], days: Days, all_applied: SimulationResult) -> Iterator[str]:
    """Yields warnings about the recommendations. `all_applied` simulates them with every protection on."""
    covered_ms = sum(last - first for first, last in days.spans.values()) / 10**6
    if covered_ms < _SHORT_DAY_MS * len(days):
        covered = duration(covered_ms / len(days))
        yield f"The input covers {covered} a day, so a whole day will have more triggers."
    for sweep in sweeps:
        yield from (f"{sweep.limit.who}, {sweep.where}: {text}." for text in _about(sweep, covered_ms))
    triggers = Counter(trigger.protection for trigger in all_applied.triggers)
    for name, row in PROTECTIONS.items():
        if triggers[name] and row.table and row.holds_arm_reset:  # it counts ARM's triggers
            times = counted(triggers[name], "time")
            yield f"As recommended, {row.title} triggers {times}, and only the Help Desk can reset it."


def _about(sweep: Sweep, covered_ms: float) -> Iterator[str]:
    limit, best, instant = sweep.limit, sweep.best(), sweep.best(as_assumed=True)
    if best is None:
        fewest = figure(min(map(sweep.per_day, sweep.cells.values())))
        yield f"no setting tried is within the budget; the fewest triggers a day is {fewest}"
    if instant is not None and instant is not best:
        often = figure(sweep.per_day(instant))
        yield (
            f"{limit.setting(instant.limit, instant.period_ms)} is within the budget if blocks stop fills "
            f"immediately (--latency 0), but triggers {often} a day if they stop none"
        )
    if best is not None and (over := sweep.looser_but_over(best)):
        looser = f"the looser {limit.amount(over[-1])} goes over the budget at the same period"
        yield f"{limit.amount(best.limit)} may be luck, as {looser}"
    if best is not None and best.time_out_ms > covered_ms * _MUCH_BLOCKED:
        yield "there are few triggers partly because the member is blocked for much of the input"


def sweep_assumptions(sweeps: list[Sweep]) -> list[str]:
    horizon_ms = sweeps[0].options.horizon_ms
    horizon = period(horizon_ms) if horizon_ms else "the current period"
    lines = [
        f"The tightest setting allows the least exposure within {horizon} (--horizon).",
        "If two allow the same exposure, the one with the longer period is chosen.",
        "A recommendation is fitted to this input, so a busier day will trigger more often.",
        (
            "A sweep turns off Single Class Protection, Firm Protection and the other RPM rates, because "
            "their long blocks would hide triggers."
        ),
    ]
    if sweeps[0].options.any_latency:
        lines.append(
            "Without --latency, a sweep simulates each day twice: with blocks that stop fills immediately, "
            "and with blocks that stop no fills, as in riskfuse run. It reports the higher count."
        )
    return lines
