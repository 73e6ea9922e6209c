"""Holds the events of all the files until every row has been checked, and gives them back in order of time.

Most files are in order already, or nearly so. An event that is no earlier than the last of its file joins
that file's run, which needs no sorting. The run is pickled in small batches, while they are still in the
processor's cache. Only the other events go through the `Sorter`.
"""

import heapq
import pickle
import tempfile
from collections.abc import Iterator
from itertools import chain
from typing import Any, Final, final

from riskfuse._files.packed import FILE, TS, Packed
from riskfuse._files.sorting import RUNS_MAX, Sorter, no_room

BATCH_WEIGHT: Final = 400
MEMORY_BYTES: Final = 4 << 20  # beyond this, the runs move to a temporary file


@final
class _Run:
    def __init__(self) -> None:
        self.last_ts = 0
        self.batch: list[Packed] = []
        self.weight = 0
        self.offsets: list[int] = []  # of the earlier batches


@final
class EventStore:
    def __init__(
        self, files: int, batch_weight: int = BATCH_WEIGHT, memory_bytes: int = MEMORY_BYTES
    ) -> None:
        self.count = 0
        self._files, self._batch_weight = files, batch_weight
        self._runs = [_Run() for _ in range(min(files, RUNS_MAX))]  # a merge holds a batch of each
        self._others: Sorter[Packed] = Sorter()
        # Pickle is safe here, as the file has no name and nobody else can write it.
        self._spool: Any = tempfile.SpooledTemporaryFile(memory_bytes, prefix="riskfuse-")  # noqa: SIM115

    def add(self, row: Packed, weight: int = 1) -> None:
        """Adds an event. `weight` is the memory that it takes, as a multiple of a usual event's."""
        self.count += 1
        index: int = row[FILE]
        ts: int = row[TS]
        if index >= len(self._runs) or ts < self._runs[index].last_ts:
            self._others.add(self._key(row), row, weight)
            return
        run = self._runs[index]
        run.last_ts = ts
        run.batch.append(row)
        run.weight += weight
        if run.weight >= self._batch_weight:
            try:
                run.offsets.append(self._spool.tell())
                self._spool.write(pickle.dumps(run.batch, pickle.HIGHEST_PROTOCOL))
                self._spool.flush()
            except OSError as error:
                raise no_room(error) from None
            run.batch, run.weight = [], 0

    def sorted(self) -> Iterator[Packed]:
        """Ties go by file. In one file, an event of the run came before every other event of its time."""
        sources: list[Iterator[Packed]] = [chain.from_iterable(self._batches(run)) for run in self._runs]
        if self._others.count:
            sources.append(self._others.sorted())
        return sources[0] if len(sources) == 1 else iter(heapq.merge(*sources, key=self._key))

    def close(self) -> None:
        self._others.close()
        self._spool.close()

    def _key(self, row: Packed) -> int:
        ts: int = row[TS]
        index: int = row[FILE]
        return ts * self._files + index

    def _batches(self, run: _Run) -> Iterator[list[Packed]]:
        for offset in run.offsets:
            self._spool.seek(offset)
            yield pickle.load(self._spool)
        yield run.batch
