"""The journal: entries, which are decoded input records, and the batches that store them.

A batch stores its entries by column, so that writing an entry costs four appends.
"""

import struct
from collections.abc import Iterator
from typing import Final, final

from mypy_extensions import i64, mypyc_attr

from riskfuse.schemas.avro import fast_decoder, wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event, Record
from riskfuse.schemas.settings.model import NS_PER_MS
from riskfuse.schemas.text import format_ts
from riskfuse.streams import topics
from riskfuse.streams.errors import NEWER_RELEASE, StreamError

CLOCK_AHEAD_NS_MAX: Final = 5_000_000_000

_INTERNAL: Final[int] = topics.INTERNAL

_BYTES_MAX: Final = 4 << 20  # with the largest event on top, still one Kafka record
_LOOSE_MAX: Final = 256  # entries are packed while the processor's cache still has them
_COLUMNS: Final = ("sources", "offsets", "lengths", "values")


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
    broker_ts: int = broker_ms * NS_PER_MS
    try:
        entry = decoded(source, offset, value, stored=False)
    except BadInputError as error:
        return unreadable(source, offset, error, broker_ms)
    if entry.event is not None and entry.ts > broker_ts + CLOCK_AHEAD_NS_MAX:
        detail = f"the event's time, {format_ts(entry.ts)}, is over 5 s ahead of the broker's, which was used"
        entry.remark_on("clock_ahead", detail, broker_ts)
    return entry


def unreadable(source: int, offset: int, error: BadInputError, broker_ms: int) -> Entry:
    entry = Entry(source, offset, b"")
    entry.remark_on("unreadable", str(error), broker_ms * NS_PER_MS)
    return entry


class Batch:
    def __init__(self, entries_max: int) -> None:
        self.size = 0
        self._count = 0
        self._entries_max = entries_max
        self._sources: list[int] = []
        self._offsets: list[int] = []
        self._values: list[bytes] = []
        self._packed: list[tuple[bytes, bytes, bytes, bytes]] = []  # the entries before those, by column
        self._remarks: list[Record] = []

    def __len__(self) -> int:
        return self._count

    def is_full(self) -> bool:
        return self._count >= self._entries_max or self.size >= _BYTES_MAX

    def add(self, entry: Entry) -> None:
        if entry.remark is not None:
            code, detail = entry.remark
            self._remarks.append({"index": self._count, "code": code, "ts": entry.ts, "detail": detail})
        self._sources.append(entry.source)
        self._offsets.append(entry.offset)
        self._values.append(entry.value)
        self._count += 1
        self.size += len(entry.value)
        if len(self._values) == _LOOSE_MAX:
            self._pack()

    def _pack(self) -> None:
        count, values = len(self._values), self._values
        offsets = struct.pack(f"<{count}q", *self._offsets)
        lengths = struct.pack(f"<{count}i", *[len(value) for value in values])
        self._packed.append((bytes(self._sources), offsets, lengths, b"".join(values)))
        self._sources, self._offsets, self._values = [], [], []

    def encode(self, head: Record) -> bytes:
        self._pack()
        columns: Record = dict(zip(_COLUMNS, map(b"".join, zip(*self._packed, strict=True)), strict=True))
        return wire.encode("batch", head | columns | {"remarks": self._remarks})


def entry_count(batch: Record) -> int:
    return len(batch["sources"])


def entries_of(batch: Record) -> Iterator[Entry]:
    """Yields the entries as they were applied. What was unreadable then stays so in every later release."""
    sources: bytes = batch["sources"]
    values: bytes = batch["values"]
    try:
        offsets: tuple[int, ...] = struct.unpack(f"<{len(sources)}q", batch["offsets"])
        lengths: tuple[int, ...] = struct.unpack(f"<{len(sources)}i", batch["lengths"])
    except struct.error:
        raise BadInputError("entries", "the columns are of different lengths") from None
    if sum(lengths) != len(values):
        raise BadInputError("values", "not as long as the lengths add up to")
    remarks: dict[int, Record] = {remark["index"]: remark for remark in batch["remarks"]}
    start = 0
    for index in range(len(sources)):
        value = values[start : start + lengths[index]]
        start += len(value)
        source, offset = sources[index], offsets[index]
        entry = decoded(source, offset, value, stored=True) if len(value) else Entry(source, offset, value)
        if len(remarks) and index in remarks:
            entry.remark_on(remarks[index]["code"], remarks[index]["detail"], remarks[index]["ts"])
        yield entry
