"""The rows that saved state is made of.

A row holds many names or times as one text, which is made while the values are in the processor's cache.
As lists they would be fetched from memory again to be encoded, and once more to be freed.
"""

import struct
from base64 import b64decode, b64encode
from typing import Any, Final

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown

Row = list[Any]
"""One line of saved state: a tag, then plain values. Each class yields its `rows` and can `load` them.

A row shares nothing that will change, because it is encoded on another thread while the engine goes on. It
may hold the entries of a count, which are turned into their `values` on that thread.
"""

VALUES_A_ROW: Final = 100
"""What there may be millions of is saved in bulk, which keeps short the pause that taking rows needs."""

_BETWEEN: Final = "\t"  # no name holds one


def names_column(names: list[str]) -> str:
    return _BETWEEN.join(names)


def names_in(column: str) -> list[str]:
    return column.split(_BETWEEN)


def numbers_column(numbers: list[int]) -> str:
    return b64encode(struct.pack(f"<{len(numbers)}q", *numbers)).decode()


def numbers_in(column: str) -> list[int]:
    data = b64decode(column)
    return list(struct.unpack(f"<{len(data) // 8}q", data))


def unknown_row(row: Row) -> BadInputError:
    return BadInputError("state", f"it has a row of an unknown kind, {shown(row[0])}")
