"""Publishes how near the members are to their limits, so that surveillance need not read their fills."""

import time
from typing import Final

from riskfuse.processors.engine import State
from riskfuse.processors.usage import counting, windows_in
from riskfuse.schemas.events import Record
from riskfuse.streams.partition.state_machine import StateMachine

_EVERY_S: Final = 1.0
_WINDOWS_PER_KEY: Final = 5
_WINDOWS_MAX: Final = 2_000
_SLICE_S: Final = 0.0005  # a round is taken in slices, as a fill may be waiting


def _fullest(windows: list[Record], most: int) -> list[Record]:
    return sorted(windows, key=lambda window: -window["used_percent"])[:most]


class UsageReporter:
    def __init__(self, machine: StateMachine) -> None:
        self._machine = machine
        self._due_at = 0.0
        self._unread: list[State] = []
        self._windows: list[Record] = []
        self._was_empty = False
        self._finished: Record | None = None

    def step(self, ts: int) -> None:
        """Reads a few more windows as of event time `ts`."""
        now, engine = time.monotonic(), self._machine.engine
        if not self._unread:
            if now < self._due_at:
                return
            self._due_at, self._unread = now + _EVERY_S, counting(engine, ts)
        while self._unread and time.monotonic() < now + _SLICE_S:
            for window in _fullest(windows_in(self._unread.pop(), ts), _WINDOWS_PER_KEY):
                if mpid := window.get("mpid"):
                    window["firm"] = engine.settings.firm_of.get(mpid, mpid)
                self._windows.append(window)
        if not self._unread:
            windows, self._windows = _fullest(self._windows, _WINDOWS_MAX), []
            if windows or not self._was_empty:
                self._finished = {"partition": self._machine.partition, "ts": ts, "windows": windows}
            self._was_empty = not windows

    def take(self) -> Record | None:
        """Returns the `usage` record of the last finished round, only once."""
        finished, self._finished = self._finished, None
        return finished
