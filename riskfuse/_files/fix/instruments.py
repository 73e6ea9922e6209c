"""Reads the option or strategy that a FIX message is about."""

import hashlib
import math
import re
import string
from functools import lru_cache
from typing import Final, NamedTuple

from riskfuse._files.fix.messages import SIDES, FixMessage, Notice, Tag, TagValues
from riskfuse._files.symbols import osi_in, osi_root, osi_symbol
from riskfuse._files.times import read_date
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import NAME_CHARS_MAX, shown
from riskfuse.schemas.instruments import TAIL_CHARS, root_of

_AS_LEG: Final = {
    Tag.SYMBOL: Tag.LEG_SYMBOL,
    Tag.SYMBOL_SFX: Tag.LEG_SYMBOL_SFX,
    Tag.SECURITY_ID: Tag.LEG_SECURITY_ID,
    Tag.SECURITY_TYPE: Tag.LEG_SECURITY_TYPE,
    Tag.CFI_CODE: Tag.LEG_CFI_CODE,
    Tag.MATURITY_MONTH_YEAR: Tag.LEG_MATURITY_MONTH_YEAR,
    Tag.MATURITY_DATE: Tag.LEG_MATURITY_DATE,
    Tag.STRIKE_PRICE: Tag.LEG_STRIKE_PRICE,
    Tag.PUT_OR_CALL: Tag.LEG_PUT_OR_CALL,
}
_OPTION_TAGS: Final = (*_AS_LEG, Tag.MATURITY_DAY)
_LEG_TAGS: Final = frozenset(
    (*_AS_LEG.values(), Tag.LEG_RATIO_QTY, Tag.LEG_QTY, Tag.LEG_ORDER_QTY, Tag.LEG_SIDE)
)
_IS_CALL: Final = {"0": False, "1": True, "P": False, "C": True}
_OF_AN_OPTION: Final = frozenset(_OPTION_TAGS) - {Tag.SYMBOL, Tag.SYMBOL_SFX, Tag.SECURITY_ID}
_TICKER: Final = re.compile(r"[A-Z]{1,6}(?:[./ -][A-Z]{1,3})?", re.ASCII | re.IGNORECASE)
_SHARE_CLASS: Final = re.compile(r"[./ -]?([A-Z0-9])", re.ASCII | re.IGNORECASE)
_STOCK_ID_SOURCES: Final = ("1", "2", "4")  # CUSIP, SEDOL and ISIN

STOCK_SKIPPED: Final = Notice(
    "note", "message", "skipped as a stock's, since it has a ticker and no tag of an option"
)
GUESSED_RATIOS: Final = Notice(
    "warning", "strategy", "LegQty (687) is no multiple of OrderQty (38), so is read as the legs' proportions"
)


class Instrument(NamedTuple):
    name: str
    klass: str | None = None  # of a strategy
    contracts: int | None = None  # in one of a strategy, if its legs are known
    options: tuple[str, ...] = ()  # of its legs
    is_complete: bool = True  # a strategy is not, unless every leg states its ratio
    is_guess: bool = False


STOCK: Final = Instrument("")


class Leg(NamedTuple):
    instrument: Instrument | None
    side: str | None  # as FIX writes it


def instrument_of(message: FixMessage) -> Instrument | None:
    if not _is_multileg(message):
        option = option_of(message)
        return Instrument(option) if option else None
    symbol = message.get(Tag.SYMBOL)
    if symbol is None:
        return _strategy_of(message)
    klass = root_of(osi_in(symbol) or "") or root_with_suffix(symbol, message.get(Tag.SYMBOL_SFX))
    return _strategy_of(message) or Instrument(symbol, klass, is_complete=False)


def subject_of(message: FixMessage) -> str:
    """Says quickly, and without checking it, whether a message names a `strategy`, an `option` or neither."""
    if _is_multileg(message):
        return "strategy"
    return "option" if Tag.STRIKE_PRICE in message or len(message.get(Tag.SYMBOL, "")) > TAIL_CHARS else ""


def leg_of(report: FixMessage, order: FixMessage | None = None) -> Leg:
    """Reads the leg that a report is about: from its own tags, its group, or its order's leg of that id."""
    fields, side = TagValues(report), report.get(Tag.SIDE)
    if option_of(report) is None and (entry := _leg_entry(report, order)):
        fields, side = _as_instrument(entry), entry.get(Tag.LEG_SIDE, side)
        if _is_stock(fields):
            return Leg(STOCK, side)
    elif (
        order
        and seems_stock(report)
        and any(_is_stock(_as_instrument(leg)) for leg in order.group(_LEG_TAGS))
    ):
        return Leg(STOCK, side)
    option = option_of(fields)
    return Leg(Instrument(option, root_of(option), 1) if option else None, side)


def _leg_entry(report: FixMessage, order: FixMessage | None) -> TagValues | None:
    own = report.group(_LEG_TAGS)
    if len(own) == 1 and not own[0].keys().isdisjoint(_AS_LEG.values()):
        return own[0]
    if order is None or len(own) > 1 or Tag.LEG_REF_ID not in report:
        return None
    ids, legs = [value for tag, value in order.pairs if tag == Tag.LEG_REF_ID], order.group(_LEG_TAGS)
    leg = dict(zip(ids, legs, strict=True)).get(report[Tag.LEG_REF_ID]) if len(ids) == len(legs) else None
    if leg is not None and report.get(Tag.SIDE, "B") not in "BC":  # the report has the side as it traded
        leg.pop(Tag.LEG_SIDE, None)
    return leg


def _as_instrument(leg: TagValues) -> TagValues:
    return TagValues((tag, leg[leg_tag]) for tag, leg_tag in _AS_LEG.items() if leg_tag in leg)


def _is_stock(leg: TagValues) -> bool:
    return is_other_security(leg) or seems_stock(leg)


def seems_stock(fields: TagValues) -> bool:
    """Whether the fields have a ticker, and nothing that is or could stand for an option."""
    may_be_options_id = fields.get(Tag.SECURITY_ID) not in (None, fields.get(Tag.SYMBOL))
    return (
        _TICKER.fullmatch(fields.get(Tag.SYMBOL, "")) is not None
        and _OF_AN_OPTION.isdisjoint(fields)
        and (not may_be_options_id or fields.get(Tag.SECURITY_ID_SOURCE) in _STOCK_ID_SOURCES)
    )


def no_option(message: FixMessage) -> BadInputError:
    wanted = (
        "an OSI symbol, or a root with a maturity (200 and 205, or 541), put or call (201) and strike (202)"
    )
    cure = "give one for it with --map 55:THEIRS=SYMBOL, or skip such messages with --skip-bad"
    return BadInputError(
        Tag.SYMBOL.spelt, f"must be {wanted}, not {shown(message.get(Tag.SYMBOL, ''))}; {cure}"
    )


def root_with_suffix(symbol: str, suffix: str | None) -> str:
    """Joins a share class to its root, as OSI does: BRK and B are BRKB. Some senders have it in both tags."""
    root, share_class = osi_root(symbol.strip()), _SHARE_CLASS.fullmatch(suffix or "")
    if share_class is None or share_class[1].upper() in (root[-1:], root.rstrip(string.digits)[-1:]):
        return root
    return root + share_class[1].upper()


def unread_suffix(message: FixMessage) -> str | None:
    suffix = message.get(Tag.SYMBOL_SFX)
    return suffix if suffix and not _SHARE_CLASS.fullmatch(suffix) and Tag.STRIKE_PRICE in message else None


def is_other_security(fields: TagValues) -> bool:
    """Whether the fields name a security that is not an option, such as a stock or a future."""
    if Tag.SECURITY_TYPE in fields:
        return fields[Tag.SECURITY_TYPE] not in ("OPT", "MLEG")
    return fields.get(Tag.CFI_CODE, "O")[0] not in "OMKX"  # the last three are mixed or unstated


def _is_multileg(message: FixMessage) -> bool:
    return (
        message[Tag.MSG_TYPE] in ("AB", "AC")
        or message.get(Tag.MULTI_LEG_REPORTING_TYPE) in ("2", "3")
        or message.get(Tag.SECURITY_TYPE) == "MLEG"
        or message.get(Tag.NO_LEGS, "0") != "0"
    )


def option_of(fields: TagValues) -> str | None:
    """Returns the OSI symbol, or None if the fields make no attempt to name an option."""
    values = tuple(map(fields.get, _OPTION_TAGS))
    if sum(map(len, filter(None, values))) > NAME_CHARS_MAX * 2:
        raise BadInputError("instrument", f"its tags may have at most {NAME_CHARS_MAX * 2} characters")
    return _option(values)


@lru_cache(maxsize=1 << 14)
def _option(values: tuple[str | None, ...]) -> str | None:
    fields = TagValues((tag, value) for tag, value in zip(_OPTION_TAGS, values, strict=True) if value)
    if symbol := osi_in(fields.get(Tag.SYMBOL, "")):
        root = root_with_suffix(root_of(symbol), fields.get(Tag.SYMBOL_SFX))
        return osi_in(root + symbol[-TAIL_CHARS:]) or symbol
    if symbol := osi_in(fields.get(Tag.SECURITY_ID, "")):
        return symbol
    if fields.keys().isdisjoint((Tag.STRIKE_PRICE, Tag.PUT_OR_CALL, Tag.MATURITY_MONTH_YEAR)):
        return None
    cfi_code = fields.get(Tag.CFI_CODE, "")
    if cfi_code[:2] in ("OC", "OP"):
        fields.setdefault(Tag.PUT_OR_CALL, cfi_code[1])
    for tag in (Tag.PUT_OR_CALL, Tag.STRIKE_PRICE):
        fields.needed(tag)
    expiry = read_date("maturity", _expiry(fields))
    is_call, strike = fields.meaning(Tag.PUT_OR_CALL, _IS_CALL), fields.price(Tag.STRIKE_PRICE)
    root = root_with_suffix(fields.needed(Tag.SYMBOL), fields.get(Tag.SYMBOL_SFX))
    return osi_symbol(root, expiry, bool(is_call), strike or 0)


def _expiry(fields: TagValues) -> str:
    if Tag.MATURITY_DATE in fields:
        return fields[Tag.MATURITY_DATE]
    month = fields.needed(Tag.MATURITY_MONTH_YEAR)
    if len(month) != len("YYYYMM"):
        return month
    if Tag.MATURITY_DAY not in fields:
        cure = f"it needs {Tag.MATURITY_DAY.spelt} or {Tag.MATURITY_DATE.spelt}"
        raise BadInputError(Tag.MATURITY_MONTH_YEAR.spelt, f"{shown(month)} has no day; {cure}")
    return month + fields[Tag.MATURITY_DAY].zfill(2)


def size_by_legs(order: FixMessage) -> int | None:
    """Returns the most strategies that the legs' own quantities make, for an order with no OrderQty."""
    legs = order.group(_LEG_TAGS)
    return math.gcd(*(_leg_quantity(leg) // (leg.whole(Tag.LEG_RATIO_QTY) or 1) for leg in legs)) or None


def _leg_quantity(leg: TagValues) -> int:
    return leg.whole(Tag.LEG_QTY) or leg.whole(Tag.LEG_ORDER_QTY) or 0


def _strategies_in(message: FixMessage, legs: list[TagValues]) -> tuple[int, bool]:
    """Returns the number of strategies that the legs' quantities are for, and whether that is a guess."""
    common = math.gcd(*(_leg_quantity(leg) for leg in legs if Tag.LEG_RATIO_QTY not in leg))
    if not common:
        return 1, False
    stated = [size for tag in (Tag.ORDER_QTY, Tag.LAST_QTY) if (size := message.whole(tag))]
    return next(((size, False) for size in stated if common % size == 0), (common, bool(stated)))


def _strategy_of(message: FixMessage) -> Instrument | None:
    """Names a strategy for its legs, sorted so that their order does not matter. None if it has no legs."""
    names, options, contracts = [], [], 0
    legs = message.group(_LEG_TAGS)
    strategies, is_guess = _strategies_in(message, legs)
    for entry in legs:
        leg = _as_instrument(entry)
        option = None if is_other_security(leg) else option_of(leg)
        ratio = entry.whole(Tag.LEG_RATIO_QTY) or _leg_quantity(entry) // strategies or 1
        sign = "-" if entry.meaning(Tag.LEG_SIDE, SIDES) == "sell" else "+"
        names.append(f"{sign}{ratio}:{option or leg.get(Tag.SYMBOL, '')}")
        if option:
            options.append(option)
            contracts += ratio
    if not options:
        return None
    if (stated := message.whole(Tag.NO_LEGS)) not in (None, len(names)):
        raise BadInputError(Tag.NO_LEGS.spelt, f"is {stated}, but the legs that follow come to {len(names)}")
    name = "/".join(sorted(names))
    if len(name) > NAME_CHARS_MAX:
        name = f"{len(names)}-legs-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:16]}"
    is_complete = all(Tag.LEG_RATIO_QTY in leg for leg in legs)
    return Instrument(name, min(map(root_of, options)), contracts, tuple(options), is_complete, is_guess)
