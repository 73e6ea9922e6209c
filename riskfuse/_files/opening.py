"""Opens a file or standard input, unpacks gzip, and decodes lines of text. The file's name plays no part."""

import codecs
import gzip
import io
import os
import re
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Final, NamedTuple

from riskfuse._text.terminal import tell
from riskfuse.schemas.errors import BadInputError

GZIP_LAYERS_MAX: Final = 2  # a download can gzip a .gz file again

_START_BYTES: Final = 265  # as far as the mark of a tar archive
_BUFFER_BYTES: Final = 1 << 16
_GZIP: Final = b"\x1f\x8b"
_NOT_READ: Final = {
    (0, b"PK\x03\x04"): "is a workbook or a zip archive; save or unpack it as text",
    (0, b"\xd0\xcf\x11\xe0"): "is a workbook or other Office file; save it as text",
    (0, b"PARE\x15"): "is encrypted Parquet; write it again without encryption",
    (0, b"\xfd7zXZ\x00"): "is compressed with xz; unpack it, or pipe it in with xzcat",
    (0, b"\x28\xb5\x2f\xfd"): "is compressed with zstd; unpack it, or pipe it in with zstdcat",
    (4, b"1AY&SY"): "is compressed with bzip2; unpack it, or pipe it in with bzcat",
    (257, b"ustar\x0000"): "is a tar archive; unpack it",
    (257, b"ustar  \x00"): "is a tar archive; unpack it",
}

LINE_CHARS_MAX: Final = 1_000_000
COMMENTS: Final = ("#", "//")

Line = tuple[int, str]

_BYTE_ORDER_MARKS: Final = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, which it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNDECODED: Final = re.compile("[\udc80-\udcff]")


class OpenFile(NamedTuple):
    path: str
    start: bytes  # a copy of the first bytes of `content`
    content: "io.BufferedReader[Any]"
    stored: IO[bytes]

    def share_read(self) -> float | None:
        """Returns the share of the file that has been read, or None for a pipe, whose length is unknown."""
        status = os.fstat(self.stored.fileno())
        return (
            self.stored.tell() / status.st_size if stat.S_ISREG(status.st_mode) and status.st_size else None
        )


@contextmanager
def opened(path: str, as_it_comes: bool = False) -> Iterator[OpenFile]:
    """With `as_it_comes`, nothing is read ahead, so neither gzip nor an encoding is detected."""
    with open(0, "rb", closefd=False) if path == "-" else Path(path).open("rb") as stored:
        try:
            yield OpenFile(path, b"", stored, stored) if as_it_comes else _unpacked(path, stored)
        except EOFError:
            cure = "copy it again, or pipe in what is there with zcat and give --skip-bad"
            raise BadInputError(path, f"the gzip data is cut short; {cure}") from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise BadInputError(path, f"the gzip data is damaged: {error}") from None


def _unpacked(path: str, stored: IO[bytes]) -> OpenFile:
    stream: IO[bytes] | gzip.GzipFile = stored
    for _ in range(GZIP_LAYERS_MAX + 1):
        start = stream.read(_START_BYTES)  # `peek` gives only what a pipe happens to hold
        content = io.BufferedReader(_Rewound(start, stream), _BUFFER_BYTES)
        if not start.startswith(_GZIP):
            _check_readable(path, start)
            return OpenFile(path, start, content, stored)
        stream = gzip.GzipFile(fileobj=content)
    raise BadInputError(path, f"is gzipped more than {GZIP_LAYERS_MAX} times over; unpack it")


def _check_readable(path: str, start: bytes) -> None:
    for (offset, mark), cause in _NOT_READ.items():
        if start.startswith(mark, offset):
            raise BadInputError(path, cause)


class _Rewound(io.RawIOBase):
    """Wraps a stream that cannot seek, and gives the bytes that were already read from it first."""

    def __init__(self, start: bytes, rest: IO[bytes] | gzip.GzipFile) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._start.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def bad_at(path: str, line: int, cause: object) -> BadInputError:
    return BadInputError(f"{path}:{line}", str(cause))


def lines_of(source: OpenFile, encoding: str | None = None) -> Iterator[Line]:
    """Yields numbered lines, each with its line end as a newline. An error here refuses the whole file."""
    path, found = source.path, _encoding_of(source.start, encoding)
    try:
        with io.TextIOWrapper(
            source.content, found or "utf-8", "strict" if found else "surrogateescape"
        ) as text:
            yield from _bounded(path, text, found is None)
    except UnicodeError as error:
        cause = getattr(error, "reason", error)
        raise BadInputError(path, f"is not valid {found} text ({cause}); see --encoding") from None


def _encoding_of(start: bytes, stated: str | None) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if stated is None and len(start) >= 2 and start[:2].count(0) == 1:
        return "utf-16-le" if start[0] else "utf-16-be"
    return stated


def _bounded(path: str, text: io.TextIOWrapper, may_be_1252: bool) -> Iterator[Line]:
    number, rest, told, readline = 1, "", False, text.readline
    while line := rest + readline(LINE_CHARS_MAX + 1 - len(rest)):
        rest = ""
        if line[-1] == "\n" and line.isascii():  # nearly every line
            yield number, line
            number += 1
            continue
        if len(line) > LINE_CHARS_MAX and not line.endswith("\n"):
            # A FIX engine's store has no line ends at all. It is yielded in parts with one line number.
            cut = line.rfind("8=FIX") if line.startswith(("8=FIX", "\ufeff8=FIX")) else 0
            if cut <= 1:
                raise bad_at(path, number, f"a line may have at most {LINE_CHARS_MAX:,} characters")
            line, rest = line[:cut], line[cut:]
        # Joined files have a byte-order mark in the middle, and DOS tools end a file with Ctrl-Z.
        line = line.lstrip("\ufeff").removesuffix("\x1a")
        if may_be_1252 and _UNDECODED.search(line):
            if not told:
                tell(f"warning: {path}:{number}: not UTF-8, so read as Windows-1252")
            told, line = True, line.encode("utf-8", "surrogateescape").decode("cp1252", "surrogateescape")
        yield number, line
        number += not rest
