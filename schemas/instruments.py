"""Option symbols, and the kinds of interest that a command covers.

An unpadded OSI symbol is a root, six digits of date, C or P, and eight digits of strike. The packed book
names an option by two numbers. Its root has seven bits for each character, and its *series* is the digits
that follow, with 0 for C and 1 for P.

Every quote and order is exactly one kind of interest, which follows from its own fields. The engine and the
gateways both match that name against a command, so a gateway needs no rules of its own.
"""

from typing import Final

from librt.strings import read_i64_le
from mypy_extensions import i64

from riskfuse.schemas.events import Execution, FlowName

TAIL_CHARS: Final = 15
ROOT_CHARS_MAX: Final = 6
NO_SERIES: Final = -1

_ZEROS: Final = 0x3030303030303030  # eight characters "0", read as one word

_QUOTES: Final = {kind: f"{kind}_equote" for kind in ("day", "ioc", "fok", "aoc", "opg", "iso")}
_QUOTES["standard"] = "standard_quote"
_ORDERS: Final = {
    kind: f"{kind}_order"
    for kind in ("day", "gtc", "ioc", "fok", "aoc", "opg", "prime", "prime_solicitation")
}

QUOTE_FLOW: Final = [
    *sorted(_QUOTES.values()),
    "meo_order",
    "meo_iso_order",
    "meo_ioc_order",
    "meo_ioc_iso_order",
]
ORDER_FLOW: Final = list(_ORDERS.values())
"""Between them, every kind."""


def root_of(symbol: str) -> str:
    return symbol[:-TAIL_CHARS]


def series_at(data: bytes, at: i64) -> i64:
    """Reads the 15 characters after a root. Returns `NO_SERIES` if they are not those of an option."""
    date = _digits((read_i64_le(data, at) ^ _ZEROS) & 0xFFFFFFFFFFFF)  # its last two digits are zeros
    strike, right = _digits(read_i64_le(data, at + 7) ^ _ZEROS), data[at + 6]
    if date < 0 or strike < 0 or (right != ord("C") and right != ord("P")):
        return NO_SERIES
    if not (1 <= date // 10_000 % 100 <= 12 and 1 <= date // 100 % 100 <= 31):
        return NO_SERIES
    return date * 10_000_000 + (100_000_000 if right == ord("P") else 0) + strike


def _digits(word: i64) -> i64:
    """Reads eight bytes as one decimal number, lowest byte first. Returns -1 if any is above 9.

    Each step joins neighbours: first into pairs of digits, then into fours. None overflows 64 bits.
    """
    if word < 0 or word & 0x70F0F0F0F0F0F0F0 or (word + 0x0606060606060606) & 0x1010101010101010:
        return -1
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF
    return (word & 0xFFFF) * 10_000 + (word >> 32)


def root_at(data: bytes, start: i64, end: i64) -> i64:
    root: i64 = 0
    for index in range(start, end):
        root = root << 7 | data[index]
    return root


def numbers_of(symbol: str) -> tuple[i64, i64]:
    """Returns an unpadded symbol's root and series. If it is no option's, the series is `NO_SERIES`."""
    data = symbol.encode()
    tail = len(data) - TAIL_CHARS
    if not 0 < tail <= ROOT_CHARS_MAX or len(data) != len(symbol):
        return 0, NO_SERIES
    return root_at(data, 0, tail), series_at(data, tail)


def root_text(root: i64) -> str:
    text = ""
    while root:
        text, root = chr(root & 127) + text, root >> 7
    return text


def symbol_of(root: str, series: i64) -> str:
    digits = str(10**15 + series)  # the leading 1 keeps the zeros
    return f"{root}{digits[1:7]}{'P' if digits[7] == '1' else 'C'}{digits[8:]}"


def is_call(symbol: str) -> bool:
    return ord(symbol[-9]) == ord("C")


def contracts_of(fill: Execution) -> int:
    """Returns the contracts that a fill traded. A strategy counts as one unless the fill gives its legs'."""
    return fill.contracts if fill.contracts is not None and fill.market == "complex" else fill.qty


def quote_interest(kind: str) -> str:
    return _QUOTES[kind]


def order_interest(via: str, tif: str, kind: str, iso: bool) -> str:
    if via == "meo":
        if is_immediate(tif):
            return "meo_ioc_iso_order" if iso else "meo_ioc_order"
        return "meo_iso_order" if iso else "meo_order"
    return _ORDERS[kind if kind in ("prime", "prime_solicitation") else tif]


def flow_of(covers: list[str]) -> FlowName:
    """Whether a command is about `quotes`, with MEO orders, or the other `orders`. None is about both."""
    return "orders" if covers[0] in ORDER_FLOW else "quotes"


def is_immediate(tif: str) -> bool:
    """Whether interest with this time in force (or quote kind) trades at once or not at all."""
    return tif in ("ioc", "fok")
