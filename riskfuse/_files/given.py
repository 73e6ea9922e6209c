"""Events as a Python program gives them: a mapping with the contract's fields, or the public `Event`."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any, Final, Self, final

from riskfuse._files.mappings import MappingReader
from riskfuse._files.packed import copy_of
from riskfuse.schemas import events
from riskfuse.schemas.events import (
    FillSource,
    Market,
    OrderAction,
    OrderKind,
    QuoteKind,
    Side,
    TimeInForce,
    Via,
)
from riskfuse.schemas.text import event_rows, text_form

Time = int | str | datetime
Price = Decimal | int | float | str

READER: Final = MappingReader()


def event_of(given: "Mapping[str, Any] | Event") -> events.Event:
    """Validates an event. The result is the caller's own, to keep or to change.

    It raises `BadInputError`, which names the field. A field that is ignored gets a `UserWarning`.
    """
    return copy_of(given._checked) if type(given) is Event else READER.event(given)


@final
class Event:
    """An event that has been validated, and so costs less to apply or send. It may be used many times.

    `Event(fields)` takes a mapping of any type of event. The three frequent types also have typed
    constructors, in which `option_class` is the field `class`, and None leaves a field to its default.
    """

    __slots__ = ("_checked",)

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self._checked = event = READER.event(fields)
        if type(event) is events.Order and event.action == "new" and event.via is None:
            event.via = "fix"  # only a later row's default depends on earlier events

    def __repr__(self) -> str:
        return f"Event({text_form(event_rows(self._checked)[0])!r})"

    @classmethod
    def quote(
        cls,
        *,
        ts: Time,
        mpid: str,
        instrument: str,
        side: Side,
        size: int,
        price: Price | None = None,
        kind: QuoteKind | None = None,
        id: str | None = None,
        market: Market | None = None,
        option_class: str | None = None,
    ) -> Self:
        return cls(
            {
                "type": "quote",
                "ts": ts,
                "mpid": mpid,
                "instrument": instrument,
                "side": side,
                "size": size,
                "price": price,
                "kind": kind,
                "id": id,
                "market": market,
                "class": option_class,
            }
        )

    @classmethod
    def order(
        cls,
        *,
        ts: Time,
        mpid: str,
        id: str,
        action: OrderAction | None = None,
        orig_id: str | None = None,
        instrument: str | None = None,
        side: Side | None = None,
        size: int | None = None,
        price: Price | None = None,
        tif: TimeInForce | None = None,
        kind: OrderKind | None = None,
        iso: bool | None = None,
        via: Via | None = None,
        market: Market | None = None,
        option_class: str | None = None,
    ) -> Self:
        return cls(
            {
                "type": "order",
                "ts": ts,
                "mpid": mpid,
                "id": id,
                "action": action,
                "orig_id": orig_id,
                "instrument": instrument,
                "side": side,
                "size": size,
                "price": price,
                "tif": tif,
                "kind": kind,
                "iso": iso,
                "via": via,
                "market": market,
                "class": option_class,
            }
        )

    @classmethod
    def execution(
        cls,
        *,
        ts: Time,
        mpid: str,
        id: str,
        instrument: str,
        side: Side,
        qty: int,
        price: Price | None = None,
        source: FillSource | None = None,
        kind: QuoteKind | None = None,
        ref: str | None = None,
        size: int | None = None,
        leaves: int | None = None,
        market: Market | None = None,
        option_class: str | None = None,
        via: Via | None = None,
        tif: TimeInForce | None = None,
        iso: bool | None = None,
        contracts: int | None = None,
        contra: str | None = None,
    ) -> Self:
        return cls(
            {
                "type": "execution",
                "ts": ts,
                "mpid": mpid,
                "id": id,
                "instrument": instrument,
                "side": side,
                "qty": qty,
                "price": price,
                "source": source,
                "kind": kind,
                "ref": ref,
                "size": size,
                "leaves": leaves,
                "market": market,
                "class": option_class,
                "via": via,
                "tif": tif,
                "iso": iso,
                "contracts": contracts,
                "contra": contra,
            }
        )
