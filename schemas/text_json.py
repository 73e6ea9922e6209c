"""JSON from users: decimals stay exact, a repeated key is an error, and depth and digits are bounded."""

import json
import re
from decimal import Decimal
from typing import Any, Final, NoReturn

from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import BadInputError, shown
from riskfuse.schemas.text_numbers import DIGITS_MAX

DEPTH_MAX: Final = 16

_STRING: Final = re.compile(r'"(?:[^"\\]|\\.)*+"?')
_BRACKET: Final = re.compile(r"[][{}]")


def too_deep_at(code: str) -> int | None:
    """Where brackets first nest too deeply, in text whose strings and comments have been taken out."""
    depth = 0
    for bracket in _BRACKET.finditer(code):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > DEPTH_MAX:
            return bracket.start()
    return None


def read_json(text: str) -> Any:
    """A number with a point or an exponent comes back as a Decimal."""
    if text.count("[") + text.count("{") > DEPTH_MAX and too_deep_at(_STRING.sub("", text)) is not None:
        raise BadInputError("", f"JSON may nest at most {DEPTH_MAX} deep")
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        raise BadInputError("", f"not valid JSON at column {error.pos + 1}: {error.msg}") from None


def _object(pairs: list[tuple[str, Any]]) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        for key, _ in pairs:
            if key not in record:
                raise BadInputError("", f"the key {shown(key)} is given twice")
            del record[key]
    return record


def _too_long() -> BadInputError:
    return BadInputError("", f"a number may have at most {DIGITS_MAX} digits")


def _integer(text: str) -> int:
    if len(text) > DIGITS_MAX:
        raise _too_long()
    return int(text)


def _decimal(text: str) -> Decimal:
    if len(text) > DIGITS_MAX or abs(int(text.lower().partition("e")[2] or 0)) > DIGITS_MAX:
        raise _too_long()
    return Decimal(text)


def _constant(text: str) -> NoReturn:
    raise BadInputError("", f"not valid JSON: {text} is no number; write null or leave the field out")


_DECODER: Final = json.JSONDecoder(
    object_pairs_hook=_object, parse_int=_integer, parse_float=_decimal, parse_constant=_constant
)
