"""Checks on single fields, with the limit of each. Events and settings, text and Avro all use them."""

import difflib
import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Final, TypeVar

from riskfuse.schemas.errors import BadInputError

TS_MIN: Final = 946_684_800 * 10**9  # 2000-01-01; an earlier time is a wrong unit or an unset field
LONG_MAX: Final = 2**63 - 1
SIZE_MAX: Final = 1_000_000_000
PRICE_MAX: Final = 10**18 - 1  # in units of 10^-8
NAME_CHARS_MAX: Final = 128
NOTE_CHARS_MAX: Final = 1_000
SIDES_MAX: Final = 1_000

Word = TypeVar("Word", bound=str)

_OSI: Final = re.compile(
    r"([A-Z0-9]{1,6}) {0,5}(\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])[CP]\d{8})", re.ASCII
)


def shown(value: object) -> str:
    """A user's value as it may appear in a message: quoted, escaped and short."""
    if isinstance(value, (dict, list)):
        return "a list" if isinstance(value, list) else "a table"
    if isinstance(value, int) and abs(value) > 10**30:
        return "a number of over 30 digits"
    text = repr(value) if isinstance(value, (str, bytes)) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."


def unknown_key(key: str, known: Collection[str], noun: str = "key") -> BadInputError:
    nearest = difflib.get_close_matches(key[:NAME_CHARS_MAX].lower(), known, n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"the {noun}s are {', '.join(known)}"
    return BadInputError("", f"unknown {noun} {shown(key)}; {hint}")


def _wrong(field: str, value: object, wanted: str) -> BadInputError:
    if value is None:
        return BadInputError(field, f"missing; it must be {wanted}")
    return BadInputError(field, f"must be {wanted}, not {shown(value)}")


def name(field: str, value: object) -> str:
    """An identifier. Padding is refused, for "ACM1 " would silently miss the settings of "ACM1"."""
    if (
        isinstance(value, str)
        and 0 < len(value) <= NAME_CHARS_MAX
        and value.isprintable()
        and value == value.strip()
    ):
        return value
    raise _wrong(field, value, f"text of 1 to {NAME_CHARS_MAX} printable characters with no space around it")


def note(field: str, value: object) -> str:
    if isinstance(value, str) and len(value) <= NOTE_CHARS_MAX and not re.search("[\ud800-\udfff]", value):
        return value
    raise _wrong(field, value, f"Unicode text of up to {NOTE_CHARS_MAX:,} characters")


def whole(field: str, value: object, least: int, most: int = SIZE_MAX) -> int:
    if type(value) is int and least <= value <= most:
        return value
    raise _wrong(field, value, f"a whole number from {least:,} to {most:,}")


def time(field: str, value: object) -> int:
    if type(value) is int and TS_MIN <= value <= LONG_MAX:
        return value
    raise _wrong(field, value, "a time from the year 2000 to 2262, in nanoseconds since 1970")


def flag(field: str, value: object) -> bool:
    if isinstance(value, bool):
        return value
    raise _wrong(field, value, "true or false")


def choice(field: str, value: object, choices: Sequence[Word]) -> Word:
    """Returns our own copy of the word, so that a million quotes share one string."""
    for word in choices:
        if word == value:
            return word
    raise _wrong(field, value, f"one of {', '.join(choices)}")


@lru_cache(maxsize=1 << 18)
def unpadded(symbol: str) -> str | None:
    """The unpadded form of an OSI symbol, or None if it is not one."""
    match = _OSI.fullmatch(symbol)
    return match[1] + match[2] if match else None


def option(field: str, value: object) -> str:
    symbol = unpadded(value) if isinstance(value, str) and len(value) <= NAME_CHARS_MAX else None
    if symbol is None:
        raise _wrong(
            field, value, "an OSI symbol such as SPY260116C00600000 (a strategy needs market complex)"
        )
    return symbol
