"""A simulated exchange that enforces the commands: it rejects blocked entries and cancels resting ones."""

import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Final

from riskfuse._demo.deployment import Link
from riskfuse._gateway.entries import Order, Quote
from riskfuse.schemas.decisions import DESTINATIONS, Command, Decision, Reject
from riskfuse.schemas.events import PRICE_DECIMALS, Record, Side
from riskfuse.schemas.validation import event_from

_CENT: Final = 10 ** (PRICE_DECIMALS - 2)

_BookKey = tuple[str | None, ...]  # an MPID, and then an instrument and a side, or an order's id


@dataclass
class Resting:
    entry: Quote | Order
    cents: int
    leaves: int
    ts: int


@dataclass
class ExchangeCounts:
    """What the exchange has done. Every counter but `sent` is by protection."""

    sent: Counter[str] = field(default_factory=Counter)  # by type of event, with a quote for each side
    rejected: Counter[str] = field(default_factory=Counter)
    quotes_pulled: Counter[str] = field(default_factory=Counter)
    orders_pulled: Counter[str] = field(default_factory=Counter)
    orders_let_through: int = 0  # of those pulled, the ones entered after the trigger
    latencies_s: list[float] = field(default_factory=list)  # from a fill to the first block that it caused
    held_after_s: dict[int, float] = field(default_factory=dict)  # to its first hold or block, by its time


class SimulatedExchange:
    """Keeps the book. No two events have the same time, so a decision's time identifies its event."""

    def __init__(self, link: Link) -> None:
        self.counts = ExchangeCounts()
        self.book: dict[_BookKey, Resting] = {}
        self._link = link
        self._fills_sent_at: dict[int, float] = {}  # a demo has under a hundred

    def quote(self, ts: int, sides: list[tuple[Quote, int]]) -> None:
        """Sends one MPID's bulk quote, with prices in cents."""
        for quote, cents in sides:
            self._enter((quote.mpid, quote.instrument, quote.side), Resting(quote, cents, quote.size, ts))
        rows = [_terms(quote, cents) for quote, cents in sides]
        self._send("quote", ts, {"mpid": sides[0][0].mpid, "sides": rows}, len(rows))

    def order(self, ts: int, name: str, order: Order, cents: int) -> None:
        self._enter((order.mpid, name), Resting(order, cents, order.size, ts))
        self._send("order", ts, _terms(order, cents) | {"id": name, "tif": order.tif, "via": order.via})

    def trade(self, ts: int, mpid: str, instrument: str, side: Side, share: float) -> bool:
        """Trades this share of a quote's size, and at least 1. Returns False if none can trade."""
        resting = self.book.get((mpid, instrument, side))
        if resting is None or self._link.is_suspended(resting.entry):
            return False
        qty = min(resting.leaves, max(1, round(share * resting.entry.size)))
        resting.leaves -= qty
        if not resting.leaves:
            del self.book[mpid, instrument, side]
        fill = {"id": f"T{self.counts.sent['execution'] + 1}", "qty": qty, "leaves": resting.leaves}
        self._fills_sent_at[ts] = time.monotonic()
        self._send("execution", ts, _terms(resting.entry, resting.cents) | fill)
        return True

    def reset(self, ts: int, request: Record) -> None:
        self._send("reset", ts, request)

    def forget(self) -> None:
        """Frees what only the summary needs, and orders that cannot rest, so that a market can stay open."""
        self._fills_sent_at.clear()
        self.counts.latencies_s.clear()
        self.counts.held_after_s.clear()
        self.book = {key: r for key, r in self.book.items() if getattr(r.entry, "tif", None) != "ioc"}

    def poll(self, timeout_s: float) -> list[Decision]:
        """Acts on the new decisions and holds, and returns the decisions."""
        decisions, now = self._link.poll(timeout_s), time.monotonic()
        for decision in decisions:
            if decision["type"] in ("hold", "block") and (sent_at := self._fills_sent_at.get(decision["ts"])):
                self.counts.held_after_s.setdefault(decision["ts"], now - sent_at)
            if decision["type"] == "block" and decision["ts"] in self._fills_sent_at:
                self.counts.latencies_s.append(now - self._fills_sent_at.pop(decision["ts"]))
            elif decision["type"] == "cancel":
                self._cancel(decision)
            elif decision["type"] == "reject":
                self._take_back(decision)
        return [decision for decision in decisions if decision["type"] in DESTINATIONS]

    def _enter(self, key: _BookKey, resting: Resting) -> None:
        block = self._link.gate.blocked_by(resting.entry)
        if block is None:
            self.book[key] = resting
        else:
            self.counts.rejected[block["protection"]] += 1

    def _send(self, kind: str, ts: int, record: Record, count: int = 1) -> None:
        """Sends an event, even a rejected one: the log holds what members sent, not only what got in."""
        self.counts.sent[kind] += count
        self._link.send(event_from(kind, record | {"ts": ts}))

    def _cancel(self, cancel: Command) -> None:
        for key, resting in list(self.book.items()):
            if self._link.gate.covers(cancel, resting.entry):
                self._pull(key, cancel)

    def _take_back(self, reject: Reject) -> None:
        """Removes an entry that got in before its block arrived."""
        name = [reject["ref"]] if reject["source"] == "order" else [reject["instrument"], reject["side"]]
        key = (reject["mpid"], *name)
        if key in self.book and self.book[key].ts == reject["ts"]:
            self._pull(key, reject)

    def _pull(self, key: _BookKey, decision: Command | Reject) -> None:
        resting = self.book.pop(key)
        if isinstance(resting.entry, Quote):
            self.counts.quotes_pulled[decision["protection"]] += 1
        else:
            self.counts.orders_pulled[decision["protection"]] += 1
            self.counts.orders_let_through += decision["type"] == "reject" or resting.ts > decision["ts"]


def _terms(entry: Quote | Order, cents: int) -> Record:
    where = {"mpid": entry.mpid, "instrument": entry.instrument, "side": entry.side}
    return where | {"size": entry.size, "price": cents * _CENT}
