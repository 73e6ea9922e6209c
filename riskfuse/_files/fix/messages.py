"""Reads the tags of a FIX message."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import UTC
from enum import StrEnum
from functools import cached_property, lru_cache
from itertools import product
from typing import Final, NamedTuple, Self, TypeVar

from riskfuse._files.fix.framing import IN_DATA, SOH
from riskfuse._files.times import read_time
from riskfuse._files.values import Numbers
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown, whole

T = TypeVar("T")

ORDER_LIST: Final = "E"
FILLERS: Final = ("", "0", "-1", "NONE")
"""What venues put in an id that they do not use."""
# 3 and 4 are buy minus and sell plus, 5 and 6 short sales; B and C are a strategy as defined and reversed.
SIDES: Final = {**dict.fromkeys("13B", "buy"), **dict.fromkeys("2456C", "sell")}
SIDES_UNSAID: Final = {**dict.fromkeys("78DG", "buy"), **dict.fromkeys("9AEF", "sell")}
"""Undisclosed, crosses, funds and loans. Only a FIX order may have one, as RPM counts both sides alike."""

_FIELD: Final = re.compile(r"\x01(\d+)=([^\x01]+)")
_CHECK_SUM: Final = re.compile(r"\x0110=(\d{1,3})")
_READ_TYPES: Final = ("D", "G", "F", "AB", "AC", "8")
_ANSWERS: Final = ("8", "9", "j", "r")
_NUMBERS: Final = Numbers(".")
_NUMBER: Final = re.compile(r"-?(?=\.?\d)\d*+\.?\d*+", re.ASCII)


class Tag(StrEnum):
    """The tags that are read, by their names in FIX 4.4."""

    BODY_LENGTH = "9"
    CHECK_SUM = "10"
    CL_ORD_ID = "11"
    CUM_QTY = "14"
    EXEC_ID = "17"
    EXEC_INST = "18"
    EXEC_REF_ID = "19"
    EXEC_TRANS_TYPE = "20"
    SECURITY_ID_SOURCE = "22"
    LAST_PX = "31"
    LAST_QTY = "32"
    MSG_SEQ_NUM = "34"
    MSG_TYPE = "35"
    ORDER_ID = "37"
    ORDER_QTY = "38"
    ORD_STATUS = "39"
    ORIG_CL_ORD_ID = "41"
    POSS_DUP_FLAG = "43"
    PRICE = "44"
    SECURITY_ID = "48"
    SENDER_COMP_ID = "49"
    SENDING_TIME = "52"
    SIDE = "54"
    SYMBOL = "55"
    TIME_IN_FORCE = "59"
    TRANSACT_TIME = "60"
    SYMBOL_SFX = "65"
    LIST_SEQ_NO = "67"
    NO_ORDERS = "73"
    POSS_RESEND = "97"
    ORD_REJ_REASON = "103"
    QUOTE_ID = "117"
    ORIG_SENDING_TIME = "122"
    EXEC_TYPE = "150"
    LEAVES_QTY = "151"
    SECURITY_TYPE = "167"
    MATURITY_MONTH_YEAR = "200"
    PUT_OR_CALL = "201"
    STRIKE_PRICE = "202"
    MATURITY_DAY = "205"
    QUOTE_CANCEL_TYPE = "298"
    UNDERLYING_SYMBOL = "311"
    UNDERLYING_SYMBOL_SFX = "312"
    REF_MSG_TYPE = "372"
    BUSINESS_REJECT_REF_ID = "379"
    MULTI_LEG_REPORTING_TYPE = "442"
    PARTY_ID = "448"
    PARTY_ROLE = "452"
    CFI_CODE = "461"
    MASS_CANCEL_REQUEST_TYPE = "530"
    MASS_CANCEL_RESPONSE = "531"
    MATURITY_DATE = "541"
    NO_LEGS = "555"
    LEG_SYMBOL = "600"
    LEG_SYMBOL_SFX = "601"
    LEG_SECURITY_ID = "602"
    LEG_CFI_CODE = "608"
    LEG_SECURITY_TYPE = "609"
    LEG_MATURITY_MONTH_YEAR = "610"
    LEG_MATURITY_DATE = "611"
    LEG_STRIKE_PRICE = "612"
    LEG_RATIO_QTY = "623"
    LEG_SIDE = "624"
    LEG_REF_ID = "654"
    LEG_ORDER_QTY = "685"
    LEG_QTY = "687"
    LEG_PUT_OR_CALL = "1358"

    @cached_property
    def spelt(self) -> str:
        """The tag as an error message names it, such as `ClOrdID (11)`."""
        words = (word if word in ("ID", "CFI") else word.title() for word in self.name.split("_"))
        return f"{''.join(words)} ({self.value})"


_SINGLE: Final = frozenset(
    tag.value for tag in Tag if not tag.name.startswith(("LEG_", "PARTY_", "UNDERLYING_"))
)


class Notice(NamedTuple):
    """A warning or note about a message, as the arguments of `FileWarnings.count`."""

    level: str
    noun: str
    remark: str


class TagValues(dict[str, str]):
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
            cause = f"must be one of {', '.join(meanings)}, not {shown(value)}"
            raise BadInputError(tag.spelt, f"{cause}; say which with --map {tag}:{shown(value)}=VALUE")
        return None if value is None else meanings[value]


def check_number(tag: Tag, text: str) -> None:
    if not _NUMBER.fullmatch(text):  # FIX has one way to write a number, so another is a sign of damage
        raise BadInputError(tag.spelt, f"must be digits and at most one point, not {shown(text)}")


@lru_cache(maxsize=1 << 12)
def _number(tag: Tag, text: str, is_price: bool) -> int:
    check_number(tag, text)
    if is_price:
        return _NUMBERS.price(tag.spelt, text)
    return whole(tag.spelt, _NUMBERS.whole(tag.spelt, text), 0)


class FixMessage(TagValues):
    """One message. A tag of a repeating group gives its last value, and `group` gives all of them."""

    def __init__(self, text: str) -> None:
        end = _CHECK_SUM.search(text)
        self.text = text[: end.end()] if end else text
        self._check_sum = int(end[1]) if end else None
        self.pairs: list[tuple[str, str]] = _FIELD.findall(self.text)
        super().__init__(self.pairs)

    @classmethod
    def of(cls, pairs: Iterable[tuple[str, str]]) -> Self:
        """Builds a message from another's fields, without the framing, which would no longer be right."""
        framing = Tag.BODY_LENGTH, Tag.CHECK_SUM
        return cls("".join(f"{SOH}{tag}={value}" for tag, value in pairs if tag not in framing))

    def check(self) -> None:
        if not self.text:
            raise BadInputError("", "part of a FIX message, without 8=FIX and a delimiter at its start")
        # A message typed by hand has neither tag.
        if Tag.CHECK_SUM not in self and (Tag.BODY_LENGTH in self or Tag.MSG_TYPE not in self):
            raise BadInputError("", "the message has no CheckSum (10), so it seems cut short or wrapped")
        if self.needed(Tag.MSG_TYPE) in _READ_TYPES and len(self) < len(self.pairs):
            for tag, values in Counter(tag for tag, _ in set(self.pairs) if tag in _SINGLE).items():
                if values > 1:
                    raise BadInputError(Tag(tag).spelt, "given twice, with different values")

    def fits_checksum(self) -> bool:
        """Whether the CheckSum is right. It covers the bytes as sent, whatever the log's encoding."""
        body = self.text.rpartition("10=")[0]
        if body.isascii():
            return self._check_sum in (None, sum(body.encode()) % 256)
        # A log that shows SOH as a bar leaves open which of the two a data field held.
        for encoding, mark in product(("utf-8", "cp1252"), (SOH, "|")):
            if self._check_sum in (None, sum(body.replace(IN_DATA, mark).encode(encoding, "replace")) % 256):
                return True
        return False

    def is_from_exchange(self) -> bool:
        return self[Tag.MSG_TYPE] in _ANSWERS

    def group(self, tags: frozenset[str]) -> list[TagValues]:
        """Returns the entries of a repeating group, all of which start with the same tag."""
        entries: list[TagValues] = []
        for tag, value in self.pairs:
            if tag in tags:
                if not entries or tag == next(iter(entries[0])):
                    entries.append(TagValues())
                entries[-1][tag] = value
        return entries

    def is_resent(self) -> bool:
        return self.get(Tag.POSS_DUP_FLAG) == "Y" or self.get(Tag.POSS_RESEND) == "Y"

    def time(self) -> int:
        """Returns TransactTime, or the first sending time if TransactTime is missing or less precise."""
        stated = self.get(Tag.TRANSACT_TIME)
        if stated and "." in stated:
            return self.time_at(Tag.TRANSACT_TIME)
        sent = self._first_sent()
        refines = stated is not None and self.get(sent, "").startswith(f"{stated}.")
        return self.time_at(sent if stated is None or refines else Tag.TRANSACT_TIME)

    def time_told(self) -> int:
        """Returns when a bust became known. Its TransactTime may be that of the trade, long before."""
        sent = self._first_sent()
        return max(self.time(), self.time_at(sent)) if sent in self else self.time()

    def _first_sent(self) -> Tag:
        return (
            Tag.ORIG_SENDING_TIME if self.is_resent() and Tag.ORIG_SENDING_TIME in self else Tag.SENDING_TIME
        )

    def time_at(self, tag: Tag) -> int:
        text = self.needed(tag)
        try:
            return read_time(text, UTC)
        except BadInputError:
            wanted = "a time from the year 2000 on, such as 20260105-14:30:00.011"
            raise BadInputError(tag.spelt, f"must be {wanted}, not {shown(text)}") from None
