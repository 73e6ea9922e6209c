"""Finds a fill among a count's entries, for a bust.

Busts are rare, but they come in runs. So the index is built by the first, and is dropped again when it has
taken as many new entries as it began with. Without busts a fill costs nothing, and with them constant time.
It is only a cache, and is never saved.
"""

from typing import Final, Generic

from riskfuse.processors.count import E
from riskfuse.processors.window import Window

_ROOM_LEAST: Final = 100


class FillIndex(Generic[E]):
    def __init__(self, entries: Window[E]) -> None:
        self._entries = entries
        self._by_key: dict[str, list[E]] = {}  # some have since left the window
        self._room = 2 * len(entries) + _ROOM_LEAST
        for entry in entries.values():
            self.add(entry)

    def add(self, entry: E) -> bool:
        """Notes an entry that has joined the window. Returns False if the index should now be dropped."""
        self._by_key.setdefault(entry.fill_key(), []).append(entry)
        self._room -= 1
        return self._room > 0

    def find(self, key: str) -> E | None:
        """If an id was used again, this is the newest of its fills."""
        found: E | None = None
        for entry in self._by_key.get(key, []):
            if (
                (found is None or entry.at >= found.at)
                and not entry.is_withdrawn
                and self._entries.has(entry)
            ):
                found = entry
        return found
