"""What the runs found. Every figure that was asked for is there, or in its place the reason why not."""

import os
import platform
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from benchmarks.latency import Latency
from benchmarks.plan import Plan
from benchmarks.throughput import Rate

PACKED_SIDES: Final = 50

PACKED: Final = f"riskfuse, {PACKED_SIDES} sides a record"
REPLAY: Final = "riskfuse, replay"
TWO_WORKERS: Final = "riskfuse, two workers"
HOLD: Final = "riskfuse, hold"

Figures = dict[str, float]
"""Numbers, each by the words that the report gives it."""


@dataclass(frozen=True)
class Failed:
    failed: str


def _hardware() -> str:
    about = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", about.read_text()) if about.exists() else None
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    processor = model[1] if model else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()} {platform.release()}"


@dataclass
class Run:
    throughput: dict[str, Rate | Failed] = field(default_factory=dict)
    latency: dict[str, dict[str, Latency | Failed]] = field(default_factory=dict)  # by load, then contender
    other: dict[str, Figures | Failed] = field(default_factory=dict)

    def failures(self) -> Iterator[tuple[str, str]]:
        timed = {f"{name} at {load}": f for load, by in self.latency.items() for name, f in by.items()}
        for part in (self.throughput, timed, self.other):
            yield from ((name, figure.failed) for name, figure in part.items() if isinstance(figure, Failed))


@dataclass
class Results:
    plan: Plan
    hardware: str = field(default_factory=_hardware)
    load_average_at_start: float = field(default_factory=lambda: os.getloadavg()[0])
    seconds: float = 0
    versions: dict[str, str] = field(default_factory=lambda: {"python": platform.python_version()})
    runs: list[Run] = field(default_factory=list)

    def has_failures(self) -> bool:
        return any(any(run.failures()) for run in self.runs)
