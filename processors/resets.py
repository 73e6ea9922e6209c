"""Who may lift what. A request that cannot be granted changes nothing and gets the first reason that
applies: help_desk_only, owner_only, kill_, firm_ or class_protection_engaged, not_engaged.
"""

from typing import Final

from riskfuse.processors import ssp
from riskfuse.processors.answers import granted, refused
from riskfuse.processors.firm_protection import FirmProtection
from riskfuse.processors.kill_switch import KillSwitch
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.quote_flow import QuoteFlow
from riskfuse.processors.rpm import RpmState
from riskfuse.schemas.events import Record, Reset, RpmControl
from riskfuse.schemas.settings.model import Exchange, Settings

_HELP_DESK_ONLY: Final = refused("help_desk_only", "only the Help Desk may ask for this")
_NOT_ENGAGED: Final = refused("not_engaged", "no such block is in force")


def reset_by(protection: str, exchange: Exchange) -> str:
    """The least authority that may reset a protection. The Help Desk may do all that a member may."""
    if protection == "ssp":
        return exchange.ssp_reset_by
    return "member" if protection == "arm" else "help_desk"


def reset_mpid(reset: Reset, flow: QuoteFlow, out: Outbox) -> Record:
    """ARM, Single Class Protection and SSP."""
    if reset.by not in ("help_desk", reset_by(reset.protection, flow.settings.exchange)):
        return _HELP_DESK_ONLY
    if reset.klass is None:
        blocks = ssp.named_by(reset, flow.blocks)
    else:
        first = flow.blocks.on_class(reset.klass)
        if reset.protection == "arm" and first is not None and first.protection != "arm":
            detail = f"the Help Desk must first reset the {first.protection} protection"
            return refused(f"{first.protection}_protection_engaged", detail)
        block = flow.blocks.of(reset.protection).get(reset.klass)
        blocks = [] if block is None else [block]
    lifted = [
        flow.lift(block.trigger_id, out) for block in blocks if reset.trigger_id in (None, block.trigger_id)
    ]
    if not lifted:
        return _NOT_ENGAGED
    return granted("block lifted" if len(lifted) == 1 else f"{len(lifted)} blocks lifted")


def reset_wide(reset: Reset, protection: FirmProtection | KillSwitch, out: Outbox) -> Record:
    if reset.by != "help_desk":
        return _HELP_DESK_ONLY
    return granted("block lifted") if protection.reset(reset.trigger_id, out) else _NOT_ENGAGED


def reset_rpm(reset: Reset, monitor: RpmState, settings: Settings, out: Outbox) -> Record:
    if reset.by != "help_desk":
        return _HELP_DESK_ONLY
    if _is_live_group(monitor, settings) and reset.requested_by != monitor.group_owner:
        return refused("owner_only", f"requested_by must be the group's owner, {monitor.group_owner}")
    return granted("block lifted, counts emptied") if monitor.reset(reset.trigger_id, out) else _NOT_ENGAGED


def control_rpm(control: RpmControl, monitor: RpmState, settings: Settings) -> Record:
    if control.by != "help_desk":
        return _HELP_DESK_ONLY
    if control.group is not None and not _is_live_group(monitor, settings):
        return refused("not_engaged", "there is no such group")
    {"pause": monitor.pause, "resume": monitor.resume, "clear": monitor.clear}[control.action](control.ts)
    done = {"pause": "counting paused", "resume": "counting resumed", "clear": "counts emptied"}[
        control.action
    ]
    return granted(done if monitor.rates else f"{done}, but this {monitor.owner[0]} has no RPM rates")


def _is_live_group(monitor: RpmState, settings: Settings) -> bool:
    kind, name = monitor.owner
    return kind == "group" and (name in settings.groups or monitor.engagement is not None)
