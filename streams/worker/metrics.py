"""A worker's Prometheus metrics. Counters move once for each committed batch, and name no member."""

import collections
import os
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Final, NamedTuple

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Metric,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from riskfuse.processors import versions
from riskfuse.schemas.coverage import COVERAGE_STATES
from riskfuse.schemas.decisions import DESTINATIONS, Decision
from riskfuse.schemas.events import Fields
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.streams.kafka.threads import THREAD_ERRORS
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import SOURCES
from riskfuse.streams.worker.health import PartitionHealth
from riskfuse.streams.worker.merge import Merge

_QUICK_S: Final = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_SLOW_S: Final = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)
_LATE: Final = ("late_event", "stale_fill")
# Other codes appear when they are first raised.
_ALERTS: Final = (
    *_LATE,
    "clock_ahead",
    "clock_skew",
    "input_lost",
    "record_skipped",
    "reject_flood",
    "reused_fill_id",
    "unknown_mpid",
    "unreadable",
)


class Arrival(NamedTuple):
    """The record that caused a block or a cancel, with the broker's time, as its own may be an old day's."""

    topic: str
    written_ms: int


class BatchCounts(NamedTuple):
    """What one batch held."""

    events: int
    forwarded: int
    resends: int
    dead_letters: int
    decisions: list[Decision]
    arrivals: list[Arrival]


class Metrics:
    """The counters and histograms of one worker, each labelled with the deployment's prefix."""

    def __init__(self, prefix: str) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.partitions = 0
        self._prefix = prefix
        self._registry = CollectorRegistry()
        self._lock = threading.Lock()  # so that a scrape sees all of a batch's counts or none
        self._started = time.time()
        self._release = version("riskfuse")
        counter, histogram = self._counter, self._histogram
        self._events = counter("events", "Events decided.")
        self._decisions = counter("decisions", "Decisions.", "type", DESTINATIONS)
        self._triggers = counter("triggers", "Triggers.", "protection", PROTECTIONS)
        self._alerts = counter("alerts", "Alerts about the input.", "code", _ALERTS)
        self._dead = counter("dead_letters", "Records that could not be read.")
        self._forwarded = counter("forwarded_events", "Events found on the wrong partition.")
        self._resends = counter("resent_fills", "Fills that were ignored as resends.")
        self._late = counter("late_events", "Events that came too late for a count.")
        self.rejoins = counter("rejoins", "Faults after which the worker dropped state and restored it.")
        self.failed_snapshots = counter("failed_snapshots", "Snapshots that could not be written.")
        self.holds = counter("holds", "Holds, one for each block.", "outcome", ("sent", "skipped", "failed"))
        about = "1 if the holds topic is there and may be written."
        self.holds_available = Gauge("riskfuse_holds_available", about, registry=self._registry)
        about = "Time from the broker's receipt of a record to the commit of its block or cancel."
        self._latency = histogram("command_latency", about, _QUICK_S, "topic", SOURCES)
        self._commits = histogram("commit", "Time to encode and commit a batch.", _QUICK_S)
        self.restores = histogram("restore", "Time from being given a partition to running it.", _SLOW_S)

    def _counter(self, name: str, about: str, label: str = "", known: Iterable[str] = ()) -> Counter:
        counter = Counter(f"riskfuse_{name}", about, [label] if label else [], registry=self._registry)
        for value in known:  # each starts at 0, as `increase` cannot see the step that begins a series
            counter.labels(value)
        return counter

    def _histogram(
        self, name: str, about: str, buckets: Sequence[float], label: str = "", known: Iterable[str] = ()
    ) -> Histogram:
        name, labels = f"riskfuse_{name}_seconds", [label] if label else []
        histogram = Histogram(name, about, labels, registry=self._registry, buckets=buckets)
        for value in known:
            histogram.labels(value)
        return histogram

    def committed(self, counts: BatchCounts, took_s: float) -> None:
        now = time.time()
        with self._lock:
            self._commits.observe(took_s)
            self._events.inc(counts.events)
            self._forwarded.inc(counts.forwarded)
            self._resends.inc(counts.resends)
            self._dead.inc(counts.dead_letters)
            self._count(counts.decisions)
            for topic, written_ms in counts.arrivals:  # two clocks, so it could come out below zero
                self._latency.labels(topic).observe(max(0.0, now - written_ms / 1_000))

    def _count(self, decisions: list[Decision]) -> None:
        for kind, count in collections.Counter([decision["type"] for decision in decisions]).items():
            self._decisions.labels(kind).inc(count)
        late = set()  # an event can be late for several counts
        for decision in decisions:
            if decision["type"] == "trigger":
                self._triggers.labels(decision["protection"]).inc()
            elif decision["type"] == "alert":
                self._alerts.labels(decision["code"]).inc()
                if decision["code"] in _LATE:
                    late.add(tuple(decision["cause"].values()))
        self._late.inc(len(late))

    def text(self, partitions: Sequence[PartitionHealth]) -> str:
        """Returns every metric in Prometheus's text format."""
        with self._lock:
            families = [*self._process_metrics(), *_partition_metrics(partitions), *self._registry.collect()]
        for family in families:
            family.samples = [s._replace(labels={"prefix": self._prefix, **s.labels}) for s in family.samples]
        return generate_latest(_Scrape(families)).decode()

    def _process_metrics(self) -> Iterator[Metric]:
        build = {"version": self._release, "rules": versions.latest().version}
        yield _gauge("riskfuse_build_info", "The release and its rules version.", [(build, 1)])
        count = self.partitions or None  # it is unknown until Kafka has answered
        yield GaugeMetricFamily("riskfuse_partitions", "How many partitions the topics have.", count)
        yield GaugeMetricFamily("process_start_time_seconds", "Start time since the epoch.", self._started)
        yield CounterMetricFamily("process_cpu_seconds", "User and system CPU time.", time.process_time())
        errors = CounterMetricFamily(
            "riskfuse_thread_errors", "Failures of a background job.", labels=["thread"]
        )
        for thread, failures in list(THREAD_ERRORS.items()):
            errors.add_metric([thread], failures)
        yield errors
        if (statm := Path("/proc/self/statm")).exists():
            size = int(statm.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
            yield GaugeMetricFamily("process_resident_memory_bytes", "Resident memory.", size)


class _Scrape(NamedTuple):
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


def _gauge(name: str, about: str, samples: Iterable[tuple[Mapping[str, object], float]]) -> Metric:
    gauge = GaugeMetricFamily(name, about)
    for labels, value in samples:
        gauge.add_sample(name, {key: str(text) for key, text in labels.items()}, value)
    return gauge


def _partition_metrics(partitions: Sequence[PartitionHealth]) -> Iterator[Metric]:
    """Describes only the partitions that this worker owns now, so a sum over workers counts each once."""
    now, ours = time.monotonic(), [({"partition": each.partition}, each) for each in partitions]
    running = [(at, each) for at, each in ours if each.running]
    states = [(at, int(each.running)) for at, each in ours]
    lags = [(at, each.lag) for at, each in running]
    ages = [(at, round(now - each.committed_at, 3)) for at, each in running]
    sizes = [({**at, "kind": kind}, size) for at, each in running for kind, size in each.state.items()]
    delays = [(at, round(each.delay_s, 3)) for at, each in running]
    judged = [(at, each.coverage().state) for at, each in ours]
    coverage = [({**at, "state": state}, state == its) for at, its in judged for state in COVERAGE_STATES]
    yield _gauge(
        "riskfuse_partition_running", "1 if it is running, 0 while it is restored or parked.", states
    )
    yield _gauge("riskfuse_partition_state", "1 for the state that it is in, 0 for the others.", coverage)
    yield _gauge("riskfuse_input_delay_seconds", "How long its oldest undecided record has waited.", delays)
    yield _gauge("riskfuse_lag_records", "Input records not yet decided.", lags)
    yield _gauge("riskfuse_commit_age_seconds", "Time since the partition's last commit.", ages)
    yield _gauge("riskfuse_state_size", "How many of each kind of thing are in memory.", sizes)


class TaskMetrics:
    def __init__(self, machine: StateMachine, merge: Merge, metrics: Metrics) -> None:
        self._machine, self._merge, self._metrics = machine, merge, metrics
        self._counted = self._totals()  # a restore is not counted
        self._seq, self._decided = machine.out.seq, machine.out.decided
        self._queues = {
            (f"{machine.prefix}.{SOURCES[queue.source]}", machine.partition): queue for queue in merge.queues
        }
        self._arrivals: list[Arrival] = []
        self._committed_at = time.monotonic()
        self._heartbeat: Fields | None = None

    def note_arrivals(self) -> None:
        """Notes the causes of new commands. Call it after each `feed`, while the queues have the records."""
        out = self._machine.out
        if out.seq > self._seq:
            causes = {
                (decision["cause"]["topic"], decision["cause"]["partition"], decision["cause"]["offset"])
                for decision in out.decisions[len(out.decisions) - (out.decided - self._decided) :]
                if decision["type"] in ("block", "cancel")
            }
            for topic, partition, offset in causes:
                queue = self._queues.get((topic, partition))  # None if the record was forwarded
                if queue is not None and (written_ms := queue.written_ms_at(offset)) is not None:
                    self._arrivals.append(Arrival(SOURCES[queue.source], written_ms))
        self._seq, self._decided = out.seq, out.decided

    def take_counts(self) -> BatchCounts:
        """Counts the open batch. Call it before the batch's decisions and dead letters are taken."""
        before, self._counted = self._counted, self._totals()
        events, forwarded, resends = (now - then for now, then in zip(self._counted, before, strict=True))
        arrivals, self._arrivals = self._arrivals, []
        dead_letters, decisions = len(self._merge.unreadable), self._machine.out.decisions
        return BatchCounts(events, forwarded, resends, dead_letters, decisions, arrivals)

    def _totals(self) -> tuple[int, int, int]:
        return self._machine.out.events, self._machine.forwarded, self._machine.out.resends

    def committed(self, counts: BatchCounts, heartbeat: Fields | None, began_at: float) -> None:
        """Counts a committed batch. It runs on the partition's thread."""
        self._committed_at, self._heartbeat = time.monotonic(), heartbeat or self._heartbeat
        self._metrics.committed(counts, self._committed_at - began_at)

    def health(self, lag: int, delay_s: float) -> PartitionHealth:
        partition, sizes = self._machine.partition, self._machine.state_size()
        return PartitionHealth(
            partition, None, True, self._heartbeat, self._committed_at, lag, delay_s, sizes
        )
