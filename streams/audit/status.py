"""Reads the blocks, pauses and windows out of the partitions' restored state."""

from collections.abc import Iterator, Sequence

from riskfuse.processors.blocks import Block
from riskfuse.processors.usage import windows_of
from riskfuse.schemas.blocks_in_force import BlockInForce, PauseInForce, in_reset_order, pause_in_force
from riskfuse.schemas.events import Record
from riskfuse.schemas.instruments import flow_of
from riskfuse.schemas.members import Filter
from riskfuse.schemas.protections import protection_named
from riskfuse.streams.partition.state_machine import StateMachine


class Status:
    def __init__(self, machines: Sequence[StateMachine], wanted: Filter) -> None:
        self.settings = max((machine.engine.settings for machine in machines), key=lambda s: s.version)
        self._machines = machines
        self._wanted = wanted
        self._monitors = {o: m for machine in machines for o, m in machine.engine.rpm_states.items()}
        flows = [flow for machine in machines for flow in machine.engine.quote_flows.values()]
        self._timers = {timer.trigger_id: timer.due for flow in flows for timer in flow.timers.values()}

    def blocks(self) -> list[BlockInForce]:
        """Returns one record for each trigger, by firm, and then in the order that they can be reset."""
        found: dict[str, BlockInForce] = {}
        for machine in self._machines:
            # A block stays with the partition that sent it, so it is found even while its MPID is moving.
            for block, _ in machine.out.issued.values():
                if self._wanted.admits(block.scope(), self.settings):
                    found.setdefault(block.trigger_id, self._described(block))["mpids"].append(block.mpid)
        return in_reset_order(list(found.values()), self.settings)

    def _described(self, block: Block) -> BlockInForce:
        ssp_reset_by = self.settings.exchange.ssp_reset_by
        return {
            "type": "blocked",
            "trigger_id": block.trigger_id,
            "ts": block.ts,
            "protection": block.protection,
            **block.scope(),
            "mpid": None if block.firm or block.group else block.mpid,
            "mpids": [],
            "observed": block.observed,
            "limit": block.limit,
            "counts": block.counts,
            "what": flow_of(block.covers),
            "lifts_at": self._timers.get(block.trigger_id),
            "reset_by": protection_named(block.protection).least_authority(ssp_reset_by),
            "requested_by": block.group and self._owner_of(block.group),
            "after": [],
        }

    def _owner_of(self, group: str) -> str | None:
        if monitor := self._monitors.get(("group", group)):
            return monitor.group_owner  # it is remembered after the group has been deleted
        return self.settings.groups.get(group, {}).get("owner")

    def pauses(self) -> Iterator[PauseInForce]:
        for owner, monitor in sorted(self._monitors.items()):
            if monitor.pauses.paused_at is not None:
                pause = pause_in_force(owner, monitor.pauses.paused_at)
                if self._wanted.admits(pause, self.settings):
                    yield pause

    def windows(self, times: Sequence[int]) -> list[Record]:
        """Returns the windows that are not empty, the fullest first. `times` has one for each machine."""
        found = [
            window
            for machine, ts in zip(self._machines, times, strict=True)
            for window in windows_of(machine.engine, ts)
            if self._wanted.admits(window, self.settings)
        ]
        return sorted(found, key=lambda window: -window["used_percent"])
