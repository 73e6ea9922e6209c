"""The kill switch: a member, or the Help Desk, stops an MPID's or a firm's quotes, orders or both.

All that is open is cancelled, GTC orders and eQuotes too, and all that is new is rejected until the Help
Desk resets it. Quotes and orders each get a trigger of their own, as they may be on different partitions.
"""

from collections.abc import Iterator
from typing import Final

from riskfuse.processors.outbox import Engage, Lift, Outbox
from riskfuse.processors.rows import Row
from riskfuse.processors.wide_block import WideBlock, wide_block_from
from riskfuse.schemas.events import FlowName, Kill
from riskfuse.schemas.instruments import ORDER_FLOW, QUOTE_FLOW

_COVERS: Final[dict[FlowName, list[str]]] = {"quotes": QUOTE_FLOW, "orders": ORDER_FLOW}
_ADMITS: Final[dict[FlowName, list[str]]] = {"quotes": ["withdrawal", "cancel"], "orders": ["cancel"]}


class KillSwitch:
    """The kill switch of one MPID or one firm."""

    __slots__ = ("blocks",)

    def __init__(self) -> None:
        self.blocks: dict[FlowName, WideBlock] = {}

    def pull(self, kill: Kill, out: Outbox) -> bool:
        """Returns whether that stopped anything that was not stopped already."""
        flows = [flow for flow in _COVERS if kill.what in (flow, "both") and flow not in self.blocks]
        for flow in flows:
            trigger = out.uncounted({"mpid": kill.mpid, "firm": kill.firm}, flow)
            template = out.trigger("kill", trigger, _COVERS[flow], _ADMITS[flow])
            self.blocks[flow] = WideBlock(template, [template.trigger_id], [])
        return bool(flows)

    def enrol(self, mpids: list[str]) -> list[Engage]:
        """Returns the blocks that these MPIDs still lack."""
        return [
            Engage((flow, mpid), wide.template)
            for flow, wide in self.blocks.items()
            for mpid in wide.enrol(mpids)
        ]

    def reset(self, trigger_id: str | None) -> list[Lift] | None:
        """Ends both blocks, or the one named. Returns None if there is none."""
        flows = [flow for flow, wide in self.blocks.items() if trigger_id in (None, wide.template.trigger_id)]
        return [lift for flow in flows for lift in self.blocks.pop(flow).lifts(flow)] if flows else None

    def rows(self) -> Iterator[Row]:
        yield from (["kill", flow, wide.row()] for flow, wide in self.blocks.items())

    def load(self, row: Row) -> None:
        self.blocks[row[1]] = wide_block_from(row[2])
