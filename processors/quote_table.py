"""One MPID's Standard quotes in the options of one root, packed into an array of machine words.

It is a hash table with linear probing. Overwriting a quote touches one row and makes no object, and a live
quote takes 35 to 70 bytes. A row is three words: the key, the time, and the two sizes.
"""

from collections.abc import Iterator
from typing import Final, final

from librt.strings import BytesWriter, read_i64_le, write_i64_le
from librt.vecs import vec
from mypy_extensions import i64, mypyc_attr

from riskfuse.processors.rows import bytes_column, bytes_in

ABSENT: Final = -1

_WORDS: Final = 3
_FREE: Final = 0  # in place of a key; no series is 0, as no month is
_SLOTS_LEAST: Final = 8
_NO_WORDS: Final = vec[i64]([_FREE] * (_SLOTS_LEAST * _WORDS))
_QUOTES_A_ROW: Final = 500
_LOW_HALF: Final = 0xFFFFFFFF
# Like a dict's, the hash differs in each process, so that no member can choose series that collide. Nothing
# depends on it but where a row lies: the rows are sorted whenever they are listed.
_SALT_LOW: Final[i64] = hash("low") & 0xFFFFFFFFF | 1
_SALT_HIGH: Final[i64] = hash("high") & 0xFFFFFFFFF | 1


def key_of(series: i64, lane: i64) -> i64:
    return series * 2 + lane


def _hash(key: i64) -> i64:
    """No step overflows 64 bits, so compiled code and plain Python agree."""
    mixed = ((key & 0x3FFFFFF) * _SALT_LOW + (key >> 26) * _SALT_HIGH) >> 5 & 0x7FFFFFFF
    return (mixed ^ mixed >> 15) * 0x9E3779B1 >> 24


@final
@mypyc_attr(acyclic=True)
class QuoteTable:
    """A *place* is the index of a row's first word. It is good until the next `put` or `remove`."""

    def __init__(self, root: i64, klass: str) -> None:
        self.root = root
        self._words = _NO_WORDS
        self._mask: i64 = _SLOTS_LEAST - 1
        self._is_shared = True  # others read the words too, so they are copied before any change
        self.count: i64 = 0
        self.klass = klass

    def clear(self) -> None:
        self._words, self._mask, self._is_shared, self.count = _NO_WORDS, _SLOTS_LEAST - 1, True, 0

    def find(self, key: i64) -> i64:
        place = self._place_for(key)
        return place if self._words[place] == key else ABSENT

    def ts_at(self, place: i64) -> i64:
        return self._words[place + 1]

    def size_at(self, place: i64) -> i64:
        """The size as entered."""
        return self._words[place + 2] >> 32

    def remaining_at(self, place: i64) -> i64:
        return self._words[place + 2] & _LOW_HALF

    def put(self, key: i64, ts: i64, size: i64, remaining: i64) -> bool:
        """Overwrites the quote with this key, or adds one and returns True. Both sizes fit 31 bits."""
        if self._is_shared:
            self._unshare()
        place = self._place_for(key)
        self._words[place + 1] = ts
        self._words[place + 2] = size << 32 | remaining
        if self._words[place] != _FREE:
            return False
        self._words[place] = key
        self.count += 1
        if self.count * 10 > self._mask * 7:
            self._grow()
        return True

    def remove(self, place: i64) -> None:
        """Moves each later row that had been pushed past this one into the gap, so no marker is needed."""
        if self._is_shared:
            self._unshare()
        words, mask, gap = self._words, self._mask, place // _WORDS
        slot = (gap + 1) & mask
        while words[slot * _WORDS] != _FREE:
            if (slot - _hash(words[slot * _WORDS])) & mask >= (slot - gap) & mask:
                _copy_row(words, slot * _WORDS, words, gap * _WORDS)
                gap = slot
            slot = (slot + 1) & mask
        words[gap * _WORDS] = _FREE
        self.count -= 1
        if not self.count:
            self.clear()

    def sorted_keys(self) -> list[int]:
        words = self._words
        return sorted([words[place] for place in range(0, len(words), _WORDS) if words[place] != _FREE])

    def _place_for(self, key: i64) -> i64:
        """Returns the place of the row with this key, or else of the free row where it belongs."""
        slot = _hash(key) & self._mask
        while self._words[slot * _WORDS] != key and self._words[slot * _WORDS] != _FREE:
            slot = (slot + 1) & self._mask
        return slot * _WORDS

    def _grow(self) -> None:
        old = self._words
        self._words, self._mask = vec[i64]([_FREE] * (2 * len(old))), 2 * self._mask + 1
        for place in range(0, len(old), _WORDS):
            if old[place] != _FREE:
                _copy_row(old, place, self._words, self._place_for(old[place]))

    def _unshare(self) -> None:
        self._words, self._is_shared = self._words[:], False

    def frozen(self) -> "QuoteTable":
        """Returns a table that will not change. The two share their words until this one does."""
        copy = QuoteTable(self.root, self.klass)
        copy._words, copy._mask, copy.count, self._is_shared = self._words, self._mask, self.count, True
        return copy

    def columns(self) -> Iterator[str]:
        """The saved form: the rows in order of key, as little-endian words, a few hundred at a time."""
        keys = self.sorted_keys()
        for start in range(0, len(keys), _QUOTES_A_ROW):
            yield self._column(keys[start : start + _QUOTES_A_ROW])

    def _column(self, keys: list[int]) -> str:
        data = BytesWriter()
        for key in keys:
            place = self._place_for(key)
            for index in range(place, place + _WORDS):
                write_i64_le(data, self._words[index])
        return bytes_column(data.getvalue())

    def load(self, column: str) -> None:
        data = bytes_in(column)
        for at in range(0, len(data), 8 * _WORDS):
            sizes = read_i64_le(data, at + 16)
            self.put(read_i64_le(data, at), read_i64_le(data, at + 8), sizes >> 32, sizes & _LOW_HALF)


def _copy_row(source: vec[i64], start: i64, target: vec[i64], place: i64) -> None:
    target[place] = source[start]
    target[place + 1] = source[start + 1]
    target[place + 2] = source[start + 2]


@final
class Tables:
    """One MPID's tables, by root. A dict would need an object for each look-up, and miss the cache more."""

    def __init__(self) -> None:
        self.all: list[QuoteTable] = []
        self._slots: list[QuoteTable | None] = [None]
        self._mask: i64 = 0

    def get(self, root: i64) -> QuoteTable | None:
        slot = _hash(root) & self._mask
        while (table := self._slots[slot]) is not None and table.root != root:
            slot = (slot + 1) & self._mask
        return table

    def is_full(self) -> bool:
        return 2 * len(self.all) >= self._mask

    def add(self, table: QuoteTable) -> None:
        slot = _hash(table.root) & self._mask
        while self._slots[slot] is not None:
            slot = (slot + 1) & self._mask
        self._slots[slot] = table
        self.all.append(table)

    def make_room(self) -> None:
        """Drops the empty tables, and leaves space for at least as many again as are kept."""
        kept = [table for table in self.all if table.count]
        self._mask = (1 << (4 * len(kept) + _SLOTS_LEAST).bit_length()) - 1
        self.all, self._slots = [], [None] * (self._mask + 1)
        for table in kept:
            self.add(table)
