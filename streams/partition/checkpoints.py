"""Checkpoints: a partition's whole state, written into its journal at the end of each day.

A day can be decided again from the checkpoint before it, so earlier days may leave Kafka. Unlike a snapshot,
a checkpoint is never lost to retention, and it says where the day's decisions begin on their topics.

    ... batch | state part ... state part, checkpoints | batch ...

Each batch names the newest `checkpoints` record, which lists the earlier ones. So finding a day takes the
same few reads however long the journal is.
"""

from collections.abc import Iterator
from typing import Final

from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.streams.errors import StreamError
from riskfuse.streams.log import Log
from riskfuse.streams.partition import snapshot
from riskfuse.streams.partition.outputs import block_list
from riskfuse.streams.partition.snapshot import Snapshot
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import DECISIONS, Output

MARKED_TOPICS: Final = (*DECISIONS, "snapshots")
_LISTED_MAX: Final = 100

Checkpoint = Record
"""As `checkpoints.avsc` describes it. It shares the fields by which a snapshot's head is chosen."""


class NewCheckpoint:
    """A checkpoint of the state as it is now. It may be written later, on any thread."""

    def __init__(self, machine: StateMachine, positions: list[int]) -> None:
        self._captured = snapshot.Capture(machine, positions)
        self._day_ts = max(
            machine.market_ts, machine.request_ts if machine.day_end is None else machine.day_end
        )
        self._seq, self._blocks = machine.out.seq, machine.out.in_force()
        machine.day_end = None

    def block_list(self, partition: int, commands_end: int) -> list[Output]:
        """Gateways start from this once the earlier commands have been archived."""
        return list(block_list(self._blocks, partition, self._seq, commands_end))

    def records(
        self,
        journal_end: int,
        ends: dict[str, int],
        earlier: list[Checkpoint],
        imported_from: str | None = None,
    ) -> tuple[list[bytes], Checkpoint]:
        """Returns the journal's records, and the checkpoint that they make, which lacks its offset."""
        state = self._captured.encode()
        parts = state.parts(journal_end)
        own: Checkpoint = {key: state.head[key] for key in ("applied", "positions", "newest_ts")}
        own |= {"journal_offset": 0, "parts": len(parts), "digest": snapshot.digest_of([state.data])}
        own |= {"day_ts": self._day_ts, "ends": ends, "imported_from": imported_from}
        listed = {"checkpoints": [own, *earlier[: _LISTED_MAX - 1]]}
        return [*parts, wire.encode("checkpoints", listed)], own


def first_offset(checkpoint: Checkpoint) -> int:
    offset: int = checkpoint["journal_offset"] - 1 - checkpoint["parts"]
    return offset


def checkpoints(log: Log, partition: int) -> Iterator[Checkpoint]:
    """Yields the checkpoints that the journal still holds, newest first."""
    place = ("journal", partition)
    first, end = log.bounds(place)
    last = log.last(place, end) if first < end else None
    if last is None:
        return
    schema, record = _decoded(last[1])
    after = last[0] + 1 if schema == "checkpoints" else record.get("checkpoint", 0)
    known = 0  # how many of the next list were also in the one before
    while after > first:
        value = next((value for _, value in log.read(place, after - 1, after)), None)
        schema, record = _decoded(value)
        if schema != "checkpoints":  # reading the journal from an earlier point will show what is wrong
            return
        listed = listed_in(record, after - 1)
        for checkpoint in listed[known:]:
            if first_offset(checkpoint) < first:
                return
            yield checkpoint
        if len(listed) < _LISTED_MAX:
            return
        after, known = listed[-1]["journal_offset"], 1


def listed_in(record: Record, offset: int) -> list[Checkpoint]:
    """Returns what the `checkpoints` record at this offset lists. The first is the one that it ends."""
    return [each | {"journal_offset": each["journal_offset"] or offset + 1} for each in record["checkpoints"]]


def is_beginning(oldest: Checkpoint, log: Log, partition: int) -> bool:
    """Whether the history begins at its oldest checkpoint, because what came before is somewhere else."""
    return oldest["imported_from"] is not None or log.bounds(("journal", partition))[0] > 0


def _decoded(value: bytes | None) -> tuple[str, Record]:
    try:
        return wire.decode(value)
    except BadInputError:
        return "", {}


def read_checkpoint(log: Log, partition: int, checkpoint: Checkpoint) -> Snapshot:
    start = first_offset(checkpoint)
    try:
        found = log.read(("journal", partition), start, start + checkpoint["parts"])
        parts = [snapshot.state_part(value) for _, value in found]
        if not parts or parts[-1]["digest"] != checkpoint["digest"]:
            raise BadInputError("digest", "is not that of the checkpoint that the journal lists here")
        state = snapshot.assemble(parts)
    except BadInputError as error:
        raise StreamError(
            f"the checkpoint at {log.prefix}.journal[{partition}] offset {start} is corrupt ({error}); "
            "only workers may write the journal"
        ) from None
    return Snapshot(state.head | {"journal_offset": checkpoint["journal_offset"]}, state.data)
