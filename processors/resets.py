"""Who may lift what.

A request that cannot be granted changes nothing. It gets the first reason that applies: help_desk_only,
owner_only, kill_, firm_ or class_protection_engaged, and not_engaged.
"""

from collections.abc import Callable
from typing import Final

from riskfuse.processors import ssp
from riskfuse.processors.answers import granted, refused
from riskfuse.processors.blocks import Block
from riskfuse.processors.firm_protection import FirmProtection
from riskfuse.processors.outbox import Lift, Outbox
from riskfuse.processors.quote_flow import QuoteFlow
from riskfuse.processors.rpm import RpmState
from riskfuse.schemas.decisions import Outcome
from riskfuse.schemas.events import ALL_CLASSES, Reset, RpmControl
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.settings.model import Settings

Addressee = QuoteFlow | FirmProtection | RpmState
"""The state that a request is for, which also remembers its answer."""

_HELP_DESK_ONLY: Final = refused("help_desk_only", "only the Help Desk may ask for this")
_NOT_ENGAGED: Final = refused("not_engaged", "no such block is in force")


def reset(
    request: Reset, state: Addressee, settings: Settings, lift: Callable[[Lift], None], out: Outbox
) -> Outcome:
    """Decides a reset. `lift` reaches the flows of a firm's MPIDs, which may be on other partitions."""
    name = request.protection
    if request.by not in ("help_desk", PROTECTIONS[name].least_authority(settings.exchange.ssp_reset_by)):
        return _HELP_DESK_ONLY
    if isinstance(state, RpmState):
        if _is_live_group(state, settings) and request.requested_by != state.group_owner:
            return refused("owner_only", f"requested_by must be the group's owner, {state.group_owner}")
        lifts, done = state.reset(request.trigger_id, out.ts), "block lifted, counts emptied"
    elif name == "kill":
        lifts, done = state.kill_switch.reset(request.trigger_id), "block lifted"
    elif isinstance(state, FirmProtection):
        lifts, done = state.reset(request.trigger_id), "block lifted"
    else:
        return _reset_mpid(request, state, out)
    for each in lifts or ():
        lift(each)
    return _NOT_ENGAGED if lifts is None else granted(done)


def _reset_mpid(request: Reset, flow: QuoteFlow, out: Outbox) -> Outcome:
    """Lifts the blocks on one of an MPID's classes, on all of them, or on its sides."""
    if request.klass is None:
        return _lift(_named(request, ssp.named_by(request, flow.blocks)), flow, out)
    if request.klass == ALL_CLASSES and flow.rules.resets_all_classes:
        return _reset_all_classes(request, flow, out)
    if holder := _holder(request, flow.blocks.on_class(request.klass)):
        return _held_by(holder)
    block = flow.blocks.of(request.protection).get(request.klass)
    return _lift(_named(request, [] if block is None else [block]), flow, out)


def _reset_all_classes(request: Reset, flow: QuoteFlow, out: Outbox) -> Outcome:
    """Lifts each block that could be lifted alone, oldest first, and says how many others stay."""
    blocks = _named(request, list(flow.blocks.of(request.protection).values()))
    free = [block for block in blocks if not _holder(request, flow.blocks.on_class(block.klass or ""))]
    if not free and (holder := _holder(request, flow.blocks.first_above_arm())):
        return _held_by(holder)
    outcome = _lift(free, flow, out)
    if held := len(blocks) - len(free):
        return granted(f"{outcome['detail']}; {held:,} more must wait for a reset by the Help Desk")
    return outcome


def _holder(request: Reset, first: Block | None) -> Block | None:
    """Given the first block on a class, returns it if it stands in the way of this reset."""
    holds = (
        request.protection == "arm" and first is not None and PROTECTIONS[first.protection].holds_arm_reset
    )
    return first if holds else None


def _held_by(holder: Block) -> Outcome:
    detail = f"the Help Desk must first reset the {holder.protection} protection"
    return refused(f"{holder.protection}_protection_engaged", detail)


def _named(request: Reset, blocks: list[Block]) -> list[Block]:
    return [block for block in blocks if request.trigger_id in (None, block.trigger_id)]


def _lift(blocks: list[Block], flow: QuoteFlow, out: Outbox) -> Outcome:
    for block in blocks:
        flow.lift(block.trigger_id, out)
    if not blocks:
        return _NOT_ENGAGED
    return granted("block lifted" if len(blocks) == 1 else f"{len(blocks):,} blocks lifted")


def control_rpm(control: RpmControl, state: RpmState, settings: Settings) -> Outcome:
    if control.by != "help_desk":
        return _HELP_DESK_ONLY
    if control.group is not None and not _is_live_group(state, settings):
        return refused("not_engaged", "there is no such group")
    act, done = {
        "pause": (state.pauses.pause, "counting paused"),
        "resume": (state.pauses.resume, "counting resumed"),
        "clear": (state.clear, "counts emptied"),
    }[control.action]
    act(control.ts)
    return granted(done if state.rates else f"{done}, but this {state.owner[0]} has no RPM rates")


def _is_live_group(state: RpmState, settings: Settings) -> bool:
    kind, name = state.owner
    return kind == "group" and (name in settings.groups or state.block is not None)
