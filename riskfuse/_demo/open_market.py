"""Keeps the market open after the story, with a steady supply of triggers for the console.

Nothing here waits for a decision, so whoever is at the console may reset, pause or kill at any moment.
"""

from itertools import count, cycle
from typing import Final

from riskfuse._demo.deployment import Link
from riskfuse._demo.exchange import SimulatedExchange
from riskfuse._demo.market import (
    DESKS,
    ORDERS_A_SECOND,
    PICKED_OFF,
    STEADY,
    SWEPT,
    SWEPT_NEXT,
    Desk,
    MarketSimulation,
)
from riskfuse.schemas.decisions import Command, Decision
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.validation import SIDES

_STEPS_A_ROUND: Final = 60
_STEP_MS: Final = 100
_MEMBER_WAITS_MS: Final = 20_000  # before it resets what it may
_HELP_DESK_WAITS_MS: Final = 180_000  # so that the user has time to reset it first
_SWEEP_STEP_MS: Final = 40
_IN_SPY: Final = (SWEPT, STEADY[0], PICKED_OFF._replace(klass=SWEPT.klass))


class OpenMarket:
    def __init__(self, link: Link, seed: int, speed: float) -> None:
        self._exchange = SimulatedExchange(link)
        self._market = MarketSimulation(self._exchange, self._on_decision, seed, speed)
        self._speed = speed
        self._blocks: dict[str, Command] = {}  # by trigger
        self._names = count(1)
        self._incidents = cycle(
            (self._storm, self._runaway, self._pick_off, self._sweep_any, self._sweep_any)
        )

    def play_round(self) -> None:
        next(self._incidents)()
        for _ in range(_STEPS_A_ROUND):
            self._trade()
            self._market.run(_STEP_MS)
        self._reset_the_overdue()
        self._exchange.forget()

    def _on_decision(self, decision: Decision) -> None:
        if decision["type"] == "block" and decision["protection"] != "kill":  # only the user lifts a kill
            self._blocks[decision["trigger_id"]] = decision
        elif decision["type"] == "unblock":
            self._blocks.pop(decision["trigger_id"], None)

    def _trade(self) -> None:
        """Trades enough to show in the Limits tab, but seldom enough to reach a limit."""
        market, rng = self._market, self._market.rng
        desk = rng.choice(DESKS)
        market.trade(
            desk, rng.choice(market.chains[desk.klass].options), rng.choice(SIDES), rng.uniform(0.05, 0.25)
        )
        for _ in range(rng.randint(1, 7)):
            market.order(f"F{next(self._names)}", rng.choice(market.chains["QQQ"].options), 5, "ioc")

    def _sweep(self, desk: Desk) -> None:
        market = self._market
        market.quote(desk)
        for option in market.chains[desk.klass].options[:7]:
            market.trade(desk, option, "sell", market.rng.uniform(0.2, 0.3))
            market.run(_SWEEP_STEP_MS)

    def _sweep_any(self) -> None:
        self._sweep(self._market.rng.choice(DESKS))

    def _storm(self) -> None:
        for desk in _IN_SPY:
            self._sweep(desk)

    def _pick_off(self) -> None:
        market, desk = self._market, PICKED_OFF
        market.quote(desk)
        market.trade(desk, market.rng.choice(market.chains[desk.klass].options), "buy", 1)

    def _runaway(self) -> None:
        option = self._market.rng.choice(self._market.chains["IWM"].options)
        for _ in range(2 * ORDERS_A_SECOND):
            self._market.order(f"F{next(self._names)}", option, 10, "ioc")
            self._market.run(5)

    def _reset_the_overdue(self) -> None:
        now = self._market.stamp()
        escalated = any(PROTECTIONS[block["protection"]].holds_arm_reset for block in self._blocks.values())
        for block in list(self._blocks.values()):
            protection = PROTECTIONS[block["protection"]]
            own = protection.least_authority("member") == "member"
            waited_ms = (now - block["ts"]) / 10**6 * self._speed
            if own and escalated and block["mpid"] in (SWEPT.mpid, SWEPT_NEXT.mpid):
                continue  # the Help Desk goes first
            if waited_ms > (_MEMBER_WAITS_MS if own else _HELP_DESK_WAITS_MS):
                asker = {"operator": "gw-1"} if own else {"by": "help_desk", "operator": "desk-1"}
                scope = {key: block.get(key) for key in ("protection", *protection.scope, "trigger_id")}
                self._exchange.reset(self._market.stamp(), scope | asker)
