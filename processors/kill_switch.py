"""The kill switch: a member, or the Help Desk, stops an MPID's or a firm's quotes, orders or both.

All that is open is cancelled, GTC orders and eQuotes too, and all that is new is rejected until the Help
Desk resets it. Quotes and orders each get a trigger of their own, as they may be on different partitions.
"""

from collections.abc import Iterator
from typing import Final

from riskfuse.processors.outbox import Engage, Outbox
from riskfuse.processors.rows import Row
from riskfuse.processors.wide_block import WideBlock, wide_block_from
from riskfuse.schemas.events import Kill, Record
from riskfuse.schemas.instruments import ORDER_FLOW, QUOTE_FLOW

_COVERS: Final = {"quotes": QUOTE_FLOW, "orders": ORDER_FLOW}
_ADMITS: Final = {"quotes": ["withdrawal", "cancel"], "orders": ["cancel"]}


class KillSwitch:
    """One MPID's or one firm's."""

    __slots__ = ("engagements",)

    def __init__(self) -> None:
        self.engagements: dict[str, WideBlock] = {}  # by flow: quotes or orders

    def pull(self, kill: Kill, out: Outbox) -> bool:
        """Returns whether that stopped anything that was not stopped already."""
        flows = [flow for flow in _COVERS if kill.what in (flow, "both") and flow not in self.engagements]
        for flow in flows:
            fields: Record = {"mpid": kill.mpid, "firm": kill.firm, "what": flow}
            pattern = out.trigger("kill", fields | out.no_count(), _COVERS[flow], _ADMITS[flow])
            self.engagements[flow] = WideBlock(pattern, [pattern.trigger_id], [])
        return bool(flows)

    def enrol(self, mpids: list[str]) -> list[Engage]:
        """The blocks that these MPIDs still lack."""
        return [
            Engage((flow, mpid), engagement.pattern)
            for flow, engagement in self.engagements.items()
            for mpid in engagement.enrol(mpids)
        ]

    def reset(self, trigger_id: str | None, out: Outbox) -> bool:
        """Lifts both blocks, or the one named. Returns whether there was any."""
        flows = [flow for flow, e in self.engagements.items() if trigger_id in (None, e.pattern.trigger_id)]
        for flow in flows:
            self.engagements.pop(flow).lift(flow, out)
        return bool(flows)

    def rows(self) -> Iterator[Row]:
        yield from (["kill", flow, engagement.row()] for flow, engagement in self.engagements.items())

    def load(self, row: Row) -> None:
        self.engagements[row[1]] = wide_block_from(row[2])
