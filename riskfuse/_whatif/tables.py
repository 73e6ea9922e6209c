"""A study's tables and sentences, which the terminal and the report share."""

import json
from collections.abc import Sequence
from typing import Final, NamedTuple

from riskfuse._text import wording
from riskfuse._text.wording import counted, figure, period
from riskfuse._whatif.caveats import duration
from riskfuse._whatif.comparison import Comparison, Pair
from riskfuse._whatif.outcome import SOON_MS
from riskfuse._whatif.sweep import Cell, Sweep
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.settings.tables import TABLES, described

LOGGED: Final = (
    "Logged is as decided, with all the input's fills and only its own resets. The rest is simulated."
)

_TOTALS: Final = {
    "triggers": "triggers",
    "contracts_spared": "contracts spared",
    "contracts_spared_soon": f"  of which within {SOON_MS} ms of the trigger",
    "orders_rejected": "orders rejected",
    "time_out_ms": "time out of the market",
}


class Table(NamedTuple):
    headers: Sequence[str]
    rows: list[list[object]]


def differences(before: Settings, after: Settings) -> Table:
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
    return Table(("Entry", "Before", "After"), rows)


def _inherited(settings: Settings, entry: Record, keys: list[str]) -> str:
    """ARM is always on, so where there is no entry another's figures hold."""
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


def totals(comparison: Comparison) -> Table:
    summary, rows = comparison.summary(), []
    for key, label in _TOTALS.items():
        before, after, change = (summary[side][key] for side in ("before", "after", "difference"))
        if before or after or key not in ("contracts_spared_soon", "orders_rejected"):
            show = duration if key == "time_out_ms" else figure
            rows.append([label, show(before), show(after), signed(change, show(abs(change)))])
    return Table(("", "Before", "After", "Change"), [list(row) for row in rows])


def signed(change: float, size: str) -> str:
    return f"{'+' if change > 0 else '-'}{size}" if change else "0"


def protections(comparison: Comparison, arrow: str = "->") -> Table:
    headers = "Rule", "Logged", "Before", "After", "Appear", "Vanish", "Move", "Contracts spared", "Time out"
    rows: list[list[object]] = []
    for row in comparison.protections():
        old, new = row["before"], row["after"]
        spared = f"{old['contracts_spared']:,} {arrow} {new['contracts_spared']:,}"
        out = f"{duration(old['time_out_ms'])} {arrow} {duration(new['time_out_ms'])}"
        counts = row["logged_triggers"], old["triggers"], new["triggers"], row["appears"], row["vanishes"]
        rows.append([row["protection"], *counts, row["earlier"] + row["later"], spared, out])
    return Table(headers, rows)


def days(comparison: Comparison) -> Table:
    rows = [[day["date"], day["before"]["triggers"], day["after"]["triggers"]] for day in comparison.days()]
    return Table(("Day", "Triggers before", "After"), rows)


def changes(comparison: Comparison) -> Table:
    local = comparison.tape.days.local
    rows: list[list[object]] = []
    for pair in comparison.pairs:
        if pair.change != "same":
            decision = pair.trigger.decision
            time = f"{local(pair.trigger.ts):%Y-%m-%d %H:%M:%S.%f}"[:-3]
            about = decision["protection"], wording.who(decision), wording.scope(decision)
            spared = (pair.after.spared if pair.after else 0) - (pair.before.spared if pair.before else 0)
            rows.append([time, change_of(pair), *about, spared, wording.detail(decision)])
    return Table(("Time", "Change", "Rule", "Who", "Scope", "Spared", "Detail"), rows)


def change_of(pair: Pair) -> str:
    if pair.before and pair.after and (gap := abs(pair.after.ts - pair.before.ts)):
        return f"{period(gap / 10**6)} {pair.change}"
    return pair.change


def title(sweep: Sweep) -> str:
    limit = sweep.limit
    return f"{limit.who}, {sweep.where}: {limit.protection.upper()} {limit.unit} against period"


def measure(sweep: Sweep) -> str:
    return "Triggers a day, on average" if sweep.wish.on_average else "Triggers on the worst day"


def recommendations_title(sweeps: list[Sweep]) -> str:
    day = "the average day" if sweeps[0].wish.on_average else "the worst day"
    return f"The tightest settings within a budget of triggers on {day}"


def recommendations(sweeps: list[Sweep]) -> Table:
    rows: list[list[object]] = []
    for sweep in sweeps:
        limit, now, best = sweep.limit, sweep.in_force(), sweep.best()
        head = [limit.protection, limit.who, sweep.where, figure(sweep.wish.budget(limit))]
        untried = "not tried" if limit.in_force(sweep.settings)[0] else None
        as_set = [limit.setting(*limit.in_force(sweep.settings)), _a_day(sweep, now) if now else untried]
        tightest = limit.setting(best.limit, best.period_ms) if best else "none of those tried"
        costs = [best.contracts_spared, duration(best.time_out_ms)] if best else [None, None]
        rows.append([*head, *as_set, tightest, _a_day(sweep, best), *costs])
    headers = (
        "Rule",
        "Who",
        "Scope",
        "Budget",
        "As set",
        "Triggers",
        "Tightest",
        "Triggers",
        "Spared",
        "Time out",
    )
    return Table(headers, rows)


def _a_day(sweep: Sweep, cell: Cell | None) -> object:
    return None if cell is None else figure(cell.mean_day) if sweep.wish.on_average else cell.worst_day


def sweep_assumptions(sweeps: list[Sweep]) -> list[str]:
    horizon_ms = sweeps[0].wish.horizon_ms
    horizon = period(horizon_ms) if horizon_ms else "the period now set"
    lines = [
        f"Tightest means letting least build up within {horizon} (--horizon); ties go to longer periods.",
        "It is fitted to this input, so a busier day will trigger more often.",
        "A sweep leaves out the escalations and the other RPM rates, whose long blocks would hide triggers.",
    ]
    if sweeps[0].wish.any_latency:
        lines.append(
            "As no --latency is given, a sweep counts each day twice, with blocks that stop fills at once "
            "and with blocks that stop none, as in riskfuse run. It takes the higher count."
        )
    return lines


def left_out(table: Table, most: int) -> str:
    return f"{counted(len(table.rows) - most, 'more row')} left out; --format jsonl has everything."
