"""ARM blocks that lift themselves after a set time, as on Deribit and Bybit.

The engine has no clock. Whoever drives it asks which timer is due and applies a *tick* for it. A worker
writes that tick to the journal, so a replay lifts the block at the same place.
"""

from typing import NamedTuple

from riskfuse.schemas.events import Record


class Timer(NamedTuple):
    due: int
    trigger_id: str
    mpid: str
    cause: Record  # the fill that triggered, which is also the cause of the unblock
