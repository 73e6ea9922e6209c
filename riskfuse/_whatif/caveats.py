"""What the figures rest on, in words. Every output states it."""

from collections.abc import Iterator, Sequence
from statistics import median_low

from riskfuse._text.wording import counted, period
from riskfuse._whatif.outcome import Outcome
from riskfuse._whatif.tape import Tape
from riskfuse._whatif.world import Assumptions
from riskfuse.schemas.settings.checks import entries_by_mpid, miscased, named_mpids
from riskfuse.schemas.settings.model import Settings


def duration(ms: float) -> str:
    if ms < 60_000:
        return period(round(ms)) if ms else "0 s"
    minutes, seconds = divmod(round(ms / 1000), 60)
    parts = zip((*divmod(minutes, 60), seconds), ("h", "min", "s"), strict=True)
    return " ".join(f"{number:,} {unit}" for number, unit in parts if number)


def extent(tape: Tape) -> str:
    days = tape.days
    first, last = days.local(days.first()), days.local(days.last())
    until = f"{last:%H:%M:%S}" if len(days) == 1 else f"{last:%Y-%m-%d %H:%M:%S}"
    sizes = counted(tape.events, "event"), counted(tape.contracts, "contract"), counted(len(days), "day")
    return f"{sizes[0]} and {sizes[1]} traded on {sizes[2]}, {first:%Y-%m-%d %H:%M:%S} to {until} {days.zone}"


def resets(tape: Tape, assumed: Assumptions) -> str:
    text = (
        f"A member resets {duration(assumed.reset_after_ms)} after a trigger (--reset-after), and the Help "
        f"Desk after {duration(assumed.help_desk_after_ms)} (--help-desk-after)."
    )
    if tape.resets:
        text += f" The input's own resets ({tape.resets:,}) answered its own triggers, and are left out."
    if waits := tape.logged.waits_ns.get("arm"):
        text += f" Its median ARM block lasted {duration(median_low(waits) / 10**6)}."
    return text


def assumptions(tape: Tape, assumed: Assumptions, follows_changes: bool) -> list[str]:
    latency = f"{duration(assumed.latency_ms)} after its trigger" if assumed.latency_ms else "at once"
    comes_back = "its next quote in the input" if assumed.requote == "logged" else "the reset"
    lines = [
        "The rest of the market does not react: the same quotes, orders and fills arrive under any settings.",
        resets(tape, assumed),
        f"A block takes hold {latency} (--latency). A pulled quote stays out until {comes_back} (--requote).",
        "A fill of a pulled or rejected quote or order is spared: it is business lost, not only risk.",
        "Time out of the market runs from a block to its reset, and is added up over MPIDs.",
        "Every count starts empty, and nothing starts blocked.",
    ]
    if tape.logged.triggers:
        lines.append(
            "The input cannot show what would have traded during its own blocks, so looser settings may "
            "trigger more often than shown."
        )
    if changes := len(tape.versions) - 1:
        effect = (
            "Both sides follow the input, except in the entries being tried (--hold-settings). The settings "
            "are listed as they stand at its end."
            if follows_changes
            else "Each side keeps its own settings throughout."
        )
        lines.append(f"The input has {counted(changes, 'change')} of settings. {effect}")
    return lines


def doubts(tape: Tape, compared: Sequence[Settings], outcomes: Sequence[Outcome]) -> list[str]:
    """What may make the figures wrong: data alerts, and settings that did not reach whom they were for."""
    lines = [
        f"{counted(max(outcome.alerts[code] for outcome in outcomes), f'{code} data alert')}; "
        "riskfuse run or replay shows where"
        for code in sorted({code for outcome in outcomes for code in outcome.alerts})
    ]
    if refused := tape.logged.refused_changes:
        lines.append(f"{counted(refused, 'refused settings change')}; riskfuse run or replay shows why")
    before, after = compared[0], compared[-1]
    return [*lines, *miscased(tape.mpids, before, after), *_idle(tape.mpids, before, after)]


def _idle(seen: set[str], before: Settings, after: Settings) -> Iterator[str]:
    old, new = entries_by_mpid(before), entries_by_mpid(after)
    unnamed = {mpid.upper() for mpid in seen - named_mpids(before, after)}  # `miscased` warns of these
    for mpid in sorted({*old, *new} - seen):
        if mpid.upper() not in unnamed and old.get(mpid) != new.get(mpid):
            yield f"the settings of {mpid} differ, but the input has no events of that MPID"
