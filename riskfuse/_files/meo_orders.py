"""Completes the later events of an order from its earlier ones."""

from collections.abc import Iterable
from typing import Any

from riskfuse.schemas.events import Bust, EndOfDay, Event, Execution, Order, TimeInForce


class MeoOrders:
    """Fills in the `via`, `tif` and `iso` that a file may leave off the later rows of an order.

    It remembers each MEO order until the day ends, because a fill or a cancel can follow the order's reject
    or its cancel. Every order that it does not know is a FIX order.
    """

    def __init__(self, rows: Iterable[list[Any]] = ()) -> None:
        self._orders: dict[tuple[str, str], tuple[TimeInForce, bool]] = {
            (mpid, name): (tif, iso) for mpid, name, tif, iso in rows
        }

    def rows(self) -> list[list[Any]]:
        """Returns what it remembers, in the form that the constructor takes. `Engine.save` stores it."""
        return [[mpid, name, tif, iso] for (mpid, name), (tif, iso) in self._orders.items()]

    def may_change(self, event: Event) -> bool:
        """Whether `complete` could change this event."""
        if isinstance(event, Order):
            return event.via is None
        return isinstance(event, (Execution, Bust)) and event.source == "order" and event.via != "fix"

    def complete(self, event: Event) -> None:
        """Completes an event in place. It must be given every event, in order of time."""
        if isinstance(event, Order):
            self._on_order(event)
        elif isinstance(event, (Execution, Bust)) and event.source == "order":
            self._on_fill(event)
        elif isinstance(event, EndOfDay):
            self._orders = {key: terms for key, terms in self._orders.items() if terms[0] == "gtc"}

    def _on_order(self, order: Order) -> None:
        before = None if order.action == "new" else self._orders.get((order.mpid, order.orig_id or order.id))
        order.via = order.via or ("meo" if before else "fix")
        if order.action == "cancel":
            return
        if order.via == "meo":
            tif, iso = before or ("day", False)
            self._orders[order.mpid, order.id] = order.tif or tif, iso if order.iso is None else order.iso
        elif self._orders:
            self._orders.pop((order.mpid, order.id), None)  # the id has been used again

    def _on_fill(self, fill: Execution | Bust) -> None:
        terms = self._orders.get((fill.mpid, fill.ref or ""))
        fill.via = fill.via or ("meo" if terms else "fix")
        if terms and fill.via == "meo" and isinstance(fill, Execution):
            fill.tif = fill.tif or terms[0]
            fill.iso = terms[1] if fill.iso is None else fill.iso
