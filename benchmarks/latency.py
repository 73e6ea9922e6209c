"""From a triggering fill being due, to its block being seen by a reader of committed records.

The contender first builds its book from a backlog. Load is then offered at a fixed rate, whatever the
contender does, in one request every 2 ms. A sample runs from when its fill was due, so the wait for the
request, a stall and a late generator all count. The first seconds at each load are not sampled.

The load is a share of the contender's own throughput in this run; the echo gets riskfuse's. A slow one
would see too few triggers for a p99, so it gets more sweeps; and if it is not riskfuse, a book small
enough to build in ten seconds. Each rival tries its commit intervals from the shortest, and the first with
which it keeps up is reported.

Live, a fill can overtake a quote on another topic and so move a trigger. Those are counted as unmatched,
and a run with more than one in twenty gives no figure.
"""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from statistics import median
from typing import Final

from benchmarks.feed import Feed
from benchmarks.lineup import RISKFUSE, Contender
from benchmarks.plan import Plan
from benchmarks.processes import BenchmarkError
from benchmarks.recording import Recording
from benchmarks.running import POLL_S, Running, put_settings_in_force
from benchmarks.workload import Shape

_TICK_S: Final = 0.002
_OPENING_S: Final = 10
_SWEEPS_MAX: Final = 0.05
_DRAIN_S: Final = 30
_LAST_COMMAND_S: Final = 0.3  # after the offsets, which can be visible a moment before the commands
_UNMATCHED_MAX: Final = 0.05
_LATE_MS: Final = 20  # if the p99 from a request being due to its being stored is more, the rate was not kept


@dataclass(frozen=True)
class Latency:
    load: int  # records a second
    p50_ms: float
    p99_ms: float
    samples: int
    unmatched: int
    kept_up: bool
    generator_late_p99_ms: float
    shape: Shape
    commit_ms: int | None = None  # None if it commits a command at once
    transactional: bool = True

    @property
    def generator_kept_rate(self) -> bool:
        return self.generator_late_p99_ms <= _LATE_MS


def percentile(values: list[float], share: float) -> float:
    """Returns a percentile by nearest rank, so that it is always a value that was seen."""
    return sorted(values)[math.ceil(share * len(values)) - 1]


def shape_for(contender: Contender, full_load: float, plan: Plan) -> Shape:
    shape, load = plan.shape, max(1, round(full_load / 2))
    if load * shape.sweeps * plan.latency_s[1] < plan.latency_samples:
        sweeps = min(_SWEEPS_MAX, 2 * plan.latency_samples / plan.latency_s[1] / load)
        shape = replace(shape, sweeps=sweeps, rate=load)  # at this rate a reset still comes after 20 ms
    if contender is not RISKFUSE and shape.opening > full_load * _OPENING_S:
        classes = math.ceil(shape.classes * full_load * _OPENING_S / shape.opening)
        shape = replace(shape, classes=classes, series=shape.series * classes // shape.classes)
    return shape


def seconds_for(load: float, shape: Shape, plan: Plan) -> float:
    least, most = plan.latency_s
    return min(most, max(least, 1.1 * plan.latency_samples / (load * shape.sweeps)))


def measure(
    contender: Contender,
    bootstrap: str,
    recording: Recording,
    stages: list[tuple[int, float]],
    plan: Plan,
    commit_ms: int | None,
) -> Iterator[Latency]:
    """One figure for each load and length in `stages`, from one process."""
    is_ours, opening = contender is RISKFUSE, recording.shape.opening
    recording.extend_to(
        opening + sum(math.ceil(load * (plan.lead_in_s + seconds)) for load, seconds in stages)
    )
    with Feed(bootstrap, recording, merged=not is_ours) as feed:
        if is_ours:
            put_settings_in_force(feed)
        feed.load_up_to(opening)
        with Running(contender, feed, commit_ms or contender.commit_ms) as running:
            for load, seconds in stages:
                while not running.has_caught_up():
                    time.sleep(POLL_S)
                latency = _stage(running, feed, load, plan.lead_in_s, seconds)
                yield replace(latency, commit_ms=commit_ms, transactional=contender.transactional)


def _stage(running: Running, feed: Feed, load: int, lead_in_s: float, seconds: float) -> Latency:
    first, shape = feed.length, feed.recording.shape
    ticks = range(1, int((lead_in_s + seconds) / _TICK_S) + 1)
    requests = [feed.request_up_to(first + int(tick * _TICK_S * load)) for tick in ticks]
    start, seen, lateness = _offer(running, feed, requests)
    seen_at = {running.trigger_in(command): at for at, commands in reversed(seen) for command in commands}
    expected = feed.recording.triggers_in(range(first + int(lead_in_s * load), feed.length))
    samples = [
        (seen_at[trigger] - start - (shape.index_of(trigger[2]) + 1 - first) / load) * 1_000
        for trigger in expected
        if trigger in seen_at
    ]
    if not samples or len(samples) < len(expected) * (1 - _UNMATCHED_MAX):
        raise BenchmarkError(f"at {load:,} a second, {len(samples)} of {len(expected)} triggers came")
    # A queue that grows shows as a wait that grows with the time since the start.
    fifth = math.ceil(len(samples) / 5)
    growth_s = (median(samples[-fifth:]) - median(samples[:fifth])) / 1_000
    kept_up = growth_s < 0.01 * seconds and median(samples) / 1_000 < 0.05 * (lead_in_s + seconds)
    late_ms = percentile(lateness[int(lead_in_s / _TICK_S) :], 0.99) * 1_000
    p50, p99 = percentile(samples, 0.5), percentile(samples, 0.99)
    return Latency(load, p50, p99, len(samples), len(expected) - len(samples), kept_up, late_ms, shape)


def _offer(
    running: Running, feed: Feed, requests: list[bytes]
) -> tuple[float, list[tuple[float, list[bytes]]], list[float]]:
    """Returns when the load began, the commands with when they were seen, and how late each was stored."""
    seen: list[tuple[float, list[bytes]]] = []

    def listen(seconds: float) -> None:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            if commands := running.commands(POLL_S):
                seen.append((time.monotonic(), commands))

    listen(_LAST_COMMAND_S)
    start = time.monotonic()
    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(feed.sender.send_on_time, requests, start, _TICK_S)
        while not sending.done():
            listen(POLL_S)
        lateness, deadline = sending.result(), time.monotonic() + _DRAIN_S
        # Asking for offsets takes milliseconds, so it too is kept off the thread that holds the stopwatch.
        while time.monotonic() < deadline:
            caught_up = thread.submit(running.has_caught_up)
            listen(_LAST_COMMAND_S)
            if caught_up.result():
                break
    feed.await_stored()
    return start, seen, lateness
