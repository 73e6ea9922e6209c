"""Keeps one kind of row compressed and in order, so that a page or a count does not read the other rows.

Each row is also in a sorted list for each of its labels. A count over a span of time is then two bisections,
however long the history is. A filter reads the lists of the labels that pass it, and no others.
"""

import marshal
import zlib
from bisect import bisect_left, bisect_right, insort
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator
from collections.abc import Set as AbstractSet
from dataclasses import dataclass
from functools import cache, lru_cache
from operator import attrgetter
from typing import Any, Final, Literal, NamedTuple, TypeVar, cast

from riskfuse.schemas.events import Record

_UNPACKED_MAX: Final = 2_000  # the newest rows are the ones that are changed and read
_WINDOW_BITS: Final = -11  # a row is small, and a small compressor is quick to set up
_MARSHAL_VERSION: Final = 2  # later ones mark shared objects, so like rows differ more and compress worse
_SCAN_ABOVE: Final = 1 / 8  # of the rows; to gather and sort more takes longer than to test them all

_RANK: Final = attrgetter("rank")
_ORDER: Final = attrgetter("rank", "key")

_T = TypeVar("_T", bound=Hashable)

Facet = Literal["who", "what", "protection"]


@lru_cache(16_384)
def _first(value: Hashable) -> Hashable:
    return value


def shared(value: _T) -> _T:
    """Returns an equal object that was recently kept for something else, if there is one, to save memory."""
    return cast(_T, _first(value))


@dataclass(frozen=True, eq=False, slots=True)
class Who:
    """Whom a row is about. `who` makes each only once, so they are compared by identity."""

    mpid: str | None = None
    moved_to: str | None = None  # the MPID's firm at the time, unless that was its first
    firm: str | None = None
    group: str | None = None
    group_firms: tuple[str, ...] = ()  # its owner at the time, and then its firms
    mpids: tuple[str, ...] = ()  # that a firm's or a group's trigger blocked


who: Final = cache(Who)
UNLISTED: Final = Who()  # for a row that is to be found only by its key

What = tuple[str, ...]
"""The classes that a row is about. It is empty if the row is about them all, or does not say."""


@dataclass(eq=False, slots=True)
class Entry:
    key: str
    rank: int  # rows are in this order; it is `ts` in an index that is by time
    ts: int
    who: Who
    what: What
    protection: str | None
    tags: tuple[Hashable, ...]  # a search finds the ones that are text, which are in lower case
    number: int  # that can be had without unpacking the row: a leak's quantity, or an alert's start
    stored_ms: int  # when the oldest part that it needs was written
    row: Record | bytes

    @property
    def is_listed(self) -> bool:
        return self.who is not UNLISTED

    def labels(self) -> tuple[object, ...]:
        return self.rank, self.ts, self.who, self.what, self.protection, self.tags


class Clause(NamedTuple):
    """A row meets a clause if it has any one of these labels."""

    whos: AbstractSet[Who] = frozenset()
    whats: AbstractSet[What] = frozenset()
    protections: AbstractSet[str | None] = frozenset()
    tags: AbstractSet[Hashable] = frozenset()
    keys: AbstractSet[str] = frozenset()


class Index:
    def __init__(self, by_time: bool = True) -> None:
        self.by_time = by_time
        self.entries: dict[str, Entry] = {}
        self.whos: dict[Who, list[Entry]] = {}
        self.whats: dict[What, list[Entry]] = {}
        self.protections: dict[str | None, list[Entry]] = {}
        self.tags: dict[Hashable, list[Entry]] = {}
        self.words: set[str] = set()  # the tags that are text
        self.listed: list[Entry] = []
        self._unpacked: deque[Entry] = deque()
        self._samples: dict[int, bytes] = {}  # the compressor's dictionary for each shape: its first row

    def get(self, key: str) -> Any:
        entry = self.entries.get(key)
        return entry and self.row_of(entry)

    def row_of(self, entry: Entry) -> Any:
        """Returns the row, which the caller must not change."""
        if not isinstance(entry.row, bytes):
            return entry.row
        unpacker = zlib.decompressobj(_WINDOW_BITS, self._samples[entry.row[0]])
        return marshal.loads(unpacker.decompress(entry.row[1:]))

    def put(self, entry: Entry) -> Entry:
        """Adds a row, or replaces the one that has its key. Returns the entry that is kept."""
        old = self.entries.get(entry.key)
        if old is not None and old.labels() == entry.labels():
            was_packed = isinstance(old.row, bytes)
            old.number, old.stored_ms, old.row = entry.number, entry.stored_ms, entry.row
            if was_packed:
                self._pack_later(old)
            return old
        if old is not None:
            self.remove(old)
        self.entries[entry.key] = entry
        if entry.is_listed:
            for found in (self.listed, *(lists.setdefault(at, []) for lists, at in self._places(entry))):
                if found and found[-1].rank >= entry.rank:
                    insort(found, entry, key=_ORDER)
                else:
                    found.append(entry)
            self.words.update(tag for tag in entry.tags if isinstance(tag, str))
        self._pack_later(entry)
        return entry

    def _pack_later(self, entry: Entry) -> None:
        self._unpacked.append(entry)
        if len(self._unpacked) > _UNPACKED_MAX:
            oldest = self._unpacked.popleft()
            if self.entries.get(oldest.key) is oldest:
                data = marshal.dumps(oldest.row, _MARSHAL_VERSION)
                shape = hash((oldest.protection, *oldest.row)) & 0xFF
                sample = self._samples.setdefault(shape, data)
                packer = zlib.compressobj(6, zlib.DEFLATED, _WINDOW_BITS, 3, zdict=sample)
                oldest.row = bytes([shape]) + packer.compress(data) + packer.flush()

    def _places(self, entry: Entry) -> list[tuple[dict[Any, list[Entry]], object]]:
        facets = (self.whos, entry.who), (self.whats, entry.what), (self.protections, entry.protection)
        return [*facets, *((self.tags, tag) for tag in entry.tags)]

    def remove(self, entry: Entry) -> None:
        del self.entries[entry.key]
        if entry.is_listed:
            del self.listed[bisect_left(self.listed, _ORDER(entry), key=_ORDER)]
            for lists, at in self._places(entry):
                del lists[at][bisect_left(lists[at], _ORDER(entry), key=_ORDER)]
                if not lists[at]:
                    del lists[at]
            self.words.difference_update(tag for tag in entry.tags if tag not in self.tags)

    def select(self, clauses: Iterable[Clause], since: int = 0, until: int | None = None) -> "Selection":
        """Returns the rows that meet every clause, in a span of event time."""
        narrowing = [c for c in clauses if not (self.whos.keys() <= c.whos or self.whats.keys() <= c.whats)]
        found = self.listed
        if narrowing:
            lists = [self._lists_of(clause) for clause in narrowing]
            size, at = min((sum(map(len, each)), at) for at, each in enumerate(lists))
            if size < len(found) * _SCAN_ABOVE:
                found = _union(lists[at])
                del narrowing[at]
        for whos, whats, protections, tags, keys in narrowing:
            found = [
                each
                for each in found
                if each.who in whos
                or (whats and each.what in whats)
                or (protections and each.protection in protections)
                or (keys and each.key in keys)
                or (tags and not tags.isdisjoint(each.tags))
            ]
        if self.by_time:
            return Selection(self, found, since, until)
        if since or until is not None:
            found = [each for each in found if since <= each.ts and (until is None or each.ts <= until)]
        return Selection(self, found)

    def _lists_of(self, clause: Clause) -> list[list[Entry]]:
        """Returns lists, each in order, that together have just the rows that meet a clause."""
        facets: tuple[dict[Any, list[Entry]], ...] = self.whos, self.whats, self.protections, self.tags
        named = [entry for key in clause.keys if (entry := self.entries.get(key)) and entry.is_listed]
        labelled = (lists.get(at) for lists, ats in zip(facets, clause, strict=False) for at in ats)
        return [each for each in (sorted(named, key=_ORDER), *labelled) if each]

    def lists_by(self, facet: Facet) -> dict[Any, list[Entry]]:
        return cast(dict[Any, list[Entry]], getattr(self, f"{facet}s"))


def _within(entries: list[Entry], since: int, until: int | None) -> range:
    start = bisect_left(entries, since, key=_RANK) if since else 0
    return range(start, len(entries) if until is None else bisect_right(entries, until, start, key=_RANK))


def _union(lists: list[list[Entry]]) -> list[Entry]:
    if len(lists) == 1:
        return lists[0]
    return sorted(dict.fromkeys(entry for each in lists for entry in each), key=_ORDER)


class Selection:
    """Rows, the newest first. Take what is needed of it before the index next changes."""

    def __init__(self, index: Index, entries: list[Entry], since: int = 0, until: int | None = None) -> None:
        self._index, self._entries, self._span = index, entries, (since, until)
        within = _within(entries, since, until)
        self._start, self._end = within.start, within.stop

    def __len__(self) -> int:
        return self._end - self._start

    def __getitem__(self, page: slice) -> Iterator[Any]:
        """Chooses the rows at once, and unpacks each when it is asked for."""
        return map(self._index.row_of, [self._entries[at] for at in self._positions()[page]])

    def _positions(self) -> range:
        return range(self._end - 1, self._start - 1, -1)

    def entries(self) -> list[Entry]:
        return self._entries[self._start : self._end]

    def times(self) -> tuple[int, int]:
        """Returns the oldest and the newest row's time. There must be a row."""
        return self._entries[self._start].ts, self._entries[self._end - 1].ts

    def count_within(self, since: int, before: int) -> int:
        start, end = (
            bisect_left(self._entries, ts, self._start, self._end, key=_RANK) for ts in (since, before)
        )
        return end - start

    def split(self, facet: Facet) -> dict[Any, "Selection"]:
        lists = self._index.lists_by(facet)
        if self._entries is not self._index.listed:
            lists, label_of = defaultdict(list), attrgetter(facet)
            for entry in self.entries():
                lists[label_of(entry)].append(entry)
        return {at: part for at, each in lists.items() if (part := Selection(self._index, each, *self._span))}

    def counts(self, facet: Facet) -> dict[Any, int]:
        """Returns the size of each part that `split` gives."""
        if self._entries is not self._index.listed:
            return Counter(map(attrgetter(facet), self.entries()))
        lists = self._index.lists_by(facet)
        if len(self) == len(self._entries):
            return {at: len(each) for at, each in lists.items()}
        return {at: size for at, each in lists.items() if (size := len(_within(each, *self._span)))}
