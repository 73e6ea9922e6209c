"""Runs the contenders on a broker, in the order in which the parts depend on each other."""

import gc
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from typing import Final, TypeVar

from confluent_kafka import KafkaException

from benchmarks import latency, publishing, replay, throughput
from benchmarks.feed import Feed
from benchmarks.latency import Latency
from benchmarks.lineup import CONTENDERS, KAFKA_STREAMS, RISKFUSE, Contender
from benchmarks.plan import QUICK
from benchmarks.processes import BenchmarkError
from benchmarks.recording import Recording
from benchmarks.results import HOLD, PACKED, PACKED_SIDES, REPLAY, TWO_WORKERS, Failed, Results, Run
from benchmarks.running import put_settings_in_force
from benchmarks.throughput import Rate
from riskfuse.schemas.errors import RiskfuseError

T = TypeVar("T")

SHARES: Final = {"25%": 0.25, "75%": 0.75, "125%": 1.25}  # of Kafka Streams' full rate in the same run

_HOPELESS: Final = 1.5  # times a contender's full rate; a load beyond that is not worth offering
_BROKER_WARM_UP_LOAD: Final = 10_000


def attempt(what: str, measure: Callable[[], T], tell: Callable[[str], None]) -> T | Failed:
    tell(what)
    gc.collect()  # only here, between measurements; it ends the last one's clients and their threads
    try:
        return measure()
    except (RiskfuseError, KafkaException, OSError) as error:
        tell(f"{what}: {error}")
        return Failed(str(error))


def warm_broker(bootstrap: str, seconds: float) -> None:
    """Gives the broker many small requests and transactions, so that its JVM has compiled them."""
    recording = Recording(replace(QUICK.shape, classes=100, sweeps=0.01))
    with latency.started(RISKFUSE, bootstrap, recording, recording.shape.opening) as trial:
        trial.warm_up(_BROKER_WARM_UP_LOAD, seconds)


class Contest:
    """What is written for the runs to share is deleted when `held` closes."""

    def __init__(
        self, bootstrap: str, results: Results, tell: Callable[[str], None], held: ExitStack
    ) -> None:
        self._bootstrap = bootstrap
        self._versions = results.versions
        self._plan = results.plan
        self._tell = tell
        self._held = held
        self._usual = Recording(self._plan.shape)
        self._run = Run()

    def run(self, run: Run, parts: Collection[str], names: Collection[str], loads: Sequence[int]) -> None:
        """Fills in one run. Without `loads`, latency is measured at shares of Kafka Streams' full rate."""
        self._run, plan = run, self._plan
        entered = [contender for contender in CONTENDERS if contender.name in names]
        if "replay" in parts or ("throughput" in parts and RISKFUSE in entered):
            self._rate(RISKFUSE.name, partial(self._ours, self._usual, with_replay="replay" in parts))
        for contender in CONTENDERS:
            sets_loads = contender is KAFKA_STREAMS and "latency" in parts and not loads
            is_timed = "throughput" in parts and contender in entered and contender.has_throughput
            if (sets_loads or is_timed) and contender is not RISKFUSE:
                self._rate(contender.name, partial(self._rival, contender))
        if "sides" in parts:
            self._rate(PACKED, partial(self._ours, Recording(replace(plan.shape, sides=PACKED_SIDES))))
        if "workers" in parts:
            self._rate(TWO_WORKERS, partial(self._ours, self._usual, workers=2))
        for contender in entered if "latency" in parts else ():
            if contender.decides:
                self._latencies(contender, loads)
        if publishing.NAME in parts:
            measure = partial(publishing.measure, self._bootstrap, plan)
            run.other[publishing.NAME] = attempt(publishing.NAME, measure, self._tell)

    def _rate(self, name: str, measure: Callable[[], Rate]) -> None:
        self._run.throughput[name] = Failed("interrupted")  # keeps its place in the table
        rate = self._run.throughput[name] = attempt(f"throughput: {name}", measure, self._tell)
        if isinstance(rate, Rate):
            self._tell(f"throughput: {name}: {rate.per_s:,.0f} a second")

    def _ours(self, recording: Recording, *, workers: int = 1, with_replay: bool = False) -> Rate:
        plan, is_usual = self._plan, recording is self._usual
        backlog = plan.backlog if is_usual else plan.packed_backlog
        warm_up = plan.warm_up if is_usual else 2 * recording.shape.opening
        with Feed(self._bootstrap, recording, merged=False) as feed:
            put_settings_in_force(feed)
            feed.load_up_to(backlog)
            rate = throughput.measure(RISKFUSE, feed, warm_up, plan, workers)
            if with_replay:
                self._rate(REPLAY, partial(replay.measure, feed, warm_up))
        return rate

    @cached_property
    def _merged(self) -> Feed:
        feed = self._held.enter_context(Feed(self._bootstrap, self._usual, merged=True))
        feed.load_up_to(self._plan.backlog)
        return feed

    def _rival(self, contender: Contender) -> Rate:
        self._versions[contender.name] = contender.install()
        return throughput.measure(contender, self._merged, self._plan.warm_up, self._plan)

    def _full_rate(self, contender: Contender) -> float | None:
        rate = self._run.throughput.get(contender.name)
        return rate.per_s if isinstance(rate, Rate) else None

    def _latencies(self, contender: Contender, given: Sequence[int]) -> None:
        labels = [f"{load:,}/s" for load in sorted(given)] or list(SHARES)

        def measure() -> None:
            full = self._full_rate(KAFKA_STREAMS) or 0
            if not given and not full:
                raise BenchmarkError("the loads are shares of Kafka Streams' full rate, which is not known")
            loads = sorted(given) or [round(full * share) for share in SHARES.values()]
            self._climb(contender, dict(zip(labels, loads, strict=True)))

        for label in labels:
            self._run.latency.setdefault(label, {})
        if failed := attempt(f"latency: {contender.name}", measure, self._tell):
            for label in labels:
                self._run.latency[label].setdefault(contender.name, failed)

    def _climb(self, contender: Contender, loads: dict[str, int]) -> None:
        """Offers the loads from the least, until the contender falls behind with its longest commit interval.

        With each interval it is started afresh. Loads that are left over are recorded as too much for it.
        """
        self._versions[contender.name] = contender.install()
        plan, full = self._plan, self._full_rate(contender) or float("inf")
        left = [(label, load) for label, load in loads.items() if load <= _HOPELESS * full]
        self._usual.extend_to(plan.warm_up + round(sum(loads.values()) * (plan.lead_in_s + plan.latency_s)))
        for commit_ms in contender.quick_commits_ms:
            if not left:
                break
            with latency.started(contender, self._bootstrap, self._usual, plan.warm_up, commit_ms) as trial:
                if contender is KAFKA_STREAMS:
                    trial.warm_up(min(loads.values()), plan.jvm_warm_up_s)
                while left:
                    label, load = left[0]
                    block = self._note(label, contender, *trial.measure(load, plan.lead_in_s, plan.latency_s))
                    if block.kept_up or load > full:  # beyond its full rate, a longer interval is no help
                        del left[0]
                    elif commit_ms != contender.quick_commits_ms[-1]:
                        break
                    elif block.p99_ms < float("inf"):  # it has caught up since, so it can try the next load
                        del left[0]
                    else:
                        left.clear()
        for label, load in loads.items():
            for name in (RISKFUSE.name, HOLD) if contender is RISKFUSE else (contender.name,):
                self._run.latency[label].setdefault(name, Latency(load))

    def _note(self, label: str, contender: Contender, block: Latency, hold: Latency | None) -> Latency:
        for name, figure in ((contender.name, block), (HOLD, hold)):
            if figure is not None:
                self._run.latency[label][name] = figure
                times = f"p50 {figure.p50_ms:,.1f} ms, p99 {figure.p99_ms:,.1f} ms"
                behind = "" if figure.kept_up else ", fell behind"
                self._tell(f"latency: {name} at {figure.load:,} a second: {times}{behind}")
        return block
