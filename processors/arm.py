"""The Aggregate Risk Manager: MIAX Rule 612, Sapphire Rule 517.

Each fill of a market maker's quote counts as a percentage of that quote's size. Within one MPID and
class, the percentages of the last period are summed, buys offsetting sells. When the class percentage
is equal to or above the Allowable Engagement Percentage, ARM engages: it blocks the class, pulls the
quotes, and empties the count.

The test is exact. A running sum of fractions would not cost constant time, as its denominator grows
with every new quote size. So the sums are kept in fixed point, where each fill errs by less than one
unit, and fractions are used only when the sum is too near the limit for that to settle it.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from fractions import Fraction
from typing import Any, Final

from processors.blocks import Block
from processors.outbox import Outbox
from processors.window import Row, Window
from schemas.events import Record
from schemas.settings import NS_PER_MS, ArmRule, ten_thousandths
from schemas.symbols import is_call

COVERS: Final = ["standard_quote", "meo_order", "meo_iso_order"]
"""What counts (in the simple market), and what an ARM, class or firm block pulls and rejects."""

ADMITS: Final = ["withdrawal", "cancel"]

_STEP: Final = 1 << 96  # fixed-point units in 0.0001%
_WHOLE: Final = 100 * 10_000 * _STEP  # in one whole quote


class CountedFill:
    __slots__ = ("bucket", "counted", "id", "instrument", "qty", "share", "side", "size")

    def __init__(self, id: str, instrument: str, side: str, qty: int, size: int) -> None:
        self.id = id
        self.instrument = instrument
        self.side = side
        self.qty = qty
        self.size = size
        self.bucket = (0 if is_call(instrument) else 2) + (1 if side == "sell" else 0)
        self.share = qty * _WHOLE // size
        self.counted = True  # False once it has left the sums


def class_percentage(netting: str, sums: list[Any]) -> Any:
    """In whatever numbers the sums are: fixed point or fractions."""
    bought_calls, sold_calls, bought_puts, sold_puts = sums
    if netting == "by_type":
        return abs(bought_calls - sold_calls) + abs(bought_puts - sold_puts)
    if netting == "class":
        return abs(bought_calls + bought_puts - sold_calls - sold_puts)
    return bought_calls + sold_calls + bought_puts + sold_puts


class ArmCount:
    """The counting program for one MPID and class."""

    __slots__ = ("_by_side", "_fills", "_sums", "rule")

    def __init__(self, rule: ArmRule) -> None:
        self.rule = rule
        self._fills: Window[CountedFill] = Window()
        self._by_side: dict[tuple[str, str], Window[CountedFill]] = {}
        self._sums = [0, 0, 0, 0]

    @property
    def end(self) -> int:
        return self._fills.end

    def add(self, ts: int, fill: CountedFill) -> bool:
        """Counts a fill, unless it is so late that the window has passed it."""
        period_ns = self.rule.period_ms * NS_PER_MS
        if self._fills.has_passed(ts, period_ns):
            return False
        self._enter(ts, fill)
        self._expire(self._fills.end - period_ns)
        return True

    def reached_limit(self) -> bool:
        limit = ten_thousandths(self.rule.percent) * _STEP
        distance: int = class_percentage(self.rule.netting, self._sums) - limit
        if abs(distance) >= len(self._fills):
            return distance >= 0
        return self._exact() * _WHOLE >= limit

    def observed(self) -> float:
        """The class percentage, rounded half up to four decimals."""
        return self._rounded(self._sums)

    def _rounded(self, sums: list[int]) -> float:
        at_most: int = class_percentage(self.rule.netting, sums) + len(self._fills)
        return (at_most + _STEP // 2) // _STEP / 10_000

    def engage(self, mpid: str, klass: str, out: Outbox) -> Block:
        def describe(entry: tuple[int, CountedFill]) -> Record:
            ts, fill = entry
            traded = {"instrument": fill.instrument, "side": fill.side, "qty": fill.qty, "size": fill.size}
            return {"type": "execution", "ts": ts, "mpid": mpid, "id": fill.id, **traded}

        figures = {"observed": self.observed(), "limit": self.rule.percent, "settings": asdict(self.rule)}
        fields = {"mpid": mpid, "class": klass} | figures | out.evidence(self._counted(), describe)
        return out.trigger("arm", fields, COVERS, ADMITS)

    def forget_side(self, instrument: str, side: str, until: int) -> None:
        """`reset_on_quote`. A fill that overtook the quote is newer than it, and stays."""
        window = self._by_side.get((instrument, side))
        if window is not None:
            for fill in window.expire(until):
                fill.counted = False
                self._sums[fill.bucket] -= fill.share
            if not window:
                del self._by_side[instrument, side]

    def change_rule(self, rule: ArmRule, ts: int) -> None:
        if rule.period_ms > self.rule.period_ms:  # entries that had left the window stay gone
            self._expire(ts - self.rule.period_ms * NS_PER_MS)
        self.rule = rule

    def observed_at(self, ts: int) -> float:
        """What is left of the class percentage at a later time. For reports; it changes nothing."""
        sums = list(self._sums)
        for fill in self._fills.due(ts - self.rule.period_ms * NS_PER_MS):
            if fill.counted:
                sums[fill.bucket] -= fill.share
        return self._rounded(sums)

    def _enter(self, ts: int, fill: CountedFill) -> None:
        self._fills.add(ts, fill)
        window = self._by_side.get((fill.instrument, fill.side))
        if window is None:
            window = self._by_side[fill.instrument, fill.side] = Window()
        window.add(ts, fill)
        self._sums[fill.bucket] += fill.share

    def _expire(self, cutoff: int) -> None:
        for fill in self._fills.expire(cutoff):
            if fill.counted:
                self.forget_side(fill.instrument, fill.side, cutoff)

    def _counted(self) -> list[tuple[int, CountedFill]]:
        return [entry for entry in self._fills.entries() if entry[1].counted]

    def _exact(self) -> Fraction:
        quantities: Counter[tuple[int, int]] = Counter()
        for _, fill in self._counted():
            quantities[fill.bucket, fill.size] += fill.qty
        sums = [Fraction(0)] * 4
        for (bucket, size), qty in quantities.items():
            sums[bucket] += Fraction(qty, size)
        return Fraction(class_percentage(self.rule.netting, sums))

    def rows(self, klass: str) -> Iterator[Row]:
        for ts, fill in self._counted():
            yield ["arm_fill", klass, ts, fill.id, fill.instrument, fill.side, fill.qty, fill.size]
        yield ["arm_end", klass, self._fills.end]

    def load(self, row: Row) -> None:
        if row[0] == "arm_fill":
            self._enter(row[2], CountedFill(*row[3:]))
        else:
            self._fills.end = row[2]
