"""The Aggregate Risk Manager: MIAX Rule 612, and Sapphire Rule 517.

ARM is always on, for each MPID and class. Each fill of a market maker's quote counts as a percentage of that
quote's size. When the percentages of the last period add up to the Allowable Engagement Percentage, ARM
removes the market maker's quotes in the class and accepts no new ones until the market maker re-engages.

The functions below follow the rule's order. `arm_count` has the arithmetic.
"""

from typing import Final

from riskfuse.processors.arm_count import ArmCount
from riskfuse.processors.blocks import Block
from riskfuse.processors.busts import fill_named, terms_of
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.quote_flow import QuoteFlow, Timer, Trade
from riskfuse.schemas.decisions import TriggerBody
from riskfuse.schemas.events import Bust
from riskfuse.schemas.settings.model import NS_PER_MS

COVERS: Final = ["standard_quote", "meo_order", "meo_iso_order"]
"""The interest whose fills count, and which an ARM, class or firm block removes and rejects."""
ADMITS: Final = ["withdrawal", "cancel"]


def check(flow: QuoteFlow, trade: Trade, out: Outbox) -> Block | None:
    """Counts one trade. Returns the block if that engages ARM."""
    if not _counts(flow, trade):
        return None
    size, count = _size(flow, trade, out), flow.arm_count(trade.klass)
    if trade.fill.ts < flow.counts_from(trade.klass) or not count.add(trade.fill, size, trade.terms, out):
        detail = f"the fill came too late to count toward ARM in {trade.klass}"
        out.alert("late_event", detail, flow.mpid, trade.fill.id)
        return None
    flow.check_skew(count, trade.fill, out)
    # Rule 612(b)(2)(ii): ARM engages when the class percentage is equal to or above the limit.
    trigger = count.at_or_above_limit(out)
    return None if trigger is None else _engage(flow, count, trigger, out)


def correct(flow: QuoteFlow, count: ArmCount, bust: Bust, out: Outbox) -> Block | None:
    """Applies a bust to the count that holds its fill. Returns the block if the count rises to the limit."""
    made = count.correct(fill_named(bust), terms_of(bust), bust.ts)
    trigger = None if flow.blocks.on_class(count.klass) else count.raised_to_limit(made, out)
    return None if trigger is None else _engage(flow, count, trigger, out)


def _counts(flow: QuoteFlow, trade: Trade) -> bool:
    """Rule 612, Policy .01: fills of Standard quotes count, and those of eQuotes do not.

    Nothing counts while the class is blocked, and a strategy counts only if the member has asked for that.
    """
    if trade.interest not in COVERS or flow.blocks.on_class(trade.klass):
        return False
    if trade.terms is not None and not trade.terms.qty:  # its bust came first
        return False
    return trade.fill.market == "simple" or flow.settings.counts_complex(flow.mpid, trade.klass)


def _size(flow: QuoteFlow, trade: Trade, out: Outbox) -> int:
    """Rule 612(b)(2)(i): a fill is a share of the Standard quote's size plus the Day eQuotes on that side."""
    fill, size = trade.fill, trade.size
    if size is None:
        size = fill.qty + (fill.leaves or 0)
        detail = f"the fill has no size and its quote or order is unknown; ARM took qty + leaves, {size}"
        out.alert("unknown_size", detail, fill.mpid, fill.id)
    return size + (flow.quotes.day_size(trade.lane, fill.instrument) if fill.source == "quote" else 0)


def _engage(flow: QuoteFlow, count: ArmCount, trigger: TriggerBody, out: Outbox) -> Block:
    """Rule 612(b)(1): the class is blocked and its quotes are removed. The count starts again."""
    block = remove_quotes(flow, out.trigger("arm", trigger, COVERS, ADMITS), out)
    flow.empty_arm_count(count)
    if delay_ms := count.rule.auto_reset_ms:  # not in the rule: the block can lift itself, as on Deribit
        due = (max(flow.clock, out.ts) if flow.rules.tests_every_window else out.ts) + delay_ms * NS_PER_MS
        flow.timers[block.trigger_id] = Timer(due, block.trigger_id, flow.mpid, out.cause())
    return block


def remove_quotes(flow: QuoteFlow, template: Block, out: Outbox) -> Block:
    """Blocks the MPID, and then cancels what rests in the block's classes. The escalations do the same."""
    block = flow.block(template, out)
    out.cancel(block, COVERS, flow.pull_classes(block.covered_classes()))
    return block
