"""Plays and narrates one scene for each protection. Members act only on decisions from the gateway."""

import os
import statistics
import sys
from collections import Counter
from typing import Final

from riskfuse._demo.deployment import Link
from riskfuse._demo.exchange import ExchangeCounts, SimulatedExchange
from riskfuse._demo.market import (
    BROKER,
    BROKER_FIRM,
    DESKS,
    ORDERS_A_SECOND,
    PICKED_OFF,
    SETTINGS,
    SWEPT,
    SWEPT_FIRM,
    SWEPT_NEXT,
    UNDERLYINGS,
    Desk,
    MarketSimulation,
)
from riskfuse._text.terminal import Printer, is_terminal, print_table
from riskfuse._text.wording import counted
from riskfuse.schemas.decisions import Decision
from riskfuse.schemas.events import Record, Side

SHOWN: Final = ("arm", "class", "firm", "ssp", "rpm")

_READING_MS: Final = 500  # between a line of narration and what it announces
_BLOCKED_MS: Final = 450  # long enough for every desk to quote once
_SWEEP_STRIKES: Final = 7
_SWEEP_STEP_MS: Final = 50
_SWEEP_SHARES: Final = (0.4, 0.5, 0.6)  # any three are above the default ARM limit of 105%
_RUNAWAY_STEP_MS: Final = 5
_RUNAWAY_ORDERS: Final = 300
_BEFORE_THE_LIMIT: Final = ORDERS_A_SECOND - len(UNDERLYINGS)  # the opening's orders may count too
# Rejects and leaks come in floods, and an unblock already shows that a reset was granted.
_ONLY_COUNTED: Final = ("reject", "leak", "ack")
_NOTE_INDENT: Final = " " * 17  # under the table's second column


class Story:
    def __init__(self, link: Link, seed: int, speed: float) -> None:
        self._path = link.path
        self._exchange = SimulatedExchange(link)
        self._narrator = Narrator()
        self._market = MarketSimulation(self._exchange, self._narrator.add, seed, speed)
        self._expected: Counter[tuple[str, str | None]] = Counter()
        self._noted = 0  # entries rejected

    def play(self) -> None:
        self._open()
        self._single_side()
        self._aggregate_risk()
        self._single_class()
        self._whole_firm()
        self._runaway()
        self._narrator.summarise(self._exchange.counts, self._path)

    def _open(self) -> None:
        market = self._market
        options = sum(len(chain.options) for chain in market.chains.values())
        self._narrator.heading(
            f"The market opens: {counted(len(SETTINGS['firm']), 'firm')} quote and trade "
            f"{options} options on {', '.join(market.chains)}."
        )
        for desk in DESKS:
            market.quote(desk)
        for number, chain in enumerate(market.chains.values(), 1):
            market.order(f"G{number}", market.rng.choice(chain.options), 25, "gtc")
        market.run(_READING_MS)

    def _single_side(self) -> None:
        desk, market = PICKED_OFF, self._market
        option = market.rng.choice(market.chains[desk.klass].options)
        self._announce(f"1. Single Side Protection: a seller takes all of {desk.mpid}'s bid in the {option}.")
        market.trade(desk, option, "buy", 1)
        self._expect("cancel", "ssp")
        self._narrator.note(f"{self._stay_blocked()} {desk.mpid} resets that side.")
        self._reset({"protection": "ssp", "mpid": desk.mpid, "instrument": option.symbol, "side": "buy"})

    def _aggregate_risk(self) -> None:
        desk = SWEPT
        self._announce(
            f"2. Aggregate Risk Manager: a buyer sweeps {desk.mpid}'s offers in {desk.klass} calls."
        )
        missed = self._sweep(desk, "C", "sell")
        outcome = f"{missed} of the sweep's {_SWEEP_STRIKES} orders found no quote left."
        if not missed:
            outcome = "The whole sweep traded before the block arrived."
        self._narrator.note(f"{outcome} {self._stay_blocked()} {desk.mpid} resets.")
        self._reset(_arm(desk))

    def _single_class(self) -> None:
        desk = SWEPT
        self._announce(f"3. Single Class Protection: {desk.mpid} quotes again, and is swept twice more.")
        self._sweep(desk, "P", "buy")
        self._reset(_arm(desk))
        self._sweep(desk, "C", "sell")
        self._expect("cancel", "class")
        self._narrator.note(
            f"{self._stay_blocked()} {desk.mpid} tries to reset, but this needs the Help Desk."
        )
        self._exchange.reset(self._market.stamp(), _arm(desk))
        self._expect("refused", "arm")
        self._market.run(_READING_MS)
        self._narrator.note(f"{self._stay_blocked()} The Help Desk resets the class; {desk.mpid} resets ARM.")
        self._reset(_arm(desk) | {"protection": "class", "by": "help_desk"})
        self._reset(_arm(desk))

    def _whole_firm(self) -> None:
        desk, firm = SWEPT_NEXT, SWEPT_FIRM
        self._announce(f"4. Firm Protection: the sweep moves on to {desk.klass}, a second class for {firm}.")
        self._sweep(desk, "C", "sell")
        self._expect("cancel", "firm", 2)
        self._narrator.note(f"{self._stay_blocked()} The Help Desk resets the firm; {desk.mpid} resets ARM.")
        self._reset({"protection": "firm", "by": "help_desk", "firm": firm}, 2)
        self._reset(_arm(desk))

    def _runaway(self) -> None:
        market, firm = self._market, BROKER_FIRM
        option = market.rng.choice(market.chains["IWM"].options)
        self._announce(f"5. Risk Protection Monitor: {firm}'s algorithm keeps bidding for the {option}.")
        for number in range(1, _RUNAWAY_ORDERS + 1):
            market.order(f"A{number}", option, 10)
            market.run(_RUNAWAY_STEP_MS)
            if number == _BEFORE_THE_LIMIT:  # the trigger's topic could otherwise overtake the warning's
                market.wait_for("rpm's warning", lambda: self._narrator.total("warning") > 0)
            elif number == 2 * ORDERS_A_SECOND:  # so that some meet the block, however late it is
                self._expect("cancel", "rpm")
        rejected = self._stay_blocked("order")
        left = counted(sum(key[0] == BROKER for key in self._exchange.book), "GTC order")
        if late := self._exchange.counts.orders_let_through:
            self._narrator.note(
                f"{counted(late, 'order')} got in before the block arrived, and were cancelled too."
            )
        self._narrator.note(f"{rejected} Its {left} stay on the book. The Help Desk resets.")
        self._reset({"protection": "rpm", "by": "help_desk", "firm": firm})

    def _announce(self, text: str) -> None:
        self._market.run(_READING_MS)
        self._narrator.heading(text)
        self._market.run(_READING_MS)

    def _sweep(self, desk: Desk, right: str, side: Side) -> int:
        """Trades against a new quote, one strike after another. Returns how many orders found no quote."""
        market, missed = self._market, 0
        market.quote(desk)
        options = [option for option in market.chains[desk.klass].options if option.right == right]
        for option in options[:_SWEEP_STRIKES]:
            missed += not market.trade(desk, option, side, market.rng.choice(_SWEEP_SHARES))
            market.run(_SWEEP_STEP_MS)
        self._expect("cancel", "arm")
        return missed

    def _stay_blocked(self, noun: str = "quote") -> str:
        """Lets the member keep sending while it is blocked. Returns a sentence that counts the rejects."""
        self._market.run(_BLOCKED_MS)
        total = self._exchange.counts.rejected.total()
        count, self._noted = total - self._noted, total
        return f"{counted(count, noun)} rejected."

    def _reset(self, request: Record, blocks: int = 1) -> None:
        # The rejected entries are on another topic, and a reset must not overtake them.
        rejected = self._exchange.counts.rejected.total()
        self._market.wait_for("the rejects", lambda: self._narrator.total("reject") >= rejected)
        self._market.catch_up()
        self._exchange.reset(self._market.stamp(), request)
        self._expect("unblock", request["protection"], blocks)

    def _expect(self, kind: str, protection: str, count: int = 1) -> None:
        key = kind, protection
        self._expected[key] += count
        self._market.wait_for(
            f"{protection}'s {kind}", lambda: self._narrator.counts[key] >= self._expected[key]
        )
        self._market.catch_up()


def _arm(desk: Desk) -> Record:
    return {"protection": "arm", "mpid": desk.mpid, "class": desk.klass}


class Narrator:
    """Prints the decisions in the usual table, with narration between them and a summary at the end."""

    def __init__(self) -> None:
        self.counts: Counter[tuple[str, str | None]] = (
            Counter()
        )  # of what has been shown, by type and protection
        self._printer = Printer()
        self._bold = is_terminal(sys.stdout) and not os.environ.get("NO_COLOR")
        self._early: dict[str, Decision] = {}  # by id
        self._shown_of_event: Counter[str] = Counter()

    def total(self, kind: str) -> int:
        return sum(self.counts[kind, protection] for protection in SHOWN)

    def heading(self, text: str) -> None:
        print(f"\n\x1b[1m{text}\x1b[0m" if self._bold else f"\n{text}", flush=True)

    def note(self, text: str) -> None:
        print(_NOTE_INDENT + text, flush=True)

    def add(self, decision: Decision) -> None:
        """Shows a decision. One event's decisions come on several topics, so each waits for the earlier."""
        event, _, place = decision["id"].rpartition("-")
        if not place.isdecimal():  # an alert between events
            self._show(decision)
            return
        self._early[decision["id"]] = decision
        while due := self._early.pop(f"{event}-{self._shown_of_event[event]}", None):
            self._shown_of_event[event] += 1
            self._show(due)

    def _show(self, decision: Decision) -> None:
        self.counts[decision["type"], decision["protection"]] += 1
        if decision["type"] not in _ONLY_COUNTED:
            # A refusal's reason fits the line. Its detail does not, and the narration says the same.
            self._printer.print(
                {**decision, "detail": None} if decision["type"] == "refused" else {**decision}
            )
            self._printer.flush()

    def summarise(self, counts: ExchangeCounts, path: str) -> None:
        sent = counts.sent
        traffic = [counted(sent["quote"], "quote"), counted(sent["order"], "order")]
        self.heading(f"Summary of {', '.join(traffic)} and {counted(sent['execution'], 'fill')}")
        rows = {
            "triggers": self._by_protection("trigger"),
            "quotes pulled": counts.quotes_pulled,
            "orders pulled": counts.orders_pulled,
            "entries rejected": counts.rejected,
            "fills before the block arrived": self._by_protection("leak"),
        }
        print_table(
            ["", *SHOWN, "total"],
            ([name, *(row[p] for p in SHOWN), row.total()] for name, row in rows.items()),
        )
        median, worst = statistics.median(counts.latencies_s), max(counts.latencies_s)
        print(
            f"From fill to block, {path}: median {median * 1000:,.1f} ms, "
            f"worst {worst * 1000:,.1f} ms, over {counted(len(counts.latencies_s), 'fill')}",
            flush=True,
        )
        if (held := statistics.median(counts.held_after_s.values())) < median:
            print(f"Holds stopped the trading before the commit: median {held * 1000:,.1f} ms", flush=True)

    def _by_protection(self, kind: str) -> Counter[str]:
        return Counter({protection: self.counts[kind, protection] for protection in SHOWN})
