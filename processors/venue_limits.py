"""Limits that other venues offer beside ARM's percentage. Each is off unless the member sets it.

They count the fills that ARM counts, over ARM's period, and engage ARM at or above the limit:

    contracts    contracts traded                                               Cboe
    executions   fills                                                          Cboe
    notional     price x contracts, without the contract multiplier             Cboe
    delta        |(bought calls + sold puts) - (sold calls + bought puts)|      Nasdaq, Eurex
    vega         |bought - sold|                                                Nasdaq, Eurex

A fill's weight scales it in each. Sums are whole numbers of the finest unit, so they are exact.
"""

from collections.abc import Iterator
from typing import Final

from riskfuse.processors.rows import Row
from riskfuse.processors.window import Window
from riskfuse.schemas.events import PRICE_DECIMALS, Execution, Record
from riskfuse.schemas.instruments import is_call
from riskfuse.schemas.settings.model import ArmRule
from riskfuse.schemas.settings.tables import MEASURES

_TENTHS: Final = 10
_UNITS: Final = [_TENTHS * 10**PRICE_DECIMALS if name == "notional" else _TENTHS for name in MEASURES]


class Amounts:
    """What one fill adds to each measure, in the order of `MEASURES`."""

    __slots__ = ("adds", "evidence")

    def __init__(self, evidence: Record, adds: list[int]) -> None:
        self.evidence = evidence
        self.adds = adds


def amounts_of(fill: Execution, tenths: int, evidence: Record) -> Amounts:
    """A strategy's legs are not known, so it adds nothing to delta or vega."""
    traded, notional = fill.qty * tenths, fill.qty * tenths * abs(fill.price or 0)
    if fill.market == "complex":
        return Amounts(evidence, [(fill.contracts or fill.qty) * tenths, tenths, notional, 0, 0])
    bought = traded if fill.side == "buy" else -traded
    return Amounts(
        evidence, [traded, tenths, notional, bought if is_call(fill.instrument) else -bought, bought]
    )


class LimitSums:
    """The five sums for one MPID and class."""

    __slots__ = ("_fills", "_sums")

    def __init__(self) -> None:
        self._fills: Window[Amounts] = Window()
        self._sums = [0] * len(MEASURES)

    def add(self, ts: int, amounts: Amounts) -> None:
        self._fills.add(ts, amounts)
        _add(self._sums, amounts, 1)

    def expire(self, cutoff: int) -> None:
        for amounts in self._fills.expire(cutoff):
            _add(self._sums, amounts, -1)

    def reached(self, rule: ArmRule) -> str | None:
        """The first measure that is at or above its limit."""
        for index, limit in enumerate(rule.limits()):
            if limit and abs(self._sums[index]) >= limit * _UNITS[index]:
                return MEASURES[index]
        return None

    def observed(self, measure: str, cutoff: int = 0) -> float:
        """Rounded half up to four decimals, and less the fills at or before `cutoff`."""
        index = MEASURES.index(measure)
        total = self._sums[index] - sum([amounts.adds[index] for amounts in self._fills.due(cutoff)])
        return (abs(total) * 20_000 + _UNITS[index]) // (2 * _UNITS[index]) / 10_000

    def evidence(self, measure: str) -> list[Record]:
        index = MEASURES.index(measure)
        return [
            fill.evidence | {"adds": fill.adds[index] / _UNITS[index]} for _, fill in self._fills.entries()
        ]

    def rows(self, klass: str) -> Iterator[Row]:
        for ts, amounts in self._fills.entries():
            yield ["arm_amounts", klass, ts, amounts.evidence, amounts.adds]


def _add(sums: list[int], amounts: Amounts, sign: int) -> None:
    for index, amount in enumerate(amounts.adds):
        sums[index] += sign * amount
