"""Reads decision ids, which `processors.outbox` makes."""

import re
from typing import Final, NamedTuple

_ID: Final = re.compile(r"(\d{1,9})-(?:(\d{1,19})-|x)(\d{1,19})", re.ASCII)


class DecisionId(NamedTuple):
    partition: int
    event: int | None  # None for an alert between events, of which each journal remark gives one
    place: int  # among the event's decisions, or among those alerts

    def follows(self, other: "DecisionId") -> bool:
        """False also where it cannot be told: an alert between events has no place among the rest."""
        if (self.event is None) != (other.event is None):
            return False
        return (self.event or 0, self.place) > (other.event or 0, other.place)


def read_id(text: str) -> DecisionId | None:
    match = _ID.fullmatch(text)
    return match and DecisionId(int(match[1]), int(match[2]) if match[2] else None, int(match[3]))
