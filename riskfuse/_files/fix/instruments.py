"""Reads the option or strategy that a FIX message is about."""

import hashlib
from functools import lru_cache
from typing import Final, NamedTuple

from riskfuse._files.fix.messages import FixMessage, Tag, TagValues
from riskfuse._files.times import read_date
from riskfuse._files.values import osi_symbol
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import NAME_CHARS_MAX, shown, unpadded
from riskfuse.schemas.instruments import root_of

_AS_LEG: Final = {
    Tag.SYMBOL: Tag.LEG_SYMBOL,
    Tag.SECURITY_ID: Tag.LEG_SECURITY_ID,
    Tag.SECURITY_TYPE: Tag.LEG_SECURITY_TYPE,
    Tag.CFI_CODE: Tag.LEG_CFI_CODE,
    Tag.MATURITY_MONTH_YEAR: Tag.LEG_MATURITY_MONTH_YEAR,
    Tag.MATURITY_DATE: Tag.LEG_MATURITY_DATE,
    Tag.STRIKE_PRICE: Tag.LEG_STRIKE_PRICE,
    Tag.PUT_OR_CALL: Tag.LEG_PUT_OR_CALL,
}
_OPTION_TAGS: Final = (*_AS_LEG, Tag.MATURITY_DAY)
_LEG_TAGS: Final = frozenset((*_AS_LEG.values(), Tag.LEG_RATIO_QTY, Tag.LEG_SIDE))
_IS_CALL: Final = {"0": False, "1": True, "P": False, "C": True}
_LEG_SIGNS: Final = {"1": "+", "2": "-", "5": "-", "6": "-"}


class Instrument(NamedTuple):
    name: str
    klass: str | None = None  # of a strategy
    contracts: int | None = None  # in one of a strategy, if its legs are known


def is_other_security(fields: TagValues) -> bool:
    """Whether the fields name a security that is not an option, such as a stock or a future."""
    if Tag.SECURITY_TYPE in fields:
        return fields[Tag.SECURITY_TYPE] not in ("OPT", "MLEG")
    return fields.get(Tag.CFI_CODE, "O")[0] not in "OMKX"  # the last three are mixed or unstated


def is_multileg(message: FixMessage) -> bool:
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
    for tag in (Tag.SYMBOL, Tag.SECURITY_ID):
        if symbol := unpadded(fields.get(tag, "").strip().upper()):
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
    return osi_symbol(fields.needed(Tag.SYMBOL).strip(), expiry, bool(is_call), strike or 0)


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


def strategy_of(message: FixMessage) -> Instrument | None:
    """Names a strategy for its legs, sorted so that their order does not matter. None if it has no legs."""
    names, roots, contracts = [], [], 0
    for entry in message.group(_LEG_TAGS):
        leg = TagValues((tag, entry[leg_tag]) for tag, leg_tag in _AS_LEG.items() if leg_tag in entry)
        option = None if is_other_security(leg) else option_of(leg)
        ratio = entry.whole(Tag.LEG_RATIO_QTY) or 1
        sign = entry.meaning(Tag.LEG_SIDE, _LEG_SIGNS) or "+"
        names.append(f"{sign}{ratio}:{option or leg.get(Tag.SYMBOL, '')}")
        if option:
            roots.append(root_of(option))
            contracts += ratio
    if not roots:
        return None
    if (stated := message.whole(Tag.NO_LEGS)) not in (None, len(names)):
        raise BadInputError(Tag.NO_LEGS.spelt, f"is {stated}, but the legs that follow come to {len(names)}")
    name = "/".join(sorted(names))
    if len(name) > NAME_CHARS_MAX:
        name = f"{len(names)}-legs-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:16]}"
    return Instrument(name, min(roots), contracts)
