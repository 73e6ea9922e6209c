"""What a worker tells Prometheus. Counters move once for each committed batch, and name no member."""

import os
import threading
import time
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Final, NamedTuple

from riskfuse.processors import engine
from riskfuse.schemas.decisions import DESTINATIONS
from riskfuse.schemas.events import Record
from riskfuse.schemas.validation import RESETTABLE
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import SOURCES
from riskfuse.streams.worker.health import PartitionHealth
from riskfuse.streams.worker.merge import Merge
from riskfuse.streams.worker.prometheus import Counter, Family, Histogram, Labels, exposition

_QUICK_S: Final = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_SLOW_S: Final = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)
_PROTECTIONS: Final = (*RESETTABLE, "disconnect")
_LATE: Final = ("late_event", "stale_fill")
_ALERTS: Final = (*_LATE, "clock_ahead", "input_lost", "unreadable")  # others appear when first raised

_CAUGHT_UP: Final = 10_000  # records: a fraction of a second's work


class Arrival(NamedTuple):
    """What led to a block or a cancel. Its time is the broker's, as its own may be an old day's."""

    topic: str
    written_ms: int


class BatchCounts(NamedTuple):
    """What one batch held."""

    events: int
    forwarded: int
    dead_letters: int
    decisions: list[Record]
    arrivals: list[Arrival]


class Metrics:
    def __init__(self, prefix: str) -> None:
        self.partitions = 0
        self._prefix = prefix
        self._lock = threading.Lock()  # each partition commits on a thread of its own
        self._started = time.time()
        self._release = version("riskfuse")
        self._events = Counter("riskfuse_events_total", "Events decided.")
        self._decisions = Counter("riskfuse_decisions_total", "Decisions.", "type", DESTINATIONS)
        self._triggers = Counter("riskfuse_triggers_total", "Triggers.", "protection", _PROTECTIONS)
        self._alerts = Counter("riskfuse_alerts_total", "Alerts about the input.", "code", _ALERTS)
        self._dead = Counter("riskfuse_dead_letters_total", "Records that could not be read.")
        self._forwarded = Counter("riskfuse_forwarded_events_total", "Events found on the wrong partition.")
        self._late = Counter("riskfuse_late_events_total", "Events that came too late for a count.")
        self._rejoins = Counter("riskfuse_rejoins_total", "Faults that made the worker drop its state.")
        about = "From the broker's receipt of a record to the commit of its block or cancel."
        self._latency = Histogram("riskfuse_command_latency_seconds", about, _QUICK_S, "topic", SOURCES)
        self._commits = Histogram("riskfuse_commit_seconds", "To encode and commit a batch.", _QUICK_S)
        self._restores = Histogram("riskfuse_restore_seconds", "From given a partition to running.", _SLOW_S)

    def committed(self, tally: BatchCounts, took_s: float) -> None:
        now = time.time()
        with self._lock:
            self._commits.observe(took_s)
            self._events.add(tally.events)
            self._forwarded.add(tally.forwarded)
            self._dead.add(tally.dead_letters)
            self._count(tally.decisions)
            for topic, written_ms in tally.arrivals:  # two clocks, so it could come out below zero
                self._latency.observe(max(0.0, now - written_ms / 1_000), topic)

    def _count(self, decisions: list[Record]) -> None:
        late = set()  # an event can be late for several counts
        for decision in decisions:
            kind = decision["type"]
            self._decisions.add(1, kind)
            if kind == "trigger":
                self._triggers.add(1, decision["protection"])
            elif kind == "alert":
                self._alerts.add(1, decision["code"])
                if decision["code"] in _LATE:
                    late.add(tuple(decision["cause"].values()))
        self._late.add(len(late))

    def restored(self, took_s: float) -> None:
        with self._lock:
            self._restores.observe(took_s)

    def rejoined(self) -> None:
        with self._lock:
            self._rejoins.add()

    def text(self, readings: Sequence[PartitionHealth]) -> str:
        families = [*self._about_the_process(), *_about_partitions(readings)]
        families += [self._events, self._decisions, self._triggers, self._alerts, self._dead, self._forwarded]
        families += [self._late, self._rejoins, self._latency, self._commits, self._restores]
        with self._lock:
            return exposition(families, {"prefix": self._prefix})

    def _about_the_process(self) -> Iterator[Family]:
        build = {"version": self._release, "rules": engine.RULES_VERSION}
        yield Family("gauge", "riskfuse_build_info", "The release and its rules version.", [(build, 1)])
        count: list[tuple[Labels, int]] = [({}, self.partitions)] if self.partitions else []
        yield Family("gauge", "riskfuse_partitions", "How many partitions the topics have.", count)
        yield Family("gauge", "process_start_time_seconds", "Since the epoch.", [({}, self._started)])
        yield Family("counter", "process_cpu_seconds_total", "User and system.", [({}, time.process_time())])
        if (statm := Path("/proc/self/statm")).exists():
            size = int(statm.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
            yield Family("gauge", "process_resident_memory_bytes", "Resident memory.", [({}, size)])


def _about_partitions(readings: Sequence[PartitionHealth]) -> Iterator[Family]:
    """Only for those that are ours now, so that a sum over the workers counts each once."""
    now, ours = time.monotonic(), [({"partition": each.partition}, each) for each in readings]
    running = [(at, each) for at, each in ours if each.running]
    states = [(at, int(each.running)) for at, each in ours]
    lags = [(at, each.lag) for at, each in running]
    ages = [(at, round(now - each.committed_at, 3)) for at, each in running]
    sizes = [({**at, "kind": kind}, size) for at, each in running for kind, size in each.state.items()]
    yield Family("gauge", "riskfuse_partition_running", "1 if it is running, 0 while it is restored.", states)
    yield Family("gauge", "riskfuse_lag_records", "Input records not yet decided.", lags)
    yield Family("gauge", "riskfuse_commit_age_seconds", "Since the partition's last commit.", ages)
    yield Family("gauge", "riskfuse_state_size", "How many of each kind of thing are in memory.", sizes)


class TaskMetrics:
    def __init__(self, machine: StateMachine, merge: Merge, metrics: Metrics) -> None:
        self._machine, self._merge, self._metrics = machine, merge, metrics
        self._events, self._forwarded = machine.out.events, machine.forwarded  # a restore is not counted
        self._seq, self._decided = machine.out.seq, machine.out.decided
        self._lanes = {
            (f"{machine.prefix}.{SOURCES[lane.source]}", machine.partition): lane for lane in merge.lanes
        }
        self._arrivals: list[Arrival] = []
        self._committed_at, self._has_committed, self._caught_up = time.monotonic(), False, False

    def note_arrivals(self) -> None:
        """Call it after each `feed`, while the lanes still have the records that it applied."""
        out = self._machine.out
        if out.seq > self._seq:
            causes = {
                (decision["cause"]["topic"], decision["cause"]["partition"], decision["cause"]["offset"])
                for decision in out.decisions[len(out.decisions) - (out.decided - self._decided) :]
                if decision["type"] in ("block", "cancel")
            }
            for topic, partition, offset in causes:
                lane = self._lanes.get((topic, partition))  # None if the record was forwarded
                if lane is not None and (written_ms := lane.written_ms_at(offset)) is not None:
                    self._arrivals.append(Arrival(SOURCES[lane.source], written_ms))
        self._seq, self._decided = out.seq, out.decided

    def tally(self) -> BatchCounts:
        """Of the open batch. Call it before the batch's decisions and dead letters are taken."""
        machine = self._machine
        events, forwarded = machine.out.events - self._events, machine.forwarded - self._forwarded
        tally = BatchCounts(
            events, forwarded, len(self._merge.unreadable), machine.out.decisions, self._arrivals
        )
        self._events, self._forwarded, self._arrivals = machine.out.events, machine.forwarded, []
        return tally

    def committed(self, tally: BatchCounts, began_at: float) -> None:
        """Runs on the partition's thread."""
        self._committed_at, self._has_committed = time.monotonic(), True
        self._metrics.committed(tally, self._committed_at - began_at)

    def reading(self) -> PartitionHealth:
        lag, is_known = self._merge.lag(), all(lane.high >= 0 or lane.at_end for lane in self._merge.lanes)
        self._caught_up = self._caught_up or (is_known and lag < _CAUGHT_UP and self._has_committed)
        state = self._machine.state_size()
        return PartitionHealth(self._machine.partition, True, self._caught_up, self._committed_at, lag, state)
