"""The events that the rules act on, after validation.

Times are nanoseconds since the epoch and prices are in units of 10^-8. `klass` is the contract's
`class`, a reserved word here. A simple-market `instrument` is always the unpadded OSI symbol.
"""

from dataclasses import dataclass
from typing import Any, Final

PRICE_DECIMALS: Final = 8

Record = dict[str, Any]
"""A message as plain data, named as in its Avro schema."""


@dataclass(slots=True)
class Event:
    ts: int
    source_seq: int | None


@dataclass(slots=True)
class QuoteSide:
    instrument: str
    side: str
    size: int
    price: int | None
    kind: str
    id: str | None
    market: str
    klass: str | None


@dataclass(slots=True)
class Quote(Event):
    mpid: str
    sides: list[QuoteSide]


@dataclass(slots=True)
class Order(Event):
    """None means "not stated": a replace keeps the order's value, a new order takes the default."""

    mpid: str
    id: str
    via: str | None  # None only in a file, until the reader has filled it in
    action: str
    orig_id: str | None
    instrument: str | None
    side: str | None
    size: int | None
    price: int | None
    tif: str | None
    kind: str | None
    iso: bool | None
    market: str | None
    klass: str | None


@dataclass(slots=True)
class Execution(Event):
    mpid: str
    id: str
    instrument: str
    side: str
    qty: int
    price: int | None
    source: str
    kind: str
    ref: str | None
    size: int | None
    leaves: int | None
    market: str
    klass: str | None
    via: str | None
    tif: str | None
    iso: bool | None
    contracts: int | None


@dataclass(slots=True)
class EndOfDay(Event):
    pass


@dataclass(slots=True)
class Request(Event):
    """An event that gets an answer."""

    id: str | None
    requested_by: str | None
    operator: str | None
    note: str | None


@dataclass(slots=True)
class Reset(Request):
    """Only the scope fields of its protection are set."""

    protection: str
    by: str
    trigger_id: str | None
    mpid: str | None = None
    klass: str | None = None
    firm: str | None = None
    group: str | None = None
    market: str | None = None
    instrument: str | None = None
    side: str | None = None


@dataclass(slots=True)
class RpmControl(Request):
    action: str
    by: str
    firm: str | None
    group: str | None


@dataclass(slots=True)
class SettingsChange(Request):
    set: Record
    remove: list[Record]
    base_version: int | None


EVENT_TYPES: Final[dict[type[Event], str]] = {
    Quote: "quote",
    Order: "order",
    Execution: "execution",
    Reset: "reset",
    RpmControl: "rpm_control",
    EndOfDay: "end_of_day",
    SettingsChange: "settings",
}


def needs_admin(event: Event) -> bool:
    """Whether the event claims the exchange's own authority, which only the admin topic confers."""
    if isinstance(event, (Reset, RpmControl)):
        return event.by == "help_desk"
    return isinstance(event, (SettingsChange, EndOfDay))
