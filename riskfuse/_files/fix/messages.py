"""Finds the messages in the lines of a log, whatever stands around them and parts their fields."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import UTC
from functools import lru_cache
from typing import Final, TypeVar

from riskfuse._files.fix.tags import Tag
from riskfuse._files.times import read_time
from riskfuse._files.values import Numbers
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import NAME_CHARS_MAX, shown, whole

T = TypeVar("T")

SOH: Final = "\x01"

_DELIMITER: Final = r"\x01|\ ?\|\ ?|\^A|\u2401|<SOH>|\[SOH\]|\\x01|\\0?01|\\u0001|;"
_START: Final = re.compile(rf"8=FIXT?\.\d\.\d({_DELIMITER})")
_FRAGMENT: Final = re.compile(rf"8=FIXT?\.|(?:\d=[^=]{{1,{NAME_CHARS_MAX}}}?(?:{_DELIMITER})\d+){{2}}=")
_FIELD: Final = re.compile(r"\x01(\d+)=([^\x01]+)")
_CHECK_SUM: Final = re.compile(r"\x0110=(\d{1,3})")
_SINGLE: Final = frozenset(tag.value for tag in Tag if not tag.name.startswith(("LEG_", "PARTY_")))
_READ_TYPES: Final = ("D", "G", "F", "AB", "AC", "8")
_ANSWERS: Final = ("8", "9", "j")
_NUMBERS: Final = Numbers(".")
_NUMBER: Final = re.compile(r"-?\d*+\.?\d*+")


def holds_fix(line: str) -> bool:
    return _START.search(line) is not None


def texts_in(line: str) -> Iterator[str]:
    """Each message of a line, with SOH between its fields, and whatever follows it on the line."""
    starts = list(_START.finditer(line))
    if _FRAGMENT.search(line, 0, starts[0].start() if starts else len(line)):
        yield ""  # its start is lost, which `Message` reports
    for start, following in zip(starts, [*starts[1:], None], strict=False):
        yield line[start.start() : following.start() if following else None].rstrip().replace(start[1], SOH)


class Fields(dict[str, str]):
    """Values by tag. Each method raises `BadInputError`, naming the tag."""

    def needed(self, tag: Tag) -> str:
        if tag not in self:
            raise BadInputError(tag.spelt, "missing")
        return self[tag]

    def whole(self, tag: Tag) -> int | None:
        return _number(tag, self[tag], is_price=False) if tag in self else None

    def price(self, tag: Tag) -> int | None:
        return _number(tag, self[tag], is_price=True) if tag in self else None

    def meaning(self, tag: Tag, meanings: Mapping[str, T]) -> T | None:
        value = self.get(tag)
        if value is not None and value not in meanings:
            raise BadInputError(tag.spelt, f"must be one of {', '.join(meanings)}, not {shown(value)}")
        return None if value is None else meanings[value]


@lru_cache(maxsize=1 << 12)
def _number(tag: Tag, text: str, is_price: bool) -> int:
    if not _NUMBER.fullmatch(text):  # FIX has one way to write a number, so another is a sign of damage
        raise BadInputError(tag.spelt, f"must be digits and at most one point, not {shown(text)}")
    if is_price:
        return _NUMBERS.price(tag.spelt, text)
    return whole(tag.spelt, _NUMBERS.whole(tag.spelt, text), 0)


class Message(Fields):
    """A tag of a repeating group has its last value; `group` has them all."""

    def __init__(self, text: str) -> None:
        end = _CHECK_SUM.search(text)
        self.text = text[: end.end()] if end else text
        self._check_sum = int(end[1]) if end else None
        self._pairs: list[tuple[str, str]] = _FIELD.findall(self.text)
        super().__init__(self._pairs)

    def check(self) -> None:
        if not self.text:
            raise BadInputError("", "part of a FIX message, without 8=FIX and a delimiter at its start")
        # A message typed by hand has neither tag.
        if Tag.CHECK_SUM not in self and (Tag.BODY_LENGTH in self or Tag.MSG_TYPE not in self):
            raise BadInputError("", "the message has no CheckSum (10), so it seems cut short or wrapped")
        if self.needed(Tag.MSG_TYPE) in _READ_TYPES and len(self) < len(self._pairs):
            for tag, values in Counter(tag for tag, _ in set(self._pairs) if tag in _SINGLE).items():
                if values > 1:
                    raise BadInputError(Tag(tag).spelt, "given twice, with different values")

    def fits_checksum(self) -> bool:
        """The sum is of the bytes as sent, which need not be in the log's encoding."""
        body = self.text.rpartition("10=")[0]
        for encoding in ("utf-8", "cp1252"):
            if self._check_sum in (None, sum(body.encode(encoding, "replace")) % 256):
                return True
        return False

    def is_from_exchange(self) -> bool:
        return self[Tag.MSG_TYPE] in _ANSWERS

    def group(self, tags: frozenset[str]) -> list[Fields]:
        """The entries of a repeating group. Each starts with the tag that the first one does."""
        entries: list[Fields] = []
        for tag, value in self._pairs:
            if tag in tags:
                if not entries or tag == next(iter(entries[0])):
                    entries.append(Fields())
                entries[-1][tag] = value
        return entries

    def is_resent(self) -> bool:
        return self.get(Tag.POSS_DUP_FLAG) == "Y" or self.get(Tag.POSS_RESEND) == "Y"

    def time(self) -> int:
        """TransactTime, else when it was first sent. That also refines a TransactTime in whole seconds."""
        first_sent = Tag.ORIG_SENDING_TIME if self.is_resent() and Tag.ORIG_SENDING_TIME in self else None
        sent, stated = first_sent or Tag.SENDING_TIME, self.get(Tag.TRANSACT_TIME)
        refines = stated is not None and self.get(sent, "").startswith(f"{stated}.")
        return self.time_at(sent if stated is None or refines else Tag.TRANSACT_TIME)

    def time_at(self, tag: Tag) -> int:
        text = self.needed(tag)
        try:
            return read_time(text, UTC)
        except BadInputError:
            wanted = "a time from the year 2000 on, such as 20260105-14:30:00.011"
            raise BadInputError(tag.spelt, f"must be {wanted}, not {shown(text)}") from None
