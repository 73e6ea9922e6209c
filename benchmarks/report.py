"""The results as Markdown tables, which read well in a terminal too, and as JSON.

A table gives each figure's median over the runs, and its range in brackets.
"""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from statistics import median
from typing import TypeVar

from benchmarks import sweep
from benchmarks.latency import Latency
from benchmarks.lineup import CONTENDERS
from benchmarks.results import Failed, Figures, Results
from benchmarks.targets import targets
from benchmarks.throughput import Rate

T = TypeVar("T")


def as_json(results: Results) -> str:
    """Gives every run's own figures. A time that is infinite, as JSON has no such number, is "never"."""
    verdicts = [asdict(target) | {"verdict": target.verdict} for target in targets(results)]
    text = json.dumps(asdict(results) | {"targets": verdicts})
    return json.dumps(json.loads(text, parse_constant=lambda _: "never"), indent=2) + "\n"


def as_text(results: Results) -> str:
    return "\n\n".join(filter(None, _sections(results))) + "\n"


def _gathered(parts: Iterable[Mapping[str, T | Failed]]) -> dict[str, list[T]]:
    """Returns each name's figures from all the runs that have them."""
    found: dict[str, list[T]] = {}
    for part in parts:
        for name, figure in part.items():
            if not isinstance(figure, Failed):
                found.setdefault(name, []).append(figure)
    return found


def latencies(results: Results) -> dict[tuple[str, str], list[Latency]]:
    """Returns the figures of all the runs, by load and contender."""
    return {
        (load, name): figures
        for load in dict.fromkeys(load for run in results.runs for load in run.latency)
        for name, figures in _gathered(run.latency.get(load, {}) for run in results.runs).items()
    }


def _sections(results: Results) -> Iterator[str]:
    shape, runs = results.plan.shape, results.runs
    about = {
        "hardware": f"{results.hardware}; load average {results.load_average_at_start:.1f} at the start",
        **results.versions,
        "workload": f"{shape.firms} firms, {shape.classes:,} classes, {shape.series:,} series",
        "runs": f"{len(runs)}, in {results.seconds:.0f} s",
    }
    yield "\n".join(f"- {name}: {text}" for name, text in about.items())
    heads = ["Throughput", "Records/s", "In the later half", "Sides/s", "Timed s", "Triggers agreed", "Runs"]
    yield _table(heads, [[name, *_rate(f)] for name, f in _gathered(run.throughput for run in runs).items()])
    timed = latencies(results)
    heads = ["Load", "Latency", "Records/s", "p50 ms", "p99 ms", "Samples", "Runs", "Notes"]
    yield _table(heads, [[load, name, *_latency(name, figures)] for (load, name), figures in timed.items()])
    title = f"Contracts traded in a sweep ({sweep.AT_ONCE:,.0f} to {sweep.UNSTOPPED:,.0f})"
    heads = ["Load", title, *(f"A fill every {pace:g} ms" for pace in sweep.PACES_MS)]
    yield _table(heads, [[*row, *cells] for row, figures in timed.items() if (cells := _contracts(figures))])
    others = _gathered(run.other for run in runs)
    yield _table(["Other", "Figure", "Found", "Runs"], [r for each in others.items() for r in _other(*each)])
    rows = [
        [t.measure, _spread(t.found), str(len(t.found)), f"{t.test} {t.bound:g}", t.verdict]
        for t in targets(results)
    ]
    yield _table(["Measure", "Found", "Runs", "Target", "Verdict"], rows)
    yield "\n".join(
        f"- FAILED in run {number}: {name}: {cause}"
        for number, run in enumerate(runs, 1)
        for name, cause in run.failures()
    )


def _table(heads: list[str], rows: list[list[str]]) -> str:
    if not rows:
        return ""
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    lines = [heads, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _number(value: float) -> str:
    if math.isinf(value):
        return "never"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _spread(values: Iterable[float | None]) -> str:
    if not (known := sorted(value for value in values if value is not None)):
        return ""
    middle, least, most = map(_number, (median(known), known[0], known[-1]))
    return middle if least == most else f"{middle} ({least} to {most})"


def _columns(figures: list[T], *fields: str) -> list[str]:
    return [*(_spread(getattr(figure, field) for figure in figures) for field in fields), str(len(figures))]


def _rate(rates: list[Rate]) -> list[str]:
    return _columns(rates, "per_s", "later_per_s", "sides_per_s", "seconds", "triggers")


def _latency(name: str, figures: list[Latency]) -> list[str]:
    behind = sum(not figure.kept_up for figure in figures)
    intervals = [figure.commit_ms for figure in figures if figure.commit_ms]
    unmatched = sum(figure.unmatched for figure in figures)
    late = [figure.generator_late_p99_ms for figure in figures]
    notes = {
        f"COULD NOT KEEP UP in {behind} of {len(figures)}": behind > 0,
        f"commits every {_spread(intervals)} ms": bool(intervals),
        "no transaction": any(each.name == name and not each.transactional for each in CONTENDERS),
        f"{unmatched} unmatched": unmatched > 0,
        f"load stored late, p99 {_spread(late)} ms": not all(f.generator_kept_rate for f in figures),
    }
    cells = _columns(figures, "load", "p50_ms", "p99_ms", "samples")
    return [*cells, "; ".join(note for note, applies in notes.items() if applies)]


def _contracts(figures: list[Latency]) -> list[str]:
    return list(map(_spread, zip(*(figure.contracts for figure in figures if figure.contracts), strict=True)))


def _other(name: str, found: list[Figures]) -> list[list[str]]:
    return [[name, words, _spread(f.get(words) for f in found), str(len(found))] for words in found[0]]
