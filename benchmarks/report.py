"""The results as Markdown tables, which read well in a terminal too, and as JSON."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from typing import Any, TypeVar

from benchmarks.latency import Latency
from benchmarks.results import Failed, Results
from benchmarks.targets import targets
from benchmarks.throughput import Rate
from benchmarks.workload import Shape

T = TypeVar("T")


def as_json(results: Results) -> str:
    verdicts = [asdict(target) | {"verdict": target.verdict} for target in targets(results)]
    return json.dumps(asdict(results) | {"targets": verdicts}, indent=2) + "\n"


def as_text(results: Results) -> str:
    return "\n\n".join(filter(None, _sections(results)))


def _sections(results: Results) -> Iterator[str]:
    shape = results.plan.shape
    about = {
        "hardware": f"{results.hardware}; load average {results.load_average_at_start:.1f} at the start",
        **results.versions,
        "workload": f"{shape.firms} firms, {shape.classes:,} classes, {shape.series:,} series",
        "took": f"{results.seconds:.0f} s",
    }
    yield "\n".join(f"- {name}: {text}" for name, text in about.items())
    heads = ["Throughput", "Records/s", "Sides/s", "Timed", "Triggers agreed", "Commit every"]
    yield _figures(heads, results.throughput, _rate)
    heads = ["Records/s", "p50 ms", "p99 ms", "Samples", "Notes"]
    timed = {f"riskfuse at {percent}%": figure for percent, figure in results.curve.items()}
    for title, figures in (("Latency at half load", results.latency), ("Latency by load", timed)):
        yield _figures([title, *heads], figures, lambda figure: _latency(figure, shape))
    yield _figures(["Growth", "Found"], results.growth, _growth)
    rows = [
        [t.measure, "" if t.found is None else f"{t.found:.2f}", f"{t.test} {t.bound:g}", t.verdict]
        for t in targets(results)
    ]
    yield _table(["Measure", "Found", "Target", "Verdict"], rows)


def _table(heads: list[str], rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    lines = [heads, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _figures(heads: list[str], figures: Mapping[str, T | Failed], cells: Callable[[T], list[str]]) -> str:
    if not figures:
        return ""
    failed = ["FAILED", *[""] * (len(heads) - 2)]
    rows = [[name, *(failed if isinstance(f, Failed) else cells(f))] for name, f in figures.items()]
    causes = [f"{name} failed: {f.failed}" for name, f in figures.items() if isinstance(f, Failed)]
    return "\n\n".join([_table(heads, rows), *causes])


def _count(value: float | None, unit: str = "") -> str:
    return "" if value is None else f"{value:,.0f}{unit}"


def _rate(rate: Rate) -> list[str]:
    timed = f"{rate.records:,} in {rate.seconds:.1f} s"
    speeds = [_count(rate.per_s), _count(rate.sides_per_s)]
    return [*speeds, timed, _count(rate.triggers), _count(rate.commit_ms, " ms")]


def _latency(figure: Latency, usual: Shape) -> list[str]:
    shape = figure.shape
    notes = {
        f"commits every {figure.commit_ms} ms": figure.commit_ms is not None,
        "no transaction": not figure.transactional,
        f"{shape.sweeps * 1_000:.1f} sweeps in 1,000": shape.sweeps != usual.sweeps,
        f"{shape.series:,} series": shape.series != usual.series,
        f"{figure.unmatched} unmatched": figure.unmatched > 0,
        "FELL BEHIND": not figure.kept_up,
        f"LOAD STORED LATE, p99 {figure.generator_late_p99_ms:.0f} ms": not figure.generator_kept_rate,
    }
    times = [f"{figure.p50_ms:.1f}", f"{figure.p99_ms:.1f}"]
    return [
        _count(figure.load),
        *times,
        _count(figure.samples),
        "; ".join(n for n, on in notes.items() if on),
    ]


def _growth(found: dict[str, Any]) -> list[str]:
    if "us_per_event" in found:
        return [f"{found['us_per_event']:.2f} us an event over {found['events']:,}; {found['mb']:,.0f} MB"]
    if "bytes_per_quote" in found:
        return [f"{found['bytes_per_quote']:,.0f} bytes for each of {found['quotes']:,} live quotes"]
    hourly = ", ".join(f"{mb:,.0f}" for mb in found["mb_each_half_hour"][::2])
    return [f"{hourly} MB, hour by hour, over {found['events']:,} events"]
