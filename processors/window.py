"""Sliding windows over event time. They are half open: an entry exactly one period old has left."""

from collections import OrderedDict
from collections.abc import Iterator
from heapq import heappop, heappush
from typing import Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class Window(Generic[V]):
    """Timed entries that leave oldest first.

    An entry in order costs amortised constant time. A late one keeps its own time and waits in a
    heap, so it costs the logarithm of the number of late entries.
    """

    __slots__ = ("_arrivals", "_head", "_in_order", "_late", "end")

    def __init__(self, end: int = 0) -> None:
        self.end = end  # the newest time ever added; the window looks back from here
        self._in_order: list[tuple[int, V] | None] = []
        self._head = 0
        self._late: list[tuple[int, int, V]] = []
        self._arrivals = 0

    def __len__(self) -> int:
        return len(self._in_order) - self._head + len(self._late)

    def has_passed(self, ts: int, period_ns: int) -> bool:
        return ts <= self.end - period_ns

    def add(self, ts: int, value: V) -> None:
        if ts >= self.end:
            self.end = ts
            self._in_order.append((ts, value))
        else:
            self._arrivals += 1
            heappush(self._late, (ts, self._arrivals, value))

    def expire(self, cutoff: int) -> list[V]:
        """Removes and returns the entries at or before `cutoff`."""
        gone: list[V] = []
        entries, head = self._in_order, self._head
        while head < len(entries) and (entry := entries[head]) is not None and entry[0] <= cutoff:
            gone.append(entry[1])
            entries[head] = None
            head += 1
        if head > len(entries) // 2:
            del entries[:head]
            head = 0
        self._head = head
        while self._late and self._late[0][0] <= cutoff:
            gone.append(heappop(self._late)[2])
        return gone

    def due(self, cutoff: int) -> list[V]:
        """What `expire` would remove."""
        found = [value for ts, _, value in self._late if ts <= cutoff]
        for index in range(self._head, len(self._in_order)):
            entry = self._in_order[index]
            if entry is None or entry[0] > cutoff:
                break
            found.append(entry[1])
        return found

    def entries(self) -> list[tuple[int, V]]:
        """Oldest first; equal times in order of arrival."""
        entries = [entry for entry in self._in_order if entry is not None]
        if self._late:
            entries += [(ts, value) for ts, _, value in sorted(self._late)]
            entries.sort(key=lambda entry: entry[0])
        return entries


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
