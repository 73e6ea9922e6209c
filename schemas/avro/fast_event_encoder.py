"""An encoder for the three events that a gateway sends by the hundred thousand a second.

It takes validated events, and writes their fields in the order of the schemas. fastavro stays the
reference, and tests compare the two. The caller gives `source_seq`, so that it need not copy the event.
"""

from typing import Final

from librt.strings import BytesWriter

from riskfuse.schemas.avro.fast_encoder import write_number, write_text, write_varint
from riskfuse.schemas.avro.wire import HEADERS, SCHEMAS
from riskfuse.schemas.events import Execution, Order, QuoteSide

_NULL: Final = 0
_PRESENT: Final = 2  # the second branch of a union with null
_SPLIT_BITS: Final = 28
_QUOTE: Final[bytes] = HEADERS["quote"]
_ORDER: Final[bytes] = HEADERS["order"]
_EXECUTION: Final[bytes] = HEADERS["execution"]


def _codes(schema: str, field: str) -> dict[str, int]:
    """Returns the one byte that stands for each symbol of a field's enum."""
    (kind,) = [each["type"] for each in SCHEMAS[schema]["fields"] if each["name"] == field]
    symbols = (kind[1] if isinstance(kind, list) else kind)["symbols"]
    return {symbol: 2 * index for index, symbol in enumerate(symbols)}


_SIDES: Final = _codes("execution", "side")
_MARKETS: Final = _codes("execution", "market")
_QUOTE_KINDS: Final = _codes("execution", "kind")
_SOURCES: Final = _codes("execution", "source")
_ORIGINS: Final = _codes("execution", "contra")
_VIAS: Final = _codes("order", "via")
_ACTIONS: Final = _codes("order", "action")
_TIFS: Final = _codes("order", "tif")
_ORDER_KINDS: Final = _codes("order", "kind")


def _time(out: BytesWriter, ns: int) -> None:
    """Writes a number of over 28 bits. Doubled whole, it might be too large for a machine word."""
    low = (ns & (1 << _SPLIT_BITS) - 1) * 2
    for _ in range(4):
        out.append(low & 127 | 128)
        low >>= 7
    write_varint(out, (ns >> _SPLIT_BITS) * 2 + low)


def _optional_number(out: BytesWriter, number: int | None) -> None:
    out.append(_NULL if number is None else _PRESENT)
    if number is not None:
        write_number(out, number)


def _optional_text(out: BytesWriter, text: str | None) -> None:
    out.append(_NULL if text is None else _PRESENT)
    if text is not None:
        write_text(out, text)


def _optional_word(out: BytesWriter, word: str | None, codes: dict[str, int]) -> None:
    out.append(_NULL if word is None else _PRESENT)
    if word is not None:
        out.append(codes[word])


def _optional_flag(out: BytesWriter, flag: bool | None) -> None:
    out.append(_NULL if flag is None else _PRESENT)
    if flag is not None:
        out.append(1 if flag else 0)


def _optional_price(out: BytesWriter, price: int | None) -> None:
    out.append(_NULL if price is None else _PRESENT)
    if price is not None:
        length, rest = 1, abs(price) >> 7
        while rest:
            length, rest = length + 1, rest >> 8
        write_number(out, length)
        for place in range(length - 1, -1, -1):
            out.append(price >> 8 * place & 255)


def _begin(header: bytes, ts: int, seq: int, mpid: str) -> BytesWriter:
    out = BytesWriter()
    out.write(header)
    _time(out, ts)
    out.append(_PRESENT)
    if seq >> _SPLIT_BITS:
        _time(out, seq)
    else:
        write_number(out, seq)
    write_text(out, mpid)
    return out


def _side(out: BytesWriter, side: QuoteSide) -> None:
    write_text(out, side.instrument)
    out.append(_SIDES[side.side])
    write_number(out, side.size)
    _optional_price(out, side.price)
    out.append(_QUOTE_KINDS[side.kind])
    _optional_text(out, side.id)
    out.append(_MARKETS[side.market])
    _optional_text(out, side.klass)


def encode_quote(ts: int, seq: int, mpid: str, sides: list[QuoteSide]) -> bytes:
    out = _begin(_QUOTE, ts, seq, mpid)
    write_number(out, len(sides))
    for side in sides:
        _side(out, side)
    out.append(0)  # the end of the array
    return out.getvalue()


def encode_order(order: Order, seq: int) -> bytes:
    """The order must state its `via`."""
    out = _begin(_ORDER, order.ts, seq, order.mpid)
    write_text(out, order.id)
    out.append(_VIAS[order.via or ""])
    out.append(_ACTIONS[order.action])
    _optional_text(out, order.orig_id)
    _optional_text(out, order.instrument)
    _optional_word(out, order.side, _SIDES)
    _optional_number(out, order.size)
    _optional_price(out, order.price)
    _optional_word(out, order.tif, _TIFS)
    _optional_word(out, order.kind, _ORDER_KINDS)
    _optional_flag(out, order.iso)
    _optional_word(out, order.market, _MARKETS)
    _optional_text(out, order.klass)
    return out.getvalue()


def encode_execution(fill: Execution, seq: int) -> bytes:
    out = _begin(_EXECUTION, fill.ts, seq, fill.mpid)
    write_text(out, fill.id)
    write_text(out, fill.instrument)
    out.append(_SIDES[fill.side])
    write_number(out, fill.qty)
    _optional_price(out, fill.price)
    out.append(_SOURCES[fill.source])
    out.append(_QUOTE_KINDS[fill.kind])
    _optional_text(out, fill.ref)
    _optional_number(out, fill.size)
    _optional_number(out, fill.leaves)
    out.append(_MARKETS[fill.market])
    _optional_text(out, fill.klass)
    _optional_word(out, fill.via, _VIAS)
    _optional_word(out, fill.tif, _TIFS)
    _optional_flag(out, fill.iso)
    _optional_number(out, fill.contracts)
    _optional_word(out, fill.contra, _ORIGINS)
    return out.getvalue()
