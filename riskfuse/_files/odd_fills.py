"""Warns of fills that are valid, yet seem to have been misread."""

from typing import Final

from riskfuse._files.warnings import FileWarnings
from riskfuse.schemas.events import PRICE_DECIMALS, Execution
from riskfuse.schemas.instruments import TAIL_CHARS

_DOLLAR: Final[int] = 10**PRICE_DECIMALS
_STRIKE_UNIT: Final[int] = _DOLLAR // 1_000
_PRICE_MAX: Final[int] = 100_000 * _DOLLAR  # above every strike
_NOT_DOLLARS: Final = (
    "the price is too high for its option, yet is counted as dollars; if it is in cents or billionths, "
    "give --scale price=0.01 or price=1e-9"
)
_LONG_YEAR: Final = (
    "the root ends in 20, which is counted as part of its class; if that is the start of the year, "
    "give --column class=NAME or --default class=VALUE"
)


class OddFills:
    def __init__(self) -> None:
        self._with_cents: set[str] = set()  # the files that have shown a price with a fraction

    def check(self, fill: Execution, file: FileWarnings) -> None:
        self._check_price(fill, file)
        if fill.klass is None and fill.instrument[-TAIL_CHARS - 2 : -TAIL_CHARS] == "20":
            file.count("warning", "fill", _LONG_YEAR)

    def _check_price(self, fill: Execution, file: FileWarnings) -> None:
        """A call can cost more than its strike, but hardly in a file whose every price is a whole number."""
        price = fill.price
        if price is None:
            return
        if abs(price) >= _PRICE_MAX:
            file.count("warning", "fill", _NOT_DOLLARS)
        elif file.path in self._with_cents:
            return
        elif price % _DOLLAR:
            self._with_cents.add(file.path)
        elif fill.market == "simple" and abs(price) > int(fill.instrument[-8:]) * _STRIKE_UNIT:
            file.count("warning", "fill", _NOT_DOLLARS)
