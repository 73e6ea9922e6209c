"""The frame of a container: a header, then blocks that each end in the header's marker."""

from collections.abc import Iterator
from typing import IO, Final

from riskfuse._files.avro.codecs import BLOCK_BYTES_MAX, too_large, unpacker
from riskfuse.schemas.errors import BadInputError

MAGIC: Final = b"Obj\x01"
HEADER_BYTES_MAX: Final = 1_000_000

_MARKER_BYTES: Final = 16


def damaged(what: str) -> BadInputError:
    return BadInputError("", f"the Avro data is damaged: {what}")


class Container:
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._header_left = HEADER_BYTES_MAX
        self._exactly(len(MAGIC))
        self.metadata: dict[bytes, bytes] = {}
        while count := self._long():
            if count < 0:  # the size in bytes follows
                self._long()
            for _ in range(abs(count)):
                key = self._header_text()
                self.metadata[key] = self._header_text()
        self._marker = self._exactly(_MARKER_BYTES)
        self._unpack = unpacker(self.metadata.get(b"avro.codec", b"null").decode(errors="replace"))

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """The number of records in each, and their bytes."""
        while first := self._stream.read(1):
            count, size = self._long(first), self._long()
            if count < 0 or size < 0:
                joined = first == MAGIC[:1]
                raise damaged(
                    "are files joined? Name them apart" if joined else "a block has a negative size"
                )
            if size > BLOCK_BYTES_MAX:
                raise too_large()
            packed = self._exactly(size)
            if self._exactly(_MARKER_BYTES) != self._marker:
                raise damaged("a block does not end in the file's marker")
            data = self._unpacked(packed)
            if count > len(data):
                raise damaged("a block has more records than bytes")
            yield count, data

    def _unpacked(self, packed: bytes) -> bytes:
        try:
            return self._unpack(packed)
        except BadInputError:
            raise
        except Exception:  # each codec has errors of its own
            raise damaged("a block cannot be unpacked") from None

    def _header_text(self) -> bytes:
        size = self._long()
        self._header_left -= size + 1
        if size < 0 or self._header_left < 0:
            raise BadInputError("", f"an Avro header may have at most {HEADER_BYTES_MAX:,} bytes")
        return self._exactly(size)

    def _long(self, first: bytes = b"") -> int:
        zigzag = 0
        for shift in range(0, 70, 7):
            byte = (first if first and not shift else self._exactly(1))[0]
            zigzag |= (byte & 127) << shift
            if byte < 128:
                return (zigzag >> 1) ^ -(zigzag & 1)
        raise damaged("a number is too long")

    def _exactly(self, size: int) -> bytes:
        data = self._stream.read(size)
        if len(data) < size:
            raise BadInputError("", "the Avro data is cut short")
        return data
