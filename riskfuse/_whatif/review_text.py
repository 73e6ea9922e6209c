"""A review as text."""

from collections import Counter
from collections.abc import Iterator

from riskfuse._text.terminal import say
from riskfuse._text.wording import counted, figure
from riskfuse._whatif import caveats
from riskfuse._whatif.limits import limit_of
from riskfuse._whatif.review import VERDICTS, Thresholds
from riskfuse._whatif.tables import Table
from riskfuse._whatif.tape import Tape
from riskfuse._whatif.terminal import print_list, print_section
from riskfuse._whatif.world import Assumptions
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import Settings


def print_review(
    findings: list[Record],
    tape: Tape,
    settings: Settings,
    heading: str,
    thresholds: Thresholds,
    assumed: Assumptions,
) -> None:
    headers = ("Verdict", "Rule", "Who", "Scope", "Limit", "Peak", "Used", "Median", "Days over", "Triggers")
    table = Table((*headers, "Rejected", "Peak at"), [_finding(each, tape, settings) for each in findings])
    print_section(heading, table)
    verdicts = Counter(finding["verdict"] for finding in findings)
    tally = ", ".join(f"{verdicts[name]:,} {name.replace('_', ' ')}" for name in VERDICTS if verdicts[name])
    say("", f"{counted(len(findings), 'limit')}{': ' if tally else ''}{tally}.")
    print_list("How to read it", _key(thresholds, tape, assumed))


def _key(thresholds: Thresholds, tape: Tape, assumed: Assumptions) -> Iterator[str]:
    tight_at, tight_days, near_at, loose_at = map(figure, thresholds)
    yield (
        f"Too tight: the day's peak reached {tight_at}% of the limit (--tight-at; for RPM, passed it) on at "
        f"least {tight_days}% of the days with any flow (--tight-days). Near: it did on fewer days, or "
        f"reached {near_at}% (--near-at). Too loose: it stayed under {loose_at}% (--loose-at), and the venue "
        "allows a much tighter limit. Idle: nothing counted toward it."
    )
    yield (
        "A peak is counted with the limit lifted, so no block or emptied count hides it; but the input "
        "cannot show what would have traded during its own blocks. Median is that of the daily peaks."
    )
    yield "A peak over the limit may be the runaway that the limit is for. Look at it before loosening."
    yield f"Triggers and rejected orders are simulated under these settings. {caveats.resets(tape, assumed)}"


def _finding(finding: Record, tape: Tape, settings: Settings) -> list[object]:
    limit = limit_of(finding)
    setting = limit.setting(finding["limit"], finding["period_ms"])
    if finding["action"] in ("notify", "warn"):
        setting += f", {finding['action']} only"
    row: list[object] = [
        finding["verdict"].replace("_", " "),
        limit.protection,
        limit.who,
        limit.where(settings),
        setting,
    ]
    if not finding["days"]:
        return [*row, *[None] * 7]
    peak = finding["peak"]
    at = f"{tape.days.local(peak['ts']):%Y-%m-%d %H:%M:%S.%f}"[:-3] if peak["ts"] else ""
    at += f" {peak['class']}" if peak["class"] and not limit.klass else ""
    heights = [
        figure(round(height, 1)) + "%" * limit.is_percent
        for height in (peak["observed"], finding["median_peak"])
    ]
    row += [heights[0], f"{figure(finding['used_percent'])}%", heights[1]]
    return [
        *row,
        f"{finding['days_over']} of {finding['days']}",
        finding["triggers"],
        finding["orders_rejected"],
        at,
    ]
