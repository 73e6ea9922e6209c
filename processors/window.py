"""Collections that forget by event time. They are half open: an entry exactly one period old has left."""

from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Iterator
from typing import Final, Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")

_NEVER: Final = 2**62 - 1  # the largest number that compiled code holds without an object


class Window(Generic[V]):
    """Values in order of time, and in order of arrival where times are equal. The oldest leave first."""

    __slots__ = ("_head", "_newest", "_oldest", "_times", "_values")

    def __init__(self) -> None:
        self._times: list[int] = []
        self._values: list[V] = []
        self._head = 0  # what lies before it has left, and is deleted in bulk
        # Bounds on the times. With thousands of windows, looking them up would miss the processor's cache.
        self._oldest = _NEVER
        self._newest = 0

    def __len__(self) -> int:
        return len(self._times) - self._head

    def add(self, ts: int, value: V) -> None:
        self._oldest = min(self._oldest, ts)
        if ts >= self._newest:
            self._newest = ts
            self._times.append(ts)
            self._values.append(value)
        else:
            place = self._after(ts)
            self._times.insert(place, ts)
            self._values.insert(place, value)

    def expire(self, cutoff: int) -> list[V]:
        """Removes and returns the values at or before `cutoff`."""
        if cutoff < self._oldest:
            return []
        times, head = self._times, self._head
        while head < len(times) and times[head] <= cutoff:
            head += 1
        gone, self._head = self._values[self._head : head], head
        self._oldest = times[head] if head < len(times) else _NEVER
        if head > len(times) // 2:
            del times[:head], self._values[:head]
            self._head = 0
        return gone

    def between(self, after: int, until: int) -> list[V]:
        return self._values[self._after(after) : self._after(until)]

    def times(self) -> list[int]:
        return self._times[self._head :]

    def values(self) -> list[V]:
        return self._values[self._head :]

    def _after(self, ts: int) -> int:
        return bisect_right(self._times, ts, self._head)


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

    def get(self, key: K, cutoff: int) -> V | None:
        """The value, unless it was stamped at or before `cutoff`."""
        entry = self._entries.get(key)
        return entry[1] if entry is not None and entry[0] > cutoff else None

    def discard(self, key: K) -> None:
        self._entries.pop(key, None)

    def forget(self, cutoff: int) -> None:
        entries = self._entries
        while entries and next(iter(entries.values()))[0] <= cutoff:
            entries.popitem(last=False)

    def items(self) -> Iterator[tuple[K, int, V]]:
        for key, (stamp, value) in self._entries.items():
            yield key, stamp, value
