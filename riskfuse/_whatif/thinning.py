"""Drops the quotes and orders that no settings could make matter. They are nearly all of a real day.

A Standard quote bears on a decision in two ways only. The last before a fill gives that fill its size; if
a block rejects it, the same block has pulled the one before. And with `reset_on_quote`, one that follows a
fill takes it out of the count. An order that never trades matters only to a rate that counts orders.
"""

from collections.abc import Collection
from typing import Final, NamedTuple

from riskfuse.schemas.events import Event, Execution, Order, Quote, QuoteSide, Record
from riskfuse.schemas.settings.model import ARM_PERIOD_MS_MAX, NS_PER_MS

_COUNTED_NS_MAX: Final = ARM_PERIOD_MS_MAX * NS_PER_MS

Side = tuple[str, str, str, str]
"""An MPID, a market, an instrument, and buy or sell."""


class Step(NamedTuple):
    number: int  # its place in the input
    event: Event  # a quote has one side
    cause: Record  # kept only for an event that can trigger


_Seen = tuple[int, int, str, QuoteSide]


class StandardQuotes:
    """Holds the latest of each side until a fill needs it, so its memory follows the book and the fills."""

    def __init__(self) -> None:
        self._latest: dict[Side, _Seen] = {}
        self._filled_at: dict[Side, int] = {}
        self._hit: list[_Seen] = []
        self._after_fills: list[_Seen] = []

    def __len__(self) -> int:
        return len(self._hit) + len(self._after_fills)

    def on_quote(self, number: int, ts: int, mpid: str, quote: QuoteSide, resets_counts: bool) -> None:
        key, seen = (mpid, quote.market, quote.instrument, quote.side), (number, ts, mpid, quote)
        latest = self._latest.get(key)
        if latest is not None and ts < latest[1]:
            self._hit.append(latest)  # the engine will prefer it to this late one
        self._latest[key] = seen
        if quote.size and key in self._filled_at:
            self._after_fills.append(seen)
            # The first is kept for everyone, as a change of settings may yet turn `reset_on_quote` on.
            if not resets_counts or ts > self._filled_at[key] + _COUNTED_NS_MAX:
                del self._filled_at[key]

    def on_fill(self, fill: Execution) -> None:
        key = fill.mpid, fill.market, fill.instrument, fill.side
        self._filled_at[key] = max(fill.ts, self._filled_at.get(key, 0))
        if latest := self._latest.pop(key, None):
            self._hit.append(latest)

    def steps(self, resetting_on_quote: Collection[str]) -> list[Step]:
        kept = {seen[0]: seen for seen in self._after_fills if seen[2] in resetting_on_quote}
        kept.update((seen[0], seen) for seen in self._hit)
        return [Step(number, Quote(ts, None, mpid, [side]), {}) for number, ts, mpid, side in kept.values()]


def without_idle_orders(steps: list[Step], counted: Collection[str] = ()) -> list[Step]:
    """Keeps the orders that lead to a fill, and every FIX order of the `counted` MPIDs."""
    traded: set[tuple[str, str | None]] = set()
    kept = []
    for step in reversed(steps):
        event = step.event
        if isinstance(event, Execution) and event.source == "order":
            traded.add((event.mpid, event.ref))
        elif isinstance(event, Order) and (event.via == "meo" or event.mpid not in counted):
            names = {(event.mpid, event.id), (event.mpid, event.orig_id or event.id)}
            if traded.isdisjoint(names):
                continue
            traded |= names
        kept.append(step)
    return kept[::-1]
