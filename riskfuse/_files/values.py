"""Reads numbers and JSON as files write them, exactly, but for the noise that a binary float has left."""

import json
import math
import re
import struct
from collections.abc import Iterable, Mapping
from decimal import Context, Decimal
from types import MappingProxyType
from typing import Any, Final, NamedTuple, NoReturn

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import PRICE_DECIMALS, Record
from riskfuse.schemas.fields import shown

DIGITS_MAX: Final = 40
FLOAT_WHOLE_MAX: Final = 2**53
SCALED_FIELDS: Final = ("price", "strike", "qty", "size", "leaves")
EXACT: Final = Context(prec=4 * DIGITS_MAX)

_SINGLE_WHOLE_MAX: Final = 2**24
_NOISE_DIGITS_MIN: Final = 8  # as in 0.050000001, a 32-bit float
_PRICE_UNIT: Final = Decimal(1).scaleb(-PRICE_DECIMALS)
# With three zeros, the mark could be that of thousands.
_WITH_POINT: Final = re.compile(rf"(0|[1-9]\d{{0,{DIGITS_MAX}}})[.,](?:00?|0{{4,}})", re.ASCII)

_MARKS: Final = ".,"
_FORMS: Final = {
    mark: re.compile(
        rf"([+-]?)(\d*|[1-9]\d{{0,2}}([{other} '\u2019\xa0\u202f])\d{{3}}(?:\3\d{{3}})*)(?:[{mark}](\d*))?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
# Nearly every price. Three decimals are left out, as they could be a group of thousands.
_PLAIN_PRICE: Final = re.compile(r"(\d{1,10})\.(\d{1,2}|\d{4,8})", re.ASCII)
_ACCOUNTANTS_MINUS: Final = re.compile(r"\((.+)\)|(.+)-")
_EXPONENT: Final = re.compile(r"[+-]?\d(?:[.,]\d+)?[Ee][+-]?[0-3]?\d", re.ASCII)

DEPTH_MAX: Final = 16

_STRING: Final = re.compile(r'"(?:[^"\\]|\\.)*+"?')
_BRACKET: Final = re.compile(r"[][{}]")


def _readings(text: str) -> dict[str, Decimal]:
    """Returns the number that the text means with each decimal mark that fits it."""
    found, text = {}, text.replace("\u2212", "-").replace("$", "", 1).strip()
    if minus := _ACCOUNTANTS_MINUS.fullmatch(text):
        text = f"-{minus[1] or minus[2]}"
    for mark in _MARKS:
        match = _FORMS[mark].fullmatch(text)
        if match and (match[2] or match[4]):
            whole = match[2].replace(match[3], "") if match[3] else match[2]
            found[mark] = Decimal(f"{match[1]}{whole}.{match[4] or 0}")
    return found


def decimal_mark_of(samples: Iterable[str]) -> str | None:
    """Infers the decimal mark from the numbers that can be read only one way, if all of those agree."""
    proofs = (_readings(text) for text in samples if len(text) <= DIGITS_MAX)
    marks = {mark for readings in proofs if len(readings) == 1 for mark in readings}
    return marks.pop() if len(marks) == 1 else None


def is_negative(number: object) -> bool:
    return any(each < 0 for each in _readings(str(number).strip()[:DIGITS_MAX]).values())


def without_point(text: str) -> str:
    """Turns 101.0 into 101, and leaves any other text as it is."""
    return match[1] if (match := _WITH_POINT.fullmatch(text)) else text


def is_rounded_float(text: str) -> bool:
    """Whether text is a whole number with a point, and too large for a float to have held every digit."""
    return (digits := without_point(text)) != text and int(digits) >= FLOAT_WHOLE_MAX


def from_float(number: object) -> object:
    """Returns a float as the decimal that it prints as. A data frame's NaN is an empty cell."""
    if type(number) is not float:
        return number
    return None if math.isnan(number) else Decimal(repr(number)) if math.isfinite(number) else "inf"


def from_single(number: float) -> float | str:
    """Returns the shortest decimal that is stored as this 32-bit float, so that 4.1 is not 4.0999999."""
    if abs(number) >= _SINGLE_WHOLE_MAX:
        return f"{number:E}"  # a time, size or id that has an exponent is refused as rounded
    texts = (f"{number:.{digits}g}" for digits in range(6, 10))
    return next((float(t) for t in texts if struct.pack("f", float(t)) == struct.pack("f", number)), number)


def _without_noise(number: Decimal) -> Decimal:
    """Rounds a number that has the many digits of a float, as 1.1500000000000001 does, to 8 decimals."""
    _, digits, exponent = number.as_tuple()
    if int(exponent) >= -PRICE_DECIMALS or len(digits) < _NOISE_DIGITS_MIN:
        return number
    double = float(number)
    if abs(double) < _SINGLE_WHOLE_MAX and struct.unpack("f", struct.pack("f", double))[0] == double:
        number = Decimal(str(from_single(double)))
    return number.quantize(_PRICE_UNIT, context=EXACT)


def _in_units(number: Decimal, places: int) -> int | None:
    number = _without_noise(number)
    numerator, denominator = number.as_integer_ratio()  # exact, whatever the decimal context
    scaled, rest = divmod(numerator * 10**places, denominator)
    return None if rest else int(scaled)


class Numbers(NamedTuple):
    """How one file writes its numbers."""

    mark: str | None = None  # the decimal mark, if it is known
    point_is_usual: bool = True  # as it is in JSON, and where commas separate the cells
    scales: Mapping[str, Decimal] = MappingProxyType({})  # by which each field's numbers are multiplied

    def whole(self, field: str, value: object) -> int:
        if field not in self.scales:
            if type(value) is int:
                return value
            if isinstance(value, str) and len(value) <= DIGITS_MAX and value.isascii() and value.isdigit():
                return int(value)
        if isinstance(value, str) and _EXPONENT.fullmatch(value):
            raise BadInputError(field, f"{shown(value)} has an exponent, so may be rounded; save it in full")
        return self._read(field, value, 0, "a whole number")

    def price(self, field: str, value: object) -> int:
        as_written = self.mark != "," and field not in self.scales
        if as_written and isinstance(value, str) and (plain := _PLAIN_PRICE.fullmatch(value)):
            return int(plain[1] + plain[2].ljust(PRICE_DECIMALS, "0"))
        return self._read(field, value, PRICE_DECIMALS, f"a number with at most {PRICE_DECIMALS} decimals")

    def _read(self, field: str, value: object, places: int, wanted: str) -> int:
        readings = self._possible(field, value)
        if field in self.scales:
            readings = {mark: EXACT.multiply(each, self.scales[field]) for mark, each in readings.items()}
        fits = {mark: n for mark, number in readings.items() if (n := _in_units(number, places)) is not None}
        # Unless the file has decimal commas, a size of 1,00 is a mistake for 100 or 1,000 rather than 1.
        if not fits or (not places and self.mark is None and self.point_is_usual and "." not in readings):
            raise BadInputError(field, f"must be {wanted}, not {shown(value)}")
        if len(set(fits.values())) == 1:
            return next(iter(fits.values()))
        # A size of 1,000 and a price of 1.250 are everyday forms. A size of 1.000 or a price of 1,250 is not.
        if self.point_is_usual and ("." if places else ",") in str(value):
            return fits["."]
        either = " or ".join(f"{number.normalize():f}" for number in sorted(readings.values()))
        raise BadInputError(field, f"{shown(value)} may mean {either}; give --decimal point or comma")

    def _possible(self, field: str, value: object) -> dict[str, Decimal]:
        if isinstance(value, Decimal) or type(value) is int:
            return {".": Decimal(value)}
        if not isinstance(value, str):
            return {}
        if len(value) > DIGITS_MAX:
            raise BadInputError(field, f"a number may have at most {DIGITS_MAX} digits")
        if _EXPONENT.fullmatch(value):
            return {".": Decimal(value.replace(",", "."))}
        readings = _readings(value)
        if self.mark is None or not readings:
            return readings
        if self.mark not in readings:
            cause = f"{shown(value)} does not fit this file's decimal mark, {self.mark!r}"
            raise BadInputError(field, f"{cause}; see --decimal")
        return {self.mark: readings[self.mark]}


def too_deep_at(code: str) -> int | None:
    """Finds where brackets first nest too deeply, in text whose strings and comments have been removed."""
    depth = 0
    for bracket in _BRACKET.finditer(code):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > DEPTH_MAX:
            return bracket.start()
    return None


def read_json(text: str) -> Any:
    """Parses JSON within the limits. A number with a point or an exponent is returned as a Decimal."""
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
