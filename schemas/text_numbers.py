"""Sizes and prices as files write them. Nothing here passes through a binary float."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Final

from riskfuse.schemas.events import PRICE_DECIMALS
from riskfuse.schemas.fields import BadInputError, shown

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


def _readings(text: str) -> dict[str, Decimal]:
    """What the text means under each decimal mark that it can be read with."""
    found = {}
    for mark in _MARKS:
        match = _FORMS[mark].fullmatch(text.replace("\u2212", "-").replace("$", "", 1).strip())
        if match and (match[2] or match[4]):
            whole = match[2].replace(match[3], "") if match[3] else match[2]
            found[mark] = Decimal(f"{match[1]}{whole}.{match[4] or 0}")
    return found


def decimal_mark_of(samples: Iterable[str]) -> str | None:
    """The mark that a file's numbers prove, if some can be read only one way and all of those agree."""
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
    point_is_usual: bool = True  # as it is in JSON, and where commas part the cells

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
        # Unless the file has decimal commas, a size of 1,00 is a slip for 100 or 1,000 rather than 1.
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
