"""A partition's idea of the market's time when no event says it."""

import time


class MarketClock:
    """The newest event's time, run on by the worker's own clock. So it suits an old day as well as today.

    It is never ahead of the wall clock: one member's fast clock must not hurry the others' timers.
    """

    def __init__(self) -> None:
        self._newest_ts = 0
        self._seen_at = time.monotonic_ns()

    def now(self, newest_ts: int) -> int:
        if newest_ts != self._newest_ts:
            self._newest_ts, self._seen_at = newest_ts, time.monotonic_ns()
        return min(time.time_ns(), newest_ts + time.monotonic_ns() - self._seen_at)
