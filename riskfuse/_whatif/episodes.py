"""Cuts one class's steps into episodes, each of which comes out the same when it is played alone.

Most episodes never come near a limit, so a sweep plays them once and not for every cell. A cut is safe where
the last fill has left every window, any block that it caused has been reset, and no later fill is of a quote
or order from before the cut, which that block might have pulled.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

from riskfuse._whatif.floor import Key, key_of
from riskfuse._whatif.thinning import Step
from riskfuse.schemas.events import EndOfDay, Execution, Kill, Order, Quote, SettingsChange


class Episode(NamedTuple):
    steps: list[Step]
    version: int  # of the plan, when it begins


class _Cut(NamedTuple):
    before: int  # the index of a step
    quiet_ns: int  # since the last fill
    fills: int  # before it
    version: int


class Strand:
    def __init__(self, steps: list[Step], divisible: bool = True) -> None:
        self.steps = steps
        self._cuts = _cuts(steps) if divisible and not any(map(_lasts, steps)) else []

    def episodes(self, quiet_ns: int) -> list[Episode]:
        """`quiet_ns` is the longer of the period and the wait for a reset."""
        cuts = [_Cut(0, 0, 0, 0)]
        for cut in self._cuts:
            if cut.quiet_ns >= quiet_ns and cut.fills > cuts[-1].fills:
                cuts.append(cut)
        cuts.append(_Cut(len(self.steps), 0, 0, 0))
        return [Episode(self.steps[cut.before : end.before], cut.version) for cut, end in pairwise(cuts)]


def _lasts(step: Step) -> bool:
    """A kill switch stays on, and a Day eQuote adds to the size of the Standard quotes that follow."""
    event = step.event
    return isinstance(event, Kill) or (isinstance(event, Quote) and event.sides[0].kind == "day")


def _cuts(steps: list[Step]) -> list[_Cut]:
    needed_from = list(accumulate(reversed(_origins(steps)), min))[::-1]
    earliest_ts = list(accumulate((step.event.ts for step in reversed(steps)), min))[::-1]  # some may be late
    cuts, busy_until, fills, version = [], 0, 0, 0
    for index, (_, event, _) in enumerate(steps):
        if needed_from[index] == index:
            cuts.append(_Cut(index, earliest_ts[index] - busy_until, fills, version))
        if isinstance(event, (Execution, EndOfDay)):
            busy_until = max(busy_until, event.ts)
        fills += isinstance(event, Execution)
        version += isinstance(event, SettingsChange)
    return cuts


def _origins(steps: list[Step]) -> list[int]:
    """For each step, the first that it depends on: for a fill, where its quote or order was entered."""
    origins = list(range(len(steps)))
    entered: dict[Key, int] = {}
    traded: set[Key] = set()
    for index, (_, event, _) in enumerate(steps):
        if isinstance(event, Execution):
            origins[index] = entered.get(key := key_of(event), index)
            traded.add(key)
        elif isinstance(event, Order):
            first = entered.get(key_of(event, replaced=True), index)
            entered[key_of(event)] = index if event.action == "new" else first
        elif isinstance(event, Quote) and ((key := key_of(event)) in traded or key not in entered):
            entered[key] = index
            traded.discard(key)
    return origins
