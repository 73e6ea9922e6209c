"""A line on a terminal that says how far a long job has come."""

import sys
import time
from collections.abc import Callable
from typing import Final

from riskfuse._output import WIPE_LINE, is_terminal

_EVERY_S: Final = 0.25  # also the wait before the first, so that a short job shows nothing
_STEPS_A_LOOK: Final = 1_000


class Progress:
    def __init__(self, wording: str, wanted: bool = True) -> None:
        """`wording` has a place for the count, as `str.format` takes it."""
        self._wording = wording
        self._wanted = wanted and is_terminal(sys.stderr)
        self._steps = 0
        self.detail: Callable[[], str] = str  # what to say after the count
        self._due = time.monotonic() + _EVERY_S

    def step(self) -> None:
        self._steps += 1
        if self._wanted and self._steps % _STEPS_A_LOOK == 0 and time.monotonic() >= self._due:
            self._due = time.monotonic() + _EVERY_S
            self._show(self._wording.format(self._steps) + self.detail())

    def close(self) -> None:
        if self._wanted:
            self._show("")

    def _show(self, text: str) -> None:
        print(WIPE_LINE + text, end="", file=sys.stderr, flush=True)
