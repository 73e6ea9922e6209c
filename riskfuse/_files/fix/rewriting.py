"""Rewrites a message into those that are read: it applies --map and --scale, and splits an order list."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Final

from riskfuse._files.fix.messages import ORDER_LIST, FixMessage, Tag, check_number
from riskfuse._files.values import DIGITS_MAX, EXACT
from riskfuse._files.warnings import FileWarnings
from riskfuse.schemas.errors import BadInputError

_SCALED_TAGS: Final = {
    "price": (Tag.PRICE, Tag.LAST_PX),
    "strike": (Tag.STRIKE_PRICE, Tag.LEG_STRIKE_PRICE),
    "qty": (Tag.LAST_QTY, Tag.CUM_QTY),
    "size": (Tag.ORDER_QTY, Tag.LEG_QTY, Tag.LEG_ORDER_QTY),
    "leaves": (Tag.LEAVES_QTY,),
}
_LIST_CHARS_MAX: Final = 10_000_000


class Rewriter:
    def __init__(self, values: Sequence[tuple[str, str, str]], scales: Mapping[str, Decimal]) -> None:
        self._values = {(tag, theirs): ours for tag, theirs, ours in values if tag.isdigit()}
        self._scales = {tag: scale for field, scale in scales.items() for tag in _SCALED_TAGS[field]}

    def messages_of(self, message: FixMessage, file: FileWarnings) -> list[FixMessage]:
        if self._values or self._scales:
            message = FixMessage.of((tag, self._value(tag, value)) for tag, value in message.pairs)
            message.check()
        if message[Tag.MSG_TYPE] != ORDER_LIST:
            return [message]
        try:
            return _orders_of(message, file)
        except BadInputError as error:
            file.count("warning", "order list", f"read only from its execution reports: {error}")
            return []

    def _value(self, tag: str, value: str) -> str:
        value = self._values.get((tag, value), value)
        if tag not in self._scales or not value or len(value) > DIGITS_MAX:
            return value
        check_number(Tag(tag), value)
        return f"{EXACT.multiply(Decimal(value), self._scales[Tag(tag)]):f}"


def _orders_of(order_list: FixMessage, file: FileWarnings) -> list[FixMessage]:
    """Makes a NewOrderSingle of each entry, with the list's own tags where the entry lacks them."""
    shared: list[tuple[str, str]] = [(Tag.MSG_TYPE, "D")]
    orders: list[list[tuple[str, str]]] = []
    in_group = False
    for tag, value in order_list.pairs:
        if in_group and (not orders or tag == orders[0][0][0]):
            orders.append([])
        if tag != Tag.MSG_TYPE:
            (orders[-1] if in_group else shared).append((tag, value))
        in_group |= tag == Tag.NO_ORDERS
    if len(orders) * sum(len(tag) + len(value) for tag, value in shared) > _LIST_CHARS_MAX:
        raise BadInputError(
            "", f"a list's own tags, once for each order, may have {_LIST_CHARS_MAX:,} characters"
        )
    # Before FIX 4.2 a list has no group, and is one message for each order.
    messages = [_order(shared, order) for order in (orders if in_group else [[]])]
    if order_list.whole(Tag.NO_ORDERS) not in (None, len(orders)):
        file.count("warning", "order list", "NoOrders (73) is not the number of its orders, which are read")
    return messages


def _order(shared: list[tuple[str, str]], own: list[tuple[str, str]]) -> FixMessage:
    tags = {tag for tag, _ in own}
    order = FixMessage.of([*(pair for pair in shared if pair[0] not in tags), *own])
    order.check()
    return order
