"""Limits that other venues offer beside ARM's percentage. Each is off unless the member sets it.

They count the fills that ARM counts, over ARM's period, and engage ARM at or above the limit:

    contracts    contracts traded                                               Cboe
    executions   fills                                                          Cboe
    notional     price x contracts, without the contract multiplier             Cboe
    delta        |(bought calls + sold puts) - (sold calls + bought puts)|      Nasdaq, Eurex
    vega         |bought - sold|                                                Nasdaq, Eurex

A fill's weight scales it in each. Sums are whole numbers of the finest unit, so they are exact.
"""

from collections.abc import Callable
from typing import Final

from riskfuse.processors.busts import Terms
from riskfuse.processors.count import Counted, Total
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import Row
from riskfuse.processors.seen_fills import fill_key
from riskfuse.schemas.decisions import Evidence, Figures, Listed
from riskfuse.schemas.events import PRICE_DECIMALS, Execution
from riskfuse.schemas.instruments import contracts_of, is_call
from riskfuse.schemas.settings.tables import MEASURES

AT_LIMIT: Final = 1 << 32
"""The level of a sum that is equal to its limit. One level for all five lets one count test them together."""
_TENTHS: Final = 10
_UNITS: Final = [_TENTHS * 10**PRICE_DECIMALS if name == "notional" else _TENTHS for name in MEASURES]


def amounts_of(fill: Execution, tenths: int) -> list[int]:
    """What a fill adds to each of `MEASURES`. A strategy's legs are unknown, so it has no delta or vega."""
    traded, notional = contracts_of(fill) * tenths, fill.qty * tenths * abs(fill.price or 0)
    if fill.market == "complex":
        return [traded, tenths, notional, 0, 0]
    bought = traded if fill.side == "buy" else -traded
    return [traded, tenths, notional, bought if is_call(fill.instrument) else -bought, bought]


class Amounts(Counted):
    __slots__ = ("adds", "evidence")

    def __init__(self, evidence: Evidence, adds: list[int]) -> None:
        super().__init__(evidence["ts"], evidence["mpid"])
        self.evidence = evidence
        self.adds = adds

    def values(self) -> Row:
        return [self.at, self.evidence, self.adds]

    def fill_key(self) -> str:
        return fill_key(self.evidence["id"], self.evidence["instrument"], self.evidence["side"])

    def corrected(self, terms: Terms) -> "Amounts":
        qty, (traded, tenths, notional, delta, vega) = self.evidence["qty"], self.adds
        traded = tenths and terms.contracts_of(traded // tenths, qty) * tenths
        notional = notional // qty if terms.price is None else tenths * abs(terms.price)
        evidence = self.evidence.copy()
        evidence["qty"], evidence["reported_qty"] = terms.qty, evidence.get("reported_qty", qty)
        return Amounts(
            evidence, [traded, tenths, *[each * terms.qty for each in (notional, delta // qty, vega // qty)]]
        )


class LimitSums(Total[Amounts]):
    """The five sums for one MPID and class."""

    def __init__(self, limits: list[int | None]) -> None:
        self.limits = limits
        self._sums = [0] * len(MEASURES)

    def add(self, entry: Amounts, sign: int) -> None:
        for index, amount in enumerate(entry.adds):
            self._sums[index] += sign * amount

    def level(self) -> int:
        return max(self._levels(self._sums))

    def weight(self, entry: Amounts) -> int:
        return max(self._levels(entry.adds)) + 1

    def rose(self, old: Amounts, new: Amounts | None, entries: Callable[[], list[Amounts]]) -> bool:
        """Whether a sum that is at or above its limit has risen."""
        for index, level in enumerate(self._levels(self._sums)):
            before = self._sums[index] + old.adds[index] - (0 if new is None else new.adds[index])
            if level >= AT_LIMIT and abs(self._sums[index]) > abs(before):
                return True
        return False

    def emptied(self) -> "LimitSums":
        return LimitSums(self.limits)

    def _levels(self, sums: list[int]) -> list[int]:
        return [
            abs(sums[index]) * AT_LIMIT // (limit * _UNITS[index]) if limit else 0
            for index, limit in enumerate(self.limits)
        ]

    def observed(self, fills: list[Amounts], measure: str) -> float:
        """One sum of these fills, rounded half up to four decimals."""
        index = MEASURES.index(measure)
        total = sum([amounts.adds[index] for amounts in fills])
        return (abs(total) * 20_000 + _UNITS[index]) // (2 * _UNITS[index]) / 10_000

    def figures(self, entries: list[Amounts], out: Outbox) -> tuple[Figures, Listed]:
        """Describes the first measure that is at or above its limit."""
        index = [level >= AT_LIMIT for level in self._levels(self._sums)].index(True)
        measure = MEASURES[index]
        figures: Figures = {
            "counts": measure,
            "observed": self.observed(entries, measure),
            "limit": self.limits[index] or 0,
        }
        return figures, out.evidence(entries, lambda e: {**e.evidence, "adds": e.adds[index] / _UNITS[index]})
