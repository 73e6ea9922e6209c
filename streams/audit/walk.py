"""Goes through a partition's journal up to and including a point.

Requests and settings are often dated now while the events are an old day's, so only quotes, orders and
fills can end a walk to a time. Another entry that is later waits: it is applied if an entry within the time
follows it, as that one was decided in its light, and is otherwise left out.
"""

from collections.abc import Callable, Iterator

from riskfuse.streams.audit.points import Offset, Point, Time
from riskfuse.streams.cluster import StreamError
from riskfuse.streams.entries import Entry
from riskfuse.streams.log import Log
from riskfuse.streams.machine import Machine, is_market_event
from riskfuse.streams.rebuild import Rebuild

Placed = tuple[Entry, int]
"""An entry, and the offset of its journal record."""


def entries_to(rebuild: Rebuild, end: Point | None) -> Iterator[Placed]:
    """For the caller to apply. Afterwards `rebuild.known` says whether the state at `end` is known."""
    waiting: list[Placed] = []
    in_journal = isinstance(end, Offset) and end.source is None
    for record in rebuild.records(end.offset + 1 if isinstance(end, Offset) and in_journal else None):
        machine = rebuild.machine
        for entry in record:
            if isinstance(end, Time) and entry.ts > end.ts:
                if is_market_event(entry):
                    return
                waiting.append((entry, rebuild.offset))
            elif isinstance(end, Offset) and not in_journal and end.is_reached(entry, rebuild.offset):
                if entry.offset == end.offset:
                    yield entry, rebuild.offset
                return
            else:
                yield from waiting
                waiting.clear()
                yield entry, rebuild.offset
        if rebuild.machine is not machine:
            waiting.clear()  # a checkpoint takes them in
            if end is not None and not end.next().is_after(rebuild.loaded):
                rebuild.known = False  # the point lies in the stretch that the checkpoint closes
                return


def state_at(log: Log, partition: int, point: Point | None, step: Callable[[], None]) -> Machine:
    rebuild = Rebuild(log, partition)
    rebuild.start_from_snapshot(lambda head: point is None or point.next().is_after(head))
    for entry, _ in entries_to(rebuild, point):
        rebuild.machine.apply(entry)
        rebuild.machine.take_decisions()
        step()
    if not rebuild.known:
        raise other_rules(rebuild, "that point")
    return rebuild.machine


def other_rules(rebuild: Rebuild, what: str) -> StreamError:
    return StreamError(
        f"{what} lies in a stretch of {rebuild.name} that was decided under earlier rules, which this "
        "release never recomputes; ask the release that wrote it"
    )
