"""Builds the tables and headings of a study, which the terminal and the HTML report share."""

import json
from collections.abc import Sequence
from itertools import groupby
from typing import Final, NamedTuple

from riskfuse._text import wording
from riskfuse._text.wording import counted, duration, figure, period
from riskfuse._whatif.comparison import Comparison, Pair
from riskfuse._whatif.confirmation import Confirmation
from riskfuse._whatif.simulation import SOON_MS
from riskfuse._whatif.sweep import Cell, Sweep
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.measures import measure_unit
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.settings.tables import TABLES, described

LOGGED: Final = "Logged counts the triggers with the input's own resets. The other columns follow the model."
CONFIRM: Final = "To confirm these figures"

_TOTALS: Final = {
    "triggers": "triggers",
    "contracts_spared": "contracts spared",
    "contracts_spared_soon": f"  of which within {SOON_MS} ms of the trigger",
    "orders_rejected": "orders rejected",
    "time_out_ms": "time blocked",
}


class ResultTable(NamedTuple):
    headers: Sequence[str]
    rows: list[list[object]]


def differences(before: Settings, after: Settings) -> ResultTable:
    rows: list[list[object]] = []
    entries = [
        ("", {"venue": before.venue}, {"venue": after.venue}),
        ("exchange", before.overrides, after.overrides),
    ]
    for name in TABLES:
        old, new = before.tables[name], after.tables[name]
        entries += [
            (described(name, entry), old.get(key, {}), new.get(key, {})) for key, entry in (old | new).items()
        ]
    for place, was, now in entries:
        if was != now:
            identity = TABLES[table].identity if (table := place.partition("(")[0]) in TABLES else ()
            keys = [key for key in was | now if was.get(key) != now.get(key) and key not in identity]
            sides = [
                _inherited(settings, was | now, keys) if table == "arm" and not entry else _pairs(entry, keys)
                for settings, entry in ((before, was), (after, now))
            ]
            rows.append([place or "venue", *sides])
    return ResultTable(("Entry", "Before", "After"), rows)


def _inherited(settings: Settings, entry: Record, keys: list[str]) -> str:
    """Describes a missing ARM entry by the figures that apply in its place, as ARM is always on."""
    rule = settings.arm_rule(entry["mpid"], entry.get("class", ""))
    figures: Record = {key: getattr(rule, key) for key in ("percent", "period_ms") if key in keys}
    return f"not set, so {_pairs(figures, keys)}" if figures else "not set"


def _pairs(entry: Record, keys: list[str]) -> str:
    pairs = [
        f"{key} = {json.dumps(entry[key], ensure_ascii=False).removesuffix('.0')}"
        for key in keys
        if key in entry
    ]
    return ", ".join(pairs) or ("set" if entry and not keys else "not set")


def totals(comparison: Comparison) -> ResultTable:
    summary, rows = comparison.summary(), []
    for key, label in _TOTALS.items():
        before, after, change = (summary[side][key] for side in ("before", "after", "difference"))
        if before or after or key not in ("contracts_spared_soon", "orders_rejected"):
            show = duration if key == "time_out_ms" else figure
            rows.append([label, show(before), show(after), signed(change, show(abs(change)))])
    return ResultTable(("", "Before", "After", "Change"), [list(row) for row in rows])


def signed(change: float, size: str) -> str:
    return f"{'+' if change > 0 else '-'}{size}" if change else "0"


def protections(comparison: Comparison, arrow: str = "->") -> ResultTable:
    headers = ("Rule", "Logged", "Before", "After", "Appear", "Vanish", "Move")
    rows: list[list[object]] = []
    for row in comparison.protections():
        old, new = row["before"], row["after"]
        spared = f"{old['contracts_spared']:,} {arrow} {new['contracts_spared']:,}"
        out = f"{duration(old['time_out_ms'])} {arrow} {duration(new['time_out_ms'])}"
        counts = row["logged_triggers"], old["triggers"], new["triggers"], row["appears"], row["vanishes"]
        rows.append([row["protection"], *counts, row["earlier"] + row["later"], spared, out])
    return ResultTable((*headers, "Contracts spared", "Time blocked"), rows)


def days(comparison: Comparison) -> ResultTable:
    rows = [[day["date"], day["before"]["triggers"], day["after"]["triggers"]] for day in comparison.days()]
    return ResultTable(("Day", "Triggers before", "After"), rows)


def changes(comparison: Comparison) -> ResultTable:
    rows: list[list[object]] = []
    for pair in comparison.pairs:
        if pair.change != "same":
            decision = pair.trigger.decision
            time = comparison.recording.days.stamp(pair.trigger.ts)
            about = decision["protection"], wording.who(decision), wording.scope(decision)
            spared = (pair.after.spared if pair.after else 0) - (pair.before.spared if pair.before else 0)
            rows.append([time, change_of(pair), *about, spared, wording.detail(decision)])
    return ResultTable(("Time", "Change", "Rule", "Who", "Scope", "Spared", "Detail"), rows)


def change_of(pair: Pair) -> str:
    if pair.before and pair.after and (gap := abs(pair.after.ts - pair.before.ts)):
        return f"{period(gap / 10**6)} {pair.change}"
    return pair.change


def title(sweep: Sweep) -> str:
    limit = sweep.limit
    return f"{limit.who}, {sweep.where}: {limit.protection.upper()} {measure_unit(limit.unit)} by period"


def measure(sweep: Sweep) -> str:
    return "Triggers a day, on average" if sweep.options.on_average else "Triggers on the worst day"


def recommendations_title(sweeps: list[Sweep]) -> str:
    day = "the average day" if sweeps[0].options.on_average else "the worst day"
    return f"The tightest settings within a budget of triggers on {day}"


def recommendations(sweeps: list[Sweep]) -> ResultTable:
    rows: list[list[object]] = []
    for sweep in sweeps:
        limit, now, best = sweep.limit, sweep.in_force(), sweep.together
        head = [limit.protection, limit.who, sweep.where, figure(sweep.options.budget(limit))]
        untried = "not tried" if limit.in_force(sweep.settings)[0] else None
        as_set = [limit.setting(*limit.in_force(sweep.settings)), _per_day(sweep, now) if now else untried]
        tightest = limit.setting(best.limit, best.period_ms) if best else "none of those tried"
        costs = [best.contracts_spared, duration(best.time_out_ms)] if best else [None, None]
        rows.append([*head, *as_set, tightest, _per_day(sweep, best), *costs])
    headers = ("Rule", "Who", "Scope", "Budget", "Current", "Triggers", "Tightest", "Triggers")
    return ResultTable((*headers, "Spared", "Time blocked"), rows)


def _per_day(sweep: Sweep, cell: Cell | None) -> object:
    return None if cell is None else figure(cell.mean_day) if sweep.options.on_average else cell.worst_day


def confirming(confirmations: list[Confirmation], is_narrowed: bool) -> list[str]:
    """Returns lines to paste into a shell."""
    has_commands = any(each.command for each in confirmations)
    lines = ["# These also print what --firm, --mpid and --class left out."] * (is_narrowed and has_commands)
    for why_not, group in groupby(confirmations, lambda each: each.why_not):
        if why_not:
            names = " and ".join(each.of.capitalize() for each in group)
            lines.append(f"# {names}: riskfuse run cannot confirm this, as {why_not}.")
            continue
        for each in group:
            lines += [f"# {each.of.capitalize()}", *filter(None, (each.first_command, each.command))]
    return lines


def left_out(table: ResultTable, most: int) -> str:
    return f"{counted(len(table.rows) - most, 'more row')} left out; --format jsonl has everything."
