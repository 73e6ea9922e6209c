"""The format of an export's files: an Avro container for each topic and partition.

Avro alone cannot tell a file that ends between two blocks from a whole one, and its deflate codec has no
checksum. So the metadata holds a digest of the rest of the metadata and of all that follows the header.
"""

import hashlib
import io
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO, Final, NamedTuple

import fastavro

from riskfuse.schemas import wire
from riskfuse.schemas.events import EVENT_TYPES
from riskfuse.streams.cluster import Place, StreamError
from riskfuse.streams.entries import NEWER_RELEASE
from riskfuse.streams.log import Keyed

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
    "journal": ("batch", "state_part", "relay", *EVENT_TYPES.values()),
    "triggers": ("trigger",),
    "commands": ("command",),
    "rejects": ("reject",),
    "notices": ("trigger", "leak", "answer", "alert"),
    "snapshots": ("state_part",),
    "blocks": ("block_list", "command"),
    "heartbeats": ("heartbeat",),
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


def name_of(place: Place) -> str:
    return f"{place[0]}-{place[1]}.avro"


def write(path: Path, facts: Facts, records: Iterable[Keyed]) -> None:
    """The header is written again at the end, at the same length, once the size and digest are known."""
    marker = os.urandom(16)

    def put(file: BinaryIO, rows: Iterable[Keyed], size: int, digest: str) -> None:
        fastavro.writer(
            file,
            _SCHEMA,
            (row._asdict() for row in rows),
            codec="deflate",
            sync_interval=_BLOCK_BYTES,
            metadata=_metadata(facts, size, digest),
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
    schemas = {wire.HEADERS[name][2:].hex(): wire.SCHEMAS[name] for name in _SCHEMAS_OF_TOPIC[facts.topic]}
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
        header = Header(facts, int(metadata["riskfuse.size"]), metadata["riskfuse.sha256"], length)
    except (KeyError, ValueError):
        raise StreamError(f"{path} was not written by `riskfuse export`") from None
    if (size := path.stat().st_size) != header.size:
        fault = "is truncated" if size < header.size else "has been added to"
        raise StreamError(f"{path} {fault}: it has {size:,} bytes, and was written with {header.size:,}")
    return header
