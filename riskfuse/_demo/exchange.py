"""A simulated exchange that does what its gateway is told: it turns entries away and pulls what rests."""

import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Final

from riskfuse._demo.link import Decision, Link
from riskfuse._gateway.entries import Order, Quote
from riskfuse.schemas.events import PRICE_DECIMALS, Record
from riskfuse.schemas.validation import event_from

_CENT: Final = 10 ** (PRICE_DECIMALS - 2)


@dataclass
class Resting:
    entry: Quote | Order
    cents: int
    leaves: int
    ts: int


@dataclass
class Tally:
    """The counters are by protection."""

    sent: Counter[str] = field(default_factory=Counter)  # by type of event, with a quote for each side
    turned_away: Counter[str] = field(default_factory=Counter)
    quotes_pulled: Counter[str] = field(default_factory=Counter)
    orders_pulled: Counter[str] = field(default_factory=Counter)
    orders_let_through: int = 0  # of those pulled, the ones entered after the trigger
    latencies_s: list[float] = field(default_factory=list)  # from a fill to the first block that it caused


class Exchange:
    """Every event has a time of its own, which is how a decision is traced to it."""

    def __init__(self, link: Link) -> None:
        self.tally = Tally()
        self.book: dict[tuple[str, ...], Resting] = {}  # by MPID, then instrument and side or an order's id
        self._link = link
        self._fills_sent_at: dict[int, float] = {}  # a demo has under a hundred

    def quote(self, ts: int, sides: list[tuple[Quote, int]]) -> None:
        """One MPID's bulk quote, with prices in cents."""
        for quote, cents in sides:
            self._enter((quote.mpid, quote.instrument, quote.side), Resting(quote, cents, quote.size, ts))
        rows = [_terms(quote, cents) for quote, cents in sides]
        self._send("quote", ts, {"mpid": sides[0][0].mpid, "sides": rows}, len(rows))

    def order(self, ts: int, name: str, order: Order, cents: int) -> None:
        self._enter((order.mpid, name), Resting(order, cents, order.size, ts))
        self._send("order", ts, _terms(order, cents) | {"id": name, "tif": order.tif, "via": order.via})

    def trade(self, ts: int, mpid: str, instrument: str, side: str, share: float) -> bool:
        """Trades this share of a quote's size, and at least 1. Returns False if no quote is there."""
        resting = self.book.get((mpid, instrument, side))
        if resting is None:
            return False
        qty = min(resting.leaves, max(1, round(share * resting.entry.size)))
        resting.leaves -= qty
        if not resting.leaves:
            del self.book[mpid, instrument, side]
        fill = {"id": f"T{self.tally.sent['execution'] + 1}", "qty": qty, "leaves": resting.leaves}
        self._fills_sent_at[ts] = time.monotonic()
        self._send("execution", ts, _terms(resting.entry, resting.cents) | fill)
        return True

    def reset(self, ts: int, request: Record) -> None:
        self._send("reset", ts, request)

    def forget(self) -> None:
        """Drops what only the summary needs, and orders that cannot rest. For a market that never closes."""
        self._fills_sent_at.clear()
        self.tally.latencies_s.clear()
        self.book = {key: r for key, r in self.book.items() if getattr(r.entry, "tif", None) != "ioc"}

    def poll(self, timeout_s: float) -> list[Decision]:
        """Acts on the new decisions, and returns them."""
        decisions, now = self._link.poll(timeout_s), time.monotonic()
        for decision in decisions:
            if decision["type"] == "block" and decision["ts"] in self._fills_sent_at:
                self.tally.latencies_s.append(now - self._fills_sent_at.pop(decision["ts"]))
            elif decision["type"] == "cancel":
                self._cancel(decision)
            elif decision["type"] == "reject":
                self._take_back(decision)
        return decisions

    def _enter(self, key: tuple[str, ...], resting: Resting) -> None:
        block = self._link.gate.blocked_by(resting.entry)
        if block is None:
            self.book[key] = resting
        else:
            self.tally.turned_away[block["protection"]] += 1

    def _send(self, kind: str, ts: int, record: Record, count: int = 1) -> None:
        """What was turned away is sent too: the log holds what members sent, not only what got in."""
        self.tally.sent[kind] += count
        self._link.send(event_from(kind, record | {"ts": ts}))

    def _cancel(self, cancel: Decision) -> None:
        for key, resting in list(self.book.items()):
            if self._link.gate.covers(cancel, resting.entry):
                self._pull(key, cancel)

    def _take_back(self, reject: Decision) -> None:
        """An entry that got in before its block arrived."""
        name = [reject["ref"]] if reject["source"] == "order" else [reject["instrument"], reject["side"]]
        key = (reject["mpid"], *name)
        if key in self.book and self.book[key].ts == reject["ts"]:
            self._pull(key, reject)

    def _pull(self, key: tuple[str, ...], decision: Decision) -> None:
        resting = self.book.pop(key)
        if isinstance(resting.entry, Quote):
            self.tally.quotes_pulled[decision["protection"]] += 1
        else:
            self.tally.orders_pulled[decision["protection"]] += 1
            self.tally.orders_let_through += decision["type"] == "reject" or resting.ts > decision["ts"]


def _terms(entry: Quote | Order, cents: int) -> Record:
    where = {"mpid": entry.mpid, "instrument": entry.instrument, "side": entry.side}
    return where | {"size": entry.size, "price": cents * _CENT}
