"""How many contracts of a sweep trade before the stop arrives. This is a model, fed with measured times.

A market maker quotes one side of 50 series in a class, as in the workload. A sweeper trades against those
quotes one after another at a steady pace, and takes the workload's mean of 31.5 contracts from each: 60% of
a mean size of 52.5. ARM's 105% is reached at the second fill. The exchange stops the sweep at the moment
that its gateway reads the stop, which is the block or, with holds, whichever of the two comes first.

So 63 contracts trade even if the stop takes no time, and 1,575 if it never comes. Each measured time from
a triggering fill to its stop gives one sweep, and the figure is the mean over them.
"""

from collections.abc import Iterable
from statistics import fmean
from typing import Final

PACES_MS: Final = (0.1, 1.0, 10.0)  # from one fill to the next

_QUOTES: Final = 50
_CONTRACTS_A_FILL: Final = 31.5
_FILLS_TO_TRIGGER: Final = 2

AT_ONCE: Final = _FILLS_TO_TRIGGER * _CONTRACTS_A_FILL
UNSTOPPED: Final = _QUOTES * _CONTRACTS_A_FILL


def contracts_traded(stops_ms: Iterable[float], pace_ms: float) -> float:
    further = (int(min(stop_ms / pace_ms, _QUOTES - _FILLS_TO_TRIGGER)) for stop_ms in stops_ms)
    return AT_ONCE + fmean(further) * _CONTRACTS_A_FILL
