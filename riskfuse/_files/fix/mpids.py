"""Finds the MPID of a FIX message. FIX has no tag for it, and venues use different ones."""

from typing import Final

from riskfuse._files.fix.messages import FixMessage, Tag
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown

# A header's tag on the member's messages, and where the same value stands on the exchange's.
_ON_REPORTS: Final = {"49": "56", "50": "57", "115": "128", "116": "129"}
_ON_ORDERS: Final = {theirs: ours for ours, theirs in _ON_REPORTS.items()}
PARTY: Final = "party:"
_USUAL: Final = ("49", "50", "115", f"{PARTY}1")  # 1 is the executing firm
_PARTY_TAGS: Final = frozenset((Tag.PARTY_ID, Tag.PARTY_ROLE))


class OptionNeededError(BadInputError):
    """The log is ambiguous without an option. This concerns the whole log, so --skip-bad cannot help."""


class MpidFinder:
    def __init__(self, place: str | None, default: str | None) -> None:
        self._place, self._default = place, default
        self.is_given = bool(place or default)

    def mpid_of(self, message: FixMessage) -> str:
        if not self.is_given:
            return fields.name("mpid", _only_name(message))
        mpid = (_value_at(message, self._place) if self._place else None) or self._default
        if mpid is None:
            raise BadInputError("mpid", f"the message has nothing at --fix-mpid {self._place}")
        return fields.name("mpid", mpid)


def _value_at(message: FixMessage, place: str) -> str | None:
    if place.startswith(PARTY):
        parties = message.group(_PARTY_TAGS) if Tag.PARTY_ID in message else ()
        role = place.removeprefix(PARTY)
        return next((each.get(Tag.PARTY_ID) for each in parties if each.get(Tag.PARTY_ROLE) == role), None)
    if "/" in place:
        return message.get(place.split("/")[message.is_from_exchange()])
    if not message.is_from_exchange():
        return message.get(_ON_ORDERS.get(place, place))
    # Some drop copies name the member as the one on whose behalf they send.
    echoed = message.get(place) if place in ("115", "116") else None
    return message.get(_ON_REPORTS.get(place, place)) or echoed


def _only_name(message: FixMessage) -> str:
    names = {place: name for place in _USUAL if (name := _value_at(message, place))}
    if len(set(names.values())) == 1:
        return next(iter(names.values()))
    seen = _ON_REPORTS if message.is_from_exchange() else {}  # the tags that the user sees on this line
    choices = " or ".join(f"--fix-mpid {seen.get(at, at)} for {shown(name)}" for at, name in names.items())
    cause = f"the member has several names; give {choices}" if names else "not named; give --fix-mpid TAG"
    raise OptionNeededError("mpid", f"{cause}, or --default mpid=NAME")
