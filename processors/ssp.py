"""Single Side Protection: MIAX Rules 612.02(c) and 518.05(g), Sapphire Rule 517.01.

When a trade uses up the whole remaining size of a quote, that side of that instrument is blocked for
the MPID, and what rests there is pulled, until a reset. The simple and complex markets are independent.
Intermarket sweep orders neither trip it nor are touched by it.
"""

from typing import Final

from riskfuse.processors import arm
from riskfuse.processors.blocks import LANES, Block, Blocks
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.quote_flow import QuoteFlow, Trade
from riskfuse.schemas.decisions import Evidence, Scope, trigger_body
from riskfuse.schemas.events import Execution, Reset

COVERS: Final = ["standard_quote", "ioc_equote", "fok_equote", "meo_order", "meo_ioc_order"]
"""What trips it, and what its block rejects."""

PULLS: Final = ["standard_quote", "meo_order"]


def check(flow: QuoteFlow, trade: Trade, out: Outbox) -> None:
    """Blocks the side and cancels what rests there, if the trade has used up the quote."""
    fill = trade.fill
    if flow.mpid not in flow.settings.ssp or trade.interest not in COVERS:
        return
    if fill.instrument in flow.blocks.by_side[trade.lane]:
        return
    if trade.remaining is None:
        detail = "SSP could not test this fill: it has no leaves or size, and its quote or order is unknown"
        out.alert("unknown_remainder", detail, fill.mpid, fill.id)
    elif trade.remaining <= 0:
        scope: Scope = {
            "mpid": fill.mpid,
            "instrument": fill.instrument,
            "side": fill.side,
            "market": fill.market,
        }
        settings = {"ssp_reset_by": flow.settings.exchange.ssp_reset_by}
        trigger = trigger_body(scope, {}, settings, out.evidence([fill], _evidence))
        block = flow.block(out.trigger("ssp", trigger, COVERS, arm.ADMITS), out)
        out.cancel(block, PULLS, flow.pull_side(fill.market, fill.instrument, fill.side))


def _evidence(fill: Execution) -> Evidence:
    entry: Evidence = {"type": "execution", "ts": fill.ts, "id": fill.id, "qty": fill.qty, "mpid": fill.mpid}
    return {**entry, "instrument": fill.instrument, "side": fill.side}


def named_by(reset: Reset, blocks: Blocks) -> list[Block]:
    """The blocks that a reset lifts. Leaving out the instrument or the side means all that fit."""
    lanes = [
        blocks.by_side[lane]
        for lane, (market, side) in enumerate(LANES)
        if market == reset.market and reset.side in (None, side)
    ]
    instrument = reset.instrument
    if instrument is None and reset.trigger_id is not None:
        named = blocks.by_trigger.get(reset.trigger_id)
        instrument = (named.instrument if named else None) or ""
    if instrument is None:
        return [block for lane in lanes for block in lane.values()]
    return [lane[instrument] for lane in lanes if instrument in lane]
