"""Records a range of the journal as one stream of events for one engine.

Each partition is replayed as it was decided. That gives the logged triggers, the settings changes that were
granted, and the quotes and orders that were resting when the range began, or at the checkpoint that the
journal starts from. An input record is taken from the partition that first read it, so a forwarded record is
taken only once.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from riskfuse._whatif.recording import Recorder
from riskfuse.processors.blocks import LANES
from riskfuse.processors.engine import Engine
from riskfuse.processors.order_book import OpenOrder
from riskfuse.schemas.decisions import Cause, Command, Decision
from riskfuse.schemas.events import EndOfDay, Event, Execution, Order, Purge, Quote, QuoteSide, needs_admin
from riskfuse.schemas.settings.model import Settings
from riskfuse.streams.audit.ranges import Bound, partitions_within
from riskfuse.streams.audit.replay import PartitionReplay, merged_by_time
from riskfuse.streams.log import Log
from riskfuse.streams.partition.journal import Entry
from riskfuse.streams.topics import ADMIN, SOURCES


class _Item(NamedTuple):
    event: Event | None
    cause: Cause
    decisions: list[Decision]
    settings: Settings  # in force after the entry
    resting: list[Quote | Order]  # when the range began; only a partition's first item has any


def record_journal(log: Log, start: Bound, end: Bound, recorder: Recorder, step: Callable[[], None]) -> None:
    partitions = [_Partition(log, p, start, end) for p in partitions_within(log, start, end)]
    version, heard = 0, set()
    for ts, (event, cause, decisions, settings, resting) in merged_by_time(partitions, step):
        if settings.version > version:  # every partition hears of a change
            version = settings.version
            recorder.configure(ts, settings)
        for entered in resting:
            recorder.add_market_event(entered, {})
        if (name := _broadcast(event)) is not None:
            if name in heard:
                continue
            heard.add(name)
        if event is not None:
            recorder.add(event, cause)
        recorder.note(decisions)
    recorder.note_blocks_at_start(block for partition in partitions for block in partition.blocks_at_start)


def _broadcast(event: Event | None) -> tuple[object, ...] | None:
    """Names an event that every partition has a copy of: the end of the day, or a halt."""
    if isinstance(event, Purge) and event.mpid is None:
        return event.ts, event.what, event.klass
    return (event.ts,) if isinstance(event, EndOfDay) else None


class _Partition(PartitionReplay[_Item]):
    def __init__(self, log: Log, partition: int, start: Bound, end: Bound) -> None:
        super().__init__(log, partition, start, end)
        self.blocks_at_start: list[Command] = []
        self._resting: list[Quote | Order] = []
        self._left: dict[tuple[str, ...], int] = {}  # of the quotes and orders that began partly filled

    def on_begin(self) -> None:
        engine = self.rebuild.machine.engine
        self._resting = list(self._resting_in(engine))
        self.blocks_at_start = [command for _, command in engine.out.issued.values()]

    def items_of(self, entry: Entry, decisions: list[Decision]) -> list[tuple[int, _Item]]:
        if not self.begun:  # a request that is dated within the range, but was decided before it
            return []
        rebuild = self.rebuild
        topic = f"{rebuild.log.prefix}.{SOURCES[entry.source]}"
        cause: Cause = {"topic": topic, "partition": rebuild.partition, "offset": entry.offset}
        resting, self._resting = self._resting, []
        settings = rebuild.machine.engine.settings
        return [(entry.ts, _Item(self._event(entry), cause, decisions, settings, resting))]

    def _event(self, entry: Entry) -> Event | None:
        event = entry.event
        if event is None or (needs_admin(event) and entry.source != ADMIN):
            return None
        if self._left:
            self._keep_remainders(event)
        return event

    def _resting_in(self, engine: Engine) -> Iterator[Quote | Order]:
        """Yields the resting Standard quotes and MEO orders, whose sizes the first fills may need."""
        for mpid, flow in engine.quote_flows.items():
            for live in flow.quotes.standard.all():
                market, side = LANES[live.lane]
                quote = QuoteSide(
                    live.instrument, side, live.size, None, "standard", None, market, live.klass
                )
                yield Quote(live.ts, None, mpid, [quote])
                if live.remaining != live.size:
                    self._left[mpid, market, live.instrument, side] = live.remaining
            for order in flow.orders.open.values():
                yield _as_new(mpid, order, flow.clock)
                if order.remaining != order.size:
                    self._left[mpid, order.id] = order.remaining

    def _keep_remainders(self, event: Event) -> None:
        """Sets `leaves` on the fills of what began partly filled, as it was recorded at its full size."""
        if isinstance(event, Quote):
            for side in event.sides:
                if side.kind == "standard":
                    self._left.pop((event.mpid, side.market, side.instrument, side.side), None)
        elif isinstance(event, Order) and event.via == "meo":
            self._left.pop((event.mpid, event.orig_id or event.id), None)
        elif isinstance(event, Execution) and event.kind == "standard" and event.via != "fix":
            where = (
                [event.ref or ""] if event.source == "order" else [event.market, event.instrument, event.side]
            )
            if (key := (event.mpid, *where)) in self._left:
                if event.leaves is None:
                    event.leaves = max(0, self._left[key] - event.qty)
                self._left[key] = event.leaves


def _as_new(mpid: str, order: OpenOrder, ts: int) -> Order:
    terms = order.size, order.price, order.tif, order.kind, order.iso, order.market, order.klass
    return Order(ts, None, mpid, order.id, order.via, "new", None, order.instrument, order.side, *terms)
