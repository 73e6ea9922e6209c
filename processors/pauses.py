"""The pauses in one owner's RPM counting, and the owner's clock, which stands still during them."""

from riskfuse.processors.rows import Row


class Pauses:
    """A repeated pause or resume does nothing, and neither is dated before the one that it follows."""

    def __init__(self) -> None:
        self.paused_at: int | None = None
        self._finished: list[tuple[int, int]] = []  # kept for placing a late event
        self._paused_ns = 0

    def pause(self, ts: int) -> None:
        if self.paused_at is None:
            self.paused_at = max(ts, self._finished[-1][1] if self._finished else 0)

    def resume(self, ts: int) -> None:
        if self.paused_at is not None:
            end = max(ts, self.paused_at)
            self._finished.append((self.paused_at, end))
            self._paused_ns += end - self.paused_at
            self.paused_at = None

    def counts(self, ts: int) -> bool:
        """Whether an event counts, which it does unless a pause covers its arrival or its own time."""
        return self.paused_at is None and (not self._finished or self.clock(ts + 1) > self.clock(ts))

    def clock(self, ts: int) -> int:
        """The owner's time at event time `ts`."""
        if self.paused_at is not None:
            ts = min(ts, self.paused_at)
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

    def load(self, values: Row) -> None:
        self.paused_at, finished, self._paused_ns = values
        self._finished = [(start, end) for start, end in finished]
