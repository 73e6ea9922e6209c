"""How much is measured."""

from dataclasses import dataclass
from typing import Final

from benchmarks.workload import Shape


@dataclass(frozen=True)
class Plan:
    shape: Shape
    backlog: int  # records
    warm_up: int  # records; past the opening, so that a JVM has compiled the steady path too
    packed_backlog: int  # records, with many sides to each
    timed_s: float  # a contender that has not finished the backlog by then is stopped
    commit_ms_max: int
    latency_samples: int
    latency_s: tuple[float, float]  # the least and the most time spent on getting them
    lead_in_s: float  # of paced load before the first sample
    broker_warm_up: tuple[int, float]  # records a second, and seconds; before anything is measured
    growth_events: int
    day_rate: int  # records a second through the long day


FULL: Final = Plan(
    shape=Shape(),
    backlog=3_500_000,
    warm_up=800_000,
    packed_backlog=160_000,
    timed_s=15,
    commit_ms_max=5_000,
    latency_samples=1_000,
    latency_s=(8, 20),
    lead_in_s=3,
    broker_warm_up=(40_000, 60),
    growth_events=1_000_000,
    day_rate=200,
)
QUICK: Final = Plan(
    shape=Shape(firms=8, classes=20, series=4_000, sweeps=0.002),
    backlog=150_000,
    warm_up=10_000,
    packed_backlog=14_000,
    timed_s=1,
    commit_ms_max=100,
    latency_samples=30,
    latency_s=(1, 2),
    lead_in_s=0.5,
    broker_warm_up=(5_000, 0.5),
    growth_events=10_000,
    day_rate=2,
)
