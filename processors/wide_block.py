"""A block on a whole firm or group: one trigger, and a block for each MPID."""

from dataclasses import dataclass

from riskfuse.processors.blocks import Block, block_from
from riskfuse.processors.outbox import Lift
from riskfuse.processors.rows import Row
from riskfuse.schemas.events import FlowName


@dataclass(slots=True)
class WideBlock:
    template: Block  # each MPID's block, but for the MPID
    trigger_ids: list[str]  # the trigger that blocked, then any that came on top of it
    mpids: list[str]  # all that were ever blocked; one that leaves keeps its block until the reset

    def enrol(self, mpids: list[str]) -> list[str]:
        """Returns those of the owner's MPIDs that have no block yet, and so must get it now."""
        joined = sorted(set(mpids).difference(self.mpids))
        self.mpids += joined
        return joined

    def lifts(self, flow: FlowName) -> list[Lift]:
        return [Lift((flow, mpid), self.template.trigger_id) for mpid in sorted(self.mpids)]

    def row(self) -> Row:
        return ["engagement", self.template.values(), list(self.trigger_ids), list(self.mpids)]


def wide_block_from(row: Row) -> WideBlock:
    return WideBlock(block_from(row[1]), row[2], row[3])
