"""A decoder for the events that come by the thousand a second: quotes, orders, fills and their resets.

It reads only what is plainly valid: ASCII names without spaces, and values in range. For anything else
it gives up, and `wire.decode_event` decides and words the error. So fastavro stays the reference, and
tests compare the two on valid events and on mangled bytes. `PlainQuotes` reads the commonest records of all
as numbers, and makes no event of them.

`i64` is a machine word when compiled, and would wrap around. Every value here is bounded before it could.
"""

from typing import Final, final

from librt.strings import read_i32_le, read_i64_le
from librt.vecs import vec
from mypy_extensions import i64, mypyc_attr

from riskfuse.schemas import events, fields, validation
from riskfuse.schemas.avro.wire import HEADER_BYTES, HEADERS
from riskfuse.schemas.events import Event, Execution, Order, Quote, QuoteSide, Reset
from riskfuse.schemas.fields import Word
from riskfuse.schemas.instruments import NO_SERIES, ROOT_CHARS_MAX, TAIL_CHARS, root_at, series_at
from riskfuse.schemas.protections import PROTECTIONS, ProtectionName, Requester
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
_PROTECTIONS: Final[tuple[ProtectionName, ...]] = tuple(PROTECTIONS)
_REQUESTERS: Final[tuple[Requester, ...]] = validation.REQUESTERS
_ORIGINS: Final[tuple[str, ...]] = tables.ORIGINS
_QUOTE_FINGERPRINT: Final[i64] = read_i64_le(HEADERS["quote"], 2)
_QUOTE: Final[bytes] = HEADERS["quote"]
_ORDER: Final[bytes] = HEADERS["order"]
_EXECUTION: Final[bytes] = HEADERS["execution"]
_RESET: Final[bytes] = HEADERS["reset"]

_WORD_BYTES: Final = 8
_MPID_SLOTS: Final = 2_039  # a prime, well above a venue's number of MPIDs
_BUY: Final = 2  # as Avro writes them
_SELL: Final = 4
_PLAIN_ENDING: Final = 0x00020002  # the last four bytes of a side: standard, no id, simple, no class


class _Unusual(Exception):
    pass


def decode(value: bytes) -> Event | None:
    """The event, or None if the general decoder must be asked."""
    cursor = _Cursor(value, _BODY)
    event: Event
    try:
        if value.startswith(_QUOTE):
            event = _quote(cursor)
        elif value.startswith(_EXECUTION):
            event = _execution(cursor)
        elif value.startswith(_ORDER):
            event = _order(cursor)
        elif value.startswith(_RESET):
            event = _reset(cursor)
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
    def __init__(self, data: bytes, at: i64) -> None:
        self.data = data
        self.at = at
        self.was_option = False  # whether the last instrument read was an OSI symbol

    def byte(self) -> i64:
        self.at += 1
        return self.data[self.at - 1]

    def number(self) -> i64:
        """A zigzag varint that is not negative and fits nine bytes."""
        data, at = self.data, self.at
        byte: i64 = data[at]
        zigzag = byte & 127
        shift: i64 = 7
        while byte > 127 and shift < 63:
            at += 1
            byte = data[at]
            zigzag |= (byte & 127) << shift
            shift += 7
        if byte > 127 or zigzag & 1:
            raise _Unusual
        self.at = at + 1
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
        root_end = _end_of_root(data, start, tail)
        self.was_option = root_end > start and series_at(data, tail) != NO_SERIES
        if not self.was_option:
            return _plain_text(data, start, self.at)
        symbol = data[start:root_end] + data[tail : self.at] if root_end < tail else data[start : self.at]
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


def _end_of_root(data: bytes, start: i64, tail: i64) -> i64:
    """Returns where a root ends and any padding starts, or `start` if that is not what precedes `tail`."""
    end = start
    while end < tail and _is_in_root(data[end]):
        end += 1
    if end - start > ROOT_CHARS_MAX or tail - end >= ROOT_CHARS_MAX:
        return start
    for index in range(end, tail):
        if data[index] != ord(" "):
            return start
    return end


@final
class PlainQuotes:
    """One record of plain quotes: Standard quotes in options, each with a size and with no id or class.

    One object reads many records, and each `read` overwrites the last.
    """

    def __init__(self) -> None:
        self.ts: i64 = 0
        self.seq: i64 = 0
        self.mpid = ""
        self.count: i64 = 0  # of the sides, which are in the four columns below
        self.roots = vec[i64]([0])  # as `instruments` numbers them
        self.series = vec[i64]([0])
        self.lanes = vec[i64]([0])  # 0 for a bid, and 1 for an offer
        self.sizes = vec[i64]([0])
        self._cursor = _Cursor(b"", 0)

    def read(self, data: bytes, start: i64, end: i64) -> bool:
        """Reads `data[start:end]`. Returns False if it is any other record, valid or not."""
        if end - start < _BODY or read_i64_le(data, start + 2) != _QUOTE_FINGERPRINT:
            return False
        if data[start] != 0xC3 or data[start + 1] != 1:
            return False
        c = self._cursor
        c.data, c.at = data, start + _BODY
        try:
            self.ts = c.number()
            self.seq = c.number() if c.has() else 0
            self.mpid = c.mpid()
            self.count = count = c.number()
            if count == 0 or count > _SIDES_MAX:
                return False
            if count > len(self.roots):
                self._make_room(count)
            for index in range(count):
                if not self._read_side(c, index):
                    return False
            return c.byte() == 0 and c.at == end and self.ts >= _TS_MIN
        except (_Unusual, IndexError):
            return False

    def _make_room(self, count: i64) -> None:
        self.roots = vec[i64]([0] * count)
        self.series = vec[i64]([0] * count)
        self.lanes = vec[i64]([0] * count)
        self.sizes = vec[i64]([0] * count)

    def _read_side(self, c: _Cursor, index: i64) -> bool:
        data, start = c.data, c.skip_text()
        tail = c.at - TAIL_CHARS
        root_end = _end_of_root(data, start, tail)
        if root_end == start:
            return False
        series, side, size = series_at(data, tail), c.byte(), c.size(0)
        if c.has():
            c.price()
        if series == NO_SERIES or size == 0 or (side != _BUY and side != _SELL):
            return False
        self.roots[index] = root_at(data, start, root_end)
        self.series[index] = series
        self.lanes[index] = 1 if side == _SELL else 0
        self.sizes[index] = size
        c.at += 4
        return read_i32_le(data, c.at - 4) == _PLAIN_ENDING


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


def _reset(c: _Cursor) -> Reset:
    """Reads a reset of ARM in one class, or of SSP on one side of an option, if it has no note."""
    ts, seq, protection, by = (
        c.number(),
        c.number() if c.has() else None,
        c.word(_PROTECTIONS),
        c.word(_REQUESTERS),
    )
    mpid, klass = c.mpid() if c.has() else None, c.name() if c.has() else None
    if mpid is None or c.has() or c.has():  # a firm or a group
        raise _Unusual
    market, instrument = c.word(_MARKETS) if c.has() else None, c.instrument() if c.has() else None
    side, trigger_id = c.word(_SIDES) if c.has() else None, c.name() if c.has() else None
    name, requested_by = c.name() if c.has() else None, c.name() if c.has() else None
    operator = c.name() if c.has() else None
    is_of_arm = protection == "arm" and klass is not None and not (market or instrument or side)
    is_of_ssp = protection == "ssp" and klass is None and market == "simple" and c.was_option
    if c.has() or not (is_of_arm or is_of_ssp):
        raise _Unusual
    reset = Reset(ts, seq, name, requested_by, operator, None, protection, by, trigger_id, mpid, klass)
    reset.market, reset.instrument, reset.side = market, instrument, side
    return reset
