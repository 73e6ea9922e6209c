"""Reads numbers, option symbols and JSON as files write them. No value passes through a binary float."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any, Final, NoReturn

from riskfuse._files.times import read_date
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import PRICE_DECIMALS, Record
from riskfuse.schemas.fields import shown

DIGITS_MAX: Final = 40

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
_EXPONENT: Final = re.compile(r"[+-]?\d(?:[.,]\d+)?[Ee][+-]?[0-3]?\d", re.ASCII)

DEPTH_MAX: Final = 16

_STRING: Final = re.compile(r'"(?:[^"\\]|\\.)*+"?')
_BRACKET: Final = re.compile(r"[][{}]")

_STRIKE_UNIT: Final = 10 ** (PRICE_DECIMALS - 3)
_RIGHT: Final = "C|P|CALL|PUT"
_SPELT_OUT: Final = re.compile(
    rf"""(?P<root>[A-Z0-9]{{1,6}}) \s+ (?P<expiry>\S{{8,11}}) \s+
         (?: (?P<right>{_RIGHT}) \s* (?P<strike>[\d.,$]+)
           | (?P<strike_first>[\d.,$]+) \s* (?P<right_last>{_RIGHT}) )""",
    re.ASCII | re.VERBOSE,
)


def _readings(text: str) -> dict[str, Decimal]:
    """Returns the number that the text means with each decimal mark that fits it."""
    found = {}
    for mark in _MARKS:
        match = _FORMS[mark].fullmatch(text.replace("\u2212", "-").replace("$", "", 1).strip())
        if match and (match[2] or match[4]):
            whole = match[2].replace(match[3], "") if match[3] else match[2]
            found[mark] = Decimal(f"{match[1]}{whole}.{match[4] or 0}")
    return found


def decimal_mark_of(samples: Iterable[str]) -> str | None:
    """Infers the decimal mark from the numbers that can be read only one way, if all of those agree."""
    proofs = (_readings(text) for text in samples if len(text) <= DIGITS_MAX)
    marks = {mark for readings in proofs if len(readings) == 1 for mark in readings}
    return marks.pop() if len(marks) == 1 else None


def _scaled(number: Decimal, places: int) -> int | None:
    numerator, denominator = number.as_integer_ratio()  # exact, whatever the decimal context
    scaled, rest = divmod(numerator * 10**places, denominator)
    return None if rest else int(scaled)


@dataclass(frozen=True, slots=True)
class Numbers:
    """How one file writes its numbers."""

    mark: str | None = None  # the decimal mark, if it is known
    point_is_usual: bool = True  # as it is in JSON, and where commas separate the cells

    def whole(self, field: str, value: object) -> int:
        if type(value) is int:
            return value
        if isinstance(value, str) and len(value) <= DIGITS_MAX and value.isascii() and value.isdigit():
            return int(value)
        if isinstance(value, str) and _EXPONENT.fullmatch(value):
            raise BadInputError(field, f"{shown(value)} has an exponent, so may be rounded; save it in full")
        return self._read(field, value, 0, "a whole number")

    def price(self, field: str, value: object) -> int:
        if isinstance(value, str) and self.mark != "," and (plain := _PLAIN_PRICE.fullmatch(value)):
            return int(plain[1] + plain[2].ljust(PRICE_DECIMALS, "0"))
        return self._read(field, value, PRICE_DECIMALS, f"a number with at most {PRICE_DECIMALS} decimals")

    def _read(self, field: str, value: object, places: int, wanted: str) -> int:
        readings = self._possible(field, value)
        fits = {mark: n for mark, number in readings.items() if (n := _scaled(number, places)) is not None}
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
            cause = f"{shown(value)} does not fit this file's decimal mark, {self.mark!r} (see --decimal)"
            raise BadInputError(field, cause)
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


def osi_symbol(root: str, expiry: date, is_call: bool, strike: int) -> str:
    """Builds an unpadded OSI symbol. `strike` is in the units of a price."""
    thousandths, rest = divmod(strike, _STRIKE_UNIT)
    if rest or not 0 < thousandths < 10**8:
        raise BadInputError("instrument", "a strike must be from 0.001 to 99,999.999, in thousandths")
    symbol = fields.unpadded(f"{root.upper()}{expiry:%y%m%d}{'C' if is_call else 'P'}{thousandths:08d}")
    if symbol is None:
        raise BadInputError("instrument", f"a root must be 1 to 6 letters or digits, not {shown(root)}")
    return symbol


def read_option(text: str, numbers: Numbers, date_order: str | None) -> str:
    """Turns `spy   260116c00600000` or `SPY 2026-01-16 C 600` into an OSI symbol. Other text is unchanged."""
    if symbol := fields.unpadded(text.upper()):
        return symbol
    parts = _SPELT_OUT.fullmatch(text.upper())
    if parts is None:
        return text
    expiry = read_date("instrument", parts["expiry"], date_order)
    strike = numbers.price("instrument", parts["strike"] or parts["strike_first"])
    return osi_symbol(parts["root"], expiry, (parts["right"] or parts["right_last"])[0] == "C", strike)
