"""Busts and corrections of fills. No source says how they affect the counts, so all of this is a choice.

A bust removes or corrects its fill in every count that still holds it. If that raises a count, the limit is
tested. It changes nothing else: no block is lifted, no trigger withdrawn and no quote restored.

This module has what a bust does to a fill, and one flow's memory of its recent busts.
"""

from collections.abc import Iterator
from typing import Final

from riskfuse.processors.rows import Row, unknown_row
from riskfuse.processors.seen_fills import SeenFills, fill_key
from riskfuse.processors.window import Recent
from riskfuse.schemas.events import Bust, Execution
from riskfuse.schemas.settings.model import Settings

REMEMBERED_MAX: Final = 100_000  # in a flow that has no fills, the resend window stands still


class Terms:
    """What a bust makes of its fill. A `qty` of 0 removes it, and None keeps what the fill had."""

    def __init__(self, qty: int, price: int | None, contracts: int | None) -> None:
        self.qty = qty
        self.price = price
        self.contracts = contracts

    def contracts_of(self, contracts: int, qty: int) -> int:
        """The corrected contracts of a fill that had these. Unless given, they are scaled and rounded up."""
        return self.contracts or -(-contracts * self.qty // qty)


def terms_of(bust: Bust) -> Terms:
    if bust.qty is None:
        return Terms(0, None, None)
    return Terms(bust.qty, bust.price, bust.contracts if bust.market == "complex" else None)


def fill_named(bust: Bust) -> str:
    return fill_key(bust.id, bust.instrument, bust.side)


def class_of(bust: Bust, settings: Settings) -> str | None:
    return bust.klass or (settings.class_of(bust.instrument) if bust.market == "simple" else None)


class RecentBusts:
    """Each is kept for the resend window, from its own time or from the newest fill's if that is later."""

    def __init__(self, fills: SeenFills) -> None:
        self._fills = fills
        self._seen: Recent[str, bool] = Recent()
        self._early: Recent[str, Terms] = Recent()  # by the key of the fill that each awaits

    def is_new(self, bust: Bust) -> bool:
        """A resend has the same time and terms. It must not undo a later correction of the same fill."""
        terms = terms_of(bust)
        name = f"{fill_named(bust)}\n{bust.ts} {terms.qty} {terms.price} {terms.contracts}"
        if self._seen.get(name, self._fills.horizon()):
            return False
        self._seen.put(name, self._stamp(bust), True)
        self._seen.keep_newest(REMEMBERED_MAX)
        return True

    def await_fill(self, bust: Bust) -> bool:
        """Keeps a bust that no count has a use for. Returns False if its fill has already come."""
        key, terms = fill_named(bust), terms_of(bust)
        if self._fills.has(key):
            return False
        if (earlier := self._early.get(key, self._fills.horizon())) is not None:
            price = earlier.price if terms.price is None else terms.price
            terms = Terms(terms.qty, price, terms.contracts) if earlier.qty else earlier
        self._early.put(key, self._stamp(bust), terms)
        self._early.keep_newest(REMEMBERED_MAX)
        return True

    def take_for(self, fill: Execution) -> Terms | None:
        """Returns the terms of a bust that came before this fill."""
        if not len(self._early):
            return None
        key = fill_key(fill.id, fill.instrument, fill.side)
        terms = self._early.get(key, self._fills.horizon())
        self._early.discard(key)
        return terms

    def _stamp(self, bust: Bust) -> int:
        return max(self._fills.clock, bust.ts)

    def has_any_after(self, ts: int) -> bool:
        return any(stamp > ts for _, stamp, _ in self._seen.items())

    def forget(self) -> None:
        self._seen.forget(self._fills.horizon())
        self._early.forget(self._fills.horizon())

    def rows(self) -> Iterator[Row]:
        for name, stamp, _ in self._seen.items():
            yield ["bust_seen", name, stamp]
        for key, stamp, terms in self._early.items():
            yield ["bust_early", key, stamp, terms.qty, terms.price, terms.contracts]

    def load(self, row: Row) -> None:
        if row[0] == "bust_seen":
            self._seen.put(row[1], row[2], True)
        elif row[0] == "bust_early":
            self._early.put(row[1], row[2], Terms(row[3], row[4], row[5]))
        else:
            raise unknown_row(row)
