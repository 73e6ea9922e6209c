"""How time and memory grow, with no broker: one partition's machine takes every record, decoding included.

Each case runs in a process of its own. Time is that process's CPU time, with garbage collection and
without reading the records, after the book is built and the one-second windows are full. Memory is its
resident size as Linux gives it, so it includes what is allocated in C.

The long day is six and a half hours of event time at a rate low enough to finish. Bytes for a live quote
are the growth in resident size over the opening's quotes alone, which includes the symbols and any caches.
Each series is quoted by one MPID, so a symbol is shared by only two quotes. A table that doubles is emptiest
just afterwards, so the most that a quote took, from half of the book to all of it, is given too.
"""

import gc
import json
import os
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Final

from benchmarks import workload
from benchmarks.plan import Plan
from benchmarks.processes import BenchmarkError, output_of, python
from benchmarks.recording import CHUNK, chunks, recorded
from benchmarks.results import Figures
from benchmarks.workload import Shape
from riskfuse._gc import collect_only_the_young
from riskfuse.schemas.avro.fast_decoder import PlainQuotes
from riskfuse.streams.partition.journal import arrived
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import SOURCES

USUAL: Final = "the usual size"
TENFOLD: Final = ("10 x events", "10 x window occupancy", "10 x series", "10 x firms")
BOOK: Final = "book"

TIME: Final = "µs an event"
BYTES: Final = "bytes a live quote"

_HALF_HOURS: Final = 13
_SOURCE_OF: Final = {topic: source for source, topic in enumerate(SOURCES)}

_Input = tuple[int, bytes]
"""A record's source and value."""


def cases(plan: Plan) -> dict[str, Callable[[], Figures]]:
    events = plan.growth_events
    shape = replace(plan.shape, rate=min(plan.shape.rate, events // 5))
    tenfold = (
        (shape, 10 * events),
        (replace(shape, rate=10 * shape.rate), events),
        (replace(shape, series=10 * shape.series), events),
        (replace(shape, firms=10 * shape.firms), events),
    )
    timed = {USUAL: (shape, events), **dict(zip(TENFOLD, tenfold, strict=True))}
    return {
        **{name: partial(_measure, "time", s, s.opening + s.rate, n) for name, (s, n) in timed.items()},
        BOOK: partial(_measure, "book", replace(shape, sweeps=0), 0, shape.opening),
    }


def long_day(plan: Plan) -> dict[str, Callable[[], Figures]]:
    shape = replace(plan.shape, rate=plan.day_rate)
    half_hour = _whole_chunks(plan.day_rate * 1_800)
    return {"long day": partial(_measure, "day", shape, shape.opening, half_hour * _HALF_HOURS)}


def _whole_chunks(count: int) -> int:
    return -(-count // CHUNK) * CHUNK


def _measure(kind: str, shape: Shape, warm_up: int, count: int) -> Figures:
    warm_up, count = _whole_chunks(warm_up), _whole_chunks(count)
    recorded(shape, warm_up + count)  # here, as generating it would leave the case's process with free memory
    command = python("benchmarks.growth", kind, json.dumps(asdict(shape)), warm_up, count)
    figures: Figures = json.loads(output_of(command, "the case"))
    return figures


def _resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


class _Driven:
    def __init__(self, shape: Shape, count: int) -> None:
        self._chunks = chunks(shape, count)
        self._machine = StateMachine("growth", 0, 1)
        self._now_ms = time.time_ns() // 10**6
        topic, _, _, value = workload.settings_record(shape)
        self.apply([(_SOURCE_OF[topic], value)])

    def read(self) -> list[_Input]:
        gc.disable()  # otherwise collections that the state machine caused would run here, untimed
        addresses, values, _ = next(self._chunks)
        records = [(_SOURCE_OF[at[0]], value) for at, value in zip(addresses, values, strict=True)]
        gc.enable()
        return records

    def apply(self, records: Iterable[_Input]) -> None:
        machine, now_ms, plain = self._machine, self._now_ms, PlainQuotes()
        for offset, (source, value) in enumerate(records, machine.applied):
            if not (plain.read(value, 0, len(value)) and machine.apply_plain(plain)):  # as the merge does
                machine.apply(arrived(source, offset, value, now_ms))
        for decision in machine.take_decisions():
            if decision["type"] in ("alert", "refused"):
                raise BenchmarkError(f"the workload was not taken as meant: {decision}")

    def run(self, count: int) -> float:
        """Returns the seconds spent in the machine."""
        seconds = 0.0
        for _ in range(count // CHUNK):
            records = self.read()
            start = time.process_time()
            self.apply(records)
            seconds += time.process_time() - start
        return seconds


def _time(driven: _Driven, _: Shape, count: int) -> Figures:
    return {TIME: driven.run(count) / count * 1e6, "resident MB": _resident_bytes() / 1e6}


def _day(driven: _Driven, _: Shape, count: int) -> Figures:
    sizes = {}
    for number in range(1, _HALF_HOURS + 1):
        driven.run(count // _HALF_HOURS)
        sizes[f"resident MB after {number / 2:g} h"] = _resident_bytes() / 1e6
    return sizes


def _book(driven: _Driven, shape: Shape, count: int) -> Figures:
    records = [record for _ in range(count // CHUNK) for record in driven.read()]  # all kept to the end
    quotes = islice((record for record in records if record[0] == _SOURCE_OF["quotes"]), shape.book)
    before, live, each = _resident_bytes(), 0, []
    while some := list(islice(quotes, shape.book // 40)):  # in the opening, each is for a new side
        driven.apply(some)
        live += len(some)
        each.append((_resident_bytes() - before) / live)
    return {BYTES: each[-1], f"most {BYTES}": max(each[len(each) // 2 :]), "live quotes": live}


def main(kind: str, described: str, warm_up: str, count: str) -> None:
    collect_only_the_young()  # as the worker does
    shape = Shape(**json.loads(described))
    driven = _Driven(shape, int(warm_up) + int(count))
    driven.run(int(warm_up))
    print(json.dumps({"time": _time, "day": _day, "book": _book}[kind](driven, shape, int(count))))


if __name__ == "__main__":
    main(*sys.argv[1:])
