"""A study as one HTML file. It has no script and fetches nothing, so it can be mailed and archived."""

from collections.abc import Iterable, Iterator
from operator import attrgetter
from pathlib import PurePath
from typing import Final

from riskfuse._text.wording import counted, figure
from riskfuse._whatif import caveats, tables, timeline
from riskfuse._whatif.heat_map import BLUES, GREYS, heat_map
from riskfuse._whatif.markup import Markup, tag
from riskfuse._whatif.outcome import SOON_MS
from riskfuse._whatif.study import Study, toml_of
from riskfuse._whatif.sweep import Sweep
from riskfuse._whatif.tables import Table

_ROWS_MAX: Final = 500
_ROWS_OPEN: Final = 15
_MAPS_MAX: Final = 24
_WORD_MAX: Final = 32

_HEAD: Final = """<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f24; background: #fff; max-width: 1080px;
  margin: 32px auto; padding: 0 20px; overflow-wrap: anywhere; print-color-adjust: exact }
h1 { font-size: 26px; margin: 0 }
h2 { font-size: 19px; margin: 36px 0 8px; padding-top: 14px; border-top: 1px solid #d5d9de }
h3 { font-size: 16px; margin: 22px 0 4px }
p { margin: 6px 0 } li { margin: 4px 0 } summary { cursor: pointer }
.note, figcaption, .card span { color: #545c66; font-size: 14px }
nav { display: flex; flex-wrap: wrap; gap: 0 20px; font-size: 14px } a { color: #0072b2 }
.care { border-left: 3px solid #d55e00; padding-left: 10px }
.cards { display: flex; flex-wrap: wrap; gap: 12px; margin: 20px 0 }
.card { flex: auto; border: 1px solid #d5d9de; border-radius: 6px; padding: 12px 14px }
.card b { display: block; font-size: 21px } .card span { display: block }
.scroll, figure { overflow-x: auto } figure { margin: 8px 0; break-inside: avoid }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; margin: 8px 0 }
th, td { text-align: left; padding: 4px 18px 4px 0; border-bottom: 1px solid #e6e9ec; vertical-align: top;
  overflow-wrap: normal }
th { color: #545c66; font-weight: 600 } .number { text-align: right } .tight td { white-space: nowrap }
td.long { white-space: normal; overflow-wrap: anywhere; min-width: 20ch }
pre { background: #f4f6f8; border-radius: 6px; padding: 12px 14px; overflow-x: auto; user-select: all }
.maps { display: flex; flex-wrap: wrap; gap: 0 24px }
.legend { display: flex; flex-wrap: wrap; gap: 2px 20px; font-size: 14px }
.legend svg { vertical-align: middle; margin-right: 5px } .timeline svg { min-width: 760px }
svg text { font-size: 12px; fill: #1b1f24; font-variant-numeric: tabular-nums }
svg .axis { fill: #545c66 } svg .light { fill: #fff } svg .name { font-weight: 600 }
.mid { text-anchor: middle } .end { text-anchor: end } .cell { stroke: #fff }
.budget, .best, .now, .halo { fill: none; pointer-events: none }
.budget { stroke: #1b1f24; stroke-width: 2; stroke-linecap: square }
.best { stroke: #d55e00; stroke-width: 3 } .halo { stroke: #fff; stroke-width: 2 }
.now { stroke: #1b1f24; stroke-width: 1.5; stroke-dasharray: 3 3 }
.rule { stroke: #e6e9ec } .lane { stroke: #c3c9d0 } .volume { fill: #8b949e }
.blocked { stroke: #cfd5db; stroke-width: 8 } .same { fill: #6b737d }
.appears { fill: #d55e00; stroke: #fff; stroke-width: .6 }
.vanishes { fill: #0072b2; stroke: #fff; stroke-width: .6 }
.moved { fill: #fff; stroke: #1b1f24; stroke-width: 1.3 }
</style>"""


def report(study: Study) -> str:
    before, after = study.names
    title = f"What if: {PurePath(after).name} in place of {PurePath(before).name}"
    sections = {"sweeps": "Recommendations and heat maps"} if study.sweeps else {}
    sections |= {"timeline": "Timeline", "changes": "Triggers that change", "assumptions": "Assumptions"}
    body = [
        tag("h1", title),
        tag("p", f"{study.source}: {caveats.extent(study.tape)}.", class_="note"),
        tag("p", f"Before: {before}. After: {after}.", class_="note"),
        tag("nav", *(tag("a", name, href=f"#{key}") for key, name in sections.items())),
        *_comparison(study),
        *_sweeps(study.sweeps, study.cautions),
        *_timeline(study),
        tag("h2", "Triggers that change", id="changes"),
        *_table(tables.changes(study.comparison), "No trigger appears, vanishes or moves.", "tight"),
        *_assumptions(study),
    ]
    page = tag("html", tag("head", Markup(_HEAD), tag("title", title)), tag("body", *body), lang="en")
    return f"<!doctype html>\n{page}\n"


def _comparison(study: Study) -> Iterator[Markup]:
    summary = study.comparison.summary()
    old, new, change = summary["before"], summary["after"], summary["difference"]
    moved = summary["earlier"] + summary["later"]
    moves = f"{summary['appears']:,} appear, {summary['vanishes']:,} vanish, {moved:,} move"
    soon = f"in their first {SOON_MS} ms: {old['contracts_spared_soon']:,} → {new['contracts_spared_soon']:,}"
    out_ms = change["time_out_ms"]
    out = f"{caveats.duration(abs(out_ms))} {'more' if out_ms > 0 else 'less'}" if out_ms else "no change"
    cards = [
        ("Triggers", "triggers", figure, moves),
        ("Contracts spared by blocks", "contracts_spared", figure, soon),
        ("Time out of the market", "time_out_ms", caveats.duration, out),
    ]
    if old["orders_rejected"] or new["orders_rejected"]:
        cards.append(("Orders rejected", "orders_rejected", figure, "while blocked"))
    shown = [
        tag("div", label, tag("b", f"{show(old[key])} → {show(new[key])}"), tag("span", more), class_="card")
        for label, key, show, more in cards
    ]
    yield tag("div", *shown, class_="cards")
    for doubt in study.doubts():
        yield tag("p", tag("b", "Warning: "), f"{doubt}.", class_="care")
    yield tag("h3", "Settings that differ")
    yield from _table(tables.differences(*study.settings), "None.")
    yield tag("h3", "Triggers by protection")
    yield from _table(tables.protections(study.comparison, "→"), "Nothing triggers.", "tight")
    yield tag("p", tables.LOGGED, class_="note")


def _timeline(study: Study) -> Iterator[Markup]:
    yield tag("h2", "Timeline", id="timeline")
    meanings = {"appears": "appears", "vanishes": "vanishes", "moved": "moves", "same": "stays"}
    keys = [
        (tag("path", d=f"M12 8{timeline.SHAPES[kind]}", class_=kind), words)
        for kind, words in meanings.items()
    ]
    yield _legend([*keys, (tag("path", d="M0 8H24", class_="blocked"), "blocked")])
    yield from timeline.timelines(study.comparison)
    if len(study.tape.days) > timeline.DAYS_MAX:
        yield tag("p", f"These are the {timeline.DAYS_MAX} days on which most changes.", class_="note")
    if len(study.tape.days) > 1:
        yield from _table(tables.days(study.comparison), "")


def _sweeps(sweeps: list[Sweep], cautions: list[str]) -> Iterator[Markup]:
    if not sweeps:
        return
    yield tag("h2", tables.recommendations_title(sweeps), id="sweeps")
    yield from _table(tables.recommendations(sweeps), "", "tight")
    yield from (tag("p", tag("b", "Take care: "), caution, class_="care") for caution in cautions)
    box = {"x": 2, "y": 2, "width": 20, "height": 12}
    keys = [
        (tag("rect", **box, class_="best"), "tightest within the budget"),
        (tag("rect", **box, class_="now"), "as set"),
        (tag("path", d="M2 12h10v-8h10", class_="budget"), "edge of the budget"),
    ]
    for sweep in sweeps[:_MAPS_MAX]:
        cost = "orders_rejected" if sweep.limit.counts == "orders" else "contracts_spared"
        triggers = heat_map(sweep, tables.measure(sweep), sweep.a_day, BLUES)
        costs = heat_map(sweep, f"{cost.replace('_', ' ').capitalize()}, in all", attrgetter(cost), GREYS)
        yield from (tag("h3", tables.title(sweep)), _legend(keys), tag("div", triggers, costs, class_="maps"))
    if len(sweeps) > _MAPS_MAX:
        yield tag("p", f"The maps of {counted(len(sweeps) - _MAPS_MAX, 'quieter limit')} are left out.")
    if toml := toml_of(sweeps):
        yield tag("h3", "To paste into the settings")
        yield tag("p", "Each entry takes the place of any that names the same.", class_="note")
        yield tag("pre", toml)


def _assumptions(study: Study) -> Iterator[Markup]:
    yield tag("h2", "Assumptions", id="assumptions")
    yield tag("ul", *(tag("li", line) for line in study.assumptions()))


def _legend(keys: Iterable[tuple[Markup, str]]) -> Markup:
    shown = [
        tag("span", tag("svg", mark, width=24, height=16, aria_hidden="true"), words) for mark, words in keys
    ]
    return tag("p", *shown, class_="legend")


def _long(text: str) -> str:
    """One long name must not push the other columns out of sight."""
    return "long" if any(len(word) > _WORD_MAX for word in text.split()) else ""


def _table(table: Table, if_empty: str, kind: str = "") -> Iterator[Markup]:
    if not table.rows:
        yield tag("p", if_empty)
        return
    columns = [
        "number" if any(type(cell) is int for cell in column) else ""
        for column in zip(*table.rows, strict=True)
    ]

    def row(cell_tag: str, cells: Iterable[object]) -> Markup:
        texts = ["" if cell is None else f"{cell:,}" if type(cell) is int else str(cell) for cell in cells]
        kinds = [_long(text) or align for text, align in zip(texts, columns, strict=True)]
        return tag("tr", *(tag(cell_tag, text, class_=each) for text, each in zip(texts, kinds, strict=True)))

    rows = [row("th", table.headers), *(row("td", cells) for cells in table.rows[:_ROWS_MAX])]
    shown = [tag("div", tag("table", *rows, class_=kind), class_="scroll")]
    if len(table.rows) > _ROWS_MAX:
        shown.append(tag("p", tables.left_out(table, _ROWS_MAX), class_="note"))
    if len(table.rows) > _ROWS_OPEN:
        shown = [tag("details", tag("summary", f"Show {counted(len(table.rows), 'row')}"), *shown)]
    yield from shown
