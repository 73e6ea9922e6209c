"""Refuses an Avro record whose lists are too long, from their counts and before anything is decoded.

A few megabytes can hold millions of tiny items, and decoding them would stop a worker for many seconds. This
walks the bytes without building anything, and stops at the first count that passes a limit.
"""

from typing import Any, Final

from riskfuse.schemas.errors import BadInputError

_FIXED_BYTES: Final = {"null": 0, "boolean": 1, "float": 4, "double": 8}
_VARINT_BYTES_MAX: Final = 10


class _Walk:
    def __init__(self, data: bytes, at: int, named: dict[str, Any], list_max: int, total_max: int) -> None:
        self._data = data
        self._at = at
        self._named = named
        self._list_max = list_max
        self._total_max = total_max
        self._total = 0

    def skip(self, schema: Any, field: str) -> None:
        if isinstance(schema, list):
            self.skip(schema[self._number()], field)
        elif isinstance(schema, str):
            self._skip_named(schema, field)
        elif schema["type"] == "record":
            for each in schema["fields"]:
                self.skip(each["type"], each["name"])
        elif schema["type"] in ("array", "map"):
            self._skip_items(schema, field)
        else:
            self._skip_named("int" if schema["type"] == "enum" else schema["type"], field)

    def _skip_named(self, name: str, field: str) -> None:
        if name in ("string", "bytes"):
            length = self._number()
            if length < 0:
                raise IndexError
            self._at += length
        elif name in ("int", "long"):
            self._number()
        elif name in _FIXED_BYTES:
            self._at += _FIXED_BYTES[name]
        else:
            self.skip(self._named[name], field)

    def _skip_items(self, schema: Any, field: str) -> None:
        """A list comes in blocks. A negative count is followed by the block's size in bytes."""
        items = 0
        while count := self._number():
            if count < 0:
                count = -count
                self._number()
            items, self._total = items + count, self._total + count
            if items > self._list_max:
                raise BadInputError(
                    field, f"may hold at most {self._list_max:,} items, and has {items:,} or more"
                )
            if self._total > self._total_max:
                raise BadInputError(
                    field, f"the lists of this record may hold at most {self._total_max:,} items in all"
                )
            for _ in range(count):
                if schema["type"] == "map":
                    self._skip_named("string", field)
                self.skip(schema.get("items") or schema["values"], field)

    def _number(self) -> int:
        zigzag = 0
        for place in range(_VARINT_BYTES_MAX):
            byte = self._data[self._at]
            self._at += 1
            zigzag |= (byte & 127) << 7 * place
            if byte < 128:
                return zigzag >> 1 ^ -(zigzag & 1)
        raise IndexError


def check_items(value: bytes, start: int, parsed: Any, list_max: int, total_max: int) -> None:
    """Raises `BadInputError` for a list that is too long, and `IndexError` if the bytes are corrupt."""
    _Walk(value, start, parsed["__named_schemas"], list_max, total_max).skip(parsed, "value")
