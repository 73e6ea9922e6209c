"""A decoder for the three events that come by the hundred thousand a second.

It reads only what is plainly valid: ASCII names without spaces, and values in range. For anything else
it gives up, and `wire.decode_event` decides and words the error. So fastavro stays the reference, and
tests compare the two on valid events and on mangled bytes.

`i64` is a machine word when compiled, and would wrap around. Every value here is bounded before it could.
"""

from typing import Final, final

from mypy_extensions import i64, mypyc_attr

from riskfuse.schemas import events, fields, validation
from riskfuse.schemas.avro.wire import HEADER_BYTES, HEADERS
from riskfuse.schemas.events import Event, Execution, Order, Quote, QuoteSide
from riskfuse.schemas.fields import Word
from riskfuse.schemas.instruments import TAIL_CHARS
from riskfuse.schemas.settings import tables

# Typed here so that the compiler can fold them; another module's names would be looked up each time.
_BODY: Final[i64] = HEADER_BYTES
_TS_MIN: Final[int] = fields.TS_MIN
_SIZE_MAX: Final[i64] = fields.SIZE_MAX
_PRICE_MAX: Final[i64] = fields.PRICE_MAX
_NAME_CHARS_MAX: Final[i64] = fields.NAME_CHARS_MAX
_SIDES_MAX: Final[i64] = fields.SIDES_MAX
_SIDES: Final[tuple[events.Side, ...]] = validation.SIDES
_MARKETS: Final[tuple[events.Market, ...]] = validation.MARKETS
_QUOTE_KINDS: Final[tuple[events.QuoteKind, ...]] = validation.QUOTE_KINDS
_ORDER_ACTIONS: Final[tuple[events.OrderAction, ...]] = validation.ORDER_ACTIONS
_ORDER_KINDS: Final[tuple[events.OrderKind, ...]] = validation.ORDER_KINDS
_TIFS: Final[tuple[events.TimeInForce, ...]] = validation.TIFS
_VIAS: Final[tuple[events.Via, ...]] = validation.VIAS
_SOURCES: Final[tuple[events.FillSource, ...]] = validation.SOURCES
_ORIGINS: Final[tuple[str, ...]] = tables.ORIGINS
_QUOTE: Final[bytes] = HEADERS["quote"]
_ORDER: Final[bytes] = HEADERS["order"]
_EXECUTION: Final[bytes] = HEADERS["execution"]

_WORD_BYTES: Final = 8
_MPID_SLOTS: Final = 2_039  # a prime, well above a venue's number of MPIDs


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


@final
class _Spelling:
    def __init__(self, packed: i64, text: str) -> None:
        self.packed = packed  # seven bits for each character
        self.text = text


# Each MPID's text is made once, so the look-ups that follow find it hashed already. A slot is replaced
# whole, which needs no lock.
_MPIDS: Final = [_Spelling(0, "")] * _MPID_SLOTS


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class _Cursor:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = _BODY
        self.was_option = False  # whether the last instrument read was an OSI symbol

    def byte(self) -> i64:
        self.at += 1
        return self.data[self.at - 1]

    def number(self) -> i64:
        """A zigzag varint that is not negative and fits nine bytes."""
        byte = self.byte()
        zigzag = byte & 127
        shift: i64 = 7
        while byte > 127 and shift < 63:
            byte = self.byte()
            zigzag |= (byte & 127) << shift
            shift += 7
        if byte > 127 or zigzag & 1:
            raise _Unusual
        return zigzag >> 1

    def size(self, least: i64) -> i64:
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

    def word(self, words: tuple[Word, ...]) -> Word:
        """An enum. Its first symbol is `unknown`, and ours follow in order."""
        byte = self.byte()
        if byte < 2 or byte & 1:
            raise _Unusual
        return words[(byte >> 1) - 1]

    def skip_text(self) -> i64:
        """Skips a string or bytes, and returns where it starts."""
        length = self.number()
        if length == 0 or length > _NAME_CHARS_MAX or self.at + length > len(self.data):
            raise _Unusual
        self.at += length
        return self.at - length

    def name(self) -> str:
        return _plain_text(self.data, self.skip_text(), self.at)

    def mpid(self) -> str:
        data, start = self.data, self.skip_text()
        if self.at - start > _WORD_BYTES:
            return _plain_text(data, start, self.at)
        packed: i64 = 0
        for index in range(start, self.at):
            packed = packed << 7 | _plain(data[index])
        known = _MPIDS[packed % _MPID_SLOTS]
        if known.packed != packed:
            known = _MPIDS[packed % _MPID_SLOTS] = _Spelling(packed, data[start : self.at].decode("ascii"))
        return known.text

    def instrument(self) -> str:
        data, start = self.data, self.skip_text()
        tail = self.at - TAIL_CHARS
        root_end = start
        while root_end < tail and _is_in_root(data[root_end]):
            root_end += 1
        padding: i64 = 0
        while root_end + padding < tail and data[root_end + padding] == 32:
            padding += 1
        self.was_option = 1 <= root_end - start <= 6 and root_end + padding == tail and _is_tail(data, tail)
        if not self.was_option or padding > 5:
            return _plain_text(data, start, self.at)
        symbol = data[start:root_end] + data[tail : self.at] if padding else data[start : self.at]
        return symbol.decode("ascii")

    def price(self) -> i64:
        data, start = self.data, self.skip_text()
        if self.at - start > _WORD_BYTES:
            raise _Unusual
        price: i64 = data[start]
        if price > 127:
            price -= 256
        for index in range(start + 1, self.at):
            price = price * 256 + data[index]
        if price > _PRICE_MAX or price < -_PRICE_MAX:
            raise _Unusual
        return price

    def check_market(self, market: str, klass: str | None) -> None:
        """A strategy whose id looks like an option may have lost its padding, so it is not ours to read."""
        if self.was_option != (market == "simple") or (klass is None and not self.was_option):
            raise _Unusual


def _plain(char: i64) -> i64:
    if not 32 < char < 127:
        raise _Unusual
    return char


def _plain_text(data: bytes, start: i64, end: i64) -> str:
    for index in range(start, end):
        _plain(data[index])
    return data[start:end].decode("ascii")


def _is_in_root(char: i64) -> bool:
    return 65 <= char <= 90 or 48 <= char <= 57  # A to Z, or a digit


def _is_tail(data: bytes, at: i64) -> bool:
    date: i64 = 0
    for index in range(at, at + TAIL_CHARS):
        char: i64 = data[index]
        if index == at + 6:
            if char != 67 and char != 80:  # C or P
                return False
        elif not 48 <= char <= 57:
            return False
        elif index < at + 6:
            date = date * 10 + char - 48
    return 1 <= date // 100 % 100 <= 12 and 1 <= date % 100 <= 31


# In the readers below, arguments are evaluated in the order of the schema's fields.


def _quote(c: _Cursor) -> Quote:
    ts, seq, mpid, count = c.number(), c.number() if c.has() else None, c.mpid(), c.number()
    if count == 0 or count > _SIDES_MAX:
        raise _Unusual
    sides = [_side(c)]
    for _ in range(count - 1):
        sides.append(_side(c))
    if c.byte() != 0:  # an array in several blocks
        raise _Unusual
    return Quote(ts, seq, mpid, sides)


def _side(c: _Cursor) -> QuoteSide:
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
    return side


def _order(c: _Cursor) -> Order:
    order = Order(
        ts=c.number(),
        source_seq=c.number() if c.has() else None,
        mpid=c.mpid(),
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
        mpid=c.mpid(),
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
