"""One flow's memory of its recent fills, which tells a resend from a new fill."""

from collections.abc import Iterator

from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import VALUES_A_ROW, Row, names_column, names_in, numbers_column, numbers_in
from riskfuse.processors.window import Window
from riskfuse.schemas.events import Execution
from riskfuse.schemas.settings.model import NS_PER_MS, Settings


class SeenFills:
    def __init__(self, settings: Settings) -> None:
        self.clock = 0  # the resend window looks back from here
        self.least_horizon = 0  # so that a longer window cannot reach back to what was forgotten
        self._window_ns = settings.exchange.resend_window_ms * NS_PER_MS
        self._keys: set[str] = set()
        self._by_time: Window[str] = Window()  # the same, by the clock when each was first seen

    def horizon(self) -> int:
        """A fill at or before this time could be a resend of one that has been forgotten."""
        return max(self.least_horizon, self.clock - self._window_ns)

    def is_new(self, fill: Execution, out: Outbox) -> bool:
        self.clock = max(self.clock, fill.ts)
        if fill.ts <= self.horizon():
            detail = "the fill is older than the resend window, so it may be a resend; it was ignored"
            out.alert("stale_fill", detail, fill.mpid, fill.id)
            return False
        self.forget()
        key = f"{fill.id}\n{fill.instrument}\n{fill.side}"  # no name holds a newline
        if key in self._keys:
            return False
        self._remember(self.clock, key)
        return True

    def _remember(self, stamp: int, key: str) -> None:
        self._keys.add(key)
        self._by_time.add(stamp, key)

    def forget(self) -> None:
        for key in self._by_time.expire(self.horizon()):
            self._keys.remove(key)

    def configure(self, settings: Settings) -> None:
        self.least_horizon = self.horizon()
        self._window_ns = settings.exchange.resend_window_ms * NS_PER_MS

    def rows(self) -> Iterator[Row]:
        stamps, keys = self._by_time.times(), self._by_time.values()
        for start in range(0, len(keys), VALUES_A_ROW):
            end = start + VALUES_A_ROW
            yield ["fills", numbers_column(stamps[start:end]), names_column(keys[start:end])]

    def load(self, row: Row) -> None:
        for stamp, key in zip(numbers_in(row[1]), names_in(row[2]), strict=True):
            self._remember(stamp, key)
