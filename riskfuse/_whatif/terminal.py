"""Prints a study or a settings review as text."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Final

from riskfuse._text.terminal import print_table, say
from riskfuse._text.wording import counted, figure, period, used
from riskfuse._whatif import tables, warnings
from riskfuse._whatif.assumptions import Assumptions
from riskfuse._whatif.limits import limit_of
from riskfuse._whatif.recommending import toml_of
from riskfuse._whatif.recording import Recording
from riskfuse._whatif.review import VERDICTS, Thresholds
from riskfuse._whatif.study import Study
from riskfuse._whatif.sweep import Sweep
from riskfuse._whatif.tables import ResultTable
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.measures import measure_notes
from riskfuse.schemas.settings.model import Settings

_ROWS_MAX: Final = 20
_GRIDS_MAX: Final = 3
_WIDTH: Final = 110


def print_study(study: Study) -> None:
    comparison = study.comparison
    say(
        f"{study.source}: {warnings.extent(study.recording)}",
        f"Before: {study.names[0]}",
        f"After:  {study.names[1]}",
        f"Model:  {study.model()}",
    )
    print_data_warnings(study.data_warnings())
    print_section("Settings that differ", tables.differences(*study.settings), _ROWS_MAX)
    print_section("Triggers that change", tables.changes(comparison), _ROWS_MAX)
    print_section("Triggers by protection", tables.protections(comparison))
    if comparison.protections():
        say(tables.LOGGED)
    if len(study.recording.days) > 1:
        print_section("Triggers by day", tables.days(comparison), _ROWS_MAX)
    print_section("Totals", tables.totals(comparison))
    if study.sweeps:
        _print_sweeps(study.sweeps, study.sweep_warnings())
    print_list("Assumptions", study.assumptions())
    say("", tables.CONFIRM, *tables.confirming(study.confirmations, study.is_narrowed))


def print_data_warnings(texts: list[str]) -> None:
    if texts:
        print_list("Warnings about the input", [f"{text}." for text in texts])


def _print_sweeps(sweeps: list[Sweep], remarks: list[str]) -> None:
    for sweep in sweeps if len(sweeps) <= _GRIDS_MAX else ():
        marks = "* is the tightest, = is current" + ", ! escalates" * bool(sweep.escalating())
        print_section(f"{tables.title(sweep)}. {tables.measure(sweep)} ({marks})", _grid(sweep))
    print_section(tables.recommendations_title(sweeps), tables.recommendations(sweeps))
    if remarks:
        print_list("Warnings", remarks)
    if toml := toml_of(sweeps):
        say("", "# Paste these into the settings, replacing any entry for the same limit", *toml.splitlines())


def _grid(sweep: Sweep) -> ResultTable:
    best, now, escalating = sweep.best(), sweep.in_force(), sweep.escalating()

    def shown(value: float, period_ms: int) -> str:
        cell = sweep.cells[value, period_ms]
        marks = "=" * (cell is now) + "*" * (cell is best) + "!" * (cell in escalating)
        return f"{marks}{figure(sweep.per_day(cell))}".rjust(6)

    rows: list[list[object]] = [
        [figure(value).rjust(len(sweep.limit.unit)), *(shown(value, ms) for ms in sweep.periods_ms)]
        for value in sweep.limits
    ]
    return ResultTable([sweep.limit.unit, *(period(ms).rjust(6) for ms in sweep.periods_ms)], rows)


def print_section(title: str, table: ResultTable, most: int | None = None) -> None:
    say("", title if table.rows else f"{title}: none")
    if table.rows:
        print_table([h if h.strip()[:1].isdigit() else h.upper() for h in table.headers], table.rows[:most])
    if most is not None and len(table.rows) > most:
        say(tables.left_out(table, most))


def print_list(title: str, items: Iterable[str]) -> None:
    say("", title)
    for item in items:
        say(*textwrap.wrap(item, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))


def print_review(
    findings: list[Record],
    recording: Recording,
    settings: Settings,
    heading: str,
    thresholds: Thresholds,
    assumed: Assumptions,
) -> None:
    headers = ("Verdict", "Rule", "Who", "Scope", "Limit", "Peak", "Used", "Median", "Days over", "Triggers")
    table = ResultTable(
        (*headers, "Rejected", "Peak at"), [_finding_row(each, recording, settings) for each in findings]
    )
    print_section(heading, table)
    verdicts = Counter(finding["verdict"] for finding in findings)
    tally = ", ".join(f"{verdicts[name]:,} {name.replace('_', ' ')}" for name in VERDICTS if verdicts[name])
    say("", f"{counted(len(findings), 'limit')}{': ' if tally else ''}{tally}.")
    notes = measure_notes(finding["counts"] for finding in findings)
    print_list("How to read this table", [*_review_key(thresholds, recording, assumed), *notes])


def _review_key(thresholds: Thresholds, recording: Recording, assumed: Assumptions) -> Iterator[str]:
    tight_at, tight_days, near_at, loose_at = map(figure, thresholds)
    yield (
        f"Too tight: the day's peak reached {tight_at}% of the limit (--tight-at) on at least {tight_days}% "
        "of the days with any activity (--tight-days). For RPM, the peak must exceed that level."
    )
    yield f"Near: that happened on fewer days, or the peak reached {near_at}% of the limit (--near-at)."
    yield f"Too loose: the peak stayed under {loose_at}% (--loose-at), and the venue allows much less."
    yield "Idle: nothing counted toward the limit."
    yield (
        "Peaks are measured with the limits removed, so no simulated block hides them. The input cannot show "
        "what would have traded while a member was really blocked. Median is the median of the daily peaks."
    )
    yield "A peak over the limit may be the very incident that the limit is for. Check it before loosening."
    yield f"Triggers and rejected orders are simulated under these settings: {warnings.model(assumed)}."
    yield warnings.resets(recording, assumed)


def _finding_row(finding: Record, recording: Recording, settings: Settings) -> list[object]:
    limit = limit_of(finding)
    setting = limit.setting(finding["limit"], finding["period_ms"])
    if finding["action"] in ("notify", "warn"):
        setting += f", {finding['action']} only"
    verdict = finding["verdict"].replace("_", " ")
    row: list[object] = [verdict, limit.protection, limit.who, limit.where(settings), setting]
    if not finding["days"]:
        return [*row, *[None] * 7]
    peak = finding["peak"]
    at = recording.days.stamp(peak["ts"]) if peak["ts"] else ""
    at += f" {peak['class']}" if peak["class"] and not limit.klass else ""
    heights = [
        figure(round(height, 1)) + "%" * limit.is_percent
        for height in (peak["observed"], finding["median_peak"])
    ]
    row += [heights[0], used(peak["observed"], finding["limit"]), heights[1]]
    days_over = f"{finding['days_over']} of {finding['days']}"
    return [*row, days_over, finding["triggers"], finding["orders_rejected"], at]
