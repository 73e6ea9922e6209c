"""The records of one input topic that a partition has fetched and not yet applied."""

import time
from bisect import bisect_left
from collections.abc import Callable
from typing import Final, final

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, Message
from librt.vecs import append, vec
from mypy_extensions import i64

from riskfuse.schemas.avro import wire
from riskfuse.schemas.avro.fast_decoder import PlainQuotes
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import EndOfDay, Request, SettingsChange
from riskfuse.schemas.settings.model import NS_PER_MS
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.framing import is_confluent, without_registry
from riskfuse.streams.partition.journal import Batch, Entry, arrived, is_ahead, unreadable
from riskfuse.streams.topics import SOURCES
from riskfuse.streams.worker.faults import PoisonError, cause_of

AFTER_WAIT_MS: Final = 2_000  # from the record's arrival, so a sender that died delays no record by more

_QUOTES: Final[int] = SOURCES.index("quotes")
_RECENT_SEQS: Final = 2_048
_QUIET_SENDERS: Final = 64
_DEAD_KEYS_MAX: Final = 64
_READ_AGAIN_BYTES_MAX: Final = 4_096  # so that a refusal stays quick

# Called for every record, and quicker than looking each method up.
_error_of: Final = Message.error
_topic_of: Final = Message.topic
_partition_of: Final = Message.partition
_offset_of: Final = Message.offset
_value_of: Final = Message.value
_headers_of: Final = Message.headers


class AppliedSeqs:
    """Remembers which `source_seq`s of a topic were applied, for the records that wait for one of them.

    Each sender counts by itself, so a higher number proves nothing. It keeps the recent numbers, and of the
    older ones those before the widest gaps, as each may be the last from a sender that has been quiet since.
    """

    def __init__(self) -> None:
        self.recent: list[int] = []
        self._older: list[int] = []
        self._dead_keys: list[bytes] = []  # of the last dead letters with no readable number

    def trim(self) -> None:
        if len(self.recent) > 2 * _RECENT_SEQS:
            old = sorted(self._older + self.recent[:-_RECENT_SEQS])
            del self.recent[:-_RECENT_SEQS]
            gaps = [old[index + 1] - old[index] for index in range(len(old) - 1)]
            narrow = sorted(gaps)[-_QUIET_SENDERS]
            self._older = [old[index] for index in range(len(gaps)) if gaps[index] > narrow] + old[-1:]

    def add_dead_letter(self, message: Message) -> None:
        """Notes a dead letter by its own number if that can be read, as when only a field is invalid."""
        value = _value_of(message)
        try:
            record = wire.decode(value if value and len(value) <= _READ_AGAIN_BYTES_MAX else None)[1]
        except BadInputError:
            self._dead_keys.append(_key_of(message))
            del self._dead_keys[:-_DEAD_KEYS_MAX]
        else:
            self.recent.append(record.get("source_seq") or 0)

    def has(self, seq: int) -> bool:
        for index in range(len(self.recent) - 1, -1, -1):
            if self.recent[index] == seq:
                return True
        return seq in self._older

    def take_dead_letter_for(self, seq: int, waiting: Message) -> bool:
        """Takes a dead letter with the waiting record's key to be `seq`. Returns whether there was one."""
        if (key := _key_of(waiting)) not in self._dead_keys:
            return False
        self._dead_keys.remove(key)
        self.recent.append(seq)
        return True


def _key_of(message: Message) -> bytes:
    return (message.key() or b"")[:256]  # longer than any name


def _received_ts(message: Message) -> int | None:
    """On a topic that keeps the producer's time, the sender could choose it, so none is recorded."""
    kind, ms = message.timestamp()
    return ms * NS_PER_MS if kind == TIMESTAMP_LOG_APPEND_TIME else None


@final
class TopicQueue:
    """One topic's records for one partition, fetched and not yet applied.

    The first is the *head*. Once `peek` has read it, it is in `plain` if it has only plain quotes, and it
    becomes an `Entry` only if someone asks for that.
    """

    def __init__(self, source: int, position: int, value_max: int) -> None:
        self.source = source
        self.fetched = position  # the next offset to come from the broker
        self._start = position
        self.at_end = False  # the broker had nothing more that was committed
        self.behind = True  # records are known to be unread, or nothing has been fetched yet
        self.high = -1
        self.learned_ms = 0  # when the worker last looked for more
        self.paused = False
        self.is_hidden = False  # a transaction has long been open at `fetched`, so nothing waits for it
        self.fault: StreamError | None = None  # why nothing can be fetched after the records in hand
        self.applied = AppliedSeqs()
        self.has_head = False  # `peek` has read it
        self.is_plain = False
        self.plain = PlainQuotes()
        self.ts = 0  # with `seq` and `source`, the head's place in the order
        self.seq = 0
        self.has_settings = False
        self.reframed: Callable[[bytes], bytes | None] = without_registry  # or a `Reframer`'s
        self._waiting = -1, 0  # the offset of a head that awaits another record, and since when
        self._value_max = value_max
        self._messages: list[Message] = []
        self._values: list[bytes | None] = []
        self._offsets = vec[i64]()
        self._first: i64 = 0
        self._entry: Entry | None = None
        self._broker_ms: i64 = 0  # for the head or a record before it

    def __len__(self) -> int:
        return len(self._offsets) - self._first

    def position(self) -> int:
        """The next offset to apply."""
        return self._offsets[self._first] if len(self) else self.fetched

    def lag(self) -> int:
        return len(self) + (max(0, self.high - self.fetched) if self.behind else 0)

    def newest_size(self) -> int:
        return len(self._messages[-1]) if len(self) else 0

    def receive(self, message: Message) -> None:
        offset: int = _offset_of(message) or 0  # annotated, as the compiler does not know Kafka's types
        if offset >= self.fetched:  # a resumed partition may be fetched again from a little way back
            self._messages.append(message)
            self._values.append(_value_of(message))
            self._offsets = append(self._offsets, offset)
            self.fetched, self.at_end = offset + 1, False
            self.is_hidden = False

    def reach_end(self, offset: int) -> None:
        self.fetched, self.at_end = max(self.fetched, offset), True

    def learn(self, high: int, drained: bool) -> None:
        """Notes the high watermark. It counts open transactions, so an end of partition overrides it."""
        if self.fetched == self._start and not self.at_end:
            high = -1  # the client remembers it from when this worker last had the partition
        self.high, self.learned_ms = high, time.time_ns() // NS_PER_MS
        has_nothing = self.is_hidden or (self.at_end and drained) or 0 <= high <= self.fetched
        self.behind = self.fault is not None or not has_nothing

    def message(self) -> Message:
        return self._messages[self._first]

    def has_headers(self) -> bool:
        try:
            return bool(_headers_of(self.message()))
        except SystemError:  # a header's name is not UTF-8
            return False

    def written_ms(self) -> int:
        """The broker's time for the head."""
        return self.message().timestamp()[1]

    def waited_ms(self, now_ms: int) -> int:
        """Returns the time since this was first called for the present head."""
        if self._waiting[0] != self.position():
            self._waiting = self.position(), now_ms
        return now_ms - self._waiting[1]

    def written_ms_at(self, offset: int) -> int | None:
        """The broker's time for a record that the last `feed` applied."""
        index = bisect_left(range(len(self._offsets)), offset, key=lambda each: self._offsets[each])
        if index == len(self._offsets) or self._offsets[index] != offset:
            return None
        return self._messages[index].timestamp()[1]

    def peek(self) -> bool:
        """Reads the head, and returns whether there is one.

        It raises `PoisonError` if that fails in a way that no bad input should.
        """
        if not self.has_head and self._first < len(self._offsets):
            try:
                self.is_plain = self.source == _QUOTES and self._read_plain()
                self.has_head = self.is_plain or self._read_entry()
            except Exception as error:
                raise self.poison(Entry(self.source, self.position(), b""), error) from error
        return self.has_head

    def _read_plain(self) -> bool:
        value, plain = self._values[self._first], self.plain
        if value is None or len(value) > self._value_max or not plain.read(value, 0, len(value)):
            return False
        self.ts, self.seq, self.has_settings = plain.ts, plain.seq, False
        return not is_ahead(self.ts, self._broker_ms)

    def _read_entry(self) -> bool:
        head = self._entry = self._decode(self._offsets[self._first], self._values[self._first])
        if head is None:
            self.behind = True  # so that nothing overtakes it
            return False
        self.ts, self.seq = head.ts, head.seq
        self.has_settings = isinstance(head.event, SettingsChange)
        if isinstance(head.event, (Request, EndOfDay)):
            head.received_ts = _received_ts(self.message())
        elif head.event is None:
            kind = "unreadable" if head.relay is None else head.relay["kind"]
            self.has_settings = kind == "settings"
            if kind in ("unreadable", "handover", "release"):  # these hold nothing back
                self.ts = self.seq = 0
        return True

    def entry(self) -> Entry:
        """The head, which `peek` has read."""
        if self._entry is None:
            self._entry = arrived(self.source, self.position(), self._values[self._first], self._broker_ms)
        return self._entry

    def journal_plain(self, batch: Batch) -> None:
        """Moves a plain head that has been applied to the batch."""
        value = self._values[self._first]
        assert value is not None
        batch.add_value(self.source, self._offsets[self._first], value)
        self.pop()

    def _decode(self, offset: int, value: bytes | None) -> Entry | None:
        """Returns None while the record waits for the registry."""
        if value is not None and len(value) > self._value_max:
            cause = f"an event may take at most {self._value_max:,} bytes, not {len(value):,}"
            return unreadable(self.source, offset, BadInputError("value", cause), self.written_ms())
        entry = arrived(self.source, offset, value, self._broker_ms)
        if entry.remark is None:
            return entry
        # Only now does the record pay for its own broker time, and for the registry.
        self._broker_ms = self.written_ms()
        if value is not None and is_confluent(value):
            try:
                value = self.reframed(value)
            except BadInputError as error:
                return unreadable(self.source, offset, error, self._broker_ms)
            if value is None:
                return None
        return arrived(self.source, offset, value, self._broker_ms)

    def poison(self, head: Entry, error: Exception) -> PoisonError:
        message = self.message()
        return PoisonError(_partition_of(message) or 0, head, cause_of(error), message, fetched=True)

    def precedes(self, other: "TopicQueue") -> bool:
        return self.ts < other.ts or (self.ts == other.ts and self.seq < other.seq)

    def pop(self) -> None:
        if self.seq:
            self.applied.recent.append(self.seq)
        self.has_head, self._entry = False, None
        self._first += 1

    def trim(self) -> None:
        """Frees the applied records, once they are a twentieth of the queue."""
        if self._first and self._first * 20 >= len(self._offsets):
            del self._messages[: self._first], self._values[: self._first]
            self._offsets, self._first = self._offsets[self._first :], 0
        self.applied.trim()


def deliver(messages: list[Message], start: int, queues: dict[tuple[str, int], TopicQueue]) -> int:
    """Puts records in their queues, from `start` up to the next error, whose index it returns."""
    topic, partition = "", -1
    queue: TopicQueue | None = None  # None for a partition that we have given up
    for index in range(start, len(messages)):
        message = messages[index]
        if _error_of(message) is not None:
            return index
        its_topic: str = _topic_of(message) or ""
        its_partition: int = _partition_of(message) or 0
        if its_partition != partition or its_topic != topic:
            topic, partition = its_topic, its_partition
            queue = queues.get((topic, partition))
        if queue is not None:
            queue.receive(message)
    return len(messages)
