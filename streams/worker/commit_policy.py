"""Decides when a partition commits.

A partition has one transaction at a time, so whatever commits now may delay the next block. A block or a
cancel is committed at once. So is an unblock, except just after a block, because blocks come in bursts.
"""

from enum import Enum, auto
from typing import Final

_LINGER_S: Final = 0.1  # nobody waits for a batch with no decision in it, so let it grow
_NOTICE_LINGER_S: Final = 0.02  # a flood of rejects must not keep a transaction always under way
# With this many records of lag, a transaction for each block would slow the catching up. So the first
# block is committed at once, and those that follow within the linger are committed together.
BEHIND: Final = 2_000
# Linger 1 µs for each record of lag, which is about a fifth of the time that deciding the record takes.
_LINGER_S_PER_RECORD: Final = 1e-6


class Urgency(Enum):
    """The most urgent thing in the open batch."""

    NOTHING = auto()
    INPUT = auto()
    NOTICE = auto()
    UNBLOCK = auto()
    BLOCK = auto()  # or a cancel, or a relay, which may lead to either


class CommitPolicy:
    def __init__(self) -> None:
        self._committed_at = self._blocked_at = float("-inf")

    def is_due(self, urgency: Urgency, lag: int, now: float) -> bool:
        linger_s, keeps_up = max(_LINGER_S, lag * _LINGER_S_PER_RECORD), lag < BEHIND
        is_calm = now >= self._blocked_at + linger_s
        if urgency is Urgency.BLOCK and (keeps_up or is_calm):
            return True
        if keeps_up and is_calm and urgency in (Urgency.UNBLOCK, Urgency.NOTICE):
            linger_s = 0 if urgency is Urgency.UNBLOCK else _NOTICE_LINGER_S
        return urgency is not Urgency.NOTHING and now >= self._committed_at + linger_s

    def note_commit(self, urgency: Urgency, now: float) -> None:
        self._committed_at = now
        if urgency is Urgency.BLOCK:
            self._blocked_at = now
