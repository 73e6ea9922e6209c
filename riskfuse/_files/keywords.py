"""The fields whose value is one of a few words, and the spellings of those words."""

import re
from collections.abc import Sequence
from typing import Final

from riskfuse._files.columns import FIELDS, type_named
from riskfuse.schemas import validation
from riskfuse.schemas.fields import NAME_CHARS_MAX
from riskfuse.schemas.protections import RESETTABLE
from riskfuse.schemas.settings.tables import ORIGINS

KEYWORDS: Final[dict[str, Sequence[object]]] = {
    "type": tuple(FIELDS),
    "side": validation.SIDES,
    "kind": (*validation.QUOTE_KINDS, *validation.ORDER_KINDS),
    "market": validation.MARKETS,
    "action": (*validation.ORDER_ACTIONS, *validation.CONTROL_ACTIONS),
    "tif": validation.TIFS,
    "via": validation.VIAS,
    "source": validation.SOURCES,
    "protection": RESETTABLE,
    "by": validation.REQUESTERS,
    "contra": ORIGINS,
    "what": validation.KILL_TARGETS,
    "reason": validation.PURGE_REASONS,
    "iso": (True, False),
    "gtc": (True, False),
}

# The marks between words, and what says nothing in `OrderSide.SELL` and `You sold opening transaction`.
_GAPS: Final = re.compile(r"^\w*side\.|^you\b|\btransaction$|[\s_/()-]+")
_POSITION: Final = "(?:open|opening|close|closing)"
_THEN: Final = f"(?:to?)?(?:{_POSITION}|o|c)|long"
# A side may say what it does to the position. `long` or `short` alone is a position, and not a side.
_SIDES: Final = {
    "buy": re.compile(rf"bid|{_POSITION}?(?:buy|bought|bot|b)(?:{_THEN}|(?:to)?cover)?"),
    "sell": re.compile(
        rf"offer|ask|sse?|(?:{_POSITION}|short)?(?:sell|sold|sld|sale|s)(?:{_THEN}|short(?:exempt)?)?"
    ),
}
_FLAGS: Final = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), False),
}


def read_keyword(field: str, value: object) -> object:
    """Returns our spelling of a value. A value that is none of the field's words is left for the checks."""
    if field in ("iso", "gtc"):
        return _FLAGS.get(str(value).lower(), value)
    if not isinstance(value, str):
        return value
    if field == "type":
        return type_named(value) or value
    if field == "side":
        letters = _GAPS.sub("", value[:NAME_CHARS_MAX].lower())
        return next((side for side, pattern in _SIDES.items() if pattern.fullmatch(letters)), value)
    word = value.lower().replace(" ", "_").replace("-", "_")
    return word if word in KEYWORDS[field] else value


def may_hold(field: str, value: object) -> bool:
    """Whether a value could be meant for a field. Only a field with keywords can rule one out."""
    return field not in KEYWORDS or read_keyword(field, value) in KEYWORDS[field]
