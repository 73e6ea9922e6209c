"""The workload as generated once and kept on disk, so that every contender and run gets the same bytes."""

import hashlib
import marshal
import os
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from statistics import fmean
from typing import Final

from benchmarks import pieces, workload
from benchmarks.processes import BUILD
from benchmarks.workload import Shape, Trigger
from riskfuse.schemas.avro import wire

Address = tuple[str, bytes, int]
"""A topic's short name, the key and the partition."""

Chunk = tuple[list[Address], list[bytes], list[Trigger]]
"""Consecutive records, and the triggers that they are built to cause."""

CHUNK: Final = 10_000
FOLDER: Final = BUILD / "workloads"


def _name(shape: Shape) -> str:
    """Names a recording after all that its bytes depend on, so that a stale one is never used."""
    sources = [Path(str(module.__file__)).read_text() for module in (workload, pieces)]
    headers = [wire.HEADERS[kind] for kind in ("quote", "order", "execution", "reset")]
    return hashlib.sha256(repr((shape, sources, headers, sys.version_info[:2])).encode()).hexdigest()[:16]


def recorded(shape: Shape, count: int, folder: Path = FOLDER) -> Path:
    """Returns a file with at least `count` records, which it generates if there is none."""
    name, wanted = _name(shape), -(-count // CHUNK)
    found = {int(path.suffix[1:]): path for path in folder.glob(f"{name}.*")}
    if found and max(found) >= wanted:
        return found[max(found)]
    folder.mkdir(parents=True, exist_ok=True)
    unfinished = folder / f"unfinished-{os.getpid()}"
    try:
        with unfinished.open("wb") as file:
            for chunk in islice(_generated(shape), wanted):
                data = marshal.dumps(chunk)
                file.write(len(data).to_bytes(4) + data)
        path = unfinished.replace(folder / f"{name}.{wanted}")
    finally:
        unfinished.unlink(missing_ok=True)
    for shorter in found.values():
        shorter.unlink()
    return path


def _generated(shape: Shape) -> Iterator[Chunk]:
    triggers: list[Trigger] = []
    shared: dict[Address, Address] = {}
    records = workload.records(shape, None, triggers.append)
    while True:
        sent = list(islice(records, CHUNK))
        yield [shared.setdefault(s[:3], s[:3]) for s in sent], [s[3] for s in sent], triggers[:]
        triggers.clear()


def chunks(shape: Shape, count: int, folder: Path = FOLDER) -> Iterator[Chunk]:
    """Yields the first `count` records, rounded up to a whole chunk."""
    with recorded(shape, count, folder).open("rb") as file:
        for _ in range(0, count, CHUNK):
            yield marshal.loads(file.read(int.from_bytes(file.read(4))))


class Recording:
    """The start of a workload, in memory."""

    def __init__(self, shape: Shape, folder: Path = FOLDER) -> None:
        self.shape = shape
        self.addresses: list[Address] = []
        self.values: list[bytes] = []
        self.triggers: list[Trigger] = []
        self._folder = folder

    def extend_to(self, count: int) -> None:
        if count <= len(self.values):
            return
        every = chunks(self.shape, count, self._folder)
        for addresses, values, triggers in islice(every, len(self.values) // CHUNK, None):
            self.addresses += addresses
            self.values += values
            self.triggers += triggers

    def triggers_in(self, indexes: range) -> list[Trigger]:
        return [trigger for trigger in self.triggers if self.shape.index_of(trigger[2]) in indexes]

    def sides_a_record(self, indexes: range) -> float:
        """Estimates the mean number of quote sides in a record of any kind, from a sample of the records."""
        sample = indexes[:: len(indexes) // 10_000 + 1]
        return fmean(len(wire.decode(self.values[index])[1].get("sides", ())) for index in sample)
