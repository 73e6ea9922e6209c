"""The five acts. Nobody in them acts on a decision before it has come back through the gateway."""

from collections import Counter
from typing import Final

from riskfuse._demo import cast
from riskfuse._demo.cast import Desk
from riskfuse._demo.exchange import Exchange
from riskfuse._demo.link import Link
from riskfuse._demo.market import Market
from riskfuse._demo.report import Report
from riskfuse._text.wording import counted
from riskfuse.schemas.events import Record

_READING_MS: Final = 500  # between a line of narration and what it announces
_BLOCKED_MS: Final = 450  # long enough for every desk to quote once
_SWEEP_STRIKES: Final = 7
_SWEEP_STEP_MS: Final = 50
_SWEEP_SHARES: Final = (0.4, 0.5, 0.6)  # any three are above the default ARM limit of 105%
_RUNAWAY_STEP_MS: Final = 5
_RUNAWAY_ORDERS: Final = 300
_BEFORE_THE_LIMIT: Final = cast.ORDERS_A_SECOND - len(cast.UNDERLYINGS)  # the opening's orders may count too


class Story:
    def __init__(self, link: Link, seed: int, speed: float) -> None:
        self._path = link.path
        self._exchange = Exchange(link)
        self._report = Report()
        self._market = Market(self._exchange, self._report.add, seed, speed)
        self._expected: Counter[tuple[str, str]] = Counter()
        self._noted = 0  # entries turned away

    def play(self) -> None:
        self._open()
        self._single_side()
        self._aggregate_risk()
        self._single_class()
        self._whole_firm()
        self._runaway()
        self._report.summarise(self._exchange.tally, self._path)

    def _open(self) -> None:
        market = self._market
        options = sum(len(chain.options) for chain in market.chains.values())
        self._report.heading(
            f"The market opens: {counted(len(cast.SETTINGS['firm']), 'firm')} quote and trade "
            f"{options} options on {', '.join(market.chains)}."
        )
        for desk in cast.DESKS:
            market.quote(desk)
        for number, chain in enumerate(market.chains.values(), 1):
            market.order(f"G{number}", market.rng.choice(chain.options), 25, "gtc")
        market.run(_READING_MS)

    def _single_side(self) -> None:
        desk, market = cast.PICKED_OFF, self._market
        option = market.rng.choice(market.chains[desk.klass].options)
        self._announce(f"1. Single Side Protection: a seller takes all of {desk.mpid}'s bid in the {option}.")
        market.trade(desk, option, "buy", 1)
        self._expect("cancel", "ssp")
        self._report.note(f"{self._stay_blocked()} {desk.mpid} resets that side.")
        self._reset({"protection": "ssp", "mpid": desk.mpid, "instrument": option.symbol, "side": "buy"})

    def _aggregate_risk(self) -> None:
        desk = cast.SWEPT
        self._announce(
            f"2. Aggregate Risk Manager: a buyer sweeps {desk.mpid}'s offers in {desk.klass} calls."
        )
        missed = self._sweep(desk, "C", "sell")
        outcome = f"{missed} of the sweep's {_SWEEP_STRIKES} orders found no quote left."
        if not missed:
            outcome = "The whole sweep traded before the block arrived."
        self._report.note(f"{outcome} {self._stay_blocked()} {desk.mpid} resets.")
        self._reset(_arm(desk))

    def _single_class(self) -> None:
        desk = cast.SWEPT
        self._announce(f"3. Single Class Protection: {desk.mpid} quotes again, and is swept twice more.")
        self._sweep(desk, "P", "buy")
        self._reset(_arm(desk))
        self._sweep(desk, "C", "sell")
        self._expect("cancel", "class")
        self._report.note(f"{self._stay_blocked()} {desk.mpid} tries to reset, but this needs the Help Desk.")
        self._exchange.reset(self._market.stamp(), _arm(desk))
        self._expect("refused", "arm")
        self._market.run(_READING_MS)
        self._report.note(f"{self._stay_blocked()} The Help Desk resets the class, then {desk.mpid} its ARM.")
        self._reset(_arm(desk) | {"protection": "class", "by": "help_desk"})
        self._reset(_arm(desk))

    def _whole_firm(self) -> None:
        desk, firm = cast.SWEPT_NEXT, cast.SWEPT_FIRM
        self._announce(f"4. Firm Protection: the sweep moves on to {desk.klass}, a second class for {firm}.")
        self._sweep(desk, "C", "sell")
        self._expect("cancel", "firm", 2)
        self._report.note(f"{self._stay_blocked()} The Help Desk resets the firm, then {desk.mpid} its ARM.")
        self._reset({"protection": "firm", "by": "help_desk", "firm": firm}, 2)
        self._reset(_arm(desk))

    def _runaway(self) -> None:
        market, firm = self._market, cast.BROKER_FIRM
        option = market.rng.choice(market.chains["IWM"].options)
        self._announce(f"5. Risk Protection Monitor: {firm}'s algorithm loops, bidding for the {option}.")
        for number in range(1, _RUNAWAY_ORDERS + 1):
            market.order(f"A{number}", option, 10)
            market.run(_RUNAWAY_STEP_MS)
            if number == _BEFORE_THE_LIMIT:  # the trigger's topic could otherwise overtake the warning's
                market.wait_for("rpm's warning", lambda: self._report.total("warning") > 0)
            elif number == 2 * cast.ORDERS_A_SECOND:  # so that some meet the block, however late it is
                self._expect("cancel", "rpm")
        turned_away = self._stay_blocked("order")
        left = counted(sum(key[0] == cast.BROKER for key in self._exchange.book), "GTC order")
        if late := self._exchange.tally.orders_let_through:
            self._report.note(f"{counted(late, 'order')} got in before the block arrived, and went too.")
        self._report.note(f"{turned_away} Its {left} stay on the book. The Help Desk resets.")
        self._reset({"protection": "rpm", "by": "help_desk", "firm": firm})

    def _announce(self, text: str) -> None:
        self._market.run(_READING_MS)
        self._report.heading(text)
        self._market.run(_READING_MS)

    def _sweep(self, desk: Desk, right: str, side: str) -> int:
        """Hits a fresh quote strike after strike. Returns how many times nothing was there."""
        market, missed = self._market, 0
        market.quote(desk)
        options = [option for option in market.chains[desk.klass].options if option.right == right]
        for option in options[:_SWEEP_STRIKES]:
            missed += not market.trade(desk, option, side, market.rng.choice(_SWEEP_SHARES))
            market.run(_SWEEP_STEP_MS)
        self._expect("cancel", "arm")
        return missed

    def _stay_blocked(self, noun: str = "quote") -> str:
        """Lets the member run into its block. Returns the flood of rejects as one sentence."""
        self._market.run(_BLOCKED_MS)
        total = self._exchange.tally.turned_away.total()
        count, self._noted = total - self._noted, total
        return f"{counted(count, noun)} turned away."

    def _reset(self, request: Record, blocks: int = 1) -> None:
        # What was turned away is on another topic, and a reset must not overtake it.
        turned_away = self._exchange.tally.turned_away.total()
        self._market.wait_for("the rejects", lambda: self._report.total("reject") >= turned_away)
        self._market.catch_up()
        self._exchange.reset(self._market.stamp(), request)
        self._expect("unblock", request["protection"], blocks)

    def _expect(self, kind: str, protection: str, count: int = 1) -> None:
        key = kind, protection
        self._expected[key] += count
        self._market.wait_for(
            f"{protection}'s {kind}", lambda: self._report.counts[key] >= self._expected[key]
        )
        self._market.catch_up()


def _arm(desk: Desk) -> Record:
    return {"protection": "arm", "mpid": desk.mpid, "class": desk.klass}
