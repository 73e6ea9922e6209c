"""Collections that forget by event time. They are half open: an entry exactly one period old has left."""

from collections import OrderedDict
from collections.abc import Iterator
from typing import Final, Generic, TypeVar

from mypy_extensions import mypyc_attr

NEVER: Final = 2**62 - 1  # the largest number that compiled code holds without an object


@mypyc_attr(acyclic=True)
class Timed:
    __slots__ = ("at",)

    def __init__(self, at: int) -> None:
        self.at = at


K = TypeVar("K")
V = TypeVar("V")
E = TypeVar("E", bound=Timed)


class Frozen(Generic[E]):
    """A window's entries as they were. Another thread may read them while the window goes on."""

    def __init__(self, entries: list[E], start: int = 0) -> None:
        self._entries = entries
        self._start = start
        self._end = len(entries)

    def runs(self, most: int) -> Iterator[list[E]]:
        for start in range(self._start, self._end, most):
            yield self._entries[start : min(start + most, self._end)]


class Window(Generic[E]):
    """Entries in order of time, and in order of arrival where times are equal. The oldest leave first."""

    __slots__ = ("_entries", "_head", "_is_shared", "_newest", "_oldest")

    def __init__(self) -> None:
        self._entries: list[E] = []
        self._head = 0  # what lies before it has left, and is deleted in bulk
        self._is_shared = False  # with a `Frozen`, so the list may only be appended to
        # Bounds on the times. With thousands of windows, looking them up would miss the processor's cache.
        self._oldest = NEVER
        self._newest = 0

    def __len__(self) -> int:
        return len(self._entries) - self._head

    def add(self, entry: E) -> None:
        self._oldest = min(self._oldest, entry.at)
        if entry.at >= self._newest:
            self._newest = entry.at
            self._entries.append(entry)
            return
        if self._is_shared:
            self._compact()
        self._entries.insert(self._after(entry.at), entry)

    def has(self, entry: E) -> bool:
        return entry in self.between(entry.at - 1, entry.at)

    def replace(self, old: E, new: E | None) -> None:
        """Puts an entry of the same time in another's place, or only removes that one."""
        if self._is_shared:
            self._compact()
        place = self._entries.index(old, self._after(old.at - 1))
        if new is None:
            del self._entries[place]
        else:
            self._entries[place] = new

    def pop_expired(self, cutoff: int) -> E | None:
        """Removes and returns the oldest entry, if it is dated at or before `cutoff`."""
        if cutoff < self._oldest or self._head == len(self._entries):
            return None
        entry = self._entries[self._head]
        if entry.at > cutoff:
            return None
        self._head += 1
        self._oldest = self._entries[self._head].at if len(self) else NEVER
        if self._head > len(self._entries) // 2:
            self._compact()
        return entry

    def expire(self, cutoff: int) -> None:
        while self.pop_expired(cutoff) is not None:
            pass

    def between(self, after: int, until: int) -> list[E]:
        return self._entries[self._after(after) : self._after(until)]

    def values(self) -> list[E]:
        return self._entries[self._head :]

    def frozen(self) -> Frozen[E]:
        self._is_shared = True
        return Frozen(self._entries, self._head)

    def _compact(self) -> None:
        self._entries, self._head, self._is_shared = self.values(), 0, False

    def _after(self, at: int) -> int:
        """`bisect_right`, which would call back for each entry's time."""
        low, high = self._head, len(self._entries)
        while low < high:
            middle = (low + high) // 2
            if self._entries[middle].at <= at:
                low = middle + 1
            else:
                high = middle
        return low


class Recent(Generic[K, V]):
    """A map that forgets. Entries are stamped from a clock that never runs backwards."""

    __slots__ = ("_entries",)

    def __init__(self) -> None:
        self._entries: OrderedDict[K, tuple[int, V]] = OrderedDict()

    def __len__(self) -> int:
        return len(self._entries)

    def put(self, key: K, stamp: int, value: V) -> None:
        self._entries[key] = stamp, value
        self._entries.move_to_end(key)

    def update(self, key: K, value: V) -> None:
        """Changes a value, and keeps its stamp."""
        self._entries[key] = self._entries[key][0], value

    def get(self, key: K, cutoff: int) -> V | None:
        """The value, unless it was stamped at or before `cutoff`."""
        entry = self._entries.get(key)
        return entry[1] if entry is not None and entry[0] > cutoff else None

    def discard(self, key: K) -> None:
        if len(self._entries):
            self._entries.pop(key, None)

    def forget(self, cutoff: int) -> None:
        entries = self._entries
        while entries and next(iter(entries.values()))[0] <= cutoff:
            entries.popitem(last=False)

    def keep_newest(self, most: int) -> None:
        while len(self._entries) > most:
            self._entries.popitem(last=False)

    def items(self) -> Iterator[tuple[K, int, V]]:
        for key, (stamp, value) in self._entries.items():
            yield key, stamp, value
