"""An Avro decoder for decisions that leaves out their null fields, which are most of them.

The console reads every decision, and fastavro took half of its time. Like `fast_encoder`, this handles only
what is plainly valid and leaves the rest to fastavro, and tests compare the two.
"""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any, Final

from riskfuse.schemas.avro import wire
from riskfuse.schemas.decisions import DESTINATIONS
from riskfuse.schemas.events import Record

_Read = Callable[[bytes, int], tuple[Any, int]]
"""Takes the bytes and an offset, and returns a value and the offset after it."""

_DOUBLE: Final = struct.Struct("<d")
_NUMBER_BITS_MAX: Final = 64


def _number(data: bytes, at: int) -> tuple[int, int]:
    bits, shift = data[at], 7
    while bits >> shift:  # its last byte said that another follows
        at += 1
        bits, shift = bits ^ 1 << shift | data[at] << shift, shift + 7
        if bits >> _NUMBER_BITS_MAX:
            raise ValueError
    return bits >> 1 ^ -(bits & 1), at + 1


def _length(data: bytes, at: int) -> tuple[int, int]:
    length, at = _number(data, at)
    if not 0 <= length <= len(data) - at:
        raise ValueError
    return length, at


def _text(data: bytes, at: int) -> tuple[str, int]:
    length, at = _length(data, at) if data[at] & 0x81 else (data[at] >> 1, at + 1)
    return data[at : at + length].decode(), at + length


def _double(data: bytes, at: int) -> tuple[float, int]:
    return _DOUBLE.unpack_from(data, at)[0], at + _DOUBLE.size


def _choice(by_byte: dict[int, object], data: bytes, at: int) -> tuple[object, int]:
    return by_byte[data[at]], at + 1


def _array(item: _Read, data: bytes, at: int) -> tuple[list[Any], int]:
    items = []
    while data[at]:
        count, at = _length(data, at)
        for _ in range(count):
            value, at = item(data, at)
            items.append(value)
    return items, at + 1


def _map(item: _Read, data: bytes, at: int) -> tuple[Record, int]:
    def pair(data: bytes, at: int) -> tuple[tuple[str, Any], int]:
        key, at = _text(data, at)
        value, at = item(data, at)
        return (key, value), at

    pairs, at = _array(pair, data, at)
    return dict(pairs), at


def _record(fields: list[tuple[str, bool, _Read]], data: bytes, at: int) -> tuple[Record, int]:
    record = {}
    for name, is_optional, read in fields:
        if is_optional:
            branch = data[at]
            at += 1
            if not branch:
                continue
            if branch != 2:
                raise ValueError
        record[name], at = read(data, at)
    return record, at


def _reader(schema: Any, named: dict[str, _Read]) -> _Read:
    """Raises for a type that decisions do not use, such as a union of anything but null and one type."""
    if isinstance(schema, str):
        return named[schema]
    read: _Read
    match schema["type"]:
        case "record":
            read = partial(_record, [_field(each["name"], each["type"], named) for each in schema["fields"]])
        case "enum":
            read = partial(_choice, {2 * at: symbol for at, symbol in enumerate(schema["symbols"][:64])})
        case "array":
            read = partial(_array, _reader(schema["items"], named))
        case "map":
            read = partial(_map, _reader(schema["values"], named))
        case other:
            return _reader(other, named)
    named[schema.get("name", "")] = read
    return read


def _field(name: str, schema: Any, named: dict[str, _Read]) -> tuple[str, bool, _Read]:
    is_optional = isinstance(schema, list) and schema[:-1] == ["null"]
    return name, is_optional, _reader(schema[1] if is_optional else schema, named)


_PRIMITIVES: Final[dict[str, _Read]] = {
    "string": _text,
    "int": _number,
    "long": _number,
    "double": _double,
    "boolean": partial(_choice, {0: False, 1: True}),
}
_READERS: Final = {
    wire.HEADERS[name]: (name, _reader(wire.SCHEMAS[name], dict(_PRIMITIVES)))
    for _, name in DESTINATIONS.values()
}


def decode(value: bytes) -> tuple[str, Record] | None:
    """Returns the schema's name and the record, or None unless it is a valid decision of this release."""
    try:
        name, read = _READERS[value[: wire.HEADER_BYTES]]
        record, end = read(value, wire.HEADER_BYTES)
    except (LookupError, ValueError, struct.error):
        return None
    return (name, record) if end == len(value) else None


def without_nulls(record: Any) -> Any:
    """Gives a record that fastavro decoded the same form."""
    if isinstance(record, dict):
        return {key: without_nulls(value) for key, value in record.items() if value is not None}
    return [without_nulls(item) for item in record] if isinstance(record, list) else record
