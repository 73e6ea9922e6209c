"""How time and memory grow, with no broker: one partition's machine takes every record, decoding included.

Each case runs in a process of its own. Time is that process's CPU time, with garbage collection and
without making the records, after the book is built and the one-second windows are full. Memory is its
resident size as Linux gives it.

The long day is six and a half hours of event time at a rate low enough to finish. Bytes for a live quote
are the growth in resident size over the opening's quotes alone, which includes the symbols and any caches.
Each series is quoted by one MPID, so a symbol is shared by only two quotes.
"""

import gc
import json
import os
import sys
import time
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path
from typing import Any, Final

from benchmarks import workload
from benchmarks.plan import Plan
from benchmarks.processes import BenchmarkError, output_of, python
from benchmarks.workload import Sent, Shape
from riskfuse._gc import collect_only_the_young
from riskfuse.streams.partition.journal import arrived
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import SOURCES

USUAL: Final = "usual"
LONG_DAY: Final = "long day"
BOOK: Final = "book"

_CHUNK: Final = 10_000
_HALF_HOURS: Final = 13
_SOURCE_OF: Final = {topic: source for source, topic in enumerate(SOURCES)}


def cases(plan: Plan) -> dict[str, tuple[str, Shape, int]]:
    """By name: what is measured, on what, and over how many records."""
    shape, events = replace(plan.shape, partitions=1), plan.growth_events
    shape = replace(shape, rate=min(shape.rate, events // 10))
    return {
        USUAL: ("time", shape, events),
        "10 x events": ("time", shape, 10 * events),
        "10 x window occupancy": ("time", replace(shape, rate=10 * shape.rate), events),
        "10 x series": ("time", replace(shape, series=10 * shape.series), events),
        "10 x firms": ("time", replace(shape, firms=10 * shape.firms), events),
        LONG_DAY: ("day", replace(shape, rate=plan.day_rate), plan.day_rate * 1_800),
        BOOK: ("book", replace(shape, sweeps=0), shape.opening),
    }


def measure(kind: str, shape: Shape, count: int) -> dict[str, Any]:
    command = python("benchmarks.growth", kind, json.dumps(asdict(shape)), count)
    figures: dict[str, Any] = json.loads(output_of(command, "the case"))
    return figures


def _resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


class _Driven:
    def __init__(self, shape: Shape) -> None:
        self._records = workload.records(shape, None)
        gc.freeze()  # the workload's own state is not the machine's to scan
        self._machine = StateMachine("growth", 0, 1)
        self._now_ms = time.time_ns() // 10**6
        self.apply([workload.settings_record(shape)])

    def make(self, count: int) -> list[Sent]:
        gc.disable()  # otherwise collections that the state machine caused would run here, untimed
        made = list(islice(self._records, count))
        gc.enable()
        return made

    def apply(self, records: Iterable[Sent]) -> None:
        machine, now_ms = self._machine, self._now_ms
        for offset, (topic, _, _, value) in enumerate(records, machine.applied):
            machine.apply(arrived(_SOURCE_OF[topic], offset, value, now_ms))
        for decision in machine.take_decisions():
            if decision["type"] in ("alert", "refused"):
                raise BenchmarkError(f"the workload was not taken as meant: {decision}")

    def run(self, count: int) -> float:
        """Returns the seconds spent in the machine."""
        seconds = 0.0
        for size in _chunks(count):
            records = self.make(size)
            start = time.process_time()
            self.apply(records)
            seconds += time.process_time() - start
        return seconds


def _chunks(count: int) -> Iterator[int]:
    return (min(_CHUNK, count - done) for done in range(0, count, _CHUNK))


def _time(shape: Shape, count: int) -> dict[str, Any]:
    driven = _Driven(shape)
    driven.run(shape.opening + shape.rate)
    return {"us_per_event": driven.run(count) / count * 1e6, "events": count, "mb": _resident_bytes() / 1e6}


def _day(shape: Shape, half_hour: int) -> dict[str, Any]:
    driven, sizes = _Driven(shape), []
    driven.run(shape.opening)
    for _ in range(_HALF_HOURS):
        driven.run(half_hour)
        sizes.append(_resident_bytes() / 1e6)
    return {"mb_each_half_hour": sizes, "events": half_hour * _HALF_HOURS}


def _book(shape: Shape, count: int) -> dict[str, Any]:
    driven = _Driven(shape)
    records = driven.make(count)
    before = _resident_bytes()
    driven.apply(sent for sent in records if sent[0] == "quotes")
    return {"bytes_per_quote": (_resident_bytes() - before) / shape.book, "quotes": shape.book}


def main(kind: str, shape: str, count: str) -> None:
    collect_only_the_young()  # as the worker does
    case = {"time": _time, "day": _day, "book": _book}[kind]
    print(json.dumps(case(Shape(**json.loads(shape)), int(count))))


if __name__ == "__main__":
    main(*sys.argv[1:])
