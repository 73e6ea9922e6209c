"""OSI symbols made from their parts, for files that give the root, expiry, strike and right apart."""

import re
from datetime import date
from typing import Final

from riskfuse.schemas import fields
from riskfuse.schemas.events import PRICE_DECIMALS
from riskfuse.schemas.fields import BadInputError, shown
from riskfuse.schemas.text_numbers import Numbers
from riskfuse.schemas.text_times import read_date

_STRIKE_UNIT: Final = 10 ** (PRICE_DECIMALS - 3)
_RIGHT: Final = "C|P|CALL|PUT"
_SPELT_OUT: Final = re.compile(
    rf"""(?P<root>[A-Z0-9]{{1,6}}) \s+ (?P<expiry>\S{{8,11}}) \s+
         (?: (?P<right>{_RIGHT}) \s* (?P<strike>[\d.,$]+)
           | (?P<strike_first>[\d.,$]+) \s* (?P<right_last>{_RIGHT}) )""",
    re.ASCII | re.VERBOSE,
)


def osi_symbol(root: str, expiry: date, is_call: bool, strike: int) -> str:
    """`strike` is in the units of a price."""
    thousandths, rest = divmod(strike, _STRIKE_UNIT)
    if rest or not 0 < thousandths < 10**8:
        raise BadInputError("instrument", "a strike must be from 0.001 to 99,999.999, in thousandths")
    symbol = fields.unpadded(f"{root.upper()}{expiry:%y%m%d}{'C' if is_call else 'P'}{thousandths:08d}")
    if symbol is None:
        raise BadInputError("instrument", f"a root must be 1 to 6 letters or digits, not {shown(root)}")
    return symbol


def read_option(text: str, numbers: Numbers, date_order: str | None) -> str:
    """The OSI symbol for `spy   260116c00600000` or `SPY 2026-01-16 C 600`. Other text is left alone."""
    if symbol := fields.unpadded(text.upper()):
        return symbol
    parts = _SPELT_OUT.fullmatch(text.upper())
    if parts is None:
        return text
    expiry = read_date("instrument", parts["expiry"], date_order)
    strike = numbers.price("instrument", parts["strike"] or parts["strike_first"])
    return osi_symbol(parts["root"], expiry, (parts["right"] or parts["right_last"])[0] == "C", strike)
