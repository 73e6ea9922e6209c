"""Runs the parts that need a broker, in the order in which they depend on each other."""

import gc
from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from typing import Final, TypeVar

from confluent_kafka import KafkaException

from benchmarks import latency, replay, throughput
from benchmarks.feed import Feed
from benchmarks.latency import Latency
from benchmarks.lineup import ECHO, FLOOR, RISKFUSE, RIVALS, Contender
from benchmarks.processes import BenchmarkError
from benchmarks.recording import Recording
from benchmarks.results import PACKED, PACKED_SIDES, REPLAY, TWO_WORKERS, Failed, Results
from benchmarks.running import put_settings_in_force
from benchmarks.throughput import Rate
from benchmarks.workload import Shape, Trigger
from riskfuse.schemas.errors import RiskfuseError

T = TypeVar("T")

_HALF: Final = 50
_CURVE: Final = (10, 25, _HALF, 75)  # percent of full load


def attempt(what: str, measure: Callable[[], T], tell: Callable[[str], None]) -> T | Failed:
    tell(what)
    gc.collect()  # only here, between measurements; it ends the last one's clients and their threads
    try:
        return measure()
    except (RiskfuseError, KafkaException, OSError) as error:
        tell(f"{what}: {error}")
        return Failed(str(error))


class Contest:
    def __init__(self, bootstrap: str, results: Results, tell: Callable[[str], None]) -> None:
        self._bootstrap = bootstrap
        self._results = results
        self._plan = results.plan
        self._tell = tell
        self._usual = Recording(self._plan.shape)
        self._triggers: list[Trigger] = []  # riskfuse's

    def run(self, parts: Collection[str], names: Collection[str]) -> None:
        """Runs the parts. riskfuse's throughput is always measured, as the other parts need its results."""
        plan = self._plan
        attempt("warming the broker", self._warm_broker, self._tell)
        self._rate(RISKFUSE.name, partial(self._reference, "replay" in parts))
        with ExitStack() as held:
            merged = cache(partial(self._merged, held))
            for contender in (FLOOR, *RIVALS):
                wanted = "throughput" in parts or ("latency" in parts and contender.decides)
                if wanted and contender.name in names:
                    self._rate(contender.name, partial(self._rival, contender, merged))
        if "sides" in parts:
            packed = replace(plan.shape, sides=PACKED_SIDES)
            self._rate(
                PACKED, lambda: self._again(Recording(packed), plan.packed_backlog, 2 * packed.opening, 1)
            )
        if "workers" in parts:
            self._rate(TWO_WORKERS, partial(self._again, self._usual, plan.backlog, plan.warm_up, 2))
        if "latency" in parts or "chart" in parts:
            self._curve(_CURVE if "chart" in parts else (_HALF,))
        for contender in (ECHO, *RIVALS) if "latency" in parts else ():
            if contender.name in names:
                measure = partial(self._latency, contender)
                self._results.latency[contender.name] = attempt(
                    f"latency: {contender.name}", measure, self._tell
                )

    def _warm_broker(self) -> None:
        """Warms the broker, so that the first contender does not share cores with the JVM's compiler."""
        list(
            latency.measure(
                RISKFUSE, self._bootstrap, self._usual, [self._plan.broker_warm_up], self._plan, None
            )
        )

    def _rate(self, name: str, measure: Callable[[], Rate]) -> None:
        self._results.throughput.setdefault(name, Failed("interrupted"))  # keeps its place in the table
        rate = self._results.throughput[name] = attempt(f"throughput: {name}", measure, self._tell)
        if isinstance(rate, Rate):
            self._tell(f"throughput: {name}: {rate.per_s:,.0f} a second")

    def _install(self, contender: Contender) -> None:
        self._results.versions[contender.name] = contender.install()

    def _reference(self, with_replay: bool) -> Rate:
        self._install(RISKFUSE)
        plan, recording = self._plan, self._usual
        with Feed(self._bootstrap, recording, merged=False) as feed:
            put_settings_in_force(feed)
            feed.load_up_to(plan.backlog)
            expected = recording.triggers_in(range(feed.length))
            rate, self._triggers = throughput.measure(RISKFUSE, feed, plan.warm_up, expected, plan)
            if with_replay:
                self._rate(REPLAY, partial(replay.measure, feed, plan.warm_up))
        return rate

    def _again(self, recording: Recording, backlog: int, warm_up: int, workers: int) -> Rate:
        with Feed(self._bootstrap, recording, merged=False) as feed:
            put_settings_in_force(feed)
            feed.load_up_to(backlog)
            expected = recording.triggers_in(range(backlog))
            return throughput.measure(RISKFUSE, feed, warm_up, expected, self._plan, workers)[0]

    def _merged(self, held: ExitStack) -> Feed:
        feed = held.enter_context(Feed(self._bootstrap, self._usual, merged=True))
        feed.load_up_to(self._plan.backlog)
        return feed

    def _rival(self, contender: Contender, feed: Callable[[], Feed]) -> Rate:
        self._install(contender)
        if contender.decides and not self._triggers:
            raise BenchmarkError("riskfuse failed, so there are no triggers to compare it with")
        return throughput.measure(contender, feed(), self._plan.warm_up, self._triggers, self._plan)[0]

    def _full_load(self, contender: Contender) -> float:
        rate = self._results.throughput[contender.name]
        if isinstance(rate, Failed):
            raise BenchmarkError(f"the full load of {contender.name} is not known")
        return rate.per_s

    def _recording(self, shape: Shape) -> Recording:
        return self._usual if shape == self._usual.shape else Recording(shape)

    def _curve(self, percents: tuple[int, ...]) -> None:
        plan, curve = self._plan, self._results.curve

        def measure() -> None:
            full = self._full_load(RISKFUSE)
            shape = latency.shape_for(RISKFUSE, full, plan)
            at_half = latency.seconds_for(full / 2, shape, plan)
            stages = [(round(full * p / 100), at_half if p == _HALF else plan.latency_s[0]) for p in percents]
            figures = latency.measure(RISKFUSE, self._bootstrap, self._recording(shape), stages, plan, None)
            curve.update(zip(percents, figures, strict=True))

        if failed := attempt(f"latency: {RISKFUSE.name}", measure, self._tell):
            curve.update({percent: failed for percent in percents if percent not in curve})
        self._results.latency[RISKFUSE.name] = curve[_HALF]

    def _latency(self, contender: Contender) -> Latency:
        self._install(contender)
        plan, paced_by = self._plan, RISKFUSE if contender is ECHO else contender
        full = self._full_load(paced_by)
        recording = self._recording(latency.shape_for(paced_by, full, plan))
        stages = [(round(full / 2), latency.seconds_for(full / 2, recording.shape, plan))]
        *shorter, longest = contender.quick_commits_ms
        run = partial(latency.measure, contender, self._bootstrap, recording, stages, plan)
        for commit_ms in shorter:
            try:
                (figure,) = run(commit_ms)
                if figure.kept_up:
                    return figure
                cause = f"it fell behind, to a median of {figure.p50_ms:,.0f} ms"
            except BenchmarkError as error:
                cause = str(error)
            self._tell(f"latency: {contender.name}: with a commit every {commit_ms} ms, {cause}")
        (figure,) = run(longest)
        return figure
