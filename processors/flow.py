"""What an MPID's two flows share: a clock, a memory of fills and busts, open orders and blocks.

The clock is the newest time seen in this flow. It is never another member's, so one wrong clock or
one quiet member changes nothing for the rest, and it does not matter who shares a partition.
"""

from collections.abc import Callable, Iterator
from typing import Final

from riskfuse.processors.blocks import Block, Blocks, block_from
from riskfuse.processors.busts import RecentBusts
from riskfuse.processors.order_book import OpenOrder, OrderBook, restated
from riskfuse.processors.outbox import Outbox, Release
from riskfuse.processors.rows import Row
from riskfuse.processors.seen_fills import SeenFills
from riskfuse.processors.versions import Rules
from riskfuse.schemas.events import Disconnect, Execution, Order, Via
from riskfuse.schemas.instruments import ORDER_FLOW, QUOTE_FLOW
from riskfuse.schemas.settings.model import NS_PER_MS, Settings

_TIDY_EVERY_NS: Final = 10**9


class Flow:
    def __init__(self, mpid: str, via: Via, settings: Settings, rules: Rules) -> None:
        self.mpid = mpid
        self.via = via
        self.settings = settings
        self.rules = rules
        self.is_unlisted = self._is_unlisted()
        self.clock = 0
        self.orders = OrderBook()
        self.blocks = Blocks()
        self.fills = SeenFills(settings, rules)
        self.busts = RecentBusts(self.fills)
        self._tidy_at = 0
        self._lifted_early: set[str] = set()  # kill switches whose reset overtook their block during a move

    def _is_unlisted(self) -> bool:
        settings = self.settings
        return (
            self.rules.watches_unlisted_names and bool(settings.mpids) and self.mpid not in settings.firm_of
        )

    def advance(self, ts: int) -> None:
        if ts > self.clock:
            self.clock = ts
            self.fills.note_other_event(ts)
            if ts >= self._tidy_at:
                self._tidy_at = ts + _TIDY_EVERY_NS
                self.tidy()

    def tidy(self) -> None:
        """Frees memory. It changes no decision, because every look-up checks the age of what it finds."""
        self.fills.forget()
        self.busts.forget()
        self.orders.forget(self.clock)

    def is_new(self, fill: Execution, out: Outbox) -> bool:
        self.advance(fill.ts)
        return self.fills.is_new(fill, out)

    def covering(self, order: OpenOrder, before: OpenOrder | None) -> Block | None:
        """The block that rejects this order."""
        raise NotImplementedError

    def reject_order(self, block: Block, order: Order, after: OpenOrder, out: Outbox) -> None:
        out.reject(block, after.rejected(order))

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
            self.reject_order(block, order, after, out)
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
        return self.orders.pull(kinds)

    def purge(self, klass: str | None) -> None:
        """Takes all that rests in one class, or in all, off the book. The exchange has already removed it."""
        if klass is None:
            self.orders.pull(None)
        else:
            self.orders.pull_class(klass)

    def block(self, template: Block, out: Outbox) -> Block:
        block = out.block(template, self.mpid)
        self.blocks.add(block)
        return block

    def kill(self, template: Block, out: Outbox) -> None:
        if template.trigger_id in self._lifted_early:
            self._lifted_early.remove(template.trigger_id)
        else:
            out.cancel(self.block(template, out), template.covers, self.pull(template.covers))

    def on_disconnect(self, event: Disconnect, out: Outbox) -> None:
        """Cancel on disconnect. It blocks nothing, so the member may log on again and go on."""
        self.advance(event.ts)
        is_quoting, orders = (
            self.via == "meo",
            [kind for kind in ORDER_FLOW if event.gtc or kind != "gtc_order"],
        )
        kinds = QUOTE_FLOW if is_quoting else orders
        trigger = out.uncounted({"mpid": self.mpid}, "quotes" if is_quoting else "orders")
        scope = out.trigger("disconnect", trigger, kinds, [])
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
        self.fills.configure(settings)
        old, self.settings = self.settings, settings
        self.is_unlisted = self._is_unlisted()
        if settings.classes != old.classes:
            self.refile(lambda symbol, was: settings.class_of(symbol) if was == old.class_of(symbol) else was)

    def refile(self, class_now: Callable[[str, str], str]) -> None:
        self.orders.refile(class_now)

    def end_day(self, ts: int) -> None:
        self.orders.end_day()

    def is_idle(self, ts: int) -> bool:
        """Whether the flow holds nothing that outlasts a day which ends at `ts`."""
        since = max(0, ts - self.settings.exchange.resend_window_ms * NS_PER_MS)
        is_recent = self.fills.clock > since or self.busts.has_any_after(since)
        return not (self.orders.open or self.blocks.by_trigger or self._lifted_early or is_recent)

    def rows(self) -> Iterator[Row]:
        yield ["clock", self.clock, self.fills.least_horizon, self._tidy_at, self.fills.clock]
        yield from self.fills.rows()
        yield from self.busts.rows()
        yield from self.orders.rows()
        yield from self.blocks.rows()
        yield from (["lifted_early", trigger_id] for trigger_id in sorted(self._lifted_early))

    def load(self, row: Row) -> None:
        if row[0] == "clock":
            self.clock, self.fills.least_horizon, self._tidy_at = row[1:4]
            self.fills.clock = row[4] if len(row) > 4 else self.clock
        elif row[0] == "fills":
            self.fills.load(row)
        elif row[0].startswith("bust"):
            self.busts.load(row)
        elif row[0] == "block":
            self.blocks.add(block_from(row[1:]))
        elif row[0] == "lifted_early":
            self._lifted_early.add(row[1])
        else:
            self.orders.load(row)
