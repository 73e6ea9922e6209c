"""Recomputes the decisions for a range of the journal, and writes them to other topics if asked."""

import heapq
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from operator import itemgetter
from typing import Final, Generic, TypeVar

from confluent_kafka.admin import NewTopic  # type: ignore[attr-defined]

from riskfuse.schemas.decisions import Decision
from riskfuse.schemas.members import KnownNames, concerns_firm
from riskfuse.streams.audit.days import start_range
from riskfuse.streams.audit.ranges import Bound, Time, entries_to, partitions_within
from riskfuse.streams.audit.settings_history import note_names, versions_in
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.admin import add_topics, check_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.producer import PlainProducer
from riskfuse.streams.log import Log
from riskfuse.streams.partition.journal import Entry
from riskfuse.streams.partition.outputs import decision_output
from riskfuse.streams.partition.rebuild import Rebuild
from riskfuse.streams.partition.state_machine import StateMachine, is_market_event
from riskfuse.streams.topics import DECISIONS, RECORD_BYTES_MAX, TOPICS, Output, places

T = TypeVar("T")

_WAITING_MAX: Final = 10_000  # bounds memory in a flood of requests, at the cost of order between partitions
_SETTINGS: Final = {"linger.ms": 20, "message.timeout.ms": 60_000}

_log = logging.getLogger(__name__)


class PartitionReplay(ABC, Generic[T]):
    """Replays one partition over a range. A subclass says which items to take from each entry."""

    def __init__(self, log: Log, partition: int, start: Bound, end: Bound) -> None:
        self.rebuild = Rebuild(log, partition)
        self.start = start.of(partition)
        self.end = end.of(partition)
        self.begun = self.start is None

    def on_begin(self) -> None:
        """Is called just before the entry at which the range begins is applied."""

    @abstractmethod
    def items_of(self, entry: Entry, decisions: list[Decision]) -> list[tuple[int, T]]:
        """Returns the items for an entry that has just been applied, each with its time."""

    def timed(self, step: Callable[[], None]) -> Iterator[tuple[int, T]]:
        """Yields the items in order. A request's items are timed no later than the next market event.

        Otherwise one request dated today would put the rest of its partition's old day after all the others.
        """
        waiting: list[tuple[int, T]] = []
        for entry, items in self._applied():
            step()
            waiting += items
            if is_market_event(entry) or (self.begun and len(waiting) > _WAITING_MAX):
                if waiting and self.begun:
                    now = self.rebuild.machine.market_ts
                    yield from ((min(ts, now), item) for ts, item in waiting)
                waiting = []
        yield from waiting

    def _applied(self) -> Iterator[tuple[Entry, list[tuple[int, T]]]]:
        rebuild, start, end = self.rebuild, self.start, self.end
        start_range(rebuild, start, end)
        if start is None:
            self.on_begin()
        for entry, journal_offset in entries_to(rebuild, end):
            if not self.begun and start is not None and start.is_reached(entry, journal_offset):
                self.begun = True
                self.on_begin()
            machine = rebuild.machine
            machine.apply(entry)
            decisions = machine.take_decisions()
            # A snapshot's time is tested in the same way, so starting from a snapshot changes nothing.
            within = self.begun or (isinstance(start, Time) and machine.request_ts >= start.ts)
            yield entry, self.items_of(entry, decisions) if within else []


def merged_by_time(
    partitions: Iterable[PartitionReplay[T]], step: Callable[[], None]
) -> Iterator[tuple[int, T]]:
    """Interleaves the partitions' items by time. Each partition keeps its own order."""
    return heapq.merge(*(partition.timed(step) for partition in partitions), key=itemgetter(0))


def replay(
    log: Log, start: Bound, end: Bound, firm: str | None, step: Callable[[], None]
) -> Iterator[Output]:
    """Recomputes the decisions of a range, in the form in which they were published.

    If there are none because the firm is unknown, this raises before the caller has written anything.
    """
    partitions = [_Decisions(log, p, start, end, firm) for p in partitions_within(log, start, end)]
    outputs = (output for _, output in merged_by_time(partitions, step))
    if firm is None:
        return outputs
    first = list(islice(outputs, 1))
    if not first:
        known_names(log, [each.rebuild.machine for each in partitions]).check("firm", firm)
    return chain(first, outputs)


def known_names(log: Log, machines: Iterable[StateMachine]) -> KnownNames:
    """Returns the names in any version of the settings, and the MPIDs that the replayed partitions hold."""
    known = KnownNames()
    for version in versions_in(log):
        note_names(version, known)
    for machine in machines:
        known.add("mpid", [*machine.engine.quote_flows, *machine.engine.order_flows])
    return known


class _Decisions(PartitionReplay[Output]):
    def __init__(self, log: Log, partition: int, start: Bound, end: Bound, firm: str | None) -> None:
        super().__init__(log, partition, start, end)
        self._firm = firm

    def items_of(self, entry: Entry, decisions: list[Decision]) -> list[tuple[int, Output]]:
        partition = self.rebuild.partition
        return [(d["ts"], decision_output(d, partition)) for d in decisions if self._is_wanted(d)]

    def _is_wanted(self, decision: Decision) -> bool:
        start, end, ts = self.start, self.end, decision["ts"]
        if (isinstance(start, Time) and ts < start.ts) or (isinstance(end, Time) and ts > end.ts):
            return False
        return self._firm is None or concerns_firm(decision, self._firm, self.rebuild.machine.engine.settings)


def prepare_topics(target: Cluster, source: Log) -> None:
    """Creates the missing decision topics under the target's prefix, which must not be a deployment's."""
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
        if sender.failure is not None:  # a producer that may not write anywhere says only "fatal error"
            check_topics(target, writes=DECISIONS)
        raise
