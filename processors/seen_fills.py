"""One flow's memory of its recent fills, which tells a resend from a new fill."""

from collections import OrderedDict
from collections.abc import Iterator
from typing import Final

from mypy_extensions import mypyc_attr

from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import (
    VALUES_A_ROW,
    Deferred,
    Row,
    names_column,
    names_in,
    numbers_column,
    numbers_in,
)
from riskfuse.processors.versions import Rules
from riskfuse.processors.window import Frozen, Timed, Window
from riskfuse.schemas.events import Execution
from riskfuse.schemas.settings.model import NS_PER_MS, Settings

_ANY_QTY: Final = 0  # version 1 did not compare quantities, and so did not keep them


def fill_key(id: str, instrument: str, side: str) -> str:
    """What names a fill within its flow. The legs of one match may share an id."""
    return f"{id}\n{instrument}\n{side}"  # no name holds a newline


@mypyc_attr(acyclic=True)
class _Seen(Timed):
    """It is dated by the clock when the fill was first seen."""

    __slots__ = ("key", "qty")

    def __init__(self, at: int, key: str, qty: int) -> None:
        super().__init__(at)
        self.key = key
        self.qty = qty


@mypyc_attr(acyclic=True)
class _SavedFills(Deferred):
    def __init__(self, fills: Frozen[_Seen]) -> None:
        self._fills = fills

    def rows(self) -> Iterator[Row]:
        for run in self._fills.runs(VALUES_A_ROW):
            stamps, quantities = [seen.at for seen in run], [seen.qty for seen in run]
            keys = names_column([seen.key for seen in run])
            yield ["fills", numbers_column(stamps), keys, numbers_column(quantities)]


class SeenFills:
    def __init__(self, settings: Settings, rules: Rules) -> None:
        self.clock = 0  # the resend window looks back from here
        self.least_horizon = 0  # so that a longer window cannot reach back to what was forgotten
        self._by_fills = rules.resends_go_by_fills
        self._window_ns = settings.exchange.resend_window_ms * NS_PER_MS
        self._keys: dict[str, int] = {}  # each is an id, an instrument and a side, with its first quantity
        self._reused: dict[str, OrderedDict[int, None]] = {}  # its later quantities, oldest first
        self._by_time: Window[_Seen] = Window()

    def note_other_event(self, ts: int) -> None:
        """In version 1, a flow's quotes and orders move the resend window too."""
        if not self._by_fills and ts > self.clock:
            self.clock = ts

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
        key = fill_key(fill.id, fill.instrument, fill.side)
        if (qty := self._keys.get(key)) is not None:
            if qty in (fill.qty, _ANY_QTY) or fill.qty in self._reused.get(key, ()):
                out.resends += 1
                return False
            detail = (
                f"a recent fill had this id and a quantity of {qty:,}, not {fill.qty:,}; both were counted"
            )
            out.alert("reused_fill_id", detail, fill.mpid, fill.id)
        self._remember(self.clock, key, fill.qty if self._by_fills else _ANY_QTY)
        return True

    def has(self, key: str) -> bool:
        self.forget()
        return key in self._keys

    def _remember(self, stamp: int, key: str, qty: int) -> None:
        if self._keys.setdefault(key, qty) != qty:
            self._reused.setdefault(key, OrderedDict())[qty] = None
        self._by_time.add(_Seen(stamp, key, qty))

    def forget(self) -> None:
        while (seen := self._by_time.pop_expired(self.horizon())) is not None:
            key = seen.key
            later = self._reused.get(key)
            if later is None:
                del self._keys[key]
                continue
            self._keys[key] = later.popitem(last=False)[0]
            if not later:
                del self._reused[key]

    def configure(self, settings: Settings) -> None:
        self.least_horizon = self.horizon()
        self._window_ns = settings.exchange.resend_window_ms * NS_PER_MS

    def rows(self) -> Iterator[Row]:
        yield [_SavedFills(self._by_time.frozen())]

    def load(self, row: Row) -> None:
        stamps, keys = numbers_in(row[1]), names_in(row[2])
        quantities = numbers_in(row[3]) if len(row) > 3 else [_ANY_QTY] * len(keys)
        for stamp, key, qty in zip(stamps, keys, quantities, strict=True):
            self._remember(stamp, key, qty)
