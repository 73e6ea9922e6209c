"""The Aggregate Risk Manager: MIAX Rule 612, Sapphire Rule 517.

Each fill of a market maker's quote counts as a percentage of that quote's size. Within one MPID and
class, the percentages of the last period are summed, buys offsetting sells. When the class percentage
is equal to or above the Allowable Engagement Percentage, ARM engages: it blocks the class, pulls the
quotes, and empties the count.

A member may also weigh each fill by the other side's origin, as on MIAX Pearl, count complex fills, which
offset nothing, and set the further limits of `venue_limits`.

The test is exact. A running sum of fractions would not cost constant time, as its denominator grows
with every new quote size. So the sums are kept in fixed point, where each fill errs by less than one
unit, and fractions are used only when the sum is too near the limit for that to settle it.
"""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, Final

from mypy_extensions import mypyc_attr

from riskfuse.processors.blocks import Block
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import Row
from riskfuse.processors.venue_limits import Amounts, LimitSums, amounts_of
from riskfuse.processors.window import Window
from riskfuse.schemas.events import Execution, Record
from riskfuse.schemas.instruments import is_call
from riskfuse.schemas.settings.model import NS_PER_MS, ArmRule, fields_of, ten_thousandths
from riskfuse.schemas.settings.tables import MEASURES

COVERS: Final = ["standard_quote", "meo_order", "meo_iso_order"]
"""What counts (in the simple market), and what an ARM, class or firm block pulls and rejects."""

ADMITS: Final = ["withdrawal", "cancel"]

_STEP: Final = 1 << 96  # fixed-point units in 0.0001%
_WHOLE: Final = 100 * 10_000 * _STEP  # in one whole quote
_BUCKETS: Final = 5  # bought calls, sold calls, bought puts, sold puts, strategies
_FULL_WEIGHT: Final = 10  # in tenths


@mypyc_attr(acyclic=True)
class CountedFill:
    __slots__ = ("bucket", "counted", "id", "instrument", "qty", "share", "side", "size", "tenths")

    def __init__(self, id: str, instrument: str, side: str, qty: int, size: int, bucket: int, tenths: int):
        self.id = id
        self.instrument = instrument
        self.side = side
        self.qty = qty
        self.size = size
        self.bucket = bucket
        self.tenths = tenths  # its weight
        self.share = qty * tenths * _WHOLE // (size * _FULL_WEIGHT)
        self.counted = True  # False once it has left the sums

    def evidence(self, ts: int, mpid: str) -> Record:
        traded: Record = {
            "instrument": self.instrument,
            "side": self.side,
            "qty": self.qty,
            "size": self.size,
        }
        if self.bucket == _BUCKETS - 1:
            traded["market"] = "complex"
        if self.tenths != _FULL_WEIGHT:
            traded["weight"] = self.tenths / _FULL_WEIGHT
        return {"type": "execution", "ts": ts, "mpid": mpid, "id": self.id, **traded}


def bucket_of(market: str | None, instrument: str, side: str) -> int:
    if market == "complex":
        return _BUCKETS - 1
    return (0 if is_call(instrument) else 2) + (1 if side == "sell" else 0)


def class_percentage(netting: str, sums: list[Any]) -> Any:
    """In whatever numbers the sums are: fixed point or fractions."""
    bought_calls, sold_calls, bought_puts, sold_puts, strategies = sums
    if netting == "by_type":
        return abs(bought_calls - sold_calls) + abs(bought_puts - sold_puts) + strategies
    if netting == "class":
        return abs(bought_calls + bought_puts - sold_calls - sold_puts) + strategies
    return bought_calls + sold_calls + bought_puts + sold_puts + strategies


class ArmCount:
    """The counting program for one MPID and class."""

    __slots__ = ("_by_side", "_fills", "_limit", "_sums", "_tally", "rule")

    def __init__(self, rule: ArmRule) -> None:
        self.rule = rule
        self._limit = ten_thousandths(rule.percent) * _STEP
        self._fills: Window[CountedFill] = Window()
        self._by_side: dict[tuple[str, str], Window[CountedFill]] = {}  # only for `reset_on_quote`
        self._sums = [0] * _BUCKETS
        self._tally = LimitSums() if any(rule.limits()) else None

    @property
    def end(self) -> int:
        return self._fills.end

    def add(self, fill: Execution, size: int, out: Outbox) -> bool:
        """Counts a fill, unless it is so late that the window has passed it."""
        period_ns = self.rule.period_ms * NS_PER_MS
        if self._fills.has_passed(fill.ts, period_ns):
            return False
        bucket, tenths = bucket_of(fill.market, fill.instrument, fill.side), self._tenths(fill, out)
        counted = CountedFill(fill.id, fill.instrument, fill.side, fill.qty, size, bucket, tenths)
        self._enter(fill.ts, counted)
        if self._tally is not None:
            if self.rule.notional and fill.price is None:
                out.alert(
                    "unknown_price", "the fill has no price, so it adds no notional", fill.mpid, fill.id
                )
            self._tally.add(fill.ts, amounts_of(fill, tenths, counted.evidence(fill.ts, fill.mpid)))
        self._expire(self._fills.end - period_ns)
        return True

    def _tenths(self, fill: Execution, out: Outbox) -> int:
        weights = self.rule.weights
        if not weights:
            return _FULL_WEIGHT
        if fill.contra is None:
            out.alert("unknown_contra", "the fill has no contra, so it weighs 1", fill.mpid, fill.id)
        return round(weights.get(fill.contra or "", 1.0) * _FULL_WEIGHT)

    def test(self, mpid: str, klass: str, out: Outbox) -> Block | None:
        """Returns the pattern of the block if a limit is reached. The percentage is tested first."""
        if self._reached_percent():
            figures: Record = {"observed": self._rounded(self._sums), "limit": self.rule.percent}
            evidence = out.evidence(self._counted(), lambda entry: entry[1].evidence(entry[0], mpid))
        elif self._tally is not None and (measure := self._tally.reached(self.rule)):
            limit = self.rule.limits()[MEASURES.index(measure)]
            figures = {"counts": measure, "observed": self._tally.observed(measure), "limit": limit}
            evidence = out.evidence(self._tally.evidence(measure), dict)
        else:
            return None
        scope: Record = {"mpid": mpid, "class": klass}
        return out.trigger(
            "arm", scope | figures | {"settings": fields_of(self.rule)} | evidence, COVERS, ADMITS
        )

    def _reached_percent(self) -> bool:
        distance: int = class_percentage(self.rule.netting, self._sums) - self._limit
        if abs(distance) >= len(self._fills):
            return distance >= 0
        return self._exact() * _WHOLE >= self._limit

    def _rounded(self, sums: list[int]) -> float:
        """The class percentage, rounded half up to four decimals."""
        at_most: int = class_percentage(self.rule.netting, sums) + len(self._fills)
        return (at_most + _STEP // 2) // _STEP / 10_000

    def forget_side(self, instrument: str, side: str, until: int) -> None:
        """`reset_on_quote`, for the percentage alone. A fill that overtook the quote is newer, and stays."""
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
        was_filing, self.rule = self.rule.reset_on_quote, rule
        self._limit = ten_thousandths(rule.percent) * _STEP
        if rule.reset_on_quote != was_filing:
            self._by_side = {}
            for at, fill in self._counted() if rule.reset_on_quote else ():
                self._file_by_side(at, fill)
        self._tally = (self._tally or LimitSums()) if any(rule.limits()) else None

    def observed_at(self, ts: int, measure: str | None = None) -> float:
        """What is left of the percentage, or of a measure, at a later time. It changes nothing."""
        cutoff, sums = ts - self.rule.period_ms * NS_PER_MS, list(self._sums)
        if measure is not None:
            return self._tally.observed(measure, cutoff) if self._tally else 0.0
        for fill in self._fills.due(cutoff):
            if fill.counted:
                sums[fill.bucket] -= fill.share
        return self._rounded(sums)

    def _enter(self, ts: int, fill: CountedFill) -> None:
        self._fills.add(ts, fill)
        self._sums[fill.bucket] += fill.share
        if self.rule.reset_on_quote:
            self._file_by_side(ts, fill)

    def _file_by_side(self, ts: int, fill: CountedFill) -> None:
        window = self._by_side.get((fill.instrument, fill.side))
        if window is None:
            window = self._by_side[fill.instrument, fill.side] = Window()
        window.add(ts, fill)

    def _expire(self, cutoff: int) -> None:
        for fill in self._fills.expire(cutoff):
            if fill.counted and self.rule.reset_on_quote:
                self.forget_side(fill.instrument, fill.side, cutoff)
            elif fill.counted:
                self._sums[fill.bucket] -= fill.share
        if self._tally is not None:
            self._tally.expire(cutoff)

    def _counted(self) -> list[tuple[int, CountedFill]]:
        return [entry for entry in self._fills.entries() if entry[1].counted]

    def _exact(self) -> Fraction:
        quantities: Counter[tuple[int, int]] = Counter()
        for _, fill in self._counted():
            quantities[fill.bucket, fill.size] += fill.qty * fill.tenths
        sums = [Fraction(0)] * _BUCKETS
        for (bucket, size), qty in quantities.items():
            sums[bucket] += Fraction(qty, size * _FULL_WEIGHT)
        return Fraction(class_percentage(self.rule.netting, sums))

    def rows(self, klass: str) -> Iterator[Row]:
        for ts, fill in self._counted():
            traded = [fill.id, fill.instrument, fill.side, fill.qty, fill.size, fill.bucket, fill.tenths]
            yield ["arm_fill", klass, ts, *traded]
        if self._tally is not None:
            yield from self._tally.rows(klass)
        yield ["arm_end", klass, self._fills.end]

    def load(self, row: Row) -> None:
        if row[0] == "arm_fill":
            self._enter(row[2], CountedFill(*row[3:]))
        elif row[0] == "arm_amounts" and self._tally is not None:
            self._tally.add(row[2], Amounts(row[3], row[4]))
        else:
            self._fills.end = row[2]
