"""The journal: entries, which are decoded input records, and the batches that store them.

A batch stores its entries by column, so that writing an entry costs four appends.
"""

from collections.abc import Iterator
from typing import Final, final

from librt.strings import BytesWriter, read_i32_le, read_i64_le, write_i32_le, write_i64_le
from mypy_extensions import i64, mypyc_attr, u8

from riskfuse.schemas.avro import fast_decoder, wire
from riskfuse.schemas.avro.fast_decoder import PlainQuotes
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event, Record
from riskfuse.schemas.settings.model import NS_PER_MS
from riskfuse.schemas.text import format_ts
from riskfuse.streams import topics
from riskfuse.streams.errors import NEWER_RELEASE, StreamError

CLOCK_AHEAD_NS_MAX: Final = 5_000_000_000

_INTERNAL: Final[int] = topics.INTERNAL

_BYTES_MAX: Final = 4 << 20  # with the largest event on top, still one Kafka record


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class Entry:
    def __init__(self, source: int, offset: int, value: bytes) -> None:
        self.source = source  # an index into SOURCES
        self.offset = offset
        self.value = value
        self.ts = 0  # the time used, which is the event's own unless a remark says otherwise
        self.seq = 0
        self.event: Event | None = None
        self.relay: Record | None = None  # in place of `event`, from the internal topic
        self.rules = 0  # in place of both, for a reader: the journal goes on under this rules version
        self.remark: tuple[str, str] | None = None  # a code and its detail
        self.received_ts: int | None = None  # the broker's time, for a request on an input topic

    def remark_on(self, code: str, detail: str, ts: int) -> None:
        self.remark, self.ts = (code, detail), ts
        if self.event is not None:
            self.event.ts = ts


def event_in(source: int, value: bytes | None) -> Event:
    event = None if value is None else fast_decoder.decode(value)
    if event is None:
        return wire.decode_event(value, wire.ITEMS_MAX if source == topics.ADMIN else wire.MEMBER_ITEMS_MAX)
    return event


def stored_event_in(value: bytes | None) -> Event:
    event = None if value is None else fast_decoder.decode(value)
    return wire.decode_stored_event(value) if event is None else event


def decoded(source: int, offset: int, value: bytes | None, stored: bool) -> Entry:
    """A `stored` entry comes from the journal, and is not validated again."""
    entry = Entry(source, offset, b"" if value is None else value)
    if source == _INTERNAL:
        relay = _relay_in(value, offset)
        entry.relay, entry.ts, entry.seq = relay, relay["ts"], relay["source_seq"]
    else:
        event = stored_event_in(value) if stored else event_in(source, value)
        entry.event, entry.ts, entry.seq = event, event.ts, event.source_seq or 0
    return entry


def _relay_in(value: bytes | None, offset: int) -> Record:
    try:
        schema, relay = wire.decode(value)
    except wire.UnknownSchemaError:
        raise StreamError(f"offset {offset} of the internal topic {NEWER_RELEASE}") from None
    if schema != "relay":
        raise BadInputError("value", f"a {schema} record does not belong on the internal topic")
    return relay


def arrived(source: int, offset: int, value: bytes | None, broker_ms: i64) -> Entry:
    """Decodes an input record. A time that is too far ahead of the broker's is replaced by the broker's."""
    try:
        entry = decoded(source, offset, value, stored=False)
    except BadInputError as error:
        return unreadable(source, offset, error, broker_ms)
    if entry.event is not None and is_ahead(entry.ts, broker_ms):
        detail = f"the event's time, {format_ts(entry.ts)}, is over 5 s ahead of the broker's, which was used"
        entry.remark_on("clock_ahead", detail, broker_ms * NS_PER_MS)
    return entry


def is_ahead(ts: int, broker_ms: i64) -> bool:
    broker_ts: int = broker_ms * NS_PER_MS
    return ts > broker_ts + CLOCK_AHEAD_NS_MAX


def unreadable(source: int, offset: int, error: BadInputError, broker_ms: int) -> Entry:
    entry = Entry(source, offset, b"")
    entry.remark_on("unreadable", str(error), broker_ms * NS_PER_MS)
    return entry


@final
class Batch:
    def __init__(self, entries_max: int) -> None:
        self.size: i64 = 0
        self._count: i64 = 0
        self._entries_max: i64 = entries_max
        self._sources = BytesWriter()
        self._offsets = BytesWriter()
        self._lengths = BytesWriter()
        self._values = BytesWriter()
        self._remarks: list[Record] = []
        self._receipts: list[Record] = []

    def __len__(self) -> int:
        return self._count

    def is_full(self) -> bool:
        return self._count >= self._entries_max or self.size >= _BYTES_MAX

    def add(self, entry: Entry) -> None:
        if entry.remark is not None:
            code, detail = entry.remark
            self._remarks.append({"index": self._count, "code": code, "ts": entry.ts, "detail": detail})
        if entry.received_ts is not None:
            self._receipts.append({"index": self._count, "ts": entry.received_ts})
        self.add_value(entry.source, entry.offset, entry.value)

    def add_value(self, source: i64, offset: i64, value: bytes) -> None:
        self._sources.append(u8(source))
        write_i64_le(self._offsets, offset)
        write_i32_le(self._lengths, len(value))
        self._values.write(value)
        self._count += 1
        self.size += len(value)

    def encode(self, head: Record) -> bytes:
        columns = {
            "sources": self._sources.getvalue(),
            "offsets": self._offsets.getvalue(),
            "lengths": self._lengths.getvalue(),
            "values": self._values.getvalue(),
        }
        return wire.encode("batch", head | columns | {"remarks": self._remarks, "receipts": self._receipts})


def entry_count(batch: Record) -> int:
    return len(batch["sources"])


def entries_in(value: bytes | None) -> Iterator[Entry]:
    """Yields a journal record's entries, if it is a batch that can be read. `Rebuild` reports what cannot."""
    try:
        if wire.schema_of(value) == "batch":
            reader = BatchReader(wire.decode(value)[1])
            while (entry := reader.next_entry()) is not None:
                yield entry
    except BadInputError:
        return


@final
class BatchReader:
    """Gives a stored batch's entries as they were applied. What was unreadable then stays so for ever."""

    def __init__(self, batch: Record) -> None:
        self._sources: bytes = batch["sources"]
        self._offsets: bytes = batch["offsets"]
        self._lengths: bytes = batch["lengths"]
        self._values: bytes = batch["values"]
        self._remarks: dict[int, Record] = {remark["index"]: remark for remark in batch["remarks"]}
        self._receipts: dict[int, int] = {receipt["index"]: receipt["ts"] for receipt in batch["receipts"]}
        self._index: i64 = 0
        self._start: i64 = 0
        self._plain = PlainQuotes()
        if len(self._offsets) != 8 * len(self._sources) or len(self._lengths) != 4 * len(self._sources):
            raise BadInputError("entries", "the columns are of different lengths")
        total: i64 = 0
        for index in range(len(self._sources)):
            total += self._length_of(index)
        if total != len(self._values):
            raise BadInputError("values", "not as long as the lengths add up to")

    def _length_of(self, index: i64) -> i64:
        return i64(read_i32_le(self._lengths, 4 * index)) & 0xFFFFFFFF

    def next_entry(self) -> Entry | None:
        index = self._index
        if index == len(self._sources):
            return None
        value = self._values[self._start : self._start + self._length_of(index)]
        source, offset = self._sources[index], read_i64_le(self._offsets, 8 * index)
        self._index, self._start = index + 1, self._start + len(value)
        entry = decoded(source, offset, value, stored=True) if len(value) else Entry(source, offset, value)
        if len(self._remarks) and index in self._remarks:
            remark = self._remarks[index]
            entry.remark_on(remark["code"], remark["detail"], remark["ts"])
        if len(self._receipts) and index in self._receipts:
            entry.received_ts = self._receipts[index]
        return entry

    def next_plain(self) -> PlainQuotes | None:
        """Returns the next entry if it is one of plain quotes. It stays the next until `skip` is called."""
        index = self._index
        if index == len(self._sources) or self._sources[index] == _INTERNAL:
            return None
        if len(self._remarks) and index in self._remarks:
            return None
        is_plain = self._plain.read(self._values, self._start, self._start + self._length_of(index))
        return self._plain if is_plain else None

    def skip(self) -> None:
        self._start += self._length_of(self._index)
        self._index += 1
