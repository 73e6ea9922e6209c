"""The market's clock, and the ordinary trading that goes on behind the story.

An event is dated when it was due, which is now unless the machine has fallen behind. So a stall cannot
stretch a burst out of its window, and the same protections fire on any machine.
"""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from random import Random
from typing import Final

from riskfuse._demo import cast
from riskfuse._demo.cast import Desk
from riskfuse._demo.chains import Chain, Option
from riskfuse._demo.exchange import Exchange
from riskfuse._demo.link import Decision
from riskfuse._gateway.entries import Order, Quote
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.schemas.validation import SIDES

_TICK_MS: Final = 50  # one desk quotes at each, in turn
_TICKS_A_TRADE: Final = 5
_CUSTOMER_SHARE: Final = 0.02
_POLL_S: Final = 0.01
_PATIENCE_S: Final = 120  # a decision takes milliseconds; this only bounds a hang
_APART_NS: Final = 1_000  # between events that are due together


class Market:
    def __init__(
        self, exchange: Exchange, listener: Callable[[Decision], None], seed: int, speed: float
    ) -> None:
        self.rng = Random(seed)
        today = datetime.now(UTC).date()
        self.chains = {each.root: Chain(each, today, self.rng) for each in cast.UNDERLYINGS}
        self._exchange = exchange
        self._listener = listener
        self._speed = speed
        # Time passes by the monotonic clock, so setting the wall clock cannot disturb a window.
        self._epoch_ns = time.time_ns() - time.monotonic_ns()
        self._ts = self._now()
        self._played_ms = 0

    def stamp(self) -> int:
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
        """The story's time stands still meanwhile, so that a seed always sends the same quotes."""
        deadline = time.monotonic() + _PATIENCE_S
        while not has_happened():
            if time.monotonic() > deadline:
                raise RiskfuseError(f"the demo gave up after waiting {_PATIENCE_S} s for {what}")
            self._listen(_POLL_S)

    def catch_up(self) -> None:
        """Dates the next event now. Not for the middle of a burst."""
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

    def order(self, name: str, option: Option, size: int, tif: str = "day") -> None:
        """The broker joins the bid, so its order rests."""
        order = Order(mpid=cast.BROKER, instrument=option.symbol, side="buy", size=size, tif=tif)
        self._exchange.order(self.stamp(), name, order, self.chains[option.root].cents(option, "buy"))

    def trade(self, desk: Desk, option: Option, side: str, share: float) -> bool:
        return self._exchange.trade(self.stamp(), desk.mpid, option.symbol, side, share)

    def _tick(self, number: int) -> None:
        self.quote(cast.DESKS[number % len(cast.DESKS)])
        if number % _TICKS_A_TRADE == 0:
            desk = cast.STEADY[number // _TICKS_A_TRADE % len(cast.STEADY)]
            option = self.rng.choice(self.chains[desk.klass].options)
            self.trade(desk, option, self.rng.choice(SIDES), _CUSTOMER_SHARE)

    def _listen(self, timeout_s: float) -> None:
        for decision in self._exchange.poll(timeout_s):
            self._listener(decision)

    def _now(self) -> int:
        return self._epoch_ns + time.monotonic_ns()
