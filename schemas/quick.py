"""A decoder for the three events that come by the hundred thousand a second.

It reads only what is plainly valid: ASCII names without spaces, and values in range. For anything else
it gives up, and `wire.decode_event` decides and words the error. So fastavro stays the reference, and
tests hold the two equal on valid events and on mangled bytes.
"""

from typing import Final

from schemas import fields, records, settings_shape
from schemas.events import Event, Execution, Order, Quote, QuoteSide
from schemas.symbols import TAIL_CHARS
from schemas.wire import HEADER_BYTES, HEADERS

# Typed here so that the compiler can fold them; another module's names would be looked up each time.
_BODY: Final[int] = HEADER_BYTES
_TS_MIN: Final[int] = fields.TS_MIN
_SIZE_MAX: Final[int] = fields.SIZE_MAX
_PRICE_MAX: Final[int] = fields.PRICE_MAX
_NAME_CHARS_MAX: Final[int] = fields.NAME_CHARS_MAX
_SIDES_MAX: Final[int] = fields.SIDES_MAX
_SIDES: Final[tuple[str, ...]] = records.SIDES
_MARKETS: Final[tuple[str, ...]] = records.MARKETS
_QUOTE_KINDS: Final[tuple[str, ...]] = records.QUOTE_KINDS
_ORDER_ACTIONS: Final[tuple[str, ...]] = records.ORDER_ACTIONS
_ORDER_KINDS: Final[tuple[str, ...]] = records.ORDER_KINDS
_TIFS: Final[tuple[str, ...]] = records.TIFS
_VIAS: Final[tuple[str, ...]] = records.VIAS
_SOURCES: Final[tuple[str, ...]] = records.SOURCES
_ORIGINS: Final[tuple[str, ...]] = settings_shape.ORIGINS
_QUOTE: Final[bytes] = HEADERS["quote"]
_ORDER: Final[bytes] = HEADERS["order"]
_EXECUTION: Final[bytes] = HEADERS["execution"]


class _Unusual(Exception):
    pass


def decode(value: bytes) -> Event | None:
    """The event, or None if the general decoder must be asked."""
    cursor = _Cursor(value)
    event: Event
    try:
        if value.startswith(_QUOTE):
            event = _quote(cursor)
        elif value.startswith(_EXECUTION):
            event = _execution(cursor)
        elif value.startswith(_ORDER):
            event = _order(cursor)
        else:
            return None
    except (_Unusual, IndexError):
        return None
    return event if cursor.at == len(value) and event.ts >= _TS_MIN else None


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = _BODY
        self.was_option = False  # whether the last instrument read was an OSI symbol

    def byte(self) -> int:
        byte = self.data[self.at]
        self.at += 1
        return byte

    def number(self) -> int:
        """A zigzag varint that is not negative and fits nine bytes."""
        data, at = self.data, self.at
        byte = data[at]
        zigzag, shift = byte & 127, 7
        while byte > 127 and shift < 63:
            at += 1
            byte = data[at]
            zigzag |= (byte & 127) << shift
            shift += 7
        self.at = at + 1
        if byte > 127 or zigzag & 1:
            raise _Unusual
        return zigzag >> 1

    def size(self, least: int) -> int:
        size = self.number()
        if size < least or size > _SIZE_MAX:
            raise _Unusual
        return size

    def has(self) -> bool:
        """Whether a union of null and one type holds that type."""
        branch = self.byte()
        if branch != 0 and branch != 2:
            raise _Unusual
        return branch == 2

    def flag(self) -> bool:
        byte = self.byte()
        if byte > 1:
            raise _Unusual
        return byte == 1

    def word(self, words: tuple[str, ...]) -> str:
        """An enum. Its first symbol is `unknown`, and ours follow in order."""
        byte = self.byte()
        if byte < 2 or byte & 1:
            raise _Unusual
        return words[(byte >> 1) - 1]

    def skip_text(self) -> int:
        """Passes over a string or bytes, and returns where it starts."""
        length = self.number()
        start = self.at
        self.at += length
        if length == 0 or length > _NAME_CHARS_MAX or self.at > len(self.data):
            raise _Unusual
        return start

    def name(self) -> str:
        return _plain_text(self.data, self.skip_text(), self.at)

    def instrument(self) -> str:
        data, start = self.data, self.skip_text()
        tail = self.at - TAIL_CHARS
        root_end = start
        while root_end < tail and (65 <= data[root_end] <= 90 or 48 <= data[root_end] <= 57):
            root_end += 1
        padding = 0
        while root_end + padding < tail and data[root_end + padding] == 32:
            padding += 1
        self.was_option = 1 <= root_end - start <= 6 and root_end + padding == tail and _is_tail(data, tail)
        if not self.was_option or padding > 5:
            return _plain_text(data, start, self.at)
        return (data[start:root_end] + data[tail : self.at] if padding else data[start : self.at]).decode()

    def price(self) -> int:
        data, start = self.data, self.skip_text()
        price = data[start] - (256 if data[start] > 127 else 0)
        for index in range(start + 1, self.at):
            price = (price << 8) + data[index]
        if price > _PRICE_MAX or price < -_PRICE_MAX:
            raise _Unusual
        return price

    def check_market(self, market: str, klass: str | None) -> None:
        """A strategy whose id looks like an option may have lost its padding, so it is not ours to read."""
        if self.was_option != (market == "simple") or (klass is None and not self.was_option):
            raise _Unusual


def _plain_text(data: bytes, start: int, end: int) -> str:
    for index in range(start, end):
        if not 32 < data[index] < 127:
            raise _Unusual
    return data[start:end].decode()


def _is_tail(data: bytes, at: int) -> bool:
    for index in range(TAIL_CHARS):
        if index != 6 and not 48 <= data[at + index] <= 57:
            return False
    month = (data[at + 2] - 48) * 10 + data[at + 3] - 48
    day = (data[at + 4] - 48) * 10 + data[at + 5] - 48
    return 1 <= month <= 12 and 1 <= day <= 31 and (data[at + 6] == 67 or data[at + 6] == 80)  # C or P


# In the three readers below, arguments are evaluated in the order of the schema's fields.


def _quote(c: _Cursor) -> Quote:
    quote = Quote(c.number(), c.number() if c.has() else None, c.name(), [])
    count = c.number()
    if count == 0 or count > _SIDES_MAX:
        raise _Unusual
    for _ in range(count):
        side = QuoteSide(
            instrument=c.instrument(),
            side=c.word(_SIDES),
            size=c.size(0),
            price=c.price() if c.has() else None,
            kind=c.word(_QUOTE_KINDS),
            id=c.name() if c.has() else None,
            market=c.word(_MARKETS),
            klass=c.name() if c.has() else None,
        )
        c.check_market(side.market, side.klass)
        quote.sides.append(side)
    if c.byte() != 0:  # an array in several blocks
        raise _Unusual
    return quote


def _order(c: _Cursor) -> Order:
    order = Order(
        ts=c.number(),
        source_seq=c.number() if c.has() else None,
        mpid=c.name(),
        id=c.name(),
        via=c.word(_VIAS),
        action=c.word(_ORDER_ACTIONS),
        orig_id=c.name() if c.has() else None,
        instrument=c.instrument() if c.has() else None,
        side=c.word(_SIDES) if c.has() else None,
        size=c.size(0) if c.has() else None,
        price=c.price() if c.has() else None,
        tif=c.word(_TIFS) if c.has() else None,
        kind=c.word(_ORDER_KINDS) if c.has() else None,
        iso=c.flag() if c.has() else None,
        market=c.word(_MARKETS) if c.has() else None,
        klass=c.name() if c.has() else None,
    )
    if order.action == "new" and not (order.instrument and order.side and order.size and not order.orig_id):
        raise _Unusual
    if order.instrument is not None:
        c.check_market(order.market or "simple", order.klass)
    return order


def _execution(c: _Cursor) -> Execution:
    fill = Execution(
        ts=c.number(),
        source_seq=c.number() if c.has() else None,
        mpid=c.name(),
        id=c.name(),
        instrument=c.instrument(),
        side=c.word(_SIDES),
        qty=c.size(1),
        price=c.price() if c.has() else None,
        source=c.word(_SOURCES),
        kind=c.word(_QUOTE_KINDS),
        ref=c.name() if c.has() else None,
        size=c.size(1) if c.has() else None,
        leaves=c.size(0) if c.has() else None,
        market=c.word(_MARKETS),
        klass=c.name() if c.has() else None,
        via=c.word(_VIAS) if c.has() else None,
        tif=c.word(_TIFS) if c.has() else None,
        iso=c.flag() if c.has() else None,
        contracts=c.size(1) if c.has() else None,
        contra=c.word(_ORIGINS) if c.has() else None,
    )
    c.check_market(fill.market, fill.klass)
    if fill.source == "order" and (fill.via is None or fill.kind != "standard"):
        raise _Unusual
    return fill
