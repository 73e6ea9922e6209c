"""Decides a stretch of the journal again, and gives the decisions as they were published."""

import heapq
import logging
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from typing import Final

from confluent_kafka.admin import NewTopic  # type: ignore[attr-defined]

from riskfuse.schemas.events import Record
from riskfuse.schemas.members import concerns_firm
from riskfuse.streams.audit.ranges import Bound, Offset, Point, Time, entries_to, partitions_within
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.admin import add_topics, check_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.producer import PlainProducer
from riskfuse.streams.log import Log
from riskfuse.streams.partition.outputs import decision_output
from riskfuse.streams.partition.rebuild import Rebuild
from riskfuse.streams.partition.state_machine import is_market_event
from riskfuse.streams.topics import DECISIONS, RECORD_BYTES_MAX, TOPICS, Output, places

_WAITING_MAX: Final = 10_000  # bounds memory in a flood of requests, at the cost of order between partitions

_log = logging.getLogger(__name__)

_SETTINGS: Final = {"linger.ms": 20, "message.timeout.ms": 60_000}


def replay(
    log: Log, start: Bound, end: Bound, firm: str | None, step: Callable[[], None]
) -> Iterator[Output]:
    """Each partition's decisions in their own order, and the partitions interleaved by time."""
    partitions = [
        _Replay(Rebuild(log, p), start.of(p), end.of(p), firm).timed(step)
        for p in partitions_within(log, start, end)
    ]
    return (output for _, output in heapq.merge(*partitions, key=itemgetter(0)))


class _Replay:
    def __init__(self, rebuild: Rebuild, start: Point | None, end: Point | None, firm: str | None) -> None:
        self._rebuild = rebuild
        self._start = start
        self._end = end
        self._firm = firm
        self._begun = start is None

    def timed(self, step: Callable[[], None]) -> Iterator[tuple[int, Output]]:
        """A request's decisions wait for the next market event, and sort no later than it.

        Otherwise one request dated now would put the rest of its partition's old day after all the others.
        """
        waiting: list[tuple[int, Output]] = []
        for is_market, decisions in self._decided():
            step()
            waiting += decisions
            if is_market or (self._begun and len(waiting) > _WAITING_MAX):
                if waiting and self._begun:
                    now = self._rebuild.machine.market_ts
                    yield from ((min(ts, now), output) for ts, output in waiting)
                waiting = []
        yield from waiting

    def _decided(self) -> Iterator[tuple[bool, list[tuple[int, Output]]]]:
        rebuild, start, end = self._rebuild, self._start, self._end
        if start is not None:
            rebuild.start_from_snapshot(
                lambda head: start.is_after(head) and (end is None or end.next().is_after(head))
            )
        first = rebuild.machine
        for entry, journal_offset in entries_to(rebuild, end):
            machine = rebuild.machine
            machine.apply(entry)
            if isinstance(start, Offset):
                within = self._begun = self._begun or start.is_reached(entry, journal_offset)
            else:
                self._begun = start is None or machine.market_ts >= start.ts
                # The same test as a snapshot's time is put to, so that starting from one changes nothing.
                within = self._begun or (start is not None and machine.request_ts >= start.ts)
            decisions = [d for d in machine.take_decisions() if within and self._is_wanted(d)]
            yield (
                is_market_event(entry),
                [(d["ts"], decision_output(d, machine.partition)) for d in decisions],
            )
        self._warn_of_other_rules(crossed=rebuild.machine is not first)

    def _is_wanted(self, decision: Record) -> bool:
        start, end, ts = self._start, self._end, decision["ts"]
        if (isinstance(start, Time) and ts < start.ts) or (isinstance(end, Time) and ts > end.ts):
            return False
        return self._firm is None or concerns_firm(
            decision, self._firm, self._rebuild.machine.engine.settings
        )

    def _warn_of_other_rules(self, crossed: bool) -> None:
        rebuild, start = self._rebuild, self._start
        if not rebuild.known or (crossed and (start is None or not start.is_after(rebuild.loaded))):
            _log.warning(
                "part of %s was decided under earlier rules, and is left out; their release can replay it",
                rebuild.name,
            )


def prepare_topics(target: Cluster, source: Log) -> None:
    """Refuses a live prefix, and creates the decision topics that are missing."""
    found = {} if target.prefix == source.prefix else target.partition_counts()
    if target.prefix == source.prefix or "journal" in found:
        raise StreamError(
            f"{target.prefix} is a deployment's prefix, whose gateways would act on the replayed commands; "
            "choose a new one"
        )
    existing: list[str] = [topic for topic in DECISIONS if topic in found]
    for topic in existing:
        if found[topic] != source.partitions:
            raise StreamError(
                f"{target.name(topic)} has {found[topic]} partitions, not {source.partitions}; "
                "choose a new prefix"
            )
    if any(target.ends(places(existing, source.partitions)).values()):
        _log.warning("the topics under %s have been written to before; this replay is added", target.prefix)
    _create(target, [topic for topic in DECISIONS if topic not in found], source.partitions)


def _create(target: Cluster, names: list[str], partitions: int) -> None:
    size = {"max.message.bytes": str(RECORD_BYTES_MAX)}
    new = [NewTopic(target.name(name), partitions, config=size | TOPICS[name].config) for name in names]
    add_topics(target, new, "*", may_exist=False)


def write_to_topics(target: Cluster, outputs: Iterable[Output]) -> None:
    sender = PlainProducer(target, _SETTINGS)
    try:
        for output in outputs:
            sender.send(output.topic, output.partition, output.value, output.key)
        sender.flush()
    except StreamError:
        if sender.failure is not None:
            check_topics(
                target, writes=DECISIONS
            )  # a producer that may write nowhere says only "fatal error"
        raise
