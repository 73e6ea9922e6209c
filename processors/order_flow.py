"""An MPID's order flow: the orders that RPM governs, and their fills."""

from riskfuse.processors import rpm
from riskfuse.processors.blocks import Block
from riskfuse.processors.flow import Flow
from riskfuse.processors.order_book import DAY_ORDERS, OpenOrder
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.versions import Rules
from riskfuse.schemas.events import Execution, Order
from riskfuse.schemas.instruments import contracts_of
from riskfuse.schemas.settings.model import Settings


class OrderFlow(Flow):
    def __init__(self, mpid: str, settings: Settings, rules: Rules) -> None:
        super().__init__(mpid, "fix", settings, rules)

    def covering(self, order: OpenOrder, before: OpenOrder | None) -> Block | None:
        block = self.blocks.on_order(order.interest)
        return None if block is None or _reduces(order, before) else block

    def on_order(self, order: Order, out: Outbox) -> int:
        """Returns how many orders this counts as."""
        accepted = self.take_order(order, out)
        if accepted is None or (self.blocks.wide and _reduces(*accepted)):
            return 0
        return rpm.weight(accepted[0].kind)

    def on_fill(self, fill: Execution, out: Outbox) -> int:
        """Returns how many contracts this counts as."""
        if not self.is_new(fill, out):
            return 0
        if self.orders.trade(fill, self.clock) is None and fill.ref is not None:
            for block in self.blocks.wide:
                if block.ts <= fill.ts or not self.rules.excuses_earlier_fills:
                    out.leak(block, fill, fill.klass or self.settings.class_of(fill.instrument))
                    break
        return contracts_of(fill)

    def engage(self, template: Block, cancel: bool, out: Outbox) -> None:
        """Blocks the MPID, unless an earlier rate of the same owner has."""
        if template.trigger_id not in self.blocks.by_trigger:
            self.block(template, out)
        if cancel:
            out.cancel(
                self.blocks.by_trigger[template.trigger_id], rpm.CANCELS, self.orders.pull([DAY_ORDERS])
            )


def _reduces(order: OpenOrder, before: OpenOrder | None) -> bool:
    return order.size == 0 or (before is not None and order.only_lowers(before))
