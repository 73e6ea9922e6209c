"""A file or standard input as bytes, unpacked if it is gzipped. Only its content tells what it is."""

import gzip
import io
import os
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Final, NamedTuple

from riskfuse.schemas.errors import BadInputError

GZIP_LAYERS_MAX: Final = 2  # a download can gzip a .gz file again

_START_BYTES: Final = 265  # as far as the mark of a tar archive
_BUFFER_BYTES: Final = 1 << 16
_GZIP: Final = b"\x1f\x8b"
_NOT_READ: Final = {
    (0, b"PK\x03\x04"): "is a workbook or a zip archive; save or unpack it as text",
    (0, b"\xd0\xcf\x11\xe0"): "is a workbook or other Office file; save it as text",
    (0, b"PAR1\x15"): "is Parquet; export it as text or Avro",
    (0, b"\xfd7zXZ\x00"): "is compressed with xz; unpack it, or pipe it in with xzcat",
    (0, b"\x28\xb5\x2f\xfd"): "is compressed with zstd; unpack it, or pipe it in with zstdcat",
    (4, b"1AY&SY"): "is compressed with bzip2; unpack it, or pipe it in with bzcat",
    (257, b"ustar\x0000"): "is a tar archive; unpack it",
    (257, b"ustar  \x00"): "is a tar archive; unpack it",
}


class Source(NamedTuple):
    path: str
    start: bytes  # the first bytes of `content`, which still has them to give
    content: IO[bytes]
    stored: IO[bytes]

    def share_read(self) -> float | None:
        """None for a pipe, whose length is unknown."""
        status = os.fstat(self.stored.fileno())
        return (
            self.stored.tell() / status.st_size if stat.S_ISREG(status.st_mode) and status.st_size else None
        )


@contextmanager
def opened(path: str) -> Iterator[Source]:
    with open(0, "rb", closefd=False) if path == "-" else Path(path).open("rb") as stored:
        try:
            yield _unpacked(path, stored)
        except EOFError:
            cure = "copy it again, or pipe in what is there with zcat and give --skip-bad"
            raise BadInputError(path, f"the gzip data is cut short; {cure}") from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise BadInputError(path, f"the gzip data is damaged: {error}") from None


def _unpacked(path: str, stored: IO[bytes]) -> Source:
    stream: IO[bytes] | gzip.GzipFile = stored
    for _ in range(GZIP_LAYERS_MAX + 1):
        start = stream.read(_START_BYTES)  # `peek` gives only what a pipe happens to hold
        content = io.BufferedReader(_Rewound(start, stream), _BUFFER_BYTES)
        if not start.startswith(_GZIP):
            _check_readable(path, start)
            return Source(path, start, content, stored)
        stream = gzip.GzipFile(fileobj=content)
    raise BadInputError(path, f"is gzipped more than {GZIP_LAYERS_MAX} times over; unpack it")


def _check_readable(path: str, start: bytes) -> None:
    for (offset, mark), cause in _NOT_READ.items():
        if start.startswith(mark, offset):
            raise BadInputError(path, cause)


class _Rewound(io.RawIOBase):
    """A stream that cannot seek, with what was read from it put back."""

    def __init__(self, start: bytes, rest: IO[bytes] | gzip.GzipFile) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._start.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
