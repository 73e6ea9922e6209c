"""A study as text."""

import textwrap
from collections.abc import Iterable
from typing import Final

from riskfuse._text.terminal import print_table, say
from riskfuse._text.wording import figure, period
from riskfuse._whatif import caveats, tables
from riskfuse._whatif.study import Study, toml_of
from riskfuse._whatif.sweep import Sweep
from riskfuse._whatif.tables import Table

_ROWS_MAX: Final = 20
_GRIDS_MAX: Final = 3
_WIDTH: Final = 110


def print_study(study: Study) -> None:
    comparison = study.comparison
    say(
        f"{study.source}: {caveats.extent(study.tape)}",
        f"Before: {study.names[0]}",
        f"After:  {study.names[1]}",
    )
    print_section("Settings that differ", tables.differences(*study.settings), _ROWS_MAX)
    print_section("Triggers that change", tables.changes(comparison), _ROWS_MAX)
    print_section("Triggers by protection", tables.protections(comparison))
    if comparison.protections():
        say(tables.LOGGED)
    if len(study.tape.days) > 1:
        print_section("Triggers by day", tables.days(comparison), _ROWS_MAX)
    print_section("In all", tables.totals(comparison))
    if study.sweeps:
        _print_sweeps(study.sweeps, study.cautions)
    print_list("Assumptions", study.assumptions())


def _print_sweeps(sweeps: list[Sweep], cautions: list[str]) -> None:
    for sweep in sweeps if len(sweeps) <= _GRIDS_MAX else ():
        print_section(f"{tables.title(sweep)}. {tables.measure(sweep)}; * tightest, = as set", _grid(sweep))
    print_section(tables.recommendations_title(sweeps), tables.recommendations(sweeps))
    if cautions:
        print_list("Take care", cautions)
    if toml := toml_of(sweeps):
        say("", "# To paste into the settings, in place of any entry that names the same", *toml.splitlines())


def _grid(sweep: Sweep) -> Table:
    best, now = sweep.best(), sweep.in_force()

    def shown(value: float, period_ms: int) -> str:
        cell = sweep.cells[value, period_ms]
        return f"{'=' * (cell is now)}{'*' * (cell is best)}{figure(sweep.a_day(cell))}".rjust(6)

    rows: list[list[object]] = [
        [figure(value).rjust(len(sweep.limit.unit)), *(shown(value, ms) for ms in sweep.periods_ms)]
        for value in sweep.limits
    ]
    return Table([sweep.limit.unit, *(period(ms).rjust(6) for ms in sweep.periods_ms)], rows)


def print_section(title: str, table: Table, most: int | None = None) -> None:
    say("", title if table.rows else f"{title}: none")
    if table.rows:
        print_table([h if h.strip()[:1].isdigit() else h.upper() for h in table.headers], table.rows[:most])
    if most is not None and len(table.rows) > most:
        say(tables.left_out(table, most))


def print_list(title: str, items: Iterable[str]) -> None:
    say("", title)
    for item in items:
        say(*textwrap.wrap(item, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))
