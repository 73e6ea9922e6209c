"""A block on a whole firm or group: one trigger, and a block for each MPID."""

from dataclasses import dataclass

from riskfuse.processors.blocks import Block
from riskfuse.processors.outbox import Lift, Outbox
from riskfuse.processors.rows import Row


@dataclass(slots=True)
class WideBlock:
    pattern: Block
    trigger_ids: list[str]  # the trigger that blocked, then any that came on top of it
    mpids: list[str]  # all that were ever blocked; one that leaves keeps its block until the reset

    def enrol(self, mpids: list[str]) -> list[str]:
        """Returns those of the owner's MPIDs that have no block yet, and so must get it now."""
        joined = sorted(set(mpids).difference(self.mpids))
        self.mpids += joined
        return joined

    def lift(self, flow: str, out: Outbox) -> None:
        out.lifts += [Lift((flow, mpid), self.pattern.trigger_id) for mpid in sorted(self.mpids)]

    def row(self) -> Row:
        return ["engagement", self.pattern.values(), list(self.trigger_ids), list(self.mpids)]


def wide_block_from(row: Row) -> WideBlock:
    return WideBlock(Block(*row[1]), row[2], row[3])
