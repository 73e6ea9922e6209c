"""A partition's state as records: a snapshot, or a checkpoint in the journal."""

import hashlib
import io
import zlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

from riskfuse.processors import state
from riskfuse.schemas import wire
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import BadInputError
from riskfuse.streams.machine import PART_BYTES, Machine


def digest_of(lines: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for line in lines:
        digest.update(line)
    return digest.hexdigest()


class Saved(NamedTuple):
    head: Record  # the fields that every part repeats
    data: bytes  # uncompressed

    def parts(self, journal_offset: int) -> list[bytes]:
        packed = zlib.compress(self.data, 1)
        starts = range(0, len(packed), PART_BYTES)
        head = self.head | {
            "journal_offset": journal_offset,
            "digest": digest_of([self.data]),
            "parts": len(starts),
        }
        return [
            wire.encode("state_part", head | {"part": part, "data": packed[start : start + PART_BYTES]})
            for part, start in enumerate(starts, 1)
        ]

    def machine(self) -> Machine:
        machine = Machine(self.head["prefix"], self.head["partition"], self.head["partitions"])
        machine.load(io.BytesIO(self.data))
        return machine


def head_of(machine: Machine, rules: int, positions: list[int]) -> Record:
    """The fields that a batch and a saved state share."""
    where = {"prefix": machine.prefix, "partition": machine.partition, "partitions": machine.partitions}
    return where | {"rules": rules, "applied": machine.applied, "positions": positions}


def capture(machine: Machine, rules: int, positions: list[int]) -> Callable[[], Saved]:
    """Takes the state now. The function returned does the slow part, and may run on any thread."""
    head = head_of(machine, rules, positions) | {"newest_ts": max(machine.market_ts, machine.request_ts)}
    captured = machine.capture()
    # A Python loop, not `join` on the compiled generator, lets the other threads run between lines.
    return lambda: Saved(head, b"".join(line for line in state.lines_of(captured)))


def save(machine: Machine, rules: int, positions: list[int]) -> Saved:
    return capture(machine, rules, positions)()


def assemble(parts: list[Record]) -> Saved:
    """Raises `BadInputError` unless the parts are all there and match their digest."""
    head = {key: value for key, value in parts[-1].items() if key not in ("part", "data")}
    if [part["part"] for part in parts] != list(range(1, len(parts) + 1)) or len(parts) != head["parts"]:
        raise BadInputError("parts", f"{len(parts)} were found of {head['parts']}")
    try:
        data = zlib.decompress(b"".join(part["data"] for part in parts))
    except zlib.error as error:
        raise BadInputError("data", str(error)) from None
    if digest_of([data]) != head["digest"]:
        raise BadInputError("digest", "does not match the data")
    return Saved(head, data)
