"""Warns of fills whose prices seem not to be in dollars, which would inflate a notional limit's count."""

from typing import Final

from riskfuse._files.warnings import FileWarnings
from riskfuse.schemas.events import PRICE_DECIMALS, Execution

_DOLLAR: Final[int] = 10**PRICE_DECIMALS
_STRIKE_UNIT: Final[int] = _DOLLAR // 1_000
_PRICE_MAX: Final[int] = 100_000 * _DOLLAR  # above every strike
_REMARK: Final = (
    "the price is too high for its option, yet is counted as dollars; if it is in cents or billionths, "
    "give --scale price=0.01 or price=1e-9"
)


class OddPrices:
    def __init__(self) -> None:
        self._with_cents: set[str] = set()  # the files that have shown a price with a fraction

    def check(self, fill: Execution, file: FileWarnings) -> None:
        """A call can cost more than its strike, but hardly in a file whose every price is a whole number."""
        price = fill.price
        if price is None:
            return
        if abs(price) >= _PRICE_MAX:
            file.count("warning", "fill", _REMARK)
        elif file.path in self._with_cents:
            return
        elif price % _DOLLAR:
            self._with_cents.add(file.path)
        elif fill.market == "simple" and abs(price) > int(fill.instrument[-8:]) * _STRIKE_UNIT:
            file.count("warning", "fill", _REMARK)
