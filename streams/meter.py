"""Measures one task from outside its machine, so that an event costs nothing more for being counted."""

import time
from typing import Final

from riskfuse.streams.health import Reading
from riskfuse.streams.machine import Machine
from riskfuse.streams.merge import Merge
from riskfuse.streams.metrics import Arrival, Metrics, Tally
from riskfuse.streams.topics import SOURCES

_CAUGHT_UP: Final = 10_000  # records: a fraction of a second's work


class Meter:
    def __init__(self, machine: Machine, merge: Merge, metrics: Metrics) -> None:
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

    def tally(self) -> Tally:
        """Of the open batch. Call it before the batch's decisions and dead letters are taken."""
        machine = self._machine
        events, forwarded = machine.out.events - self._events, machine.forwarded - self._forwarded
        tally = Tally(events, forwarded, len(self._merge.unreadable), machine.out.decisions, self._arrivals)
        self._events, self._forwarded, self._arrivals = machine.out.events, machine.forwarded, []
        return tally

    def committed(self, tally: Tally, began_at: float) -> None:
        """Runs on the partition's thread."""
        self._committed_at, self._has_committed = time.monotonic(), True
        self._metrics.committed(tally, self._committed_at - began_at)

    def reading(self) -> Reading:
        lag, is_known = self._merge.lag(), all(lane.high >= 0 or lane.at_end for lane in self._merge.lanes)
        self._caught_up = self._caught_up or (is_known and lag < _CAUGHT_UP and self._has_committed)
        state = self._machine.state_size()
        return Reading(self._machine.partition, True, self._caught_up, self._committed_at, lag, state)
