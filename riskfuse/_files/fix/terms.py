"""Reads the terms that orders and fills share: side, time in force, size and interface."""

from typing import Final

from riskfuse._files.fix.instruments import Instrument
from riskfuse._files.fix.ledger import LedgerEntry, Rank
from riskfuse._files.fix.messages import SIDES, SIDES_UNSAID, FixMessage, Tag
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import shown

_TIFS: Final = {"0": "day", "1": "gtc", "2": "opg", "3": "ioc", "4": "fok", "9": "aoc"}
_TIFS.update({"5": "day", "6": "gtc", "7": "day", "8": "day"})  # not ours, so the nearest that lasts as long
_VIAS: Final = {"quote": None, "order": "fix", "meo": "meo"}
_SWEEP: Final = "f"


def via_of(message: FixMessage, order: LedgerEntry | None, fills: str | None) -> str | None:
    """Returns the interface of the order that a message is about, or None if it is about a quote.

    `fills` is --fix-fills, which applies to the reports whose order message is in none of the logs.
    """
    if message[Tag.MSG_TYPE] != "8" or (order and order.rank < Rank.REPORTED):
        return "fix"
    return _VIAS[fills or ("quote" if Tag.QUOTE_ID in message else "order")]


def interest(instrument: Instrument, side: str | None, via: str | None) -> Record:
    """Returns the instrument's fields, and the side for the value of a Side tag."""
    if side is not None and side not in SIDES and (side not in SIDES_UNSAID or via != "fix"):
        cause = f"must be one of {', '.join(SIDES)}, not {shown(side)}"
        raise BadInputError(Tag.SIDE.spelt, f"{cause}; say which with --map 54:{shown(side)}=1 or 2")
    ours = SIDES.get(side or "") or SIDES_UNSAID.get(side or "")
    if instrument.klass is None:
        return {"instrument": instrument.name, "side": ours}
    return {
        "instrument": instrument.name,
        "side": ours or "buy",
        "market": "complex",
        "class": instrument.klass,
    }


def conditions(message: FixMessage) -> Record:
    is_sweep = _SWEEP in message[Tag.EXEC_INST] if Tag.EXEC_INST in message else None
    return {"tif": message.meaning(Tag.TIME_IN_FORCE, _TIFS), "iso": is_sweep}


def total(message: FixMessage) -> int | None:
    """Returns OrderQty, or else what has traded and what is left. A fill must state both."""
    traded, leaves = message.whole(Tag.CUM_QTY), message.whole(Tag.LEAVES_QTY)
    if stated := message.whole(Tag.ORDER_QTY):
        return stated
    if leaves is None or (message.whole(Tag.LAST_QTY) and not traded):
        return None
    return (traded or 0) + leaves or None
