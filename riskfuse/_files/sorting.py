"""A stable sort in bounded memory. Sorted runs are written to temporary files and then merged."""

import heapq
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain
from operator import itemgetter
from typing import IO, Any, Final, Generic, TypeVar

RUN_WEIGHT: Final = 50_000
RUNS_MAX: Final = 64  # each is an open file

T = TypeVar("T")

_Keyed = tuple[Any, ...]  # the key, the weight, the item
_KEY: Final = itemgetter(0)
_ITEM: Final = itemgetter(2)


class Sorter(Generic[T]):
    """Sorts items by key. Pickle is safe here, as the files have no name and nobody else can write them."""

    def __init__(self, run_weight: int = RUN_WEIGHT, runs_max: int = RUNS_MAX) -> None:
        self.count = 0
        self._run_weight, self._runs_max = run_weight, runs_max
        self._held: list[_Keyed] = []
        self._held_weight = 0
        self._runs: list[
            IO[bytes]
        ] = []  # oldest first, as a merge takes equal keys in the order of its inputs
        self._last_key = 0  # of the newest run

    def add(self, key: int, item: T, weight: int = 1) -> None:
        """Adds an item. `weight` is the memory that it takes, as a multiple of a usual item's."""
        self._held.append((key, weight, item))
        self.count += 1
        self._held_weight += weight
        if self._held_weight >= self._run_weight:
            self._spill()

    def sorted(self) -> Iterator[T]:
        self._held.sort(key=_KEY)
        runs = [_read(run) for run in self._runs]
        if self._held_continues_run():
            runs[-1] = chain(runs[-1], self._held)
        else:
            runs.append(iter(self._held))
        return map(_ITEM, _merged(runs))

    def close(self) -> None:
        while self._runs:
            self._runs.pop().close()

    def _held_continues_run(self) -> bool:
        """Input that is in order makes one run, and so needs no merge."""
        return bool(self._runs) and (not self._held or self._held[0][0] >= self._last_key)

    def _spill(self) -> None:
        self._held.sort(key=_KEY)
        try:
            if not self._held_continues_run():
                self._begin_run()
            self._write(self._runs[-1], self._held)
        except OSError as error:
            raise no_room(error) from None
        self._last_key = self._held[-1][0]
        self._held, self._held_weight = [], 0

    def _begin_run(self) -> None:
        if len(self._runs) >= self._runs_max:
            merged = _new_file()
            self._write(merged, _merged([_read(run) for run in self._runs]))
            self.close()
            self._runs.append(merged)
        self._runs.append(_new_file())

    def _write(self, run: IO[bytes], entries: Iterable[_Keyed]) -> None:
        """Writes entries in batches, sized so that a merge, which holds one of each run, stays bounded."""
        batch: list[_Keyed] = []
        weight: int = 0
        for entry in entries:
            batch.append(entry)
            weight += entry[1]
            if weight * self._runs_max >= self._run_weight:
                pickle.dump(batch, run, pickle.HIGHEST_PROTOCOL)
                batch, weight = [], 0
        pickle.dump(batch, run, pickle.HIGHEST_PROTOCOL)
        run.flush()


def no_room(error: OSError) -> OSError:
    hint = f"{error.strerror}, while sorting the events; set TMPDIR to a folder with room for them"
    return OSError(error.errno, hint, tempfile.gettempdir())


def _new_file() -> IO[bytes]:
    return tempfile.TemporaryFile(prefix="riskfuse-")


def _merged(runs: list[Iterator[_Keyed]]) -> Iterable[_Keyed]:
    return runs[0] if len(runs) == 1 else heapq.merge(*runs, key=_KEY)


def _read(run: IO[bytes]) -> Iterator[_Keyed]:
    return chain.from_iterable(_batches(run))


def _batches(run: IO[bytes]) -> Iterator[list[_Keyed]]:
    end = run.tell()
    run.seek(0)
    while run.tell() < end:
        yield pickle.load(run)
