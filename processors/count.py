"""The sliding count that ARM, the two escalations and RPM share.

A protection says what it counts by subclassing `Counted`, and how that adds up by subclassing `Total`. A
`Count` keeps the total of the window that ends at the newest entry, at a constant cost for each entry.
"""

from collections.abc import Callable
from typing import Generic, Self, TypeVar

from mypy_extensions import mypyc_attr

from riskfuse.processors.window import Window


@mypyc_attr(acyclic=True)
class Counted:
    """One fill, order or ARM trigger in a count."""

    __slots__ = ("at", "in_total", "mpid")

    def __init__(self, at: int, mpid: str) -> None:
        self.at = at  # its time on the count's clock
        self.mpid = mpid
        self.in_total = False


E = TypeVar("E", bound=Counted)


class Total(Generic[E]):
    """What the entries of one window add up to."""

    def add(self, entry: E, sign: int) -> None:
        """Adds the entry if `sign` is 1, and takes it out again if it is -1."""
        raise NotImplementedError

    def level(self) -> int:
        """The figure that is compared with a threshold. It may be a little too high, but never too low."""
        raise NotImplementedError

    def confirms(self, threshold: int, entries: Callable[[], list[E]]) -> bool:
        """Whether a level that has reached the threshold has done so exactly."""
        return True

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
        self.restore(entry)
        self._expire(self.end - self.period_ns)
        return True

    def reaching(self, entry: E, threshold: int) -> tuple[T, list[E]] | None:
        """The total and the entries of the window, if the entry just added has taken it to the threshold."""
        if self.total.level() >= threshold and self.total.confirms(threshold, self.entries):
            return self.total, self.entries()
        return None

    def entries(self) -> list[E]:
        return [entry for entry in self._window.values() if entry.in_total]

    def gone_by(self, at: int) -> list[E]:
        """The entries that will have left the window by a later time."""
        return [entry for entry in self._window.between(-1, at - self.period_ns) if entry.in_total]

    def withdraw(self, entry: E) -> None:
        if entry.in_total:
            entry.in_total = False
            self.total.add(entry, -1)

    def empty(self) -> None:
        self.total, self._window, self.end = self.total.emptied(), Window(), 0

    def change_period(self, period_ns: int, at: int) -> None:
        if period_ns > self.period_ns:  # entries that had left the window stay gone
            self._expire(at - self.period_ns)
        self.period_ns = period_ns

    def restore(self, entry: E) -> None:
        """Puts an entry in with no test, as when saved state is loaded."""
        self.end = max(self.end, entry.at)
        self._window.add(entry.at, entry)
        entry.in_total = True
        self.total.add(entry, 1)

    def _expire(self, cutoff: int) -> None:
        for entry in self._window.expire(cutoff):
            self.withdraw(entry)
