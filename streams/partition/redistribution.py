"""Deals one deployment's state out to the partitions of another, which may have any number of them.

State is kept by MPID, firm and group, so each piece goes whole to the partition that its key now gives.
"""

from collections.abc import Iterator, Sequence
from typing import Final

from riskfuse.processors import versions
from riskfuse.processors.engine import Engine
from riskfuse.processors.flow import Flow
from riskfuse.processors.outbox import Lift
from riskfuse.schemas.routes import partition_of
from riskfuse.streams.errors import StreamError
from riskfuse.streams.partition.state_machine import StateMachine

# The new partitions count events from a multiple of this, at least half of it beyond the old ones. So their
# ids also differ from those that the old deployment went on to give after its export.
_GENERATION: Final = 10**12


def redistributed(old: Sequence[StateMachine], prefix: str, partitions: int) -> list[StateMachine]:
    """Takes the state out of the old machines. Each new one has its restated blocks as its decisions."""
    for machine in old:
        machine.upgrade(versions.latest())
    _check_at_rest(old)
    counted = max(max(machine.applied, machine.out.events) for machine in old)
    start = ((counted + _GENERATION // 2) // _GENERATION + 1) * _GENERATION
    new = [_successor(old, StateMachine(prefix, p, partitions), start) for p in range(partitions)]
    new[0].engine.settings_answers = old[0].engine.settings_answers
    commands = {name: command for machine in old for name, (_, command) in machine.out.issued.items()}
    routes = old[0].routes
    for machine in old:
        for key, state in machine.engine.states():
            if machine.is_home_of(key):
                home = new[partition_of(routes.key_of(key), partitions)]
                home.engine.put(key, state)
                for block in state.blocks.by_trigger.values() if isinstance(state, Flow) else ():
                    home.out.restate(block, commands[block.mpid, block.trigger_id])
    return new


def _successor(old: Sequence[StateMachine], new: StateMachine, start: int) -> StateMachine:
    new.applied, new.market_ts = start, max(machine.market_ts for machine in old)
    new.out.number_after(start)
    new.engine.settings = old[0].engine.settings
    new.engine.day_ended = max(machine.engine.day_ended for machine in old)
    new.engine.reported_unlisted = {mpid for machine in old for mpid in machine.engine.reported_unlisted}
    return new


def _check_at_rest(old: Sequence[StateMachine]) -> None:
    """Raises if one partition had sent another something that the other had not yet applied."""
    if len({machine.engine.settings.version for machine in old}) > 1:
        raise _in_transit("a settings change had not reached every partition")
    if moving := [machine.partition for machine in old if machine.awaits_state()]:
        raise _in_transit(f"partition {moving[0]} was waiting for the state of a firm that had moved")
    engines = [machine.engine for machine in old]
    issued = {name for engine in engines for name in engine.out.issued}
    flows = [
        flow for engine in engines for flow in (*engine.quote_flows.values(), *engine.order_flows.values())
    ]
    blocks = {(block.mpid, name): block for flow in flows for name, block in flow.blocks.by_trigger.items()}
    owned = {(lift.key[1], lift.trigger_id) for engine in engines for lift in _lifts_to_come(engine)}
    wide = {name for name, block in blocks.items() if block.protection in ("firm", "rpm", "kill")}
    for mpid, trigger_id in sorted((issued ^ blocks.keys()) | (owned ^ wide)):
        raise _in_transit(f"block {trigger_id} on {mpid} was half engaged or half lifted")


def _lifts_to_come(engine: Engine) -> Iterator[Lift]:
    """Yields what resets would lift, of the blocks that a firm, a group or a kill switch owns."""
    for firm in engine.firm_protections.values():
        for wide in firm.wide_blocks:
            yield from wide.lifts("quotes")
    switches = [firm.kill_switch for firm in engine.firm_protections.values()]
    for switch in switches + [flow.kill_switch for flow in engine.quote_flows.values()]:
        for flow, wide in switch.blocks.items():
            yield from wide.lifts(flow)
    for monitor in engine.rpm_states.values():
        yield from monitor.block.lifts("orders") if monitor.block else ()


def _in_transit(cause: str) -> StreamError:
    return StreamError(
        f"the export cannot be imported, because when it was made {cause}. "
        "Export again after `riskfuse wait`, or import an earlier export"
    )
