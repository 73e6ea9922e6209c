"""The blocks and pauses in force, described in one way for `riskfuse status` and for the console."""

from collections.abc import Iterable
from typing import Literal, TypedDict

from riskfuse.schemas.decisions import Scope
from riskfuse.schemas.events import FlowName
from riskfuse.schemas.members import firm_of
from riskfuse.schemas.protections import ProtectionName, Requester, protection_named
from riskfuse.schemas.settings.model import Owner, Settings


class BlockInForce(Scope):
    """All the blocks that one trigger still has in force. A firm's or a group's has no `mpid`."""

    type: Literal["blocked"]
    trigger_id: str
    ts: int
    protection: ProtectionName
    mpids: list[str]
    observed: float | None
    limit: float | None
    counts: str | None
    what: FlowName
    lifts_at: int | None  # when a timed block lifts itself
    reset_by: Requester  # the least authority that may reset it
    requested_by: str | None  # the group's owner, who must ask for the reset
    after: list[str]  # the triggers that must be reset first, in order


class PauseInForce(TypedDict, total=False):
    """RPM counting that is paused, for either a firm or a group."""

    type: Literal["paused"]
    ts: int
    protection: Literal["rpm"]
    firm: str
    group: str


def pause_in_force(owner: Owner, since: int) -> PauseInForce:
    kind, name = owner
    pause: PauseInForce = {"type": "paused", "ts": since, "protection": "rpm"}
    return pause | ({"group": name} if kind == "group" else {"firm": name})


def in_reset_order(blocks: list[BlockInForce], settings: Settings) -> list[BlockInForce]:
    """Sorts the blocks by firm, and then in the order that they can be reset. Fills in each one's `after`."""
    holding_arm: dict[str, list[BlockInForce]] = {}  # by MPID
    for block in blocks:
        if len(block["mpids"]) > 1:
            block["mpids"].sort(key=lambda mpid: (firm_of(mpid, settings), mpid))
    holding = [block for block in blocks if protection_named(block["protection"]).holds_arm_reset]
    for block in sorted(holding, key=_reset_rank):
        if block["what"] == "quotes":
            for mpid in block["mpids"]:
                holding_arm.setdefault(mpid, []).append(block)
    for block in blocks:
        if block["protection"] == "arm":  # no other reset is refused because of another block
            others = holding_arm.get(block["mpids"][0], [])
            block["after"] = [other["trigger_id"] for other in others if _covers(other, block.get("class"))]
    return sorted(blocks, key=lambda block: (firm_of(block["mpids"][0], settings), *_reset_rank(block)))


def _reset_rank(block: BlockInForce) -> tuple[int, int, str]:
    return protection_named(block["protection"]).precedence, block["ts"], block["mpids"][0]


def _covers(block: BlockInForce, klass: str | None) -> bool:
    classes = block.get("classes")
    return block.get("class") in (None, klass) and (not classes or klass in classes)


def blocked_durations(intervals: Iterable[tuple[int, int]]) -> list[int]:
    """Returns the length of each unbroken time under these (start, end) blocks, so overlaps count once."""
    durations: list[int] = []
    reached = 0
    for start, end in sorted(intervals):
        if not durations or start > reached:
            durations.append(0)
            reached = start
        durations[-1] += max(0, end - reached)
        reached = max(reached, end)
    return durations
