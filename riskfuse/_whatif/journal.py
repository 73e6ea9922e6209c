"""A stretch of the journal, as one stream of events for one engine.

Each partition is replayed as it was decided, which gives the logged triggers, the changes of settings that
were granted, and what was resting when the stretch began. An input record is taken from the partition that
first read it, so a forwarded one is taken once.
"""

import heapq
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import NamedTuple

from riskfuse._text.terminal import tell
from riskfuse._whatif.tape import Recorder
from riskfuse.processors.blocks import LANES
from riskfuse.processors.engine import Engine
from riskfuse.processors.order_book import OpenOrder
from riskfuse.schemas.events import EndOfDay, Event, Execution, Order, Quote, QuoteSide, Record, needs_admin
from riskfuse.schemas.settings.model import Settings
from riskfuse.streams.audit.ranges import Bound, Offset, Point, entries_to, partitions_within
from riskfuse.streams.log import Log
from riskfuse.streams.partition.journal import Entry
from riskfuse.streams.partition.rebuild import Rebuild
from riskfuse.streams.partition.state_machine import is_market_event
from riskfuse.streams.topics import ADMIN, SOURCES


class _Item(NamedTuple):
    event: Event | None
    cause: Record
    decisions: list[Record]
    settings: Settings  # in force after it
    resting: list[Quote | Order]  # when the stretch began; only a partition's first item has any


def record_journal(log: Log, start: Bound, end: Bound, recorder: Recorder, step: Callable[[], None]) -> None:
    partitions = [
        _Partition(Rebuild(log, p), start.of(p), end.of(p)).timed(step)
        for p in partitions_within(log, start, end)
    ]
    version, days_ended = 0, set()
    for ts, (event, cause, decisions, settings, resting) in heapq.merge(*partitions, key=itemgetter(0)):
        if settings.version > version:  # every partition hears of a change, and of the day's end
            version = settings.version
            recorder.configure(ts, settings)
        for entered in resting:
            recorder.add_market_event(entered, {})
        if isinstance(event, EndOfDay):
            if event.ts in days_ended:
                continue
            days_ended.add(event.ts)
        if event is not None:
            recorder.add(event, cause)
        recorder.note(decisions)


class _Partition:
    def __init__(self, rebuild: Rebuild, start: Point | None, end: Point | None) -> None:
        self._rebuild = rebuild
        self._start = start
        self._end = end
        self._left: dict[tuple[str, ...], int] = {}  # of the quotes and orders that began partly filled

    def timed(self, step: Callable[[], None]) -> Iterator[tuple[int, _Item]]:
        """A request is often dated now among an old day's events, so it sorts no later than the next."""
        waiting: list[tuple[int, _Item]] = []
        for entry, item in self._items(step):
            if is_market_event(entry):
                yield from ((min(ts, entry.ts), request) for ts, request in waiting)
                waiting.clear()
                yield entry.ts, item
            else:
                waiting.append((entry.ts, item))
        yield from waiting

    def _items(self, step: Callable[[], None]) -> Iterator[tuple[Entry, _Item]]:
        rebuild, start, end = self._rebuild, self._start, self._end
        if start is not None:
            rebuild.start_from_snapshot(
                lambda head: start.is_after(head) and (end is None or end.next().is_after(head))
            )
        first, begun = rebuild.machine, start is None
        for entry, offset in entries_to(rebuild, end):
            step()
            machine, resting = rebuild.machine, []
            if not begun and (begun := self._begins(entry, offset)):
                resting = list(self._resting_in(machine.engine))
            machine.apply(entry)
            decisions, settings = machine.take_decisions(), machine.engine.settings
            if begun:
                yield entry, _Item(self._event(entry), self._cause(entry), decisions, settings, resting)
        crossed = rebuild.machine is not first and (start is None or not start.is_after(rebuild.loaded))
        if crossed or not rebuild.known:
            tell(f"warning: part of {rebuild.name} was decided under earlier rules, and is left out")

    def _begins(self, entry: Entry, journal_offset: int) -> bool:
        start = self._start
        if isinstance(start, Offset):
            return start.is_reached(entry, journal_offset)
        return start is None or (is_market_event(entry) and entry.ts >= start.ts)

    def _cause(self, entry: Entry) -> Record:
        topic = f"{self._rebuild.log.prefix}.{SOURCES[entry.source]}"
        return {"topic": topic, "partition": self._rebuild.partition, "offset": entry.offset}

    def _event(self, entry: Entry) -> Event | None:
        event = entry.event
        if event is None or (needs_admin(event) and entry.source != ADMIN):
            return None
        if self._left:
            self._keep_remainders(event)
        return event

    def _resting_in(self, engine: Engine) -> Iterator[Quote | Order]:
        """The Standard quotes and MEO orders, whose sizes the first fills may need."""
        for mpid, flow in engine.quote_flows.items():
            for live in flow.quotes.standard():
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
        """What began partly filled was entered whole, so its fills must say what they leave."""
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
