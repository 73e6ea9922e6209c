"""What an MPID's two flows share: a clock, a memory of fills, open orders and blocks.

The clock is the newest time seen in this flow. It is never another member's, so one wrong clock or
one quiet member changes nothing for the rest, and it does not matter who shares a partition.
"""

from collections.abc import Callable, Iterator
from typing import Final

from riskfuse.processors.blocks import Block, Blocks
from riskfuse.processors.order_book import OpenOrder, OrderBook, restated
from riskfuse.processors.outbox import Outbox, Release
from riskfuse.processors.rows import VALUES_A_ROW, Row, names_column, names_in, numbers_column, numbers_in
from riskfuse.processors.window import Window
from riskfuse.schemas.events import Disconnect, Execution, Order, Record
from riskfuse.schemas.instruments import ORDER_FLOW, QUOTE_FLOW
from riskfuse.schemas.settings.model import NS_PER_MS, Settings

_TIDY_EVERY_NS: Final = 10**9


class Flow:
    def __init__(self, mpid: str, via: str, settings: Settings) -> None:
        self.mpid = mpid
        self.via = via
        self.settings = settings
        self.clock = 0
        self.orders = OrderBook()
        self.blocks = Blocks()
        self._seen: set[str] = set()
        self._fills: Window[str] = Window()  # the same, by the clock when each was first seen
        self._least_horizon = 0  # so that a longer resend window cannot reach back to what was forgotten
        self._tidy_at = 0
        self._lifted_early: set[str] = set()  # kill switches whose reset overtook their block during a move

    def advance(self, ts: int) -> None:
        if ts > self.clock:
            self.clock = ts
            if ts >= self._tidy_at:
                self._tidy_at = ts + _TIDY_EVERY_NS
                self.tidy()

    def tidy(self) -> None:
        """Frees memory. It changes no decision: every look-up checks the age of what it finds."""
        self._forget_fills(self.horizon())
        self.orders.forget(self.clock)

    def horizon(self) -> int:
        """A fill at or before this time could be a resend of one that has been forgotten."""
        return max(self._least_horizon, self.clock - self.settings.exchange.resend_window_ms * NS_PER_MS)

    def is_new(self, fill: Execution, out: Outbox) -> bool:
        self.advance(fill.ts)
        horizon = self.horizon()
        if fill.ts <= horizon:
            detail = "the fill is older than the resend window, so it may be a resend; it was ignored"
            out.alert("stale_fill", detail, fill.mpid, fill.id)
            return False
        self._forget_fills(horizon)
        key = f"{fill.id}\n{fill.instrument}\n{fill.side}"  # no name holds a newline
        if key in self._seen:
            return False
        self._remember_fill(self.clock, key)
        return True

    def _remember_fill(self, stamp: int, key: str) -> None:
        self._seen.add(key)
        self._fills.add(stamp, key)

    def _forget_fills(self, horizon: int) -> None:
        for key in self._fills.expire(horizon):
            self._seen.remove(key)

    def covering(self, order: OpenOrder, before: OpenOrder | None) -> Block | None:
        """The block that rejects this order."""
        raise NotImplementedError

    def take_order(self, order: Order, out: Outbox) -> tuple[OpenOrder, OpenOrder | None] | None:
        """Applies an order action. If a new order or a replace is accepted, returns it and what it was."""
        self.advance(order.ts)
        target = order.orig_id or order.id
        if order.action == "cancel":
            self.orders.remove(target)
            return None
        before = self.orders.open.get(target) if order.action == "replace" else None
        after = restated(order, before, self.via, self.settings)
        if after.size != 0 and (block := self.covering(after, before)):
            out.reject(block, after.rejected(order))
            return None
        self.orders.remove(target)
        if after.is_complete():
            self.orders.enter(after, self.clock)
        else:
            detail = (
                "a replace of an unknown order lacks its instrument, class, side or size; it was not entered"
            )
            out.alert("incomplete_order", detail, order.mpid, order.id)
        return after, before

    def pull(self, kinds: list[str]) -> list[str]:
        """Takes these kinds of interest off the book, and returns the ids of the orders among them."""
        return self.orders.pull_kinds(kinds)

    def kill(self, pattern: Block, out: Outbox) -> None:
        if pattern.trigger_id in self._lifted_early:
            self._lifted_early.remove(pattern.trigger_id)
            return
        block = out.block(pattern, self.mpid)
        self.blocks.add(block)
        out.cancel(block, block.covers, self.pull(block.covers))

    def on_disconnect(self, event: Disconnect, out: Outbox) -> None:
        """Cancel on disconnect. It blocks nothing: the member may log on again and go on."""
        self.advance(event.ts)
        if self.via == "meo":
            what, kinds = "quotes", QUOTE_FLOW
        else:
            what, kinds = "orders", [kind for kind in ORDER_FLOW if event.gtc or kind != "gtc_order"]
        fields: Record = {"mpid": self.mpid, "what": what}
        scope = out.trigger("disconnect", fields | out.no_count(), kinds, [])
        scope.mpid = self.mpid
        out.cancel(scope, kinds, self.pull(kinds))

    def lift(self, trigger_id: str, out: Outbox) -> Block | None:
        block = self.blocks.by_trigger.get(trigger_id)
        if block is None:
            self._lifted_early.add(trigger_id)
            return None
        self.blocks.remove(block)
        out.unblock(Release(block.issuer, self.mpid, trigger_id))
        return block

    def configure(self, settings: Settings, ts: int) -> None:
        self._least_horizon = self.horizon()
        old, self.settings = self.settings, settings
        if settings.classes != old.classes:
            self.refile(lambda symbol, was: settings.class_of(symbol) if was == old.class_of(symbol) else was)

    def refile(self, class_now: Callable[[str, str], str]) -> None:
        self.orders.refile(class_now)

    def end_day(self, ts: int) -> None:
        self.orders.end_day()

    def rows(self) -> Iterator[Row]:
        yield ["clock", self.clock, self._least_horizon, self._tidy_at]
        fills = self._fills.entries()
        for start in range(0, len(fills), VALUES_A_ROW):
            some = fills[start : start + VALUES_A_ROW]
            yield ["fills", numbers_column([at for at, _ in some]), names_column([key for _, key in some])]
        yield from self.orders.rows()
        yield from self.blocks.rows()
        yield from (["lifted_early", trigger_id] for trigger_id in sorted(self._lifted_early))

    def load(self, row: Row) -> None:
        if row[0] == "clock":
            self.clock, self._least_horizon, self._tidy_at = row[1:]
        elif row[0] == "fills":
            for stamp, key in zip(numbers_in(row[1]), names_in(row[2]), strict=True):
                self._remember_fill(stamp, key)
        elif row[0] == "block":
            self.blocks.add(Block(*row[1:]))
        elif row[0] == "lifted_early":
            self._lifted_early.add(row[1])
        else:
            self.orders.load(row)
