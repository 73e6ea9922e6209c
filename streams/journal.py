"""The journal's batches. Entries are stored by column, so that writing one costs four appends."""

import struct
from collections.abc import Iterator
from typing import Final

from riskfuse.schemas import wire
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import BadInputError
from riskfuse.streams.entries import Entry, decoded

_BYTES_MAX: Final = 4 << 20  # with the largest event on top, still one Kafka record
_LOOSE_MAX: Final = 256  # entries are packed while the processor's cache still has them
_COLUMNS: Final = ("sources", "offsets", "lengths", "values")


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
    """As they were applied. What was unreadable then stays so, even to a release that could read it."""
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
        entry = decoded(source, offset, value) if len(value) else Entry(source, offset, value)
        if len(remarks) and index in remarks:
            entry.remark_on(remarks[index]["code"], remarks[index]["detail"], remarks[index]["ts"])
        yield entry
