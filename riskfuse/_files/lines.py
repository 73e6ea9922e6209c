"""A file as numbered lines of text, whatever its encoding and line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import Final

from riskfuse._files.opening import Source
from riskfuse._text.terminal import tell
from riskfuse.schemas.errors import BadInputError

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


def bad_at(path: str, line: int, cause: object) -> BadInputError:
    return BadInputError(f"{path}:{line}", str(cause))


def lines_of(source: Source, encoding: str | None = None) -> Iterator[Line]:
    """Each line keeps its end, as one newline. A fault here spoils the file, not just a row."""
    path, found = source.path, _encoding_of(source.start, encoding)
    try:
        with io.TextIOWrapper(
            source.content, found or "utf-8", "strict" if found else "surrogateescape"
        ) as text:
            lines = _bounded(path, text)
            yield from lines if found else _or_windows_1252(path, lines)
    except UnicodeError as error:
        cause = getattr(error, "reason", error)
        raise BadInputError(path, f"is not valid {found} text ({cause}); save it as UTF-8") from None


def _encoding_of(start: bytes, stated: str | None) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if stated is None and len(start) >= 2 and start[:2].count(0) == 1:
        return "utf-16-le" if start[0] else "utf-16-be"
    return stated


def _bounded(path: str, text: io.TextIOWrapper) -> Iterator[Line]:
    number, rest = 1, ""
    while line := rest + text.readline(LINE_CHARS_MAX + 1 - len(rest)):
        rest = ""
        if len(line) > LINE_CHARS_MAX and not line.endswith("\n"):
            # A FIX engine's store has no line ends at all. It comes in parts, all of one number.
            cut = line.rfind("8=FIX") if line.startswith(("8=FIX", "\ufeff8=FIX")) else 0
            if cut <= 1:
                raise bad_at(path, number, f"a line may have at most {LINE_CHARS_MAX:,} characters")
            line, rest = line[:cut], line[cut:]
        # Joined files have a byte-order mark in the middle, and DOS tools end a file with Ctrl-Z.
        yield number, line.lstrip("\ufeff").removesuffix("\x1a")
        number += not rest


def _or_windows_1252(path: str, lines: Iterator[Line]) -> Iterator[Line]:
    told = False
    for number, line in lines:
        if line.isascii() or not _UNDECODED.search(line):
            yield number, line
            continue
        if not told:
            tell(f"warning: {path}:{number}: not UTF-8, so read as Windows-1252")
            told = True
        yield number, line.encode("utf-8", "surrogateescape").decode("cp1252", "surrogateescape")
