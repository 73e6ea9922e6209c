"""Publishes how near the members are to their limits, and whose RPM counting is paused.

So surveillance need not read their fills, nor every request that was ever answered.
"""

import time
from typing import Final

from riskfuse.processors.engine import State
from riskfuse.processors.rpm import RpmState
from riskfuse.processors.usage import counting, windows_in
from riskfuse.schemas.events import Record
from riskfuse.streams.partition.state_machine import StateMachine

_EVERY_S: Final = 1.0
_ALWAYS_LISTED_PERCENT: Final = 50
_WINDOWS_PER_KEY: Final = 5  # of an MPID, firm or group, unless more are that full
_WINDOWS_MAX: Final = 2_000
_SLICE_S: Final = 0.0005  # a round is taken in slices, as a fill may be waiting


def _fullest_first(windows: list[Record]) -> list[Record]:
    return sorted(windows, key=lambda window: -window["used_percent"])


def _listed(windows: list[Record]) -> list[Record]:
    """Chooses among one MPID's, firm's or group's windows. The fullest says how many were left out."""
    near = sum(window["used_percent"] >= _ALWAYS_LISTED_PERCENT for window in windows)
    listed = _fullest_first(windows)[: max(near, _WINDOWS_PER_KEY)]
    if len(listed) < len(windows):
        listed[0]["left_out"] = len(windows) - len(listed)
    return listed


class UsageReporter:
    def __init__(self, machine: StateMachine) -> None:
        self._machine = machine
        self._due_at = 0.0
        self._unread: list[State] = []
        self._events = 0  # that had been applied when the round began
        self._windows: list[Record] = []
        self._paused: list[Record] = []
        self._idle_with: list[Record] | None = None  # the pauses in the last record, if it had no windows
        self._finished: Record | None = None

    def step(self, ts: int) -> None:
        """Reads a few more windows as of event time `ts`."""
        now = time.monotonic()
        if not self._unread:
            if now < self._due_at:
                return
            self._due_at, self._unread = now + _EVERY_S, counting(self._machine.engine, ts)
            self._events, self._windows, self._paused = self._machine.out.events, [], []
        while self._unread and time.monotonic() < now + _SLICE_S:
            self._read(self._unread.pop(), ts)
        if not self._unread:
            self._finish(ts)

    def _read(self, state: State, ts: int) -> None:
        for window in _listed(windows_in(state, ts)):
            if mpid := window.get("mpid"):
                window["firm"] = self._machine.engine.settings.firm_of.get(mpid, mpid)
            self._windows.append(window)
        if isinstance(state, RpmState) and state.pauses.paused_at is not None:
            self._paused.append({state.owner[0]: state.owner[1], "ts": state.pauses.paused_at})

    def _finish(self, ts: int) -> None:
        windows = _fullest_first(self._windows)
        if windows or self._paused != self._idle_with:
            self._finished = {
                "partition": self._machine.partition,
                "ts": ts,
                "windows": windows[:_WINDOWS_MAX],
                "left_out": sum(1 + window.get("left_out", 0) for window in windows[_WINDOWS_MAX:]),
                "events": self._events,
                "paused": self._paused,
            }
        self._idle_with = None if windows else self._paused

    def take(self) -> Record | None:
        """Returns the `usage` record of the last finished round, only once."""
        finished, self._finished = self._finished, None
        return finished
