"""From a triggering fill being due, to its block being seen by a reader of committed records, and its hold.

The contender first builds its book from a backlog. Load is then offered at a fixed rate, whatever the
contender does, in one request every 2 ms. A sample runs from when its fill was due, so the wait for the
request, a stall and a late generator all count. The first seconds at each load are not sampled.

A contender has kept up if its wait does not grow. One that is still behind a few seconds after the load ends
is not waited for, and the blocks that have not come count as never coming.

Live, a fill can overtake a quote on another topic and so move a trigger. Those are counted as unmatched,
and a run with more than one in twenty gives no figure.
"""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import median
from typing import Final

from benchmarks import sweep
from benchmarks.feed import Feed
from benchmarks.lineup import RISKFUSE, Contender
from benchmarks.processes import BenchmarkError
from benchmarks.recording import Recording
from benchmarks.running import POLL_S, Running, put_settings_in_force
from benchmarks.workload import Trigger
from riskfuse.streams.kafka.reader import Stored

_TICK_S: Final = 0.002
_CATCH_UP_S: Final = 90
_DRAIN_S: Final = 3
_LAST_COMMAND_S: Final = 0.3  # after the offsets, which can be visible a moment before the commands
_UNMATCHED_MAX: Final = 0.05
_LATE_MS: Final = 20  # if the p99 from a request being due to its being stored is more, the rate was not kept

_Seen = list[tuple[float, list[Stored]]]


@dataclass(frozen=True)
class Latency:
    """A time is infinite if that share of the stops never came."""

    load: int  # records a second
    p50_ms: float = math.inf
    p99_ms: float = math.inf
    contracts: tuple[float, ...] = ()  # that a sweep trades, at each of `sweep.PACES_MS`
    samples: int = 0
    unmatched: int = 0
    kept_up: bool = False
    generator_late_p99_ms: float = 0
    commit_ms: int | None = None  # None if it commits a command at once

    @property
    def generator_kept_rate(self) -> bool:
        return self.generator_late_p99_ms <= _LATE_MS


def percentile(values: list[float], share: float) -> float:
    """Returns a percentile by nearest rank, so that it is always a value that was seen."""
    return sorted(values)[math.ceil(share * len(values)) - 1]


def has_kept_up(waits_ms: list[float], seconds: float) -> bool:
    """A queue that grows shows as a wait that grows with the time since the start."""
    fifth = math.ceil(len(waits_ms) / 5)
    growth_ms = median(waits_ms[-fifth:]) - median(waits_ms[:fifth])
    return growth_ms < 10 * seconds and median(waits_ms) < 50 * seconds


@contextmanager
def started(
    contender: Contender, bootstrap: str, recording: Recording, backlog: int, commit_ms: int | None = None
) -> Iterator["Trial"]:
    """Starts a contender, and waits until it has built its book from a backlog of this many records."""
    with Feed(bootstrap, recording, merged=contender is not RISKFUSE) as feed:
        if contender is RISKFUSE:
            put_settings_in_force(feed)
        feed.load_up_to(backlog)
        with Running(contender, feed, commit_ms or contender.commit_ms) as running:
            yield Trial(running, feed, commit_ms)


class Trial:
    """One process of a contender, which is offered one load after another."""

    def __init__(self, running: Running, feed: Feed, commit_ms: int | None) -> None:
        self._running = running
        self._feed = feed
        self._commit_ms = commit_ms

    def warm_up(self, load: int, seconds: float) -> None:
        self._offer(self._requests(load, seconds))

    def measure(self, load: int, lead_in_s: float, seconds: float) -> tuple[Latency, Latency | None]:
        """Returns the times to the block, and to the hold if the contender sends holds."""
        feed, first = self._feed, self._feed.length
        expected = range(first + int(lead_in_s * load), first + int((lead_in_s + seconds) * load))
        start, seen, lateness, is_done = self._offer(self._requests(load, lead_in_s + seconds))
        blocks = self._arrivals(seen, "commands")
        triggers = feed.recording.triggers_in(expected)
        sampled = [trigger for trigger in triggers if trigger in blocks or not is_done]
        if not sampled or len(sampled) < len(triggers) * (1 - _UNMATCHED_MAX):
            raise BenchmarkError(f"at {load:,} a second, {len(sampled)} of {len(triggers)} triggers came")

        def waits_ms(arrivals: dict[Trigger, float]) -> list[float]:
            dues = (start + (feed.recording.shape.index_of(ts) + 1 - first) / load for *_, ts in sampled)
            return [(arrivals.get(t, math.inf) - due) * 1_000 for t, due in zip(sampled, dues, strict=True)]

        to_block = waits_ms(blocks)

        def figure(waits: list[float]) -> Latency:
            stops = list(map(min, waits, to_block))
            return Latency(
                load,
                percentile(waits, 0.5),
                percentile(waits, 0.99),
                tuple(sweep.contracts_traded(stops, pace) for pace in sweep.PACES_MS),
                len(sampled),
                len(triggers) - len(sampled),
                is_done and has_kept_up(to_block, lead_in_s + seconds),
                percentile(lateness[int(lead_in_s / _TICK_S) :], 0.99) * 1_000,
                self._commit_ms,
            )

        to_hold = waits_ms(self._arrivals(seen, "holds"))
        return figure(to_block), figure(to_hold) if self._running.sends_holds else None

    def _arrivals(self, seen: _Seen, topic: str) -> dict[Trigger, float]:
        """Returns when each trigger's stop was first seen in this topic."""
        timed = ((at, stored) for at, records in reversed(seen) for stored in records)
        return {trigger: at for at, stored in timed if (trigger := self._running.trigger_in(stored, topic))}

    def _requests(self, load: int, seconds: float) -> list[bytes]:
        first, ticks = self._feed.length, range(1, round(seconds / _TICK_S) + 1)
        self._feed.recording.extend_to(first + math.ceil(load * seconds))
        return [self._feed.request_up_to(first + int(tick * _TICK_S * load)) for tick in ticks]

    def _offer(self, requests: list[bytes]) -> tuple[float, _Seen, list[float], bool]:
        """Returns when the load began, what was seen, how late each request was, and if all was decided."""
        running, feed = self._running, self._feed
        seen: _Seen = []

        def listen(seconds: float) -> None:
            until = time.monotonic() + seconds
            while time.monotonic() < until:
                if records := running.stops(POLL_S):
                    seen.append((time.monotonic(), records))

        deadline = time.monotonic() + _CATCH_UP_S
        while sum(running.offsets().values()) < feed.stored:
            if time.monotonic() > deadline:
                raise BenchmarkError(f"it had not processed its backlog after {_CATCH_UP_S} s")
            listen(5 * POLL_S)
        listen(_LAST_COMMAND_S)
        start, is_done = time.monotonic(), False
        with ThreadPoolExecutor(1) as thread:
            sending = thread.submit(feed.sender.send_on_time, requests, start, _TICK_S)
            while not sending.done():
                listen(POLL_S)
            lateness, deadline = sending.result(), time.monotonic() + _DRAIN_S
            # Asking for offsets takes milliseconds, so it is kept off the thread that holds the stopwatch.
            while not is_done and time.monotonic() < deadline:
                caught_up = thread.submit(running.has_caught_up)
                listen(_LAST_COMMAND_S)
                is_done = caught_up.result()
        feed.await_stored()
        return start, seen, lateness, is_done
