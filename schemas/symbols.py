"""The parts of an unpadded OSI symbol: a root, six digits of date, C or P, and eight digits of strike."""

from typing import Final

TAIL_CHARS: Final = 15


def root_of(symbol: str) -> str:
    return symbol[:-TAIL_CHARS]


def is_call(symbol: str) -> bool:
    return ord(symbol[-9]) == ord("C")
