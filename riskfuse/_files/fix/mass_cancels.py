"""Turns a mass cancel into a `purge`, if it takes all of a member's interest or all in one class."""

from typing import Final

from riskfuse._files.fix.instruments import root_with_suffix
from riskfuse._files.fix.ledger import Ledger, LedgerEntry, Rank
from riskfuse._files.fix.messages import FixMessage, Tag, TagValues
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event
from riskfuse.schemas.validation import event_from

# For orders and for quotes, the type that cancels everything, and the type that cancels one underlying's.
_TYPES: Final = {"orders": ("7", "2"), "quotes": ("4", "3")}
_NARROWING: Final = (Tag.SIDE, Tag.MATURITY_MONTH_YEAR, Tag.MATURITY_DATE, Tag.STRIKE_PRICE, Tag.PUT_OR_CALL)
_NO_SYMBOL: Final = "[N/A]"


def purge_of(entry: LedgerEntry, message: FixMessage, ledger: Ledger, fills: str | None) -> Event:
    answer = ledger.about(entry, "purge", Rank.REPORTED)
    messages = [message, answer.message()] if answer else [message]
    tags = TagValues(pair for each in messages for pair in each.items())  # the answer has the last word
    what = "quotes" if message[Tag.MSG_TYPE] == "Z" else "orders"
    kind = (
        tags.get(Tag.MASS_CANCEL_RESPONSE)
        or tags.get(Tag.MASS_CANCEL_REQUEST_TYPE)
        or tags.get(Tag.QUOTE_CANCEL_TYPE)
    )
    classes = _roots(messages, Tag.UNDERLYING_SYMBOL, Tag.UNDERLYING_SYMBOL_SFX) or _roots(
        messages, Tag.SYMBOL, Tag.SYMBOL_SFX
    )
    is_whole = kind in _TYPES[what] and len(classes) == _TYPES[what].index(kind)
    if not is_whole or any(tag in tags for tag in _NARROWING):
        raise BadInputError(
            "", "it is not for everything or for one underlying, so only its execution reports are read"
        )
    if message.is_from_exchange() and fills in ("quote", "meo"):
        raise BadInputError(
            "", "no log has its request, and --fix-fills says that the reports are not of FIX orders"
        )
    record = {"ts": entry.ts, "reason": "mass_cancel", "what": what, "mpid": entry.mpid}
    return event_from("purge", record | {"class": classes.pop() if classes else None})


def _roots(messages: list[FixMessage], symbol: Tag, suffix: Tag) -> set[str]:
    entries = (entry for message in messages for entry in message.group(frozenset((symbol, suffix))))
    return {
        root_with_suffix(entry[symbol], entry.get(suffix))
        for entry in entries
        if entry.get(symbol, _NO_SYMBOL) != _NO_SYMBOL
    }
