"""The demo's market: its option chains, its invented members, its clock and its ordinary trading.

An event is dated when it was due, which is now unless the machine has fallen behind. So a stall cannot
spread a burst beyond its window, and the same protections fire on any machine.
"""

import math
import time
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from random import Random
from statistics import NormalDist
from typing import Final, Literal, NamedTuple

from riskfuse._demo.exchange import SimulatedExchange
from riskfuse._gateway.entries import Order, Quote
from riskfuse.schemas.decisions import Decision
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.schemas.events import Record, Side, TimeInForce
from riskfuse.schemas.validation import SIDES

_STRIKES_EACH_WAY: Final = 3  # with two expiries, 28 options and so 56 sides in a bulk quote
_FRIDAY: Final = 4
_SKEW: Final = 0.6  # lower strikes trade at higher volatility
_STEP: Final = 0.0001  # of the underlying's price, between one quote and the next
_NORMAL: Final = NormalDist()

SWEPT_FIRM: Final = "BLUEFEN"
BROKER_FIRM: Final = "TARNWICK"
BROKER: Final = "TRN1"
ORDERS_A_SECOND: Final = 80

_ESCALATION_MS: Final = 900_000  # spans the whole demo, however slow the machine

_TICK_MS: Final = 50  # one desk quotes at each, in turn
_TICKS_A_TRADE: Final = 5
_CUSTOMER_SHARE: Final = 0.02
_POLL_S: Final = 0.01
_PATIENCE_S: Final = 120  # a decision takes milliseconds; this only bounds a hang
_APART_NS: Final = 1_000  # between events that are due together


class Underlying(NamedTuple):
    root: str
    price: float
    volatility: float
    strike_step: int


class Option(NamedTuple):
    root: str
    expiry: date
    right: Literal["C", "P"]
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
            for right in ("C", "P")
            for step in steps
        ]

    def drift(self, rng: Random) -> None:
        self._price *= 1 + rng.gauss(0, _STEP)

    def cents(self, option: Option, side: Side) -> int:
        """Returns a market maker's bid or offer."""
        value = 100 * self._value(option)
        edge = 1 + value / 200
        return max(1, math.floor(value - edge)) if side == "buy" else max(2, math.ceil(value + edge))

    def _value(self, option: Option) -> float:
        """Returns the Black-Scholes value, with no interest or dividends."""
        moneyness = math.log(self._price / option.strike)
        years = (option.expiry - self._today).days / 365
        deviation = (self._volatility + _SKEW * moneyness) * math.sqrt(years)
        d1 = moneyness / deviation + deviation / 2
        call = self._price * _NORMAL.cdf(d1) - option.strike * _NORMAL.cdf(d1 - deviation)
        return call if option.right == "C" else call - self._price + option.strike


def _expiries(today: date) -> list[date]:
    """Returns the next two monthly expiries, each a third Friday, that are at least a week away."""
    days = (today + timedelta(ahead) for ahead in range(7, 100))
    return [day for day in days if day.weekday() == _FRIDAY and 15 <= day.day <= 21][:2]


UNDERLYINGS: Final = (
    Underlying("SPY", 600, 0.15, 5),
    Underlying("QQQ", 520, 0.20, 5),
    Underlying("IWM", 230, 0.23, 2),
    Underlying("AAPL", 240, 0.28, 5),
)


class Desk(NamedTuple):
    """One MPID making markets in one class."""

    mpid: str
    klass: str
    sizes: tuple[int, ...]


SWEPT: Final = Desk("BFN1", "SPY", (20, 50, 100))
SWEPT_NEXT: Final = Desk("BFN2", "QQQ", (20, 50, 100))
PICKED_OFF: Final = Desk("QLN1", "AAPL", (10, 15, 20))
# Customers trade with these all along, in lots too small for ARM however fast the demo is played.
STEADY: Final = tuple(Desk("OKH1", each.root, (100, 150, 200)) for each in UNDERLYINGS)
DESKS: Final = (SWEPT, SWEPT_NEXT, Desk("BFN2", "IWM", (20, 50)), PICKED_OFF, *STEADY)

SETTINGS: Final[Record] = {
    "firm": [
        {"id": SWEPT_FIRM, "mpids": [SWEPT.mpid, SWEPT_NEXT.mpid]},
        {"id": "OAKHOLLOW", "mpids": [STEADY[0].mpid]},
        {"id": "QUILLON", "mpids": [PICKED_OFF.mpid]},
        {"id": BROKER_FIRM, "mpids": [BROKER]},
    ],
    "ssp": [{"mpid": PICKED_OFF.mpid}],
    "class_protection": [{"mpid": SWEPT.mpid, "triggers": 3, "period_ms": _ESCALATION_MS}],
    "firm_protection": [{"firm": SWEPT_FIRM, "classes": 2, "period_ms": _ESCALATION_MS}],
    "rpm": [
        {
            "firm": BROKER_FIRM,
            "counts": "orders",
            "limit": ORDERS_A_SECOND,
            "period_ms": 1000,
            "action": "block_and_cancel",
            "warn_at": [75],
        }
    ],
}


class MarketSimulation:
    def __init__(
        self, exchange: SimulatedExchange, listener: Callable[[Decision], None], seed: int, speed: float
    ) -> None:
        self.rng = Random(seed)
        today = datetime.now(UTC).date()
        self.chains = {each.root: Chain(each, today, self.rng) for each in UNDERLYINGS}
        self._exchange = exchange
        self._listener = listener
        self._speed = speed
        # Time passes by the monotonic clock, so setting the wall clock cannot disturb a window.
        self._epoch_ns = time.time_ns() - time.monotonic_ns()
        self._ts = self._now()
        self._played_ms = 0

    def stamp(self) -> int:
        """Returns the time for the next event."""
        self._ts += _APART_NS
        return self._ts

    def run(self, ms: int) -> None:
        """Lets this much of the story's time pass, while desks quote and customers trade."""
        end = self._played_ms + ms
        while self._played_ms < end:
            step = min(end - self._played_ms, _TICK_MS - self._played_ms % _TICK_MS)
            self._played_ms += step
            self._ts += round(step * 10**6 / self._speed)
            self._listen(0)
            while (early_ns := self._ts - self._now()) > 0:
                self._listen(min(_POLL_S, early_ns / 10**9))
            if self._played_ms % _TICK_MS == 0:
                self._tick(self._played_ms // _TICK_MS)

    def wait_for(self, what: str, has_happened: Callable[[], bool]) -> None:
        """Waits for a decision. The story's time stands still, so a seed always sends the same quotes."""
        deadline = time.monotonic() + _PATIENCE_S
        while not has_happened():
            if time.monotonic() > deadline:
                raise RiskfuseError(f"the demo gave up after waiting {_PATIENCE_S} s for {what}")
            self._listen(_POLL_S)

    def catch_up(self) -> None:
        """Moves the clock up to the present. Do not call it in the middle of a burst."""
        self._ts = max(self._ts, self._now())

    def quote(self, desk: Desk) -> None:
        chain, sides = self.chains[desk.klass], []
        chain.drift(self.rng)
        for option in chain.options:
            for side in SIDES:
                size = self.rng.choice(desk.sizes)
                quote = Quote(mpid=desk.mpid, instrument=option.symbol, side=side, size=size)
                sides.append((quote, chain.cents(option, side)))
        self._exchange.quote(self.stamp(), sides)

    def order(self, name: str, option: Option, size: int, tif: TimeInForce = "day") -> None:
        """Sends the broker's order. It joins the bid, so it rests."""
        order = Order(mpid=BROKER, instrument=option.symbol, side="buy", size=size, tif=tif)
        self._exchange.order(self.stamp(), name, order, self.chains[option.root].cents(option, "buy"))

    def trade(self, desk: Desk, option: Option, side: Side, share: float) -> bool:
        return self._exchange.trade(self.stamp(), desk.mpid, option.symbol, side, share)

    def _tick(self, number: int) -> None:
        self.quote(DESKS[number % len(DESKS)])
        if number % _TICKS_A_TRADE == 0:
            desk = STEADY[number // _TICKS_A_TRADE % len(STEADY)]
            option = self.rng.choice(self.chains[desk.klass].options)
            self.trade(desk, option, self.rng.choice(SIDES), _CUSTOMER_SHARE)

    def _listen(self, timeout_s: float) -> None:
        for decision in self._exchange.poll(timeout_s):
            self._listener(decision)

    def _now(self) -> int:
        return self._epoch_ns + time.monotonic_ns()
