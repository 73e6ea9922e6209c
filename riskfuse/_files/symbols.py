"""Reads the ways in which brokers and vendors write an option, and gives its unpadded OSI symbol."""

import re
from datetime import date
from typing import Final

from riskfuse._files.times import is_date, read_date
from riskfuse._files.values import Numbers, decimal_mark_of
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import PRICE_DECIMALS
from riskfuse.schemas.fields import shown
from riskfuse.schemas.instruments import TAIL_CHARS

_STRIKE_UNIT: Final = 10 ** (PRICE_DECIMALS - 3)
_STRIKE_DIGITS: Final = 8

_VENDOR_PREFIX: Final = re.compile(r"[A-Z]{1,6}:|US\.|[-.$^+]", re.ASCII)
_VENDOR_SUFFIX: Final = re.compile(r"(?:(?: US)? (?:EQUITY|INDEX)|\.[A-Z]{1,4})$", re.ASCII)
_SHARE_CLASS: Final = re.compile(r"([A-Z]{1,5})[./ _-]([A-Z]\d?)", re.ASCII)
_ROOT: Final = r"(?P<root>[A-Z0-9]{1,6}?|[A-Z]{1,5}[./ _-][A-Z]\d?)"
_RIGHT: Final = r"(?P<right>CALL|PUT|C|P)"
_STRIKE: Final = r"(?P<strike>[\d.,$]+)"
_EXPIRY: Final = r"(?P<expiry>(?:\d|[A-Z]{3}).{4,30}?\d)"
_TERMS: Final = (rf"{_RIGHT}\s*{_STRIKE}", rf"{_STRIKE}\s*{_RIGHT}")
_OSI_STRIKE: Final = re.compile(r"0\d{7}", re.ASCII)
_PACKED: Final = re.compile(
    rf"{_ROOT}(?P<gap>[ _-]*)(?P<expiry>(?:20)?\d{{6}}|\d\d[A-Z]{{3}}\d\d)(?P<right>[CP])"
    rf"(?P<strike>(?:0|[1-9]\d{{0,7}})(?:\.\d+)?|{_OSI_STRIKE.pattern})",
    re.ASCII,
)
# The country or the multiplier may follow the root, as in `SPY US` and `SPY 100 (Weeklys)`.
_HEAD: Final = rf"{_ROOT}(?:\s+US|\s+100(?:\s+\(\w+\))?)?"
_SPELT_OUT: Final = tuple(
    re.compile(r"\s+".join(parts), re.ASCII)
    for parts in (
        *((_HEAD, _EXPIRY, terms) for terms in _TERMS),
        *((_HEAD, terms, _EXPIRY) for terms in _TERMS),
        (_RIGHT, _ROOT, _EXPIRY, _STRIKE),
    )
)


def osi_symbol(root: str, expiry: date, is_call: bool, strike: int) -> str:
    """Builds an unpadded OSI symbol. `strike` is in the units of a price."""
    thousandths, rest = divmod(strike, _STRIKE_UNIT)
    if rest or not 0 < thousandths < 10**_STRIKE_DIGITS:
        cause = "a strike must be from 0.001 to 99,999.999, in thousandths"
        raise BadInputError("instrument", f"{cause}; if it is not in dollars, give --scale strike=FACTOR")
    symbol = fields.unpadded(f"{osi_root(root)}{expiry:%y%m%d}{'C' if is_call else 'P'}{thousandths:08d}")
    if symbol is None:
        raise BadInputError("instrument", f"a root must be 1 to 6 letters or digits, not {shown(root)}")
    return symbol


def osi_in(text: str) -> str | None:
    """Reads an OSI symbol in any case and padding, with a vendor's prefix or a share class in its root."""
    text = text.strip().upper()
    return fields.unpadded(osi_root(text[:-TAIL_CHARS].rstrip(" _-")) + text[-TAIL_CHARS:])


def read_option(text: str, numbers: Numbers, date_order: str | None) -> str:
    """Turns `O:SPY260116C00600000` or `SPY 16JAN26 600 C` into an OSI symbol. Other text is unchanged."""
    bare = _VENDOR_SUFFIX.sub("", " ".join(text.upper().split()))
    if symbol := osi_in(bare):
        return symbol
    bare = _unprefixed(bare)
    if parts := _PACKED.fullmatch(bare):
        if "strike" not in numbers.scales and _may_be_thousandths(text, parts["strike"]):
            cause = f"the strike of {shown(text)} may be in dollars or in thousandths"
            raise BadInputError("instrument", f"{cause}; give --scale strike=1 or strike=0.001")
        expiry = parts["expiry"]
        if parts["gap"] == "_" and len(expiry) == len("MMDDYY"):  # TD Ameritrade's has the month first
            expiry = f"{expiry[:2]}-{expiry[2:4]}-{expiry[4:]}"
        return _symbol(parts, expiry, Numbers(".", scales=numbers.scales), date_order)
    if " " not in bare:  # the parts may be joined by another mark
        bare = bare.replace("_" if "_" in bare else "-", " ")
    for pattern in _SPELT_OUT:
        if (parts := pattern.fullmatch(bare)) and is_date(parts["expiry"]):
            # A symbol may keep its own decimal mark in a file whose numbers have the other.
            mark = decimal_mark_of([parts["strike"]]) or numbers.mark
            return _symbol(parts, parts["expiry"], numbers._replace(mark=mark), date_order)
    return text  # it may be the id of a strategy


def _may_be_thousandths(text: str, strike: str) -> bool:
    """Brokers that start a symbol with a point or a dash write dollars, and those with `US.` thousandths."""
    if not strike.isdigit() or _OSI_STRIKE.fullmatch(strike):
        return False
    return text.upper().startswith("US.") or (len(strike) > 4 and text[0] not in ".-")


def _symbol(parts: re.Match[str], expiry: str, numbers: Numbers, date_order: str | None) -> str:
    try:
        day, strike = read_date("expiry", expiry, date_order), numbers.price("strike", parts["strike"])
    except BadInputError as error:
        raise BadInputError("instrument", str(error)) from None
    if "strike" not in numbers.scales and _OSI_STRIKE.fullmatch(parts["strike"]):
        strike //= 1_000
    return osi_symbol(parts["root"], day, parts["right"][0] == "C", strike)


def _unprefixed(text: str) -> str:
    prefix = _VENDOR_PREFIX.match(text)
    return text[prefix.end() :] if prefix else text


def osi_root(root: str) -> str:
    """OSI writes a share class with no mark before it, so BRK.B is BRKB."""
    root = _unprefixed(root.upper())
    parts = _SHARE_CLASS.fullmatch(root)
    return parts[1] + parts[2] if parts else root
