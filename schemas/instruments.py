"""Option symbols, and the kinds of interest that a command covers.

An unpadded OSI symbol is a root, six digits of date, C or P, and eight digits of strike.

Every quote and order is exactly one kind of interest, which follows from its own fields. The engine and the
gateways both match that name against a command, so a gateway needs no rules of its own.
"""

from typing import Final

from riskfuse.schemas.events import Execution, FlowName

TAIL_CHARS: Final = 15

_QUOTES: Final = {kind: f"{kind}_equote" for kind in ("day", "ioc", "fok", "aoc", "opg", "iso")}
_QUOTES["standard"] = "standard_quote"

QUOTE_FLOW: Final = [
    *sorted(_QUOTES.values()),
    "meo_order",
    "meo_iso_order",
    "meo_ioc_order",
    "meo_ioc_iso_order",
]
ORDER_FLOW: Final = [
    f"{kind}_order" for kind in ("day", "gtc", "ioc", "fok", "aoc", "opg", "prime", "prime_solicitation")
]
"""Between them, every kind."""


def root_of(symbol: str) -> str:
    return symbol[:-TAIL_CHARS]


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
    return f"{kind}_order" if kind in ("prime", "prime_solicitation") else f"{tif}_order"


def flow_of(covers: list[str]) -> FlowName:
    """Whether a command is about `quotes`, with MEO orders, or the other `orders`. None is about both."""
    return "orders" if covers[0] in ORDER_FLOW else "quotes"


def is_immediate(tif: str) -> bool:
    """Whether interest with this time in force (or quote kind) trades at once or not at all."""
    return tif in ("ioc", "fok")
