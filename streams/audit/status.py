"""Reads the blocks, pauses and windows from each partition's journal, and its coverage from its heartbeat."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from riskfuse.processors.blocks import Block
from riskfuse.processors.flow import Flow
from riskfuse.processors.quote_flow import QuoteFlow
from riskfuse.processors.usage import windows_of
from riskfuse.schemas.blocks_in_force import BlockInForce, PauseInForce, in_reset_order, pause_in_force
from riskfuse.schemas.coverage import Coverage, coverage_of
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.schemas.events import Record
from riskfuse.schemas.instruments import flow_of
from riskfuse.schemas.members import EVERYTHING, Filter, KnownNames
from riskfuse.schemas.protections import protection_named
from riskfuse.schemas.unprotected import Placement, Unprotected
from riskfuse.streams.audit.history import History
from riskfuse.streams.audit.ranges import Bound, Offset, Point, partitions_within, state_at
from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.log import last_heartbeat
from riskfuse.streams.partition.state_machine import StateMachine


def read_status(log: History, at: Bound, wanted: Filter, step: Callable[[], None]) -> "Status":
    """Restores each partition up to `at`. One that cannot be restored does not stop the others."""
    partitions = partitions_within(log, at)
    coverages = {p: coverage for p in partitions if (coverage := coverage_at(log, p, at.of(p)))}
    machines: list[StateMachine] = []
    errors: dict[int, RiskfuseError] = {}
    for partition in partitions:
        try:
            machines.append(state_at(log, partition, at.of(partition), step))
        except UnavailableError:  # Kafka is away, and each of the others would wait as long
            raise
        except RiskfuseError as error:
            errors[partition] = error
    if not machines:
        raise errors[partitions[0]]
    for machine in machines:
        if at.of(machine.partition) is None and (hidden := _hidden_events(log, machine)):
            errors[machine.partition] = StreamError(
                f"{log.prefix}.journal[{machine.partition}] lacks at least {hidden:,} of the events that "
                "were decided; an open transaction may be hiding them, which `riskfuse doctor` can name"
            )
    return Status(machines, wanted, coverages, {partition: str(error) for partition, error in errors.items()})


def _hidden_events(log: History, machine: StateMachine) -> int:
    """Counts the events that the heartbeats tell of, and that the readable part of the journal lacks."""
    # The very last heartbeat can become visible a moment before the batch that was committed with it.
    heartbeat = last_heartbeat(log, machine.partition, but_one=True)
    return max(0, heartbeat["events"] - machine.out.events) if heartbeat else 0


def coverage_at(log: History, partition: int, point: Point | None) -> Coverage | None:
    """Returns a partition's coverage now, or None if the point is earlier and so is not affected by it."""
    if isinstance(point, Offset):
        return None
    heartbeat = last_heartbeat(log, partition)
    coverage = coverage_of(heartbeat, (log.ts - heartbeat["ts"]) / 10**9 if heartbeat else 0)
    return coverage if point is None or point.ts >= (coverage.since or 0) else None


class Status:
    def __init__(
        self,
        machines: Sequence[StateMachine],
        wanted: Filter,
        coverages: Mapping[int, Coverage],
        unreadable: Mapping[int, str],
    ) -> None:
        self.settings = max((machine.engine.settings for machine in machines), key=lambda s: s.version)
        self.partitions = [machine.partition for machine in machines]
        self.coverages = coverages
        self.unreadable = unreadable  # the partitions that could not be restored in full, each with the cause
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

    def times(self, at: Bound) -> list[int]:
        """Returns when each partition's windows end. The rules have no clock: "now" is the newest event."""
        newest = at.time.ts if at.time else max(machine.market_ts for machine in self._machines)
        return [
            machine.market_ts if machine.partition in at.offsets else newest for machine in self._machines
        ]

    def windows(self, at: Bound) -> list[Record]:
        """Returns the windows that are not empty, the fullest first."""
        found = [
            window
            for machine, ts in zip(self._machines, self.times(at), strict=True)
            for window in windows_of(machine.engine, ts)
            if self._wanted.admits(window, self.settings)
        ]
        return sorted(found, key=lambda window: -window["used_percent"])

    def unprotected(self) -> list[Unprotected]:
        placement = Placement(self.settings, self._machines[0].partitions)
        return placement.unprotected(self.coverages, self._wanted, (flow.mpid for flow in self._used_flows()))

    def check_names(self) -> None:
        """Raises UnknownNameError if the filter has a name that is in neither the settings nor the state."""
        if self._wanted == EVERYTHING:
            return
        known = KnownNames(self.settings)
        for machine in self._machines:
            for block, _ in machine.out.issued.values():
                known.add_record(block.scope())
        for flow in self._used_flows():
            known.add("mpid", [flow.mpid])
            if self._wanted.klass is not None:
                known.add("class", _classes_in(flow))
        known.check("firm", self._wanted.firm)
        known.check("mpid", self._wanted.mpid)
        known.check("class", self._wanted.klass)

    def _used_flows(self) -> Iterator[Flow]:
        """Yields the flows that have had a quote, an order or a fill. A mistyped reset makes an empty one."""
        for machine in self._machines:
            flows = *machine.engine.quote_flows.values(), *machine.engine.order_flows.values()
            yield from (flow for flow in flows if flow.clock or flow.blocks.by_trigger)


def _classes_in(flow: Flow) -> Iterator[str]:
    yield from (order.klass for order in flow.orders.open.values())
    if isinstance(flow, QuoteFlow):
        yield from flow.counts
        yield from {quote.klass for quote in flow.quotes.standard.all()}
