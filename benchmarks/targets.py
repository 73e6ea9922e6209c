"""The targets, as ratios within one run."""

import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Final

from benchmarks.growth import BOOK, LONG_DAY, USUAL
from benchmarks.lineup import ECHO, RISKFUSE, RIVALS
from benchmarks.results import PACKED, PACKED_SIDES, REPLAY, Failed, Results

_TIMES_FASTER: Final = {"kafka-streams": 1.5, "quix": 4, "faust": 50, "floor": 0.5}
_FLAT: Final = 1.05  # what is allowed for the allocator's noise
_SETTLED: Final = 1  # the half hour by whose end the open orders have levelled off
_TESTS: Final[dict[str, Callable[[float, float], bool]]] = {
    "at least": operator.ge,
    "at most": operator.le,
    "below": operator.lt,
}


@dataclass(frozen=True)
class Target:
    measure: str
    found: float | None  # None if a figure that it needs is missing
    test: str
    bound: float

    @property
    def verdict(self) -> str:
        if self.found is None:
            return "not measured"
        return "met" if _TESTS[self.test](self.found, self.bound) else "missed"


def _figure(part: Mapping[str, Any], name: str, field: str) -> Any:
    found = part.get(name)
    if found is None or isinstance(found, Failed):
        return None
    return found[field] if isinstance(found, dict) else getattr(found, field)


def _ratio(part: Mapping[str, Any], over: str, under: str, field: str) -> float | None:
    top, bottom = _figure(part, over, field), _figure(part, under, field)
    return None if top is None or bottom is None else float(top / bottom)


def _of_throughput(results: Results) -> Iterator[Target]:
    rates, ours = results.throughput, RISKFUSE.name
    for name, times in _TIMES_FASTER.items():
        yield Target(f"Events a second against {name}", _ratio(rates, ours, name, "per_s"), "at least", times)
    packed = _ratio(rates, PACKED, ours, "sides_per_s")
    yield Target(f"Sides a second, {PACKED_SIDES} to a record against 1", packed, "at least", 4)
    yield Target("Replay against live", _ratio(rates, REPLAY, ours, "per_s"), "at least", 3)


def _of_latency(results: Results) -> Iterator[Target]:
    for other in (ECHO, *RIVALS):
        test, bound = ("at most", 2) if other is ECHO else ("below", 1)
        for point in ("p50", "p99"):
            ratio = _ratio(results.latency, RISKFUSE.name, other.name, f"{point}_ms")
            yield Target(f"Latency {point} against {other.name}", ratio, test, bound)


def _of_growth(results: Results) -> Iterator[Target]:
    growth = results.growth
    for name in growth:
        if name not in (USUAL, LONG_DAY, BOOK):
            yield Target(
                f"Time an event at {name}", _ratio(growth, name, USUAL, "us_per_event"), "at most", 1.5
            )
    sizes = _figure(growth, LONG_DAY, "mb_each_half_hour")
    rise = None if sizes is None else max(sizes[_SETTLED:]) / sizes[_SETTLED]
    yield Target("Most memory in the day against that after an hour", rise, "at most", _FLAT)
    yield Target("Bytes a live quote", _figure(growth, BOOK, "bytes_per_quote"), "below", 300)


def targets(results: Results) -> list[Target]:
    on_kafka = [*_of_throughput(results), *_of_latency(results)] if results.throughput else []
    return on_kafka + (list(_of_growth(results)) if results.growth else [])
