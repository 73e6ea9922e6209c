"""The blocks and pauses in force, and what lifts each."""

from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

from riskfuse.processors.blocks import Block
from riskfuse.processors.resets import reset_by
from riskfuse.processors.rpm import Monitor
from riskfuse.processors.usage import windows_of
from riskfuse.schemas.events import Record
from riskfuse.schemas.interest import flow_of
from riskfuse.schemas.settings import Settings, owner_of
from riskfuse.streams.audit.members import concerns_firm, firm_of
from riskfuse.streams.machine import Machine

_RESET_ORDER: Final = ("kill", "firm", "class", "arm", "ssp", "rpm")


class Filter(NamedTuple):
    firm: str | None
    mpid: str | None
    klass: str | None

    def admits(self, record: Record, settings: Settings) -> bool:
        """Whether a block, pause or window bears on the firm, the MPID and the class."""
        if self.firm is not None and not concerns_firm(record, self.firm, settings):
            return False
        if self.mpid is not None and self.mpid not in _mpids(record, settings):
            return False
        return self.klass is None or _covers_class(record, self.klass, settings)


def _mpids(record: Record, settings: Settings) -> list[str]:
    if record.get("mpid"):
        return [record["mpid"]]
    return settings.mpids_of(owner_of(record.get("firm"), record.get("group")))


def _covers_class(record: Record, klass: str, settings: Settings) -> bool:
    """A strategy's block does not say its class. It is kept, as hiding a block would be worse."""
    if record.get("market") == "simple":
        return settings.class_of(record["instrument"]) == klass
    return record.get("class") in (None, klass) and klass in (record.get("classes") or [klass])


class Status:
    def __init__(self, machines: Sequence[Machine], wanted: Filter) -> None:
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

    def _group_owner(self, block: Block, monitor: Monitor | None) -> str | None:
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
