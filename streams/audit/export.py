"""Writes the history to Avro container files, one for each topic and partition, and reads it back.

Avro alone cannot tell a file that ends between two blocks from a whole one, and its deflate codec has no
checksum. So the metadata holds a digest of the rest of the metadata and of all that follows the header.
A damaged export is always an error, and never a shorter history.
"""

import hashlib
import io
import json
import os
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Final, NamedTuple

import fastavro

from riskfuse.schemas.avro import wire
from riskfuse.schemas.decisions import schemas_on
from riskfuse.schemas.events import EVENT_SCHEMAS, Record
from riskfuse.streams.audit.history import HISTORY_TOPICS, History
from riskfuse.streams.errors import NEWER_RELEASE, StreamError
from riskfuse.streams.log import Keyed, Value
from riskfuse.streams.topics import DECISIONS, Place, places

FORMAT_VERSION: Final = 1

_SCHEMA: Final = {
    "type": "record",
    "name": "Stored",
    "namespace": "riskfuse.export",
    "doc": "One committed Kafka record. The metadata riskfuse.schemas has the values' schemas.",
    "fields": [
        {"name": "offset", "type": "long"},
        {"name": "key", "type": ["null", "bytes"]},
        {"name": "value", "type": ["null", "bytes"]},
    ],
}
_SCHEMAS_OF_TOPIC: Final = {
    "journal": ("batch", "state_part", "checkpoints", "relay", *EVENT_SCHEMAS),
    **{topic: schemas_on(topic) for topic in DECISIONS},
    "snapshots": ("state_part",),
    "blocks": ("block_list", "command"),
    "heartbeats": ("heartbeat", "parked"),
    "settings": ("settings",),
}
_BLOCK_BYTES: Final = 1 << 18  # about the least that is read to find one record
_CHUNK_BYTES: Final = 1 << 20


class Facts(NamedTuple):
    """Each is in the metadata as `riskfuse.NAME`."""

    prefix: str
    partitions: int
    topic: str
    partition: int
    ts: int  # of the export, which also tells one export's files from another's
    first: int
    end: int
    settled: int


class Header(NamedTuple):
    facts: Facts
    size: int  # of the whole file
    digest: str
    length: int  # of the header
    journal_id: str  # empty if release 0.1.0 wrote the file


def name_of(place: Place) -> str:
    return f"{place[0]}-{place[1]}.avro"


def write_file(path: Path, facts: Facts, records: Iterable[Keyed], journal_id: str = "") -> None:
    """The header is written again at the end, at the same length, once the size and digest are known."""
    marker = os.urandom(16)

    def put(file: BinaryIO, rows: Iterable[Keyed], size: int, digest: str) -> None:
        fastavro.writer(
            file,
            _SCHEMA,
            (row._asdict() for row in rows),
            codec="deflate",
            sync_interval=_BLOCK_BYTES,
            metadata=_metadata(facts, size, digest) | {"riskfuse.journal_id": journal_id},
            sync_marker=marker,
            codec_compression_level=1,
        )

    def header(size: int, digest: str) -> bytes:
        put(buffer := io.BytesIO(), [], size, digest)
        return buffer.getvalue()

    blank = "0" * 64
    with path.open("w+b") as file:
        put(file, records, 0, blank)
        size, digest = file.tell(), digest_of(file, facts, len(header(0, blank)))
        file.seek(0)
        file.write(header(size, digest))
        file.flush()
        os.fsync(file.fileno())


def _metadata(facts: Facts, size: int, digest: str) -> dict[str, str]:
    names = _SCHEMAS_OF_TOPIC[facts.topic]
    schemas = {
        header[2:].hex(): schema for header, (name, schema) in wire.versions().items() if name in names
    }
    fields = {"format": FORMAT_VERSION, **facts._asdict(), "size": f"{size:020d}", "sha256": digest}
    fields["schemas"] = json.dumps(schemas, separators=(",", ":"))
    return {f"riskfuse.{name}": str(value) for name, value in fields.items()}


def digest_of(file: BinaryIO, facts: Facts, header_length: int) -> str:
    digest = hashlib.sha256(json.dumps(facts).encode())
    file.seek(header_length)
    while chunk := file.read(_CHUNK_BYTES):
        digest.update(chunk)
    return digest.hexdigest()


def read_header(path: Path) -> Header:
    """Raises unless this is a whole file of a format that we know."""
    with path.open("rb") as file:
        try:
            metadata, length = fastavro.reader(file).metadata, file.tell()
        except Exception:  # fastavro has no error type of its own for bad bytes
            raise StreamError(f"{path} is truncated, or is no Avro container file") from None
    try:
        if (version := int(metadata["riskfuse.format"])) > FORMAT_VERSION:
            raise StreamError(f"{path}, of export format {version}, {NEWER_RELEASE}")
        facts = Facts(*(kind(metadata[f"riskfuse.{name}"]) for name, kind in Facts.__annotations__.items()))
        size, digest = int(metadata["riskfuse.size"]), metadata["riskfuse.sha256"]
        header = Header(facts, size, digest, length, metadata.get("riskfuse.journal_id", ""))
    except (KeyError, ValueError):
        raise StreamError(f"{path} was not written by `riskfuse export`") from None
    if (size := path.stat().st_size) != header.size:
        fault = "is truncated" if size < header.size else "has been added to"
        raise StreamError(f"{path} {fault}: it has {size:,} bytes, and was written with {header.size:,}")
    return header


def export(log: History, folder: Path, step: Callable[[], None] = lambda: None) -> list[Record]:
    """No file has its final name until all are whole. Returns a record for each."""
    folder.mkdir(parents=True, exist_ok=True)
    if found := next(folder.glob("*.avro"), None):
        raise StreamError(
            f"{folder} already holds {found.name}; export to a new folder, so that none is lost"
        )
    drafts = {at: folder / f".{name_of(at)}.partial" for at in places(HISTORY_TOPICS, log.partitions)}
    try:
        written = [_export_place(log, place, draft, step) for place, draft in drafts.items()]
        for place, draft in drafts.items():
            draft.rename(folder / name_of(place))
        sync_folder(folder)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
    return written


def sync_folder(folder: Path) -> None:
    """Makes the names in a folder outlast a power cut. Windows cannot open a folder, and has no need to."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _export_place(log: History, place: Place, path: Path, step: Callable[[], None]) -> Record:
    first, end = log.bounds(place)
    if place[0] == "heartbeats":  # only the last says anything
        first = (log.last(place, end) or (end, None))[0]
    count = 0

    def records() -> Iterator[Keyed]:
        nonlocal count
        for record in log.read_keyed(place, first, end):
            count += 1
            step()
            yield record

    facts = Facts(log.prefix, log.partitions, *place, log.ts, first, end, log.settled.get(place, end))
    write_file(path, facts, records(), log.journal_id)
    where = {"file": name_of(place), "topic": place[0], "partition": place[1]}
    return {
        "type": "file",
        **where,
        "first": first,
        "end": end,
        "records": count,
        "bytes": path.stat().st_size,
    }


class _Index(NamedTuple):
    offsets: list[int]  # of each Avro block's first record
    positions: list[int]  # of that block in the file


class ExportedHistory:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not any(folder.glob("*.avro")):
            raise StreamError(f"{folder} is no folder that `riskfuse export` has written")
        first = self._read_header(("journal", 0))
        facts, self.journal_id = first.facts, first.journal_id
        self.prefix, self.partitions, self.ts = facts.prefix, facts.partitions, facts.ts
        self._headers = {place: self._own_header(place) for place in places(HISTORY_TOPICS, self.partitions)}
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

    def check_digests(self) -> None:
        """Checks every file now. Otherwise each is checked only when it is first read."""
        for place in self._headers:
            self._index(place)

    def _path(self, place: Place) -> Path:
        return self.folder / name_of(place)

    def _read_header(self, place: Place) -> Header:
        if not (path := self._path(place)).exists():
            raise StreamError(f"{path} is missing, so the export is not whole")
        return read_header(path)

    def _own_header(self, place: Place) -> Header:
        header, path = self._read_header(place), self._path(place)
        facts = header.facts
        if (facts.prefix, facts.partitions, facts.ts) != (self.prefix, self.partitions, self.ts):
            raise StreamError(f"{path} is from another export than {name_of(('journal', 0))}")
        if (facts.topic, facts.partition) != place:
            raise StreamError(f"{path} was written as {name_of((facts.topic, facts.partition))}")
        return header

    def _index(self, place: Place) -> _Index:
        """A file's digest is checked here, before the first of its records is given out."""
        if place not in self._indexes:
            header, path, index = self._headers[place], self._path(place), _Index([], [])
            with path.open("rb") as file:
                if digest_of(file, header.facts, header.length) != header.digest:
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
