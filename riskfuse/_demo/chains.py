"""Option chains with plausible strikes, expiries and prices."""

import math
from datetime import date, timedelta
from random import Random
from statistics import NormalDist
from typing import Final, NamedTuple

_STRIKES_EACH_WAY: Final = 3  # with two expiries, 28 options and so 56 sides in a bulk quote
_FRIDAY: Final = 4
_SKEW: Final = 0.6  # lower strikes trade at higher volatility
_STEP: Final = 0.0001  # of the underlying's price, between one quote and the next
_NORMAL: Final = NormalDist()


class Underlying(NamedTuple):
    root: str
    price: float
    volatility: float
    strike_step: int


class Option(NamedTuple):
    root: str
    expiry: date
    right: str  # C or P
    strike: int

    @property
    def symbol(self) -> str:
        return f"{self.root}{self.expiry:%y%m%d}{self.right}{self.strike * 1000:08d}"

    def __str__(self) -> str:
        right = "call" if self.right == "C" else "put"
        return f"{self.root} {self.expiry:%b} {self.expiry.day} {self.strike} {right}"


class Chain:
    def __init__(self, underlying: Underlying, today: date, rng: Random) -> None:
        self._volatility = underlying.volatility
        self._today = today
        self._price = underlying.price * rng.uniform(0.97, 1.03)
        at_the_money = round(self._price / underlying.strike_step)
        steps = range(at_the_money - _STRIKES_EACH_WAY, at_the_money + _STRIKES_EACH_WAY + 1)
        self.options = [
            Option(underlying.root, expiry, right, step * underlying.strike_step)
            for expiry in _expiries(today)
            for right in "CP"
            for step in steps
        ]

    def drift(self, rng: Random) -> None:
        self._price *= 1 + rng.gauss(0, _STEP)

    def cents(self, option: Option, side: str) -> int:
        """A market maker's bid or offer."""
        value = 100 * self._value(option)
        edge = 1 + value / 200
        return max(1, math.floor(value - edge)) if side == "buy" else max(2, math.ceil(value + edge))

    def _value(self, option: Option) -> float:
        """Black and Scholes, with no interest or dividends."""
        moneyness = math.log(self._price / option.strike)
        years = (option.expiry - self._today).days / 365
        deviation = (self._volatility + _SKEW * moneyness) * math.sqrt(years)
        d1 = moneyness / deviation + deviation / 2
        call = self._price * _NORMAL.cdf(d1) - option.strike * _NORMAL.cdf(d1 - deviation)
        return call if option.right == "C" else call - self._price + option.strike


def _expiries(today: date) -> list[date]:
    """The next two monthly expiries, each a third Friday, that are at least a week away."""
    days = (today + timedelta(ahead) for ahead in range(7, 100))
    return [day for day in days if day.weekday() == _FRIDAY and 15 <= day.day <= 21][:2]
