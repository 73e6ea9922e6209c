"""An export, read as a log. Whatever is wrong with its files is an error, and never a shorter history."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import fastavro

from riskfuse.streams.audit import container
from riskfuse.streams.audit.container import Header
from riskfuse.streams.audit.moment import TOPICS
from riskfuse.streams.cluster import Place, StreamError
from riskfuse.streams.log import Keyed, Value
from riskfuse.streams.topics import places


class _Index(NamedTuple):
    offsets: list[int]  # of each Avro block's first record
    positions: list[int]  # of that block in the file


class FileLog:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        if not any(folder.glob("*.avro")):
            raise StreamError(f"{folder} is no folder that `riskfuse export` has written")
        facts = self._read_header(("journal", 0)).facts
        self.prefix, self.partitions, self.ts = facts.prefix, facts.partitions, facts.ts
        self._headers = {place: self._own_header(place) for place in places(TOPICS, self.partitions)}
        self.settled = {place: header.facts.settled for place, header in self._headers.items()}
        self._indexes: dict[Place, _Index] = {}

    def bounds(self, place: Place) -> tuple[int, int]:
        facts = self._headers[place].facts
        return facts.first, facts.end

    def read(self, place: Place, start: int, end: int) -> Iterator[Value]:
        return ((offset, value) for offset, _, value in self.read_keyed(place, start, end))

    def read_keyed(self, place: Place, start: int, end: int) -> Iterator[Keyed]:
        offsets, positions = self._index(place)
        if not offsets:
            return
        with self._path(place).open("rb") as file:
            rows: Iterator[Any] = fastavro.reader(file)
            file.seek(positions[max(0, bisect_right(offsets, start) - 1)])
            for row in rows:
                if row["offset"] >= end:
                    return
                if row["offset"] >= start:
                    yield Keyed(**row)

    def last(self, place: Place, before: int) -> Value | None:
        offsets = self._index(place).offsets
        block = bisect_left(offsets, before) - 1
        return None if block < 0 else list(self.read(place, offsets[block], before))[-1]

    def _path(self, place: Place) -> Path:
        return self._folder / container.name_of(place)

    def _read_header(self, place: Place) -> Header:
        if not (path := self._path(place)).exists():
            raise StreamError(f"{path} is missing, so the export is not whole")
        return container.read_header(path)

    def _own_header(self, place: Place) -> Header:
        header, path = self._read_header(place), self._path(place)
        facts = header.facts
        if (facts.prefix, facts.partitions, facts.ts) != (self.prefix, self.partitions, self.ts):
            raise StreamError(f"{path} is from another export than {container.name_of(('journal', 0))}")
        if (facts.topic, facts.partition) != place:
            raise StreamError(f"{path} was written as {container.name_of((facts.topic, facts.partition))}")
        return header

    def _index(self, place: Place) -> _Index:
        """A file's digest is checked here, before the first of its records is given out."""
        if place not in self._indexes:
            header, path, index = self._headers[place], self._path(place), _Index([], [])
            with path.open("rb") as file:
                if container.digest_of(file, header.facts, header.length) != header.digest:
                    raise StreamError(f"{path} is corrupt: it does not match the digest in its metadata")
                file.seek(0)
                try:
                    for block in fastavro.block_reader(file):
                        first: Any = next(iter(block))
                        index.offsets.append(first["offset"])
                        index.positions.append(block.offset)
                except Exception:  # fastavro has no error type of its own for bad bytes
                    raise StreamError(f"{path} is corrupt: its header does not fit its records") from None
            self._indexes[place] = index
        return self._indexes[place]
