"""Turns the values that Python programs, pandas and numpy give into those that a file's row could hold.

Neither library is imported. Their types are known by what they can do.
"""

import math
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from enum import Enum
from typing import Any, Final

from riskfuse._files.values import DEPTH_MAX, DIGITS_MAX, FLOAT_WHOLE_MAX
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown

_NUMBER_MAX: Final = 10**DIGITS_MAX
_ITEMS_MAX: Final = 2_000_000


def row_value(field: str, value: Any) -> object:
    """Returns text, a bool, an int, a Decimal, a table or a list. For a gap it returns None."""
    kind = type(value)
    if value is None or kind is str or kind is bool:
        return value
    if isinstance(value, Enum):
        return row_value(field, value.value)
    if isinstance(value, datetime):
        return _time(value)
    if isinstance(value, (Mapping, list, tuple)):
        return plain_data(field, value)
    if isinstance(value, (int, float, Decimal)):
        return _number(field, value)
    if isinstance(value, str):
        return str(value)
    if kind.__name__ == "NAType":
        return None
    if getattr(value, "shape", None) == () and hasattr(value, "dtype"):
        return _from_numpy(field, value)
    raise BadInputError(field, f"must be text, a number, a time or a flag, not {shown(kind.__name__)}")


def _time(value: datetime) -> object:
    if value != value:  # only pandas's NaT differs from itself
        return None
    return value.isoformat()  # a pandas Timestamp gives its nanoseconds


def _from_numpy(field: str, value: Any) -> object:
    if value.dtype.kind == "M":
        return None if str(value) == "NaT" else str(value)
    if value.dtype.kind == "f":  # the digits that a 32-bit float prints, not those of its 64-bit form
        if math.isfinite(value) and value + 1 == value:
            raise _rounded(field, value)
        return _number(field, float(str(value)))
    return row_value(field, value.item())


def _rounded(field: str, value: object) -> BadInputError:
    return BadInputError(
        field, f"{shown(value)} is a float, so has lost digits; give it as an int or as text"
    )


def _number(field: str, value: int | float | Decimal) -> object:
    if isinstance(value, int):
        if abs(value) < _NUMBER_MAX:
            return int(value)
    elif isinstance(value, float):
        if math.isnan(value):
            return None
        if math.isinf(value):
            raise BadInputError(field, f"must be finite, not {value}")
        if abs(value) >= FLOAT_WHOLE_MAX:
            raise _rounded(field, value)
        if value.is_integer():
            return int(value)
        # A float is good for 15 digits, so 4.25 + 0.05 is a price of 4.3. A time needs all that it has.
        return _number(field, Decimal(repr(float(value)) if field == "ts" else f"{value:.15g}"))
    elif value.is_nan():
        return None
    elif value.is_finite() and len(value.as_tuple().digits) <= DIGITS_MAX >= abs(value.adjusted()):
        return value
    raise BadInputError(field, f"a number may have at most {DIGITS_MAX} digits")


def plain_data(field: str, value: object) -> Any:
    """Copies nested tables and lists, such as settings, as the dicts, lists and scalars that TOML gives."""
    left = _ITEMS_MAX

    def copy(item: object, depth: int) -> object:
        nonlocal left
        left -= 1
        if depth > DEPTH_MAX or left < 0:
            raise BadInputError(field, f"may nest at most {DEPTH_MAX} deep, and hold {_ITEMS_MAX:,} values")
        if isinstance(item, Mapping):
            return {str(key): copy(each, depth + 1) for key, each in item.items()}
        if isinstance(item, (list, tuple)):
            return [copy(each, depth + 1) for each in item]
        scalar = row_value(field, item)
        return float(scalar) if isinstance(scalar, Decimal) else scalar

    return copy(value, 0)
