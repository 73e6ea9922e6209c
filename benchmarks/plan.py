"""How much is measured."""

from dataclasses import dataclass
from typing import Final

from benchmarks.workload import Shape


@dataclass(frozen=True)
class Plan:
    shape: Shape
    recorded: int  # records that are generated at once, which is enough for every part on most machines
    backlog: int  # records
    warm_up: int  # records; past the opening, so that a JVM has compiled the steady path too
    packed_backlog: int  # records, with many sides to each
    timed_s: float  # a contender that has not finished the backlog by then is stopped
    commit_ms_max: int
    latency_s: float  # sampled at each load
    lead_in_s: float  # of each load before the first sample
    jvm_warm_up_s: float  # of paced load before the first lead-in, so that a JVM compiles its commits too
    broker_warm_up_s: float
    publishing_s: float  # for each way of sending
    growth_events: int
    days: int  # of the deployment whose nightly commands are timed
    day_events: int
    day_rate: int  # records a second through the long day
    swept_fills: int
    console_triggers: tuple[int, int, int]  # in a short history, in a storm, and in a long history
    bootstrap: str | None = None  # a broker that is already running
    released: str | None = None  # where 0.1.0 is installed, if it is


FULL: Final = Plan(
    shape=Shape(),
    recorded=5_600_000,
    backlog=3_500_000,
    warm_up=800_000,
    packed_backlog=160_000,
    timed_s=15,
    commit_ms_max=5_000,
    latency_s=8,
    lead_in_s=2,
    jvm_warm_up_s=10,
    broker_warm_up_s=40,
    publishing_s=1.5,
    growth_events=500_000,
    days=30,
    day_events=100_000,
    day_rate=200,
    swept_fills=55_000,
    console_triggers=(2_000, 10_000, 200_000),
)
QUICK: Final = Plan(
    shape=Shape(firms=8, classes=20, series=4_000, sweeps=0.002),
    recorded=250_000,
    backlog=250_000,
    warm_up=10_000,
    packed_backlog=14_000,
    timed_s=1,
    commit_ms_max=100,
    latency_s=1,
    lead_in_s=0.5,
    jvm_warm_up_s=1,
    broker_warm_up_s=2,
    publishing_s=0.1,
    growth_events=10_000,
    days=3,
    day_events=20_000,
    day_rate=2,
    swept_fills=1_000,
    console_triggers=(400, 1_000, 2_000),
)
