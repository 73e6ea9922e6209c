"""States the assumptions behind a result, and the reasons to distrust its figures or recommendations."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median_low
from typing import Final

from riskfuse._text.wording import counted, duration, figure, period
from riskfuse._whatif.alerts import alert_warning
from riskfuse._whatif.assumptions import ESCALATIONS, Assumptions
from riskfuse._whatif.recording import Days, Recording
from riskfuse._whatif.results import SimulationResult
from riskfuse._whatif.sweep import Cell, Sweep
from riskfuse.schemas.events import Record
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


def model(assumed: Assumptions) -> str:
    """States the model in one line."""
    waits = f"{duration(assumed.reset_after_ms)}, or {duration(assumed.help_desk_after_ms)} by the Help Desk"
    if not assumed.stops_fills:
        return f"every fill happens, as in riskfuse run, and a block is reset after {waits}"
    latency = f"{duration(assumed.latency_ms)} after its trigger" if assumed.latency_ms else "immediately"
    return f"a block stops fills {latency}, and is reset after {waits}"


def fills(assumed: Assumptions) -> list[str]:
    if not assumed.stops_fills:
        return [
            "A block stops no fills. With --latency it does, as it would inside a matching engine.",
            "Contracts spared are those that arrived under a block, which riskfuse run prints as leaks.",
        ]
    comes_back = "the next quote for that side in the input" if assumed.requote == "logged" else "the reset"
    return [
        f"A block takes effect after {duration(assumed.latency_ms or 0)} (--latency).",
        f"A pulled quote stays off the book until {comes_back} (--requote).",
        "Contracts spared are fills that a block would have prevented: lost business as well as lower risk.",
    ]


def assumptions(recording: Recording, assumed: Assumptions, follows_changes: bool) -> list[str]:
    lines = [
        "The rest of the market does not react: the same quotes, orders and fills arrive under any settings.",
        resets(recording, assumed),
        *fills(assumed),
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


def data_warnings(recording: Recording, compared: Sequence[Settings], alerts: list[Record]) -> list[str]:
    """Lists what may make the figures wrong: data alerts, and settings that matched no events."""
    lines = [alert_warning(record) for record in alerts]
    if blocks := recording.logged.blocks_at_start:
        lines.append(f"the input begins with {counted(blocks, 'block')} in force, which no simulation has")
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


def guessed_sizes(sweeps: list[Sweep]) -> Iterator[str]:
    """Reports the alerts in a sweep's cells, as a tighter limit pulls more quotes and so raises more."""
    for sweep in sweeps:
        if counts := [cell.unknown_sizes for cell in sweep.cells.values() if cell.unknown_sizes]:
            alerts = counted(max(counts), "unknown_size data alert")
            yield (
                f"{sweep.limit.who}, {sweep.where}: {len(counts):,} of {counted(len(sweep.cells), 'cell')} "
                f"raised up to {alerts}; with a size on each fill, a tighter one may be within the budget"
            )


def recommendation_warnings(sweeps: list[Sweep], days: Days, all_applied: SimulationResult) -> Iterator[str]:
    """Yields warnings about the recommendations. `all_applied` simulates them all together."""
    covered_ms = sum(last - first for first, last in days.spans.values()) / 10**6
    if covered_ms < _SHORT_DAY_MS * len(days):
        covered = duration(covered_ms / len(days))
        yield f"The input covers {covered} a day, so a whole day will have more triggers."
    for sweep in sweeps:
        yield from (f"{sweep.limit.who}, {sweep.where}: {text}." for text in _about(sweep, covered_ms))
    triggers = Counter(trigger.protection for trigger in all_applied.triggers)
    for name in ESCALATIONS:
        if triggers[name]:
            title, times = PROTECTIONS[name].title, counted(triggers[name], "time")
            yield f"As recommended, {title} triggers {times}, and only the Help Desk can reset it."


def _about(sweep: Sweep, covered_ms: float) -> Iterator[str]:
    limit, best, together = sweep.limit, sweep.best(), sweep.together
    if sweep.follows_others:
        yield "it was swept again with the other recommendations applied, as they affect it"
    if best is None or together is None:
        yield why_not_found(sweep)
        return
    if tighter := sweep.passed_over():
        yield (
            f"{_setting(sweep, tighter)} is within the budget, but is not recommended, as Single Class "
            f"Protection or Firm Protection would trigger {counted(tighter.escalations, 'time')}"
        )
    if together.triggers != best.triggers or not together.within:
        verdict = "" if together.within else ", which is over the budget"
        yield (
            f"{_setting(sweep, best)} triggers {counted(best.triggers, 'time')} in its cell, and "
            f"{together.triggers:,} with the other recommendations{verdict}"
        )
    if best.escalations and not together.escalations:
        yield f"{_setting(sweep, best)} escalates unless the other recommendations are applied too"
    if over := sweep.looser_but_over(best):
        looser = f"the looser {limit.amount(over[-1])} goes over the budget at the same period"
        yield f"{limit.amount(best.limit)} may be luck, as {looser}"
    if together.time_out_ms > covered_ms * _MUCH_BLOCKED:
        yield "there are few triggers partly because the member is blocked for much of the input"


def why_not_found(sweep: Sweep) -> str:
    """Names the limit that causes the triggers of the cell that has the fewest."""
    fewest = min(sweep.cells.values(), key=lambda cell: (sweep.per_day(cell), -cell.limit))
    least = f"{figure(sweep.per_day(fewest))}, at {_setting(sweep, fewest)}"
    text = f"no setting tried is within the budget; the fewest triggers a day is {least}. "
    if not fewest.other_limits:
        return f"{text}This limit causes them all, so try higher --limits or shorter --periods"
    causes = []
    for name, count in fewest.other_limits:
        other = sweep.limit._replace(counts=None if name == "percent" else name)
        value, flag = other.in_force(sweep.settings)[0], "arm" if other.is_percent else f"arm.{name}"
        causes.append(
            f"the limit of {other.amount(value) if value else name} causes {count:,} (--sweep {flag})"
        )
    return f"{text}Of its {counted(fewest.triggers, 'trigger')}, {' and '.join(causes)}"


def _setting(sweep: Sweep, cell: Cell) -> str:
    return sweep.limit.setting(cell.limit, cell.period_ms)


def sweep_assumptions(sweeps: list[Sweep]) -> list[str]:
    if not sweeps:
        return []
    horizon_ms = sweeps[0].options.horizon_ms
    horizon = period(horizon_ms) if horizon_ms else "the current period"
    return [
        "Each cell of a sweep changes one entry, and leaves every other protection on.",
        f"The tightest setting allows the least exposure within {horizon} (--horizon).",
        "If two allow the same exposure, the one with the longer period is chosen.",
        "A recommendation is fitted to this input, so a busier day will trigger more often.",
    ]
