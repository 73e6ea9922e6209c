"""What a run found. Every figure that was asked for is there, or in its place the reason why not."""

import os
import platform
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final

from benchmarks.latency import Latency
from benchmarks.plan import Plan
from benchmarks.throughput import Rate

PACKED_SIDES: Final = 50

PACKED: Final = f"riskfuse, {PACKED_SIDES} sides a record"
REPLAY: Final = "riskfuse, replay"
TWO_WORKERS: Final = "riskfuse, two workers"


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
class Results:
    plan: Plan
    hardware: str = field(default_factory=_hardware)
    load_average_at_start: float = field(default_factory=lambda: os.getloadavg()[0])
    seconds: float = 0
    versions: dict[str, str] = field(default_factory=lambda: {"python": platform.python_version()})
    throughput: dict[str, Rate | Failed] = field(default_factory=dict)
    latency: dict[str, Latency | Failed] = field(default_factory=dict)  # at half of full load
    curve: dict[int, Latency | Failed] = field(default_factory=dict)  # riskfuse's, by percent of full load
    growth: dict[str, dict[str, Any] | Failed] = field(default_factory=dict)

    def has_failures(self) -> bool:
        parts = (self.throughput, self.latency, self.curve, self.growth)
        return any(isinstance(figure, Failed) for part in parts for figure in part.values())
