"""Reads the records of an Avro container file as rows. A record's number takes the place of a line number.

fastavro decodes the header, the blocks and the records, and cramjam decompresses the blocks. They are called
one step at a time because `fastavro.reader` trusts every length in a file and decompresses without a limit,
so that a few bytes could fill the memory.
"""

import io
import mmap
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any, Final

import cramjam
import fastavro

from riskfuse._files.avro_schema import record_types
from riskfuse._files.columns import field_named, type_named
from riskfuse._files.opening import OpenFile, bad_at
from riskfuse._files.rows import NumberedRow
from riskfuse._files.values import from_float
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import shown

HEADER_BYTES_MAX: Final = 1_000_000
BLOCK_BYTES_MAX: Final = 64 << 20  # writers make blocks of 16 to 64 KiB unless told otherwise
RECORD_BYTES_MAX: Final = 1_000_000

# The parts of a container, from the Avro specification.
_MAGIC: Final = fastavro.parse_schema({"type": "fixed", "name": "Magic", "size": 4})
_METADATA: Final = fastavro.parse_schema({"type": "map", "values": "bytes"})
_MARKER: Final = fastavro.parse_schema({"type": "fixed", "name": "Sync", "size": 16})
_FRAME_BYTES_MAX: Final = 36  # a block's count, size and marker


def _snappy_into(packed: bytes, buffer: mmap.mmap) -> int:
    """Decompresses a snappy block, which ends in a checksum of its content."""
    if cramjam.snappy.decompress_raw_len(packed) > len(buffer):
        raise _block_too_large()
    size = cramjam.snappy.decompress_raw_into(packed[:-4], buffer)
    if zlib.crc32(buffer[:size]) != int.from_bytes(packed[-4:], "big"):
        raise _damaged("a block cannot be unpacked, as its checksum is wrong")
    return size


_CODECS: Final[dict[str, Callable[[bytes, Any], int] | None]] = {
    "null": None,
    "deflate": cramjam.deflate.decompress_into,
    "snappy": _snappy_into,
    "bzip2": cramjam.bzip2.decompress_into,
    "xz": cramjam.xz.decompress_into,
    "zstandard": cramjam.zstd.decompress_into,
}


def avro_rows(source: OpenFile, type_is_given: bool) -> Iterator[NumberedRow]:
    """Yields the rows. A record with no `type` field takes its schema's name, unless the user gave a type."""
    number = 0
    try:
        too_large = BadInputError("", f"an Avro header may have at most {HEADER_BYTES_MAX:,} bytes")
        _, metadata, marker = _Limited(source.content, HEADER_BYTES_MAX, too_large).decode(
            _MAGIC, _METADATA, _MARKER
        )
        if "riskfuse.format" in metadata:
            raise BadInputError(
                "", "is part of an export, not a file of events; name its folder with --files"
            )
        schemas, is_union = record_types(metadata.get("avro.schema", b""))
        types = [_implied_type(schema, type_is_given) for schema in schemas]
        codec = metadata.get("avro.codec", b"null").decode(errors="replace")
        for count, data in _blocks(source.content, codec, marker):
            for branch, record in _records(data, count, schemas, is_union):
                number += 1
                for side in _sides(record):
                    row = types[branch] | record | side
                    yield number, {key: from_float(value) for key, value in row.items()}
    except BadInputError as error:
        raise bad_at(source.path, number + 1, error) if number else error.within(source.path) from None


class _Limited:
    """A stream that raises `too_large`, before it reads, when it is asked for more than `limit` bytes."""

    def __init__(self, stream: IO[bytes], limit: int, too_large: BadInputError) -> None:
        self._stream, self._left, self._too_large = stream, limit, too_large

    def read(self, size: int) -> bytes:
        self._left -= size
        if size < 0:
            raise _damaged("a length is negative")
        if self._left < 0:
            raise self._too_large
        data = self._stream.read(size)
        if len(data) < size:
            raise BadInputError("", "the Avro data is cut short")
        return data

    def decode(self, *schemas: Any) -> list[Any]:
        try:
            return [fastavro.schemaless_reader(self, each, None) for each in schemas]  # type: ignore[arg-type]
        except (UnicodeError, OverflowError):
            raise _damaged("a name or a length cannot be read") from None


def _blocks(stream: io.BufferedReader, codec: str, marker: bytes) -> Iterator[tuple[int, bytes]]:
    """Yields the number of records in each block, and their decompressed bytes."""
    if codec not in _CODECS:
        cure = f"write it again with one of {', '.join(_CODECS)}"
        raise BadInputError("", f"has the Avro codec {shown(codec)}; {cure}")
    decompress = _CODECS[codec]
    with mmap.mmap(-1, BLOCK_BYTES_MAX) as buffer:  # it takes memory only where it is written
        while stream.peek(1):
            block = _Limited(stream, BLOCK_BYTES_MAX + _FRAME_BYTES_MAX, _block_too_large())
            (count,) = block.decode("long")
            if count < 0:  # as the first byte of another file's header is
                raise _damaged("are files joined? Name each one separately")
            data, end = block.decode("bytes", _MARKER)
            if end != marker:
                raise _damaged("a block does not end in the file's marker")
            try:
                data = buffer[: decompress(data, buffer)] if decompress else data
            except cramjam.DecompressionError as error:
                is_full = "whole buffer" in str(error)  # cramjam has one error type for both faults
                raise _block_too_large() if is_full else _damaged("a block cannot be unpacked") from None
            if count > len(data):
                raise _damaged("a block has more records than bytes")
            yield count, data


def _damaged(what: str) -> BadInputError:
    return BadInputError("", f"the Avro data is damaged: {what}")


def _block_too_large() -> BadInputError:
    return BadInputError("", f"an Avro block may have at most {BLOCK_BYTES_MAX:,} bytes, packed or unpacked")


def _implied_type(schema: Record, type_is_given: bool) -> Record:
    space, _, name = schema["name"].rpartition(".")
    has_field = any(field_named(field["name"]) == "type" for field in schema["fields"])
    return {} if has_field or (type_is_given and space != "riskfuse") else {"type": type_named(name)}


def _records(data: bytes, count: int, schemas: list[Record], is_union: bool) -> Iterator[tuple[int, Record]]:
    """Decodes a block's records. The decoder sees only part of the block, which limits a record's size."""
    start, window = 0, io.BytesIO(data[: 2 * RECORD_BYTES_MAX])
    for _ in range(count):
        if (at := window.tell()) > RECORD_BYTES_MAX:
            start += at
            at, window = 0, io.BytesIO(data[start : start + 2 * RECORD_BYTES_MAX])
        try:
            branch: Any = fastavro.schemaless_reader(window, "long", None) if is_union else 0
            record: Any = fastavro.schemaless_reader(window, schemas[branch], None)
        except Exception:  # fastavro has no error type of its own for bad bytes
            record = None
        if window.tell() - at > RECORD_BYTES_MAX:
            raise BadInputError("", f"an Avro record may have at most {RECORD_BYTES_MAX:,} bytes")
        if record is None or branch < 0:
            raise _damaged("a record does not fit the file's schema")
        yield branch, record
    if start + window.tell() != len(data):
        raise _damaged("a block has bytes after its last record")


def _sides(record: Record) -> list[Record]:
    """Removes and returns the sides of a bulk quote, because each side becomes a row."""
    sides = record.get("sides")
    if isinstance(sides, list) and sides and all(isinstance(side, dict) for side in sides):
        del record["sides"]
        return sides
    return [{}]
