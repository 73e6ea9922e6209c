"""A stable sort in bounded memory: sorted runs go to temporary files, and are merged."""

import heapq
import pickle
import struct
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Final, Generic, TypeVar

RUN_BYTES: Final = 16 << 20
RUNS_MAX: Final = 64  # each is an open file

T = TypeVar("T")

_Entry = tuple[int, int, bytes]  # the key, the place in the input, the item
_HEAD: Final = struct.Struct("qqI")
_ENTRY_OVERHEAD_BYTES: Final = 160


class Sorter(Generic[T]):
    """Items are pickled, which also measures them. The files have no name, so only we can write to them."""

    def __init__(self, run_bytes: int = RUN_BYTES) -> None:
        self.count = 0
        self._run_bytes = run_bytes
        self._held: list[_Entry] = []
        self._held_bytes = 0
        self._runs: list[IO[bytes]] = []
        self._last_key = 0  # of the newest run

    def add(self, key: int, item: T) -> None:
        data = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        self._held.append((key, self.count, data))
        self.count += 1
        self._held_bytes += len(data) + _ENTRY_OVERHEAD_BYTES
        if self._held_bytes >= self._run_bytes:
            self._spill()

    def sorted(self) -> Iterator[T]:
        self._held.sort()
        for _, _, data in heapq.merge(self._held, *map(_read, self._runs)):
            yield pickle.loads(data)

    def close(self) -> None:
        while self._runs:
            self._runs.pop().close()

    def _spill(self) -> None:
        self._held.sort()
        try:
            if not self._runs or self._held[0][0] < self._last_key:  # input that is in order makes one run
                self._begin_run()
            _write(self._runs[-1], self._held)
        except OSError as error:
            hint = f"{error.strerror}, while sorting the events; set TMPDIR to a folder with room for them"
            raise OSError(error.errno, hint, tempfile.gettempdir()) from None
        self._last_key = self._held[-1][0]
        self._held, self._held_bytes = [], 0

    def _begin_run(self) -> None:
        if len(self._runs) >= RUNS_MAX:
            merged = _new_file()
            _write(merged, heapq.merge(*map(_read, self._runs)))
            self.close()
            self._runs.append(merged)
        self._runs.append(_new_file())


def _new_file() -> IO[bytes]:
    return tempfile.TemporaryFile(prefix="riskfuse-")


def _write(run: IO[bytes], entries: Iterable[_Entry]) -> None:
    run.writelines(_HEAD.pack(key, place, len(data)) + data for key, place, data in entries)
    run.flush()


def _read(run: IO[bytes]) -> Iterator[_Entry]:
    run.seek(0)
    while head := run.read(_HEAD.size):
        key, place, size = _HEAD.unpack(head)
        yield key, place, run.read(size)
