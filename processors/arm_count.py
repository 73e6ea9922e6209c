"""ARM's arithmetic: the class percentage of one MPID and class, and the further limits beside it.

The comparison is exact. A running sum of fractions would not cost constant time, because its denominator
grows with every new quote size. So the sums are kept in fixed point, where each fill errs by less than one
unit, and fractions are kept only once a sum has come too near the limit for that to settle it.
"""

from collections.abc import Callable, Iterator
from fractions import Fraction
from math import lcm
from typing import Final

from mypy_extensions import mypyc_attr

from riskfuse.processors.busts import Terms
from riskfuse.processors.count import Correction, Count, Counted, FrozenCount, Total
from riskfuse.processors.late_count import new_count
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import Deferred, Row, unknown_row
from riskfuse.processors.seen_fills import fill_key
from riskfuse.processors.venue_limits import AT_LIMIT, Amounts, LimitSums, amounts_of
from riskfuse.processors.window import Window
from riskfuse.schemas.decisions import Evidence, Figures, Listed, TriggerBody, trigger_body
from riskfuse.schemas.events import Execution, Side
from riskfuse.schemas.instruments import is_call
from riskfuse.schemas.settings.model import NS_PER_MS, ArmRule, fields_of, ten_thousandths

BUCKETS: Final = ("bought_calls", "sold_calls", "bought_puts", "sold_puts", "strategies")
_STRATEGIES: Final = 4
_STEP: Final = 1 << 24  # fixed-point units in 0.0001%; so few that the usual sums fit a machine word
_WHOLE: Final = 100 * 10_000 * _STEP  # in one whole quote
_FULL_WEIGHT: Final = 10  # in tenths


def bucket_of(market: str | None, instrument: str, side: Side) -> int:
    """An index into `BUCKETS`."""
    if market == "complex":
        return _STRATEGIES
    return (0 if is_call(instrument) else 2) + (1 if side == "sell" else 0)


def _class_percentage(
    netting: str, bought_calls: int, sold_calls: int, bought_puts: int, sold_puts: int, strategies: int
) -> int:
    """Rule 612(b)(3): buys offset sells. The sums may be in any one unit."""
    if netting == "by_type":
        return abs(bought_calls - sold_calls) + abs(bought_puts - sold_puts) + strategies
    if netting == "class":
        return abs(bought_calls + bought_puts - sold_calls - sold_puts) + strategies
    return bought_calls + sold_calls + bought_puts + sold_puts + strategies


def class_percentage(netting: str, sums: list[Fraction]) -> Fraction:
    """The same, exactly. There is a sum for each of `BUCKETS`."""
    unit = lcm(*[each.denominator for each in sums])
    whole = [each.numerator * (unit // each.denominator) for each in sums]
    return Fraction(_class_percentage(netting, whole[0], whole[1], whole[2], whole[3], whole[4]), unit)


@mypyc_attr(acyclic=True)
class CountedFill(Counted):
    __slots__ = ("bucket", "id", "instrument", "qty", "reported", "share", "side", "size", "tenths")

    def __init__(
        self,
        at: int,
        mpid: str,
        id: str,
        instrument: str,
        side: Side,
        qty: int,
        size: int,
        bucket: int,
        tenths: int,
        reported: int = 0,
    ) -> None:
        super().__init__(at, mpid)
        self.id = id
        self.instrument = instrument
        self.side = side
        self.qty = qty
        self.size = size
        self.bucket = bucket
        self.tenths = tenths  # its weight, by the other side's origin, as on MIAX Pearl
        self.reported = reported  # the quantity before the first correction, or 0 if there was none
        self.share = qty * tenths * _WHOLE // (size * _FULL_WEIGHT)

    def values(self) -> Row:
        values = [self.at, self.id, self.instrument, self.side, self.qty, self.size, self.bucket, self.tenths]
        return [*values, self.reported] if self.reported else values

    def fill_key(self) -> str:
        return fill_key(self.id, self.instrument, self.side)

    def corrected(self, terms: Terms) -> "CountedFill":
        """It stays a share of the size that it was first divided by."""
        return CountedFill(
            self.at,
            self.mpid,
            self.id,
            self.instrument,
            self.side,
            terms.qty,
            self.size,
            self.bucket,
            self.tenths,
            self.reported or self.qty,
        )

    def evidence(self) -> Evidence:
        fill: Evidence = {"type": "execution", "ts": self.at, "mpid": self.mpid, "id": self.id}
        fill["instrument"], fill["side"], fill["qty"], fill["size"] = (
            self.instrument,
            self.side,
            self.qty,
            self.size,
        )
        if self.bucket == _STRATEGIES:
            fill["market"] = "complex"
        if self.tenths != _FULL_WEIGHT:
            fill["weight"] = self.tenths / _FULL_WEIGHT
        if self.reported:
            fill["reported_qty"] = self.reported
        return fill


class Percentages(Total[CountedFill]):
    def __init__(self, netting: str) -> None:
        self.netting = netting
        self._bought_calls = self._sold_calls = self._bought_puts = self._sold_puts = self._strategies = 0
        self._fills = 0  # which is also the most that the sums can be wrong by
        self._exact: list[Fraction] | None = None

    def change_netting(self, netting: str) -> None:
        self.netting, self._exact = netting, None

    def add(self, entry: CountedFill, sign: int) -> None:
        share = entry.share if sign > 0 else -entry.share
        if entry.bucket == 0:
            self._bought_calls += share
        elif entry.bucket == 1:
            self._sold_calls += share
        elif entry.bucket == 2:
            self._bought_puts += share
        elif entry.bucket == 3:
            self._sold_puts += share
        else:
            self._strategies += share
        self._fills += sign
        if self._exact is not None:
            self._add_exactly(self._exact, entry, sign)

    def _add_exactly(self, sums: list[Fraction], fill: CountedFill, sign: int) -> None:
        """What offsets goes into one sum, so that fills which cancel out leave the denominator small."""
        bucket = fill.bucket
        if self.netting != "none" and bucket != _STRATEGIES:
            sign = -sign if fill.side == "sell" else sign
            bucket = 0 if self.netting == "class" else bucket_of(None, fill.instrument, "buy")
        sums[bucket] += Fraction(sign * fill.qty * fill.tenths, fill.size * _FULL_WEIGHT)

    def _exact_sums(self, fills: list[CountedFill]) -> list[Fraction]:
        sums = [Fraction(0)] * len(BUCKETS)
        for fill in fills:
            self._add_exactly(sums, fill, 1)
        return sums

    def level(self) -> int:
        return self._fills + _class_percentage(
            self.netting,
            self._bought_calls,
            self._sold_calls,
            self._bought_puts,
            self._sold_puts,
            self._strategies,
        )

    def weight(self, entry: CountedFill) -> int:
        return entry.share + 1

    def confirms(self, threshold: int, entries: Callable[[], list[CountedFill]]) -> bool:
        if self.level() - 2 * self._fills >= threshold:
            return True
        if self._exact is None:
            self._exact = self._exact_sums(entries())
        return class_percentage(self.netting, self._exact) * _WHOLE >= threshold

    def rose(
        self, old: CountedFill, new: CountedFill | None, entries: Callable[[], list[CountedFill]]
    ) -> bool:
        sums = self._exact_sums(entries())
        after = class_percentage(self.netting, sums)
        self._add_exactly(sums, old, 1)
        if new is not None:
            self._add_exactly(sums, new, -1)
        return after > class_percentage(self.netting, sums)

    def emptied(self) -> "Percentages":
        return Percentages(self.netting)

    def observed(self, fills: list[CountedFill]) -> float:
        """The class percentage of these fills, rounded half up to four decimals."""
        total = self.emptied()
        for fill in fills:
            total.add(fill, 1)
        at_most = total.level() + _STEP // 2
        if at_most // _STEP != (at_most - 2 * len(fills)) // _STEP:
            at_most = int(class_percentage(self.netting, self._exact_sums(fills)) * _WHOLE) + _STEP // 2
        return at_most // _STEP / 10_000


@mypyc_attr(acyclic=True)
class _SavedCount(Deferred):
    def __init__(self, klass: str, fills: FrozenCount, amounts: FrozenCount | None) -> None:
        self._klass = klass
        self._fills = fills
        self._amounts = amounts

    def rows(self) -> Iterator[Row]:
        for run in self._fills.runs():
            yield ["arm_fills", self._klass, run]
        if self._amounts is not None:
            for run in self._amounts.runs():
                yield from [["arm_amounts", self._klass, *values] for values in run]
        yield ["arm_end", self._klass, self._fills.end, *self._fills.marks()]


class Corrections:
    """What one bust has changed in an `ArmCount`."""

    def __init__(self) -> None:
        self.fill: Correction[CountedFill] | None = None
        self.amounts: Correction[Amounts] | None = None


@mypyc_attr(acyclic=True)
class ArmCount:
    """The counting program for one MPID and class."""

    def __init__(self, mpid: str, klass: str, rule: ArmRule, lateness_ns: int) -> None:
        self.mpid = mpid
        self.klass = klass
        self.rule = rule
        self._limit = 0
        self._reach_ns = 0  # how far back a fill can still be in the count
        self._fills: Count[CountedFill, Percentages] = new_count(
            Percentages(rule.netting), rule.period_ms * NS_PER_MS, lateness_ns
        )
        self._amounts: Count[Amounts, LimitSums] | None = None  # only while one of the further limits is set
        self._by_side: dict[tuple[str, Side], Window[CountedFill]] = {}  # only for `reset_on_quote`
        self._last_fill: CountedFill | None = None
        self._last_amounts: Amounts | None = None
        self.change_rule(rule, lateness_ns, 0)

    @property
    def end(self) -> int:
        return self._fills.end

    def newest(self) -> int:
        return self._fills.newest()

    def add(self, fill: Execution, size: int, terms: Terms | None, out: Outbox) -> bool:
        """Counts a fill, on the terms of a correction that came first. Returns False if it came too late."""
        weights, bucket = self.rule.weights, bucket_of(fill.market, fill.instrument, fill.side)
        tenths = round(weights.get(fill.contra or "", 1.0) * _FULL_WEIGHT) if weights else _FULL_WEIGHT
        counted = CountedFill(
            fill.ts, self.mpid, fill.id, fill.instrument, fill.side, fill.qty, size, bucket, tenths
        )
        as_reported = counted
        if terms is not None:
            counted = counted.corrected(terms)
        if not self._fills.add(counted):
            return False
        self._last_fill = counted
        self._file_by_side(counted, forget_until=fill.ts - self._reach_ns)
        if weights and fill.contra is None:
            out.alert("unknown_contra", "the fill has no contra, so it weighs 1", fill.mpid, fill.id)
        if self._amounts is not None:
            if self.rule.notional and fill.price is None:
                out.alert(
                    "unknown_price", "the fill has no price, so it adds no notional", fill.mpid, fill.id
                )
            amounts = Amounts(as_reported.evidence(), amounts_of(fill, tenths))
            self._last_amounts = amounts if terms is None else amounts.corrected(terms)
            self._amounts.add(self._last_amounts)
        return True

    def at_or_above_limit(self, out: Outbox) -> TriggerBody | None:
        """Describes the limit that the last fill has reached, if any. The percentage is tested first."""
        fill, amounts = self._last_fill, self._last_amounts
        if fill is not None and (reached := self._fills.reaching(fill, self._limit)):
            return self._percent_trigger(reached[0], reached[1], out)
        if self._amounts is not None and amounts and (further := self._amounts.reaching(amounts, AT_LIMIT)):
            return self._trigger(*further[0].figures(further[1], out))
        return None

    def _percent_trigger(self, total: Percentages, fills: list[CountedFill], out: Outbox) -> TriggerBody:
        figures: Figures = {"observed": total.observed(fills), "limit": self.rule.percent}
        return self._trigger(figures, out.evidence(fills, CountedFill.evidence))

    def _trigger(self, figures: Figures, listed: Listed) -> TriggerBody:
        return trigger_body({"mpid": self.mpid, "class": self.klass}, figures, fields_of(self.rule), listed)

    def holds(self, key: str, horizon: int) -> bool:
        """Whether it has this fill in a window that ends after `horizon`, which a new fill can still join."""
        found: Counted | None = self._fills.find(self.mpid, key)
        if found is None and self._amounts is not None:  # `reset_on_quote` leaves it there
            found = self._amounts.find(self.mpid, key)
        return found is not None and found.at > horizon - self._fills.period_ns

    def correct(self, key: str, terms: Terms, ts: int) -> Corrections:
        """Removes or corrects a fill, in the percentage and in the further limits."""
        made = Corrections()
        if (fill := self._fills.find(self.mpid, key)) is not None:
            made.fill = Correction(fill, fill.corrected(terms) if terms.qty else None, ts)
            self._fills.correct(made.fill)
            side = self._by_side.get((fill.instrument, fill.side))
            if side is not None and side.has(fill):
                side.replace(fill, made.fill.new)
        if self._amounts is not None and (amounts := self._amounts.find(self.mpid, key)) is not None:
            made.amounts = Correction(amounts, amounts.corrected(terms) if terms.qty else None, ts)
            self._amounts.correct(made.amounts)
        return made

    def raised_to_limit(self, made: Corrections, out: Outbox) -> TriggerBody | None:
        """As `at_or_above_limit`, for a count that a bust has raised."""
        if made.fill is not None and (reached := self._fills.raised_to(made.fill, self._limit)):
            return self._percent_trigger(reached[0], reached[1], out)
        amounts = self._amounts
        if amounts is not None and made.amounts and (further := amounts.raised_to(made.amounts, AT_LIMIT)):
            return self._trigger(*further[0].figures(further[1], out))
        return None

    def observed_at(self, ts: int, measure: str | None = None) -> float:
        """What is left of the percentage, or of a further measure, at a later time. It changes nothing."""
        if measure is None:
            return self._fills.total.observed(self._fills.left_at(ts))
        amounts = self._amounts
        return 0.0 if amounts is None else amounts.total.observed(amounts.left_at(ts), measure)

    def forget_side(self, instrument: str, side: Side, until: int) -> None:
        """`reset_on_quote`, for the percentage alone. A fill that overtook the quote is newer, and stays."""
        window = self._by_side.get((instrument, side))
        if window is not None:
            while (fill := window.pop_expired(until)) is not None:
                self._fills.withdraw(fill)
            if not window:
                del self._by_side[instrument, side]

    def _file_by_side(self, fill: CountedFill, forget_until: int = 0) -> None:
        if self.rule.reset_on_quote:
            window = self._by_side.setdefault((fill.instrument, fill.side), Window())
            window.expire(forget_until)
            window.add(fill)

    def empty(self) -> None:
        self._fills.empty()
        self._by_side = {}
        if self._amounts is not None:
            self._amounts.empty()

    def start_from(self, ts: int) -> None:
        """Notes a reset or the end of the day. A fill that this leaves out adds to no limit."""
        self._fills.start_from(ts)

    def change_rule(self, rule: ArmRule, lateness_ns: int, ts: int) -> None:
        was_filing, self.rule, period_ns = self.rule.reset_on_quote, rule, rule.period_ms * NS_PER_MS
        self._limit, self._reach_ns = ten_thousandths(rule.percent) * _STEP, period_ns + lateness_ns
        self._fills.total.change_netting(rule.netting)
        self._fills.configure(period_ns, lateness_ns, ts)
        if rule.reset_on_quote != was_filing:
            self._by_side = {}
            for fill in self._fills.kept():
                self._file_by_side(fill)
        if not any(rule.limits()):
            self._amounts = None
        elif self._amounts is None:
            self._amounts = new_count(LimitSums(rule.limits()), period_ns, lateness_ns)
            self._amounts.end = self.end
        else:
            self._amounts.total.limits = rule.limits()
            self._amounts.configure(period_ns, lateness_ns, ts)

    def frozen(self) -> Deferred:
        return _SavedCount(
            self.klass, self._fills.frozen(), None if self._amounts is None else self._amounts.frozen()
        )

    def load(self, row: Row) -> None:
        if row[0] in ("arm_fills", "arm_fill"):  # release 0.1.0 saved a row for each
            for values in row[2] if row[0] == "arm_fills" else [row[2:]]:
                fill = CountedFill(values[0], self.mpid, *values[1:])
                self._fills.restore(fill)
                self._file_by_side(fill)
        elif row[0] == "arm_amounts" and self._amounts is not None:
            self._amounts.restore(Amounts(row[3], row[4]))
        elif row[0] == "arm_end":
            self._fills.finish_loading(row[2], row[3:])
            if self._amounts is not None:
                self._amounts.finish_loading(row[2], [])
        else:
            raise unknown_row(row)
