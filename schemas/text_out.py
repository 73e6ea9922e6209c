"""Records as the text contract prints them: ISO times, decimal prices, and no empty fields."""

from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from schemas.events import EVENT_TYPES, PRICE_DECIMALS, Event, Record
from schemas.records import record_from


def format_ts(ts: int) -> str:
    seconds, ns = divmod(ts, 10**9)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{ns:09d}Z"


def text_form(record: Record) -> Record:
    """A decision or other record, ready for `json.dumps`."""
    return {key: _text(key, value) for key, value in record.items() if value is not None}


def event_rows(event: Event) -> list[Record]:
    """An event as the rows of a file: one row, or one for each side of a quote."""
    record: Record = {"type": EVENT_TYPES[type(event)]} | record_from(event)
    sides = record.pop("sides", [{}])
    return [record | side for side in sides]


def _text(key: str, value: Any) -> Any:
    if key == "ts":
        return format_ts(value)
    if key == "price":
        return f"{Decimal(value).scaleb(-PRICE_DECIMALS).normalize():f}"
    if isinstance(value, dict):
        return text_form(value)
    if isinstance(value, (list, tuple)):
        return [_text("", item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
