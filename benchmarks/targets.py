"""The targets. Most are a ratio within one run, and each is judged by its median over the runs."""

import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any, Final

from benchmarks import calls, days, files, growth, pause, publishing, storm, whatif
from benchmarks.contest import SHARES
from benchmarks.latency import Latency
from benchmarks.lineup import ECHO, FLOOR, KAFKA_STREAMS, RISKFUSE
from benchmarks.results import HOLD, REPLAY, Failed, Results, Run

_TESTS: Final[dict[str, Callable[[float, float], bool]]] = {
    "at least": operator.ge,
    "at most": operator.le,
    "below": operator.lt,
}

_Rule = tuple[str, Callable[[Run], float | None], str, float]
"""The words, how to find the figure in a run, the test and its bound."""


@dataclass(frozen=True)
class Target:
    measure: str
    found: list[float]  # in each run that has the figures that it needs
    test: str
    bound: float

    @property
    def verdict(self) -> str:
        if not self.found:
            return "not measured"
        return "met" if _TESTS[self.test](median(self.found), self.bound) else "missed"


def _figure(part: Mapping[str, Any], name: str, field: str) -> float | None:
    found = part.get(name)
    if found is None or isinstance(found, Failed):
        return None
    return float(found[field] if isinstance(found, dict) else getattr(found, field))


def _ratio(top: float | None, bottom: float | None) -> float | None:
    return None if top is None or bottom is None else top / bottom


def _rates(over: str, under: str, run: Run) -> float | None:
    return _ratio(_figure(run.throughput, over, "per_s"), _figure(run.throughput, under, "per_s"))


def _against_echo(load: str, name: str, field: str, run: Run) -> float | None:
    """An echo that fell behind is no baseline, as anything would look quick beside it."""
    figures = run.latency.get(load, {})
    echo = figures.get(ECHO.name)
    if not isinstance(echo, Latency) or not echo.kept_up:
        return None
    return _ratio(_figure(figures, name, field), getattr(echo, field))


def _other(name: str, field: str, run: Run) -> float | None:
    return _figure(run.other, name, field)


def _growth(name: str, run: Run) -> float | None:
    return _ratio(_other(name, growth.TIME, run), _other(growth.USUAL, growth.TIME, run))


def _rules(results: Results) -> Iterator[_Rule]:
    ours = RISKFUSE.name
    yield "Records a second, against Kafka Streams", partial(_rates, ours, KAFKA_STREAMS.name), "at least", 2
    yield "Records a second, against the floor", partial(_rates, ours, FLOOR.name), "at least", 0.5
    for load in dict.fromkeys(load for run in results.runs for load in run.latency) or SHARES:
        for words, name, point, test, bound in (
            ("committed block", ours, "p50", "at most", 2),
            ("committed block", ours, "p99", "at most", 4),
            ("hold", HOLD, "p50", "below", 1),
        ):
            find = partial(_against_echo, load, name, f"{point}_ms")
            yield f"Fill to {words} at {load}, {point} against the echo", find, test, bound
    yield "Replay, against live", partial(_rates, REPLAY, ours), "at least", 2.5
    for form in ("JSON Lines", "CSV"):
        find = partial(_other, f"run, {form}", files.RATIO)
        yield f"riskfuse run on a quiet day in {form}, against 0.1.0", find, "at least", 5
    yield (
        "A default sweep over 55,000 fills, against 0.1.0",
        partial(_other, whatif.CASE, whatif.RATIO),
        "at least",
        5,
    )
    for command in days.COMMANDS:
        find = partial(_other, days.CASE, days.RATIO.format(command))
        yield f"The nightly {command} on the thirtieth day, against the first", find, "at most", 1.5
    for point, test, bound in (("p50", "below", 1), ("p99", "at most", 3)):
        find = partial(_other, calls.CASE, calls.RATIO.format(point))
        yield f"Engine.apply of one typed order, {point} against OpenPit", find, test, bound
    find = partial(_other, pause.CASE, pause.RATIO)
    yield "Longest pause for a snapshot of 1,000,000 quotes, against 0.1.0", find, "at most", 0.05
    yield "Bytes a live quote", partial(_other, growth.BOOK, growth.BYTES), "below", 150
    for name in growth.TENFOLD:
        yield f"Time an event at {name}, against the usual size", partial(_growth, name), "at most", 1.5
    for case in publishing.CASES:
        find = partial(_other, publishing.NAME, publishing.against_bare(case))
        yield f"Publisher's sides a second ({case}), against a bare producer", find, "at least", 0.5
    for words, figure, test, most in (
        ("Time until the console shows a storm's blocks, against the worker's", storm.BLOCKS, "at most", 3),
        ("Triggers a second into the console's history and alerts", storm.RATE, "at least", 1_000),
        ("The console's slowest page with 200,000 triggers, against 2,000", storm.SLOWEST, "at most", 2),
        ("The console's memory with 200,000 triggers, in MB", storm.MEMORY, "below", 500),
    ):
        yield words, partial(_other, storm.CASE, figure), test, most


def targets(results: Results) -> list[Target]:
    return [
        Target(measure, [found for found in map(find, results.runs) if found is not None], test, bound)
        for measure, find, test, bound in _rules(results)
    ]
