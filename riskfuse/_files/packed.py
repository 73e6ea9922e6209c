"""An event as one flat list, which is much quicker to copy and to pickle than the event itself.

The list holds a code for the event's type, the index of its file, its line, and then its fields in the order
of its constructor's arguments. A rare event is kept whole, in place of its fields.
"""

from copy import deepcopy
from dataclasses import fields
from operator import attrgetter
from typing import Any, Final

from riskfuse.schemas.events import Event, Execution, Order, Quote, QuoteSide

Packed = list[Any]

FILE: Final = 1
LINE: Final = 2
TS: Final = 3

_WHOLE: Final = 0
_QUOTE: Final = 1
_ORDER: Final = 2
_EXECUTION: Final = 3

_ATTRIBUTES: Final = (
    ["ts"],
    ["ts", "source_seq", "mpid", *[field.name for field in fields(QuoteSide)]],
    [field.name for field in fields(Order)],
    [field.name for field in fields(Execution)],
)
_ORDER_FIELDS: Final = attrgetter(*_ATTRIBUTES[_ORDER])
_EXECUTION_FIELDS: Final = attrgetter(*_ATTRIBUTES[_EXECUTION])


def pack(event: Event, file: int = 0, line: int = 0) -> Packed:
    if isinstance(event, Quote) and len(event.sides) == 1:
        side = event.sides[0]
        head: Packed = [_QUOTE, file, line, event.ts, event.source_seq, event.mpid, side.instrument]
        return [*head, side.side, side.size, side.price, side.kind, side.id, side.market, side.klass]
    if isinstance(event, Order):
        return [_ORDER, file, line, *_ORDER_FIELDS(event)]
    if isinstance(event, Execution):
        return [_EXECUTION, file, line, *_EXECUTION_FIELDS(event)]
    return [_WHOLE, file, line, event.ts, event]


def unpack(row: Packed) -> Event:
    code: int = row[0]
    if code == _QUOTE:
        side = QuoteSide(row[6], row[7], row[8], row[9], row[10], row[11], row[12], row[13])
        return Quote(row[3], row[4], row[5], [side])
    if code == _ORDER:
        return Order(*row[TS:])
    if code == _EXECUTION:
        return Execution(*row[TS:])
    event: Event = row[TS + 1]
    return event


def copy_of(event: Event) -> Event:
    row = pack(event)
    return unpack(row) if is_flat(row) else deepcopy(event)


def is_flat(row: Packed) -> bool:
    """Whether the list holds the event's fields, and not the event whole."""
    code: int = row[0]
    return code != _WHOLE


def position_of(field: str, row: Packed) -> int | None:
    """Finds where the list holds one of the contract's fields, if its type has that field."""
    name, attributes = "klass" if field == "class" else field, _ATTRIBUTES[row[0]]
    return TS + attributes.index(name) if name in attributes else None
