"""Records as the text contract prints them: ISO times, decimal prices, and no empty fields."""

from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any, Final

from riskfuse.schemas.events import EVENT_TYPES, PRICE_DECIMALS, Event, Fields, Record
from riskfuse.schemas.validation import record_from

_TIME_KEYS: Final = ("ts", "received_ts", "after_ts", "until_ts")
_CONVERTED_KEYS: Final = frozenset((*_TIME_KEYS, "price"))
_PLAIN_TYPES: Final = frozenset((str, int, bool))


def format_ts(ts: int) -> str:
    seconds, ns = divmod(ts, 10**9)
    return f"{_format_second(seconds)}.{ns:09d}Z"


@lru_cache(maxsize=256)
def _format_second(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}"


def text_form(record: Fields) -> Record:
    """A decision or other record, ready for `json.dumps`."""
    return {
        key: value if type(value) in _PLAIN_TYPES and key not in _CONVERTED_KEYS else _text(key, value)
        for key, value in record.items()
        if value is not None
    }


def event_rows(event: Event) -> list[Record]:
    """An event as the rows of a file: one row, or one for each side of a quote."""
    record: Record = {"type": EVENT_TYPES[type(event)]} | record_from(event)
    sides = record.pop("sides", [{}])
    return [record | side for side in sides]


def _text(key: str, value: Any) -> Any:
    if key in _TIME_KEYS:
        return format_ts(value)
    if key == "price":
        return f"{Decimal(value).scaleb(-PRICE_DECIMALS).normalize():f}"
    if isinstance(value, dict):
        return text_form(value)
    if isinstance(value, (list, tuple)):
        return [_text("", item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
