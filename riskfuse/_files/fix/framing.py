"""Finds the FIX messages in the lines of a log, whatever stands for their delimiter."""

import re
from collections.abc import Iterator
from typing import Final

from riskfuse.schemas.fields import NAME_CHARS_MAX

SOH: Final = "\x01"
IN_DATA: Final = "\ue001"
"""Stands for the delimiter inside a data field, where it ends nothing."""

# These are never part of a value. Any other delimiter, such as a space, ends a field only before a tag.
_USUAL: Final = re.compile(r"\x01|\ ?\|\ ?|\^A|\u2401|<SOH>|\[SOH\]|\\x01|\\0?01|\\u0001|;")
_OTHER: Final = rf"[^\d={IN_DATA}]{{1,8}}+(?=[1-9]\d*+=)|[^={IN_DATA}]{{1,8}}?(?=9=\d)"
_START: Final = re.compile(rf"8=FIXT?\.\d\.\d({_USUAL.pattern}|{_OTHER})")
_FRAGMENT: Final = re.compile(
    rf"8=FIXT?\.|(?:\d=[^=]{{1,{NAME_CHARS_MAX}}}?(?:{_USUAL.pattern}|\^)\d+){{2}}="
)
# Each data field of FIX 4.2 and 4.4, by the tag that stands before it and gives its length.
_DATA_TAGS: Final = {
    "93": "89",
    **{str(tag): str(tag + 1) for tag in (90, 95, 212, *range(348, 365, 2), 445, 618, 621)},
}
_DATA: Final = re.compile(rf"\x01({'|'.join(_DATA_TAGS)})=(\d{{1,7}})\x01(\d{{1,3}})=", re.ASCII)


def holds_fix(line: str) -> bool:
    return _START.search(line) is not None


def texts_in(line: str) -> Iterator[str]:
    """Yields each message of a line, with SOH as its delimiter and with any text that follows it."""
    first = _START.search(line)
    start = first.start() if first else len(line)
    if start and _FRAGMENT.search(line, 0, start):
        yield ""  # its start is lost, which `FixMessage` reports
    if first is None:
        return
    line = _with_data_masked(_with_soh(line[start:].rstrip(), first[1]))
    if line.count("8=FIX") == 1:
        yield line
        return
    starts = list(_START.finditer(line))
    for each, following in zip(starts, [*starts[1:], None], strict=False):
        yield _with_soh(line[each.start() : following.start() if following else None].rstrip(), each[1])


def _with_soh(text: str, delimiter: str) -> str:
    if _USUAL.fullmatch(delimiter):
        return text.replace(delimiter, SOH)
    mark = re.escape(delimiter)
    return re.sub(
        rf"(?<!{mark})(?:{mark})++(?=\d{{1,9}}=|$)", lambda run: run[0].replace(delimiter, SOH), text
    )


def _with_data_masked(text: str) -> str:
    """Hides the delimiters in data fields, which may hold anything, even a whole message."""
    parts, done, at = [], 0, 0
    while field := _DATA.search(text, at):
        start = field.end()
        end = _data_end(text, start, int(field[2])) if _DATA_TAGS[field[1]] == field[3] else None
        if end is not None:
            parts += [text[done:start], text[start:end].replace(SOH, IN_DATA)]
            done = end
        elif int(field[2]) > NAME_CHARS_MAX:
            break  # a line of such false lengths would take quadratic time
        at = end or start
    return "".join(parts) + text[done:]


def _data_end(text: str, start: int, length: int) -> int | None:
    """Finds the delimiter that follows so many bytes, of UTF-8 or of one byte a character."""
    in_utf8 = text[start : start + length].encode(errors="replace")[:length].decode(errors="ignore")
    return next((end for end in (start + len(in_utf8), start + length) if text.startswith(SOH, end)), None)
