"""The pauses in one owner's RPM counting, and the owner's clock, which stands still during them."""

from riskfuse.processors.rows import Row


class Pauses:
    """A repeated pause or resume does nothing, and neither is dated before the one that it follows.

    The owner's clock never runs faster than event time, so a pause can bring entries together but can never
    hide a burst. With `in_log_order`, a requester's wrong clock cannot stop the counting either.
    """

    def __init__(self, in_log_order: bool = False) -> None:
        self.paused_at: int | None = None
        self._in_log_order = in_log_order
        self._stopped_at = 0  # where the clock stands during the pause
        self._finished: list[tuple[int, int]] = []  # kept for placing a late event
        self._paused_ns = 0
        self._newest: dict[str, int] = {}  # of the orders, and of the contracts, that have arrived
        self._skips_before: dict[str, int] = {}  # for each: an entry dated in a pause and before this
        self._may_end_early = False  # nothing new has been counted since the last resume

    def pause(self, ts: int) -> None:
        if self.paused_at is None:
            self.paused_at = max(ts, self._finished[-1][1] if self._finished else 0)
            self._stopped_at = max([self.paused_at, *self._newest.values()])

    def resume(self, ts: int) -> None:
        if self.paused_at is not None:
            self.paused_at, self._may_end_early = None, self._in_log_order
            self._finish(self._stopped_at, ts)
            self._skips_before = {counts: min(ts, newest) for counts, newest in self._newest.items()}

    def _finish(self, start: int, end: int) -> None:
        self._finished.append((start, max(start, end)))
        self._paused_ns += max(0, end - start)

    def admits(self, counts: str, ts: int) -> bool:
        """Says whether an order or a fill counts. None does if it arrives during a pause."""
        if self._in_log_order and ts > self._newest.get(counts, 0):
            self._newest[counts] = ts
        if self.paused_at is not None or not self._finished:
            return self.paused_at is None
        if not self._in_log_order or ts < self._skips_before.get(counts, 0):
            return self.clock(ts + 1) > self.clock(ts)
        if self._may_end_early:  # the pause had ended by this entry's time, whatever the resume said
            self._may_end_early, (start, end) = False, self._finished.pop()
            self._paused_ns -= end - start
            self._finish(start, min(end, ts))
        return True

    def clock(self, ts: int) -> int:
        """The owner's time at event time `ts`."""
        if self.paused_at is None and not self._finished:
            return ts - self._paused_ns
        if self.paused_at is not None:
            ts = min(ts, self._stopped_at)
        paused_ns = self._paused_ns
        for start, end in reversed(self._finished):
            if ts >= end:
                break
            paused_ns -= end - max(start, ts)
        return ts - paused_ns

    def forget(self, ts: int) -> None:
        """Forgets the pauses that had ended by `ts`, except the last."""
        self._finished = [pause for pause in self._finished[:-1] if pause[1] > ts] + self._finished[-1:]

    def values(self) -> Row:
        return [self.paused_at, list(self._finished), self._paused_ns]

    def marks(self) -> Row:
        """What is saved besides `values` when requests act in the log's order."""
        marks = [self._stopped_at, dict(self._newest), dict(self._skips_before), self._may_end_early]
        return marks if self._in_log_order else []

    def load(self, values: Row, marks: Row) -> None:
        self.paused_at, finished, self._paused_ns = values
        self._finished = [(start, end) for start, end in finished]
        self._stopped_at = self.paused_at or 0
        if marks:
            self._stopped_at, self._newest, self._skips_before, self._may_end_early = marks
