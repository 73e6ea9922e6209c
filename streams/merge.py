"""Puts a partition's six topics into the one order that the journal then fixes.

Records are taken by `ts`, then `source_seq`, then topic. The merge waits for a topic only while that
topic is known to have records unread. So a backlog is decided as the same events in a file are, and a
quiet topic costs no latency.

A settings change is placed by the broker's clock instead: after all that was written before it, and
before all that was written after. Its own `ts` is often "now" while the events are an old day's.
"""

import time
from collections import deque
from collections.abc import Iterator
from typing import Final

from confluent_kafka import Message

from schemas.events import SettingsChange
from streams.entries import Entry, arrived
from streams.topics import INTERNAL, SOURCES

AFTER_HEADER: Final = "riskfuse.after"
"""`TOPIC:SOURCE_SEQ` of the sender's previous record for this partition, which must be applied first."""

_AFTER_WAIT_MS: Final = 2_000  # from the record's arrival, so a sender that died delays no record by more

Rank = tuple[int, int, int]


class Lane:
    """One topic's records for one partition, fetched and not yet applied."""

    def __init__(self, source: int, position: int) -> None:
        self.source = source
        self.queue: deque[Message] = deque()
        self.fetched = position  # the next offset to come from the broker
        self._start = position
        self.at_end = False  # the broker had nothing more that was committed
        self.behind = True  # records are known to be unread, or nothing has been fetched yet
        self.high = -1
        self.paused = False
        self.last_seq = -1
        self.head: Entry | None = None
        self.head_ms = 0  # the broker's time for it

    @property
    def position(self) -> int:
        """The next offset to apply."""
        return (self.queue[0].offset() or 0) if self.queue else self.fetched

    def receive(self, message: Message) -> None:
        offset = message.offset() or 0
        if offset >= self.fetched:  # a resumed partition may be fetched again from a little way back
            self.queue.append(message)
            self.fetched, self.at_end = offset + 1, False

    def reach_end(self, offset: int) -> None:
        self.fetched, self.at_end = max(self.fetched, offset), True

    def learn(self, high: int, drained: bool) -> None:
        """`high` includes open transactions, so it is believed only until the broker says "the end"."""
        if self.fetched == self._start and not self.at_end:
            high = -1  # the client remembers it from when this worker last had the partition
        self.high = high
        self.behind = not (self.at_end and drained) and (high < 0 or self.fetched < high)

    def peek(self) -> Entry | None:
        if self.head is None and self.queue:
            message = self.queue[0]
            self.head_ms = message.timestamp()[1]
            self.head = arrived(self.source, message.offset() or 0, message.value(), self.head_ms)
        return self.head

    def rank(self) -> Rank:
        head = self.head
        if head is None or not (head.event or head.relay):
            return 0, 0, self.source  # an unreadable record holds nothing back
        if head.relay is not None and head.relay["kind"] in ("handover", "release"):
            return 0, 0, self.source
        return head.ts, head.seq, self.source

    def has_settings(self) -> bool:
        head = self.head
        if head is not None and head.relay is not None:
            return bool(head.relay["kind"] == "settings")
        return head is not None and isinstance(head.event, SettingsChange)


class Merge:
    def __init__(self, positions: list[int]) -> None:
        self.lanes = [Lane(source, position) for source, position in enumerate(positions)]

    def positions(self) -> list[int]:
        return [lane.position for lane in self.lanes]

    def lag(self) -> int:
        return sum(len(lane.queue) + (max(0, lane.high - lane.fetched) * lane.behind) for lane in self.lanes)

    def take(self, internal_only: bool) -> Iterator[tuple[Entry, Message]]:
        """The records that can be applied now, in order."""
        lanes = [self.lanes[INTERNAL]] if internal_only else self.lanes
        while (lane := _first(lanes)) is not None and (entry := lane.head) is not None:
            if self._awaits_predecessor(lane):
                return
            lane.head, lane.last_seq = None, entry.seq
            yield entry, lane.queue.popleft()

    def _awaits_predecessor(self, lane: Lane) -> bool:
        try:
            headers = lane.queue[0].headers()
            if not headers:
                return False
            topic, seq = dict(headers)[AFTER_HEADER].decode().split(":")  # type: ignore[union-attr]
            other, wanted = self.lanes[SOURCES.index(topic)], int(seq)
        except (KeyError, ValueError, AttributeError, SystemError):  # no such header, or not one of ours
            return False
        if other.queue or other.last_seq >= wanted:
            return False
        return abs(time.time() * 1_000 - lane.head_ms) < _AFTER_WAIT_MS


def _first(lanes: list[Lane]) -> Lane | None:
    ready = []
    for lane in lanes:
        if lane.peek() is not None:
            ready.append(lane)
        elif lane.behind:
            return None
    if changes := [lane for lane in ready if lane.has_settings()]:
        change = min(changes, key=_written)
        ready = [lane for lane in ready if _written(lane) < _written(change)] or [change]
    return min(ready, key=Lane.rank, default=None)


def _written(lane: Lane) -> tuple[int, Rank]:
    return lane.head_ms, lane.rank()
