"""One MPID's open orders on one interface, filed so that a cancel touches only what it takes."""

from collections.abc import Callable, Iterator
from typing import Final

from mypy_extensions import mypyc_attr

from riskfuse.processors.blocks import lane_of
from riskfuse.processors.quote_book import MEMORY_NS
from riskfuse.processors.rows import Deferred, Row, unknown_row
from riskfuse.processors.window import Recent
from riskfuse.schemas.decisions import Rejected
from riskfuse.schemas.events import Execution, Market, Order, OrderKind, Side, TimeInForce, Via
from riskfuse.schemas.fields import unpadded
from riskfuse.schemas.instruments import is_immediate, order_interest
from riskfuse.schemas.settings.model import Settings

CancelGroup = str
"""Names the orders that one cancel takes together: a kind of interest, a class, or on MEO a side."""

DAY_ORDERS: Final[CancelGroup] = "day_order"


def class_group(klass: str) -> CancelGroup:
    return f"class\n{klass}"  # no name holds a newline


def side_group(market: Market, instrument: str, side: Side | None) -> CancelGroup:
    return f"{market}\n{instrument}\n{side}"


@mypyc_attr(acyclic=True)
class OpenOrder:
    """An order on the book. A replace of an unknown order may leave some of its fields empty.

    Once it is on the book it never changes, so a snapshot need not copy it.
    """

    def __init__(self, id: str, via: Via) -> None:
        self.id = id
        self.via = via
        self.instrument = ""
        self.side: Side | None = None
        self.market: Market = "simple"
        self.klass = ""
        self.price: int | None = None
        self.tif: TimeInForce = "day"
        self.kind: OrderKind = "regular"
        self.iso = False
        self.size: int | None = None  # as entered
        self.remaining = 0

    def copy(self, id: str) -> "OpenOrder":
        new = OpenOrder(id, self.via)
        new.instrument, new.side, new.market, new.klass = self.instrument, self.side, self.market, self.klass
        new.price, new.tif, new.kind, new.iso = self.price, self.tif, self.kind, self.iso
        new.size, new.remaining = self.size, self.remaining
        return new

    @property
    def interest(self) -> str:
        return order_interest(self.via, self.tif, self.kind, self.iso)

    @property
    def lane(self) -> int:
        return lane_of(self.market, self.side)

    def is_complete(self) -> bool:
        return bool(self.instrument and self.side and self.klass and self.size is not None)

    def only_lowers(self, before: "OpenOrder") -> bool:
        return self.remaining < before.remaining and self._terms() == before._terms()

    def _terms(self) -> Row:
        return [
            self.instrument,
            self.side,
            self.market,
            self.klass,
            self.price,
            self.tif,
            self.kind,
            self.iso,
        ]

    def groups(self, by_class: bool) -> list[CancelGroup]:
        if self.via != "meo":
            return [self.interest, class_group(self.klass)] if by_class else [self.interest]
        if self.iso:
            return [class_group(self.klass)]
        return [class_group(self.klass), side_group(self.market, self.instrument, self.side)]

    def rejected(self, order: Order) -> Rejected:
        return {
            "ref": order.id,
            "orig_id": order.orig_id,
            "class": self.klass or None,
            "instrument": self.instrument or None,
            "side": self.side,
            "source": "order",
            "market": self.market,
            "kind": self.kind,
            "action": order.action,
        }

    def values(self) -> Row:
        return [self.id, self.via, self.size, self.remaining, *self._terms()]


def _order_from(values: Row) -> OpenOrder:
    order = OpenOrder(values[0], values[1])
    order.size, order.remaining, order.instrument, order.side, order.market, order.klass = values[2:8]
    order.price, order.tif, order.kind, order.iso = values[8:]
    return order


def restated(order: Order, before: OpenOrder | None, via: Via, settings: Settings) -> OpenOrder:
    """The order as a new or replace leaves it. Fields left out keep their values."""
    new = OpenOrder(order.id, via) if before is None else before.copy(order.id)
    moved = order.instrument is not None and order.instrument != new.instrument
    new.instrument, new.side = order.instrument or new.instrument, order.side or new.side
    new.market, new.tif, new.kind = order.market or new.market, order.tif or new.tif, order.kind or new.kind
    if order.price is not None:
        new.price = order.price
    if order.iso is not None:
        new.iso = order.iso
    if order.size is not None:
        new.size = new.remaining = order.size
    if order.klass is not None:
        new.klass = order.klass
    elif new.market == "simple" and moved:
        is_option = order.action == "new" or unpadded(new.instrument)  # a replace may name a strategy
        new.klass = settings.class_of(new.instrument) if is_option else ""
    return new


@mypyc_attr(acyclic=True)
class _SavedOrders(Deferred):
    def __init__(self, orders: list[OpenOrder]) -> None:
        self._orders = orders

    def rows(self) -> Iterator[Row]:
        for order in self._orders:
            yield ["order", *order.values()]


class OrderBook:
    __slots__ = ("_by_class", "_groups", "_immediate", "open")

    def __init__(self) -> None:
        self.open: dict[str, OpenOrder] = {}
        self._groups: dict[CancelGroup, set[str]] = {}
        self._by_class = False  # whether FIX orders are filed by class too, as only a purge needs that
        self._immediate: Recent[str, OpenOrder] = Recent()

    def enter(self, order: OpenOrder, clock: int) -> None:
        self.remove(order.id)
        self._immediate.discard(order.id)
        if order.remaining and is_immediate(order.tif):
            self._immediate.put(order.id, clock, order)
        elif order.remaining:
            self._add(order)

    def remove(self, name: str) -> None:
        order = self.open.pop(name, None)
        if order is not None:
            for group in order.groups(self._by_class):
                names = self._groups[group]
                names.remove(name)
                if not len(names):
                    del self._groups[group]

    def trade(self, fill: Execution, clock: int) -> OpenOrder | None:
        """Takes a fill off the order that it hit, and returns that order if it is known."""
        if fill.ref is None:
            return None
        order = self.open.get(fill.ref) or self._immediate.get(fill.ref, clock - MEMORY_NS)
        if order is None:
            return None
        order = order.copy(order.id)
        order.remaining = order.remaining - fill.qty if fill.leaves is None else fill.leaves
        if order.remaining <= 0:
            self.remove(order.id)
            self._immediate.discard(order.id)
        elif order.id in self.open:
            self.open[order.id] = order
        else:
            self._immediate.update(order.id, order)
        return order

    def pull(self, groups: list[CancelGroup] | None) -> list[str]:
        """Removes the orders in these groups, or all, and returns their ids."""
        names = sorted(
            self.open if groups is None else (n for group in groups for n in self._groups.get(group, ()))
        )
        for name in names:
            self.remove(name)
        if not self.open:
            self.open.clear()  # or each later look through the empty dict would cost its former size
        return names

    def pull_class(self, klass: str) -> None:
        self._file(by_class=True)
        self.pull([class_group(klass)])

    def _file(self, by_class: bool) -> None:
        if by_class != self._by_class:
            self._by_class, self._groups = by_class, {}
            for order in list(self.open.values()):
                self._add(order)

    def refile(self, class_now: Callable[[str, str], str]) -> None:
        for order in list(self.open.values()):
            if (
                order.market == "simple"
                and (klass := class_now(order.instrument, order.klass)) != order.klass
            ):
                self.remove(order.id)
                refiled = order.copy(order.id)
                refiled.klass = klass
                self._add(refiled)

    def end_day(self) -> None:
        self._immediate = Recent()
        for name in [order.id for order in self.open.values() if order.tif != "gtc"]:
            self.remove(name)
        self._file(by_class=False)

    def forget(self, clock: int) -> None:
        self._immediate.forget(clock - MEMORY_NS)

    def _add(self, order: OpenOrder) -> None:
        self.open[order.id] = order
        for group in order.groups(self._by_class):
            names = self._groups.get(group)
            if names is None:
                names = self._groups[group] = set()
            names.add(order.id)

    def rows(self) -> Iterator[Row]:
        yield [_SavedOrders(list(self.open.values()))]
        yield from (
            ["order_immediate", stamp, *order.values()] for _, stamp, order in self._immediate.items()
        )

    def load(self, row: Row) -> None:
        if row[0] == "order":
            self._add(_order_from(row[1:]))
        elif row[0] == "order_immediate":
            self._immediate.put(row[2], row[1], _order_from(row[2:]))
        else:
            raise unknown_row(row)
