"""When a partition commits.

It has one transaction at a time, so whatever commits now may be in the way of the next block. A block or a
cancel goes at once. So does an unblock, except just after a block, for blocks come in bursts.
"""

from enum import Enum, auto
from typing import Final

_LINGER_S: Final = 0.1  # nobody waits for a batch with no decision in it, so let it grow
_NOTICE_LINGER_S: Final = 0.02  # a flood of rejects must not keep a transaction always under way
# Records. This far behind, a transaction for each block takes the time that catching up needs. So one
# goes at once, and those that follow it closely go together.
_BEHIND: Final = 2_000
# Further behind still, "closely" is about a fifth of the time that the backlog has cost them already.
_LINGER_S_A_RECORD: Final = 1e-6


class Holding(Enum):
    """The most pressing thing in the open batch."""

    NOTHING = auto()
    INPUT = auto()
    NOTICE = auto()
    UNBLOCK = auto()
    BLOCK = auto()  # or a cancel, or a relay, which may lead to either


class Pace:
    def __init__(self) -> None:
        self._committed_at = self._blocked_at = float("-inf")

    def is_due(self, holding: Holding, lag: int, now: float) -> bool:
        linger_s, keeps_up = max(_LINGER_S, lag * _LINGER_S_A_RECORD), lag < _BEHIND
        is_calm = now >= self._blocked_at + linger_s
        if holding is Holding.BLOCK and (keeps_up or is_calm):
            return True
        if keeps_up and is_calm and holding in (Holding.UNBLOCK, Holding.NOTICE):
            linger_s = 0 if holding is Holding.UNBLOCK else _NOTICE_LINGER_S
        return holding is not Holding.NOTHING and now >= self._committed_at + linger_s

    def note_commit(self, holding: Holding, now: float) -> None:
        self._committed_at = now
        if holding is Holding.BLOCK:
            self._blocked_at = now
