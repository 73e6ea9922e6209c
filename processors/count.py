"""The sliding count that ARM, the two escalations and RPM share.

A protection says what it counts by subclassing `Counted`, and how that adds up by subclassing `Total`. A
`Count` keeps the total of the window that ends at the newest entry, at a constant cost for each entry.
`late_count` extends it to the earlier windows that a late entry falls in.
"""

from collections.abc import Callable, Iterator
from typing import Any, Generic, Self, TypeVar

from mypy_extensions import mypyc_attr

from riskfuse.processors.rows import VALUES_A_ROW, Row
from riskfuse.processors.window import Frozen, Timed, Window


@mypyc_attr(acyclic=True)
class Counted(Timed):
    """One fill, order or ARM trigger in a count. `at` is its time on the count's clock."""

    __slots__ = ("arrival", "in_total", "is_withdrawn", "mpid")

    def __init__(self, at: int, mpid: str) -> None:
        super().__init__(at)
        self.mpid = mpid
        self.arrival = 0  # it orders the entries of several MPIDs that have the same time
        self.in_total = False
        self.is_withdrawn = False

    def values(self) -> Row:
        """What is saved of it. None of that ever changes, so it may be read on another thread."""
        raise NotImplementedError

    def fill_key(self) -> str:
        """What a bust names it by. It is empty for what no bust can name."""
        return ""


E = TypeVar("E", bound=Counted)


class Correction(Generic[E]):
    """A bust's change to one entry. `new` has the same time as `old`, and is None if the entry is removed."""

    def __init__(self, old: E, new: E | None, at: int) -> None:
        self.old = old
        self.new = new
        self.at = max(at, old.at)  # the bust's time on the count's clock


class Total(Generic[E]):
    """What the entries of one window add up to."""

    def add(self, entry: E, sign: int) -> None:
        """Adds the entry if `sign` is 1, and takes it out again if it is -1."""
        raise NotImplementedError

    def level(self) -> int:
        """The figure that is compared with a threshold. It may be a little too high, but never too low."""
        raise NotImplementedError

    def weight(self, entry: E) -> int:
        """The most that the entry can change the level by."""
        raise NotImplementedError

    def confirms(self, threshold: int, entries: Callable[[], list[E]]) -> bool:
        """Whether a level that has reached the threshold has done so exactly."""
        return True

    def rose(self, old: E, new: E | None, entries: Callable[[], list[E]]) -> bool:
        """Whether this total, which has `new` in it, is higher than it was with `old`."""
        raise NotImplementedError

    def emptied(self) -> Self:
        """A new total of the same kind, with nothing in it."""
        raise NotImplementedError


T = TypeVar("T", bound=Total)  # type: ignore[type-arg]  # a bound cannot name E


class Count(Generic[E, T]):
    def __init__(self, total: T, period_ns: int) -> None:
        self.total = total
        self.period_ns = period_ns
        self.end = 0  # the newest time added since it was last emptied; the window looks back from here
        self._window: Window[E] = Window()

    def add(self, entry: E) -> bool:
        """Counts an entry. Returns False if it came too late to be counted."""
        if entry.at <= self.end - self.period_ns:
            return False
        self._enter(entry)
        self._expire(self.end - self.period_ns)
        return True

    def is_plainly_below(self, entry: E, threshold: int) -> bool:
        """A quick test that the entry just added takes no window to the threshold."""
        return entry.at == self.end and self.total.level() < threshold

    def reaching(self, entry: E, threshold: int) -> tuple[T, list[E]] | None:
        """Returns the total and the entries of a window, if the entry just added took it to the threshold."""
        if self.total.level() >= threshold and self.total.confirms(threshold, self.entries):
            return self.total, self.entries()
        return None

    def find(self, mpid: str, key: str) -> E | None:
        """The fill that a bust names, if it can still bear on a decision. Version 1 has no busts."""
        return None

    def correct(self, correction: Correction[E]) -> None:
        """Changes an entry that `find` has given."""
        raise NotImplementedError

    def raised_to(self, correction: Correction[E], threshold: int) -> tuple[T, list[E]] | None:
        """As `reaching`, for a window that the correction just made has raised."""
        raise NotImplementedError

    def entries(self) -> list[E]:
        """The entries of the newest window."""
        return [entry for entry in self._window.values() if entry.in_total]

    def kept(self) -> list[E]:
        """Every entry that can still bear on a decision."""
        return self.entries()

    def left_at(self, at: int) -> list[E]:
        """The entries that will still be in the newest window at a later time."""
        return [entry for entry in self._window.between(at - self.period_ns, self.end) if entry.in_total]

    def newest(self) -> int:
        """The time of the newest entry that still bears on anything."""
        return self.end

    def withdraw(self, entry: E) -> None:
        entry.is_withdrawn = True
        self._leave(entry)

    def empty(self) -> None:
        self.total, self._window, self.end = self.total.emptied(), Window(), 0

    def start_from(self, at: int) -> None:
        """Notes a request after which earlier entries do not count. Version 1 leaves that to the caller."""

    def configure(self, period_ns: int, lateness_ns: int, at: int) -> None:
        if period_ns > self.period_ns:  # entries that had left the window stay gone
            self._expire(at - self.period_ns)
        self.period_ns = period_ns

    def frozen(self) -> "FrozenCount":
        """Takes the entries that are `kept`, and all else that must be saved."""
        return FrozenCount(self.end, [Frozen(self.kept())])

    def restore(self, entry: E) -> None:
        """Loads a saved entry. `finish_loading` follows the last."""
        self._enter(entry)

    def finish_loading(self, end: int, marks: Row) -> None:
        self.end = end

    def _enter(self, entry: E) -> None:
        self.end = max(self.end, entry.at)
        self._window.add(entry)
        self._join(entry)

    def _join(self, entry: E) -> None:
        entry.in_total = True
        self.total.add(entry, 1)

    def _leave(self, entry: E) -> None:
        if entry.in_total:
            entry.in_total = False
            self.total.add(entry, -1)

    def _expire(self, cutoff: int) -> None:
        while (entry := self._window.pop_expired(cutoff)) is not None:
            self._leave(entry)


@mypyc_attr(acyclic=True)
class FrozenCount:
    """A count as it was, to be saved on another thread."""

    def __init__(self, end: int, parts: list[Frozen[Any]]) -> None:
        self.end = end
        self.parts = parts

    def runs(self) -> Iterator[list[Row]]:
        """Yields the entries' values, a row's worth at a time."""
        for part in self.parts:
            for entries in part.runs(VALUES_A_ROW):
                yield [entry.values() for entry in entries]

    def marks(self) -> Row:
        """What must be saved besides the entries and `end`."""
        return []
