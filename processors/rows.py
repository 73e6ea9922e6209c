"""The rows that saved state is made of.

Saving has two halves. The engine stops only while the rows are taken, and they are encoded on another thread.
What there may be millions of is therefore taken as `Deferred` rows, at no cost for each quote, fill or order.
"""

import struct
from base64 import b64decode, b64encode
from collections.abc import Iterator
from typing import Any, Final

from mypy_extensions import mypyc_attr

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown

Row = list[Any]
"""One line of saved state: a tag, then plain values. Each class yields its `rows` and can `load` them.

A row shares nothing that will change, because it is encoded on another thread while the engine goes on. It
may also be a list of `Deferred` and nothing else.
"""

VALUES_A_ROW: Final = 100
"""Few enough that encoding a row keeps no other thread waiting for the interpreter."""

_BETWEEN: Final = "\t"  # no name holds one


@mypyc_attr(acyclic=True)
class Deferred:
    """Stands for rows that are made only when they are encoded, from data that will not change."""

    def rows(self) -> Iterator[Row]:
        raise NotImplementedError


def names_column(names: list[str]) -> str:
    return _BETWEEN.join(names)


def names_in(column: str) -> list[str]:
    return column.split(_BETWEEN)


def bytes_column(data: bytes) -> str:
    return b64encode(data).decode()


def bytes_in(column: str) -> bytes:
    return b64decode(column)


def numbers_column(numbers: list[int]) -> str:
    return bytes_column(struct.pack(f"<{len(numbers)}q", *numbers))


def numbers_in(column: str) -> list[int]:
    data = bytes_in(column)
    return list(struct.unpack(f"<{len(data) // 8}q", data))


def unknown_row(row: Row) -> BadInputError:
    return BadInputError("state", f"it has a row of an unknown kind, {shown(row[0])}")
