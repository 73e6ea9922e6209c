"""The blocks and pauses in force, and what lifts each."""

from collections.abc import Iterator, Sequence
from typing import Final

from riskfuse.processors.blocks import Block
from riskfuse.processors.resets import reset_by
from riskfuse.processors.rpm import RpmState
from riskfuse.processors.usage import windows_of
from riskfuse.schemas.events import Record
from riskfuse.schemas.instruments import flow_of
from riskfuse.schemas.members import Filter, firm_of
from riskfuse.schemas.settings.model import owner_of
from riskfuse.streams.partition.state_machine import StateMachine

_RESET_ORDER: Final = ("kill", "firm", "class", "arm", "ssp", "rpm")


class Status:
    def __init__(self, machines: Sequence[StateMachine], wanted: Filter) -> None:
        self.settings = max((machine.engine.settings for machine in machines), key=lambda s: s.version)
        self._machines = machines
        self._wanted = wanted
        self._monitors = {o: m for machine in machines for o, m in machine.engine.monitors.items()}
        flows = [flow for machine in machines for flow in machine.engine.quote_flows.values()]
        self._timers = {timer.trigger_id: timer.due for flow in flows for timer in flow.timers.values()}

    def blocks(self) -> list[Record]:
        """One record a trigger, by firm, and then in the order that they can be reset."""
        # What a partition has issued stays with it, so a block is here even while its MPID is on the move.
        issued = [block for machine in self._machines for block, _ in machine.out.issued.values()]
        wider: dict[str, list[Block]] = {}
        for block in sorted(issued, key=self._rank):
            if block.protection in ("kill", "firm", "class") and flow_of(block.covers) == "quotes":
                wider.setdefault(block.mpid, []).append(block)
        found: dict[str, Record] = {}
        for block in sorted(issued, key=self._rank):
            if self._wanted.admits(block.scope(), self.settings):
                if block.trigger_id not in found:
                    found[block.trigger_id] = self._described(block, wider.get(block.mpid, []))
                found[block.trigger_id]["mpids"].append(block.mpid)
        return list(found.values())

    def _rank(self, block: Block) -> tuple[str, int, int, str]:
        return firm_of(block.mpid, self.settings), _RESET_ORDER.index(block.protection), block.ts, block.mpid

    def _described(self, block: Block, wider: list[Block]) -> Record:
        monitor = self._monitors.get(owner_of(block.firm, block.group)) if block.protection == "rpm" else None
        scope = block.scope() | ({"mpid": None} if block.firm or block.group else {})
        return {
            "type": "blocked",
            "trigger_id": block.trigger_id,
            "ts": block.ts,
            "protection": block.protection,
            **scope,
            "mpids": [],
            "observed": block.observed,
            "limit": block.limit,
            "counts": block.counts,
            "what": flow_of(block.covers),
            "lifts_at": self._timers.get(block.trigger_id),
            "reset_by": reset_by(block.protection, self.settings.exchange),
            "requested_by": self._group_owner(block, monitor),
            "after": [other.trigger_id for other in wider if _stands_in_the_way(other, block)],
        }

    def _group_owner(self, block: Block, monitor: RpmState | None) -> str | None:
        if monitor is not None:
            return monitor.group_owner  # it outlives a deleted group
        return self.settings.groups.get(block.group or "", {}).get("owner")

    def pauses(self) -> Iterator[Record]:
        for (kind, name), monitor in sorted(self._monitors.items()):
            record = {"type": "paused", "ts": monitor.paused_at, "protection": "rpm", kind: name}
            if monitor.paused_at is not None and self._wanted.admits(record, self.settings):
                yield record

    def windows(self, times: Sequence[int]) -> list[Record]:
        """The fullest first. `times` has one for each machine."""
        found = [
            window
            for machine, ts in zip(self._machines, times, strict=True)
            for window in windows_of(machine.engine, ts)
            if self._wanted.admits(window, self.settings)
        ]
        return sorted(found, key=lambda window: -window["used_percent"])


def _stands_in_the_way(wider: Block, block: Block) -> bool:
    """Only ARM's reset is refused under another block."""
    classes = wider.classes if wider.klass is None else [wider.klass]
    return block.protection == "arm" and (classes is None or block.klass in classes)
