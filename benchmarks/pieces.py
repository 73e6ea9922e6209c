"""Avro events put together from ready pieces, as fastavro would take longer than the run that they feed.

The tests check that every kind of record here equals what `schemas.avro.wire` writes.
"""

from typing import Final

from riskfuse.schemas.avro import wire

NULL: Final = b"\x00"
SOME: Final = b"\x02"  # the second branch of a union with null
SIDES: Final = (b"\x02", b"\x04")  # buy, sell
QUOTE_TAIL: Final = b"\x02\x00\x02\x00"  # a Standard quote with no id, in the simple market, with no class

QUOTE: Final = wire.HEADERS["quote"]
_UNITS_A_CENT: Final = 10**6


def number(value: int) -> bytes:
    """Encodes a number that is not negative as an Avro long."""
    rest, out = value << 1, bytearray()
    while rest > 0x7F:
        out.append(rest & 0x7F | 0x80)
        rest >>= 7
    return bytes(out) + bytes([rest])


def text(value: str) -> bytes:
    return number(len(value)) + value.encode("ascii")


def price(cents: int) -> bytes:
    units = cents * _UNITS_A_CENT
    data = units.to_bytes(units.bit_length() // 8 + 1, "big", signed=True)
    return SOME + number(len(data)) + data


_FOURTEEN_BITS: Final = [bytes([bits & 0x7F | 0x80, bits >> 7 | 0x80]) for bits in range(1 << 14)]


class Stamps:
    """An event's `ts` and a null `source_seq`. The upper bytes change only a few times a second."""

    def __init__(self) -> None:
        self._upper = -1
        self._tail = b""

    def of(self, ts: int) -> bytes:
        if ts >> 27 != self._upper:
            self._upper, self._tail = ts >> 27, number(ts)[4:] + NULL
        return _FOURTEEN_BITS[ts << 1 & 0x3FFF] + _FOURTEEN_BITS[ts >> 13 & 0x3FFF] + self._tail


def fill(stamp: bytes, mpid: bytes, name: bytes, where: bytes, qty: int, at: bytes, order: bytes) -> bytes:
    """`where` is the instrument and side. With no `order` it is a quote's fill. Neither states a size."""
    if order:
        source = b"\x04\x02" + SOME + order + b"\x00\x00\x02\x00" + SOME + b"\x02\x00\x00\x00"
    else:
        source = b"\x02\x02\x00\x00\x00\x02\x00\x00\x00\x00\x00"
    return b"".join((wire.HEADERS["execution"], stamp, mpid, name, where, number(qty), at, source, NULL))


def new_order(stamp: bytes, mpid: bytes, name: bytes, where: bytes, size: int, at: bytes) -> bytes:
    """A Day order over FIX."""
    stated = (SOME, where[:-1], SOME, where[-1:], SOME, number(size), at, SOME, b"\x02\x00\x00\x00\x00")
    return b"".join((wire.HEADERS["order"], stamp, mpid, name, b"\x02\x02\x00", *stated))


def cancel(stamp: bytes, mpid: bytes, name: bytes) -> bytes:
    return b"".join((wire.HEADERS["order"], stamp, mpid, name, b"\x02\x06", NULL * 10))


def arm_reset(stamp: bytes, mpid: bytes, klass: str) -> bytes:
    return b"".join((wire.HEADERS["reset"], stamp, b"\x02\x02", SOME, mpid, SOME, text(klass), NULL * 10))


def ssp_reset(stamp: bytes, mpid: bytes, where: bytes) -> bytes:
    scope = (SOME, b"\x02", SOME, where[:-1], SOME, where[-1:])
    return b"".join((wire.HEADERS["reset"], stamp, b"\x08\x02", SOME, mpid, NULL * 3, *scope, NULL * 5))
