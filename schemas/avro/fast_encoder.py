"""An Avro encoder for decisions, which lie on the way from a fill to its cancel.

fastavro finds a union's branch by validating the value against each in turn, and a trigger has a hundred
unions. Ours are all of null and one type. Like `fast_decoder`, it writes only what is plainly valid and
leaves the rest to fastavro, and tests compare the two.
"""

from sys import intern
from typing import Any, Final

from librt.strings import BytesWriter, write_f64_le
from mypy_extensions import u8

from riskfuse.schemas.events import Fields, Record

_BITS: Final = {"int": 32, "long": 64}


class _Unusual(Exception):
    pass


class _Type:
    """On its own it stands for a type that is left to fastavro."""

    def write(self, value: object, out: BytesWriter) -> None:
        raise _Unusual


def write_varint(out: BytesWriter, bits: int) -> None:
    while bits > 127:
        out.append(u8(bits & 127 | 128))
        bits >>= 7
    out.append(u8(bits))


def write_number(out: BytesWriter, number: int) -> None:
    write_varint(out, number * 2 if number >= 0 else ~(number * 2))


def write_text(out: BytesWriter, text: str) -> None:
    data = text.encode()
    write_number(out, len(data))
    out.write(data)


class _Integer(_Type):
    def __init__(self, bits: int) -> None:
        self._bound = 1 << bits - 1

    def write(self, value: object, out: BytesWriter) -> None:
        if not isinstance(value, int) or isinstance(value, bool) or abs(value) >= self._bound:
            raise _Unusual
        write_number(out, value)


class _Double(_Type):
    def write(self, value: object, out: BytesWriter) -> None:
        if not isinstance(value, (int, float)) or isinstance(value, bool):
            raise _Unusual
        write_f64_le(out, float(value))


class _Boolean(_Type):
    def write(self, value: object, out: BytesWriter) -> None:
        if not isinstance(value, bool):
            raise _Unusual
        out.append(u8(1 if value else 0))


class _String(_Type):
    def write(self, value: object, out: BytesWriter) -> None:
        if not isinstance(value, str):
            raise _Unusual
        write_text(out, value)


class _Enum(_Type):
    def __init__(self, symbols: list[str]) -> None:
        self._indexes = {symbol: index for index, symbol in enumerate(symbols)}

    def write(self, value: object, out: BytesWriter) -> None:
        if not isinstance(value, str) or (index := self._indexes.get(value)) is None:
            raise _Unusual
        write_number(out, index)


class _Optional(_Type):
    def __init__(self, present: _Type) -> None:
        self._present = present

    def write(self, value: object, out: BytesWriter) -> None:
        write_number(out, 0 if value is None else 1)
        if value is not None:
            self._present.write(value, out)


class _Array(_Type):
    def __init__(self, items: _Type) -> None:
        self._items = items

    def write(self, value: object, out: BytesWriter) -> None:
        if not isinstance(value, list):
            raise _Unusual
        if len(value):
            write_number(out, len(value))
            for item in value:
                self._items.write(item, out)
        write_number(out, 0)


class _Field:
    def __init__(self, name: str, default: object, kind: _Type) -> None:
        self.name = intern(name)  # so that a look-up finds the very key that the code wrote
        self.default = default
        self.kind = kind


class _Record(_Type):
    def __init__(self, fields: list[_Field]) -> None:
        self._fields = fields

    def write(self, value: object, out: BytesWriter) -> None:
        if not isinstance(value, dict):
            raise _Unusual
        for field in self._fields:
            field.kind.write(value.get(field.name, field.default), out)


def _type_of(schema: Any, named: dict[str, _Type]) -> _Type:
    if isinstance(schema, str):
        return _Integer(_BITS[schema]) if schema in _BITS else named.get(schema, _Type())
    if isinstance(schema, list):
        return _Optional(_type_of(schema[1], named)) if schema[:-1] == ["null"] else _Type()
    if schema["type"] == "array":
        return _Array(_type_of(schema["items"], named))
    if schema["type"] == "enum":
        named[schema["name"]] = _Enum(schema["symbols"])
    elif schema["type"] == "record":
        named[schema["name"]] = _Record(
            [
                _Field(field["name"], field.get("default"), _type_of(field["type"], named))
                for field in schema["fields"]
            ]
        )
    return named.get(schema.get("name"), _Type())


class FastEncoder:
    def __init__(self, header: bytes, schema: Record) -> None:
        self._header = header
        self._type = _type_of(schema, {"double": _Double(), "boolean": _Boolean(), "string": _String()})

    def encode(self, record: Fields) -> bytes | None:
        """The record after its header, or None if fastavro must be asked."""
        out = BytesWriter()
        out.write(self._header)
        try:
            self._type.write(record, out)
        except (_Unusual, UnicodeError, OverflowError):
            return None
        return out.getvalue()
