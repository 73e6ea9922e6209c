"""Single Side Protection: MIAX Rules 612.02(c) and 518.05(g), Sapphire Rule 517.01.

When a trade uses up the whole remaining size of a quote, that side of that instrument is blocked for
the MPID, and what rests there is pulled, until a reset. The simple and complex markets are independent.
Intermarket sweep orders neither trip it nor are touched by it.
"""

from typing import Final

from riskfuse.processors import arm
from riskfuse.processors.blocks import LANES, Block, Blocks
from riskfuse.processors.outbox import Outbox
from riskfuse.schemas.events import Execution, Reset
from riskfuse.schemas.settings.model import Exchange

COVERS: Final = ["standard_quote", "ioc_equote", "fok_equote", "meo_order", "meo_ioc_order"]
"""What trips it, and what its block rejects."""

PULLS: Final = ["standard_quote", "meo_order"]


def check(fill: Execution, remaining: int | None, exchange: Exchange, out: Outbox) -> Block | None:
    """Tests a fill on an unblocked side. Returns the pattern of the block if it trips SSP."""
    if remaining is None:
        detail = "SSP could not test this fill: it has no leaves or size, and its quote or order is unknown"
        out.alert("unknown_remainder", detail, fill.mpid, fill.id)
        return None
    if remaining > 0:
        return None
    where = {"mpid": fill.mpid, "instrument": fill.instrument, "side": fill.side}
    evidence = {"type": "execution", "ts": fill.ts, "id": fill.id, "qty": fill.qty} | where
    fields = where | {"market": fill.market, "settings": {"ssp_reset_by": exchange.ssp_reset_by}}
    return out.trigger("ssp", fields | out.evidence([evidence], dict), COVERS, arm.ADMITS)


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
