"""One running partition: merge, decide, and commit each batch with its journal in one transaction.

The next batch is decided while the last one commits. If a commit fails, the task is thrown away with
all that it holds in memory, and its successor starts from the journal.
"""

import time
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Final

from processors import engine
from schemas.events import Record
from schemas.routes import Routes
from schemas.settings import NS_PER_MS
from streams import outputs, saved
from streams.background import Background
from streams.entries import Entry, encode_batch
from streams.machine import HELD_MAX
from streams.merge import Merge
from streams.restore import Restored
from streams.saved import Saved
from streams.topics import SOURCES
from streams.writer import Output, Writer

_BATCH_ENTRIES_MAX: Final = 20_000
_BATCH_BYTES_MAX: Final = 4 << 20  # with the largest event on top, still one journal record
_STEP_ENTRIES_MAX: Final = 2_000  # before the worker turns to its other partitions
_LINGER_S: Final = 0.1  # nobody waits for a batch with no decision in it, so let it grow
_HEARTBEAT_S: Final = 0.5
_COMMANDS_A_LIST: Final = 1_000  # about the most that a starting gateway reads beyond the block list
_STATE_BYTES_AN_ENTRY: Final = 50  # saving this much state costs about as much as applying one entry


@dataclass
class _Batch:
    entries: list[Entry] = field(default_factory=list)
    size: int = 0
    dead_letters: list[Output] = field(default_factory=list)
    # These are filled in when it is sealed.
    head: Record | None = None
    decisions: list[Record] = field(default_factory=list)
    relays: list[tuple[int, bytes]] = field(default_factory=list)
    granted: list[tuple[bytes, Routes, Routes]] = field(default_factory=list)
    heartbeat: Output | None = None
    blocks: tuple[list[Record], int] | None = None
    snapshot: Saved | None = None

    def is_full(self) -> bool:
        return len(self.entries) >= _BATCH_ENTRIES_MAX or self.size >= _BATCH_BYTES_MAX


class Task:
    def __init__(self, restored: Restored, writer: Writer, thread: Background, snapshot_every: int) -> None:
        self.machine = restored.machine
        self.partition = self.machine.partition
        self.committed = restored.positions
        self.busy = False  # there is more to do at once
        self._writer = writer
        self._thread = thread
        self._batch = _Batch()
        self._committing: Future[list[int]] | None = None
        self._sealed_at = self._heartbeat_at = float("-inf")
        self._sealed_positions = restored.positions
        self._snapshot_every = snapshot_every
        self._snapshot_due = restored.snapshot_applied + snapshot_every
        self._listed_seq = 0
        self.merge = Merge(self._skip_lost(restored))

    def _skip_lost(self, restored: Restored) -> list[int]:
        positions = list(restored.positions)
        for source, (wanted, first) in restored.skipped.items():
            detail = (
                f"{SOURCES[source]} no longer had offset {wanted}; an operator chose to go on from {first}"
            )
            now = time.time_ns() // NS_PER_MS * NS_PER_MS
            self._apply(Entry(source, wanted, b"", now, remark=("input_lost", detail)))
            positions[source] = first
        return positions

    @property
    def is_awaited(self) -> bool:
        """Whether somebody is waiting for what the open batch holds."""
        return bool(self.machine.out.decisions or self.machine.relays or self._batch.is_full())

    def step(self) -> None:
        """Raises what a failed commit raised."""
        self._decide()
        if self._committing is not None and self._committing.done():
            self.committed, self._committing = self._committing.result(), None
        if self._committing is None and self._is_due():
            self._start_commit(final=False)

    def finish(self) -> "Future[list[int]]":
        """Commits what has been decided, and leaves a snapshot for the next owner."""
        return self._start_commit(final=True)

    def _decide(self) -> None:
        batch, machine, self.busy = self._batch, self.machine, False
        if batch.is_full():
            return
        stop_at = machine.applied + _STEP_ENTRIES_MAX
        for entry, message in self.merge.take(internal_only=len(machine.held) >= HELD_MAX):
            self._apply(entry)
            if entry.remark is not None and entry.remark[0] == "unreadable":
                batch.dead_letters.append(outputs.dead_letter(message, entry.remark[1], self.partition))
                batch.size += len(message)
            if machine.applied >= stop_at or batch.is_full():
                self.busy = True
                return

    def _apply(self, entry: Entry) -> None:
        self.machine.apply(entry)
        self._batch.entries.append(entry)
        self._batch.size += len(entry.value)

    def _is_due(self) -> bool:
        now = time.monotonic()
        if self.is_awaited or now >= self._heartbeat_at + _HEARTBEAT_S:
            return True
        return now >= self._sealed_at + _LINGER_S and self.merge.positions() != self._sealed_positions

    def _start_commit(self, final: bool) -> "Future[list[int]]":
        batch, positions, earlier = self._seal(final), self._sealed_positions, self._committing

        def commit() -> list[int]:
            if earlier is not None:
                earlier.result()  # nothing may follow a batch that failed
            self._commit(batch)
            return positions

        self._committing = self._thread.submit(commit)
        return self._committing

    def _seal(self, final: bool) -> _Batch:
        """Takes from the machine all that the commit needs, as the machine goes on meanwhile."""
        batch, self._batch = self._batch, _Batch()
        machine, out, positions = self.machine, self.machine.out, self.merge.positions()
        self._sealed_at = time.monotonic()
        if batch.entries or positions != self._sealed_positions:
            batch.head = saved.head_of(machine, engine.RULES_VERSION, positions) | {"decided": out.decided}
        self._sealed_positions = positions
        batch.relays, batch.granted = machine.relays, machine.granted
        batch.decisions = machine.take_decisions()
        if self._sealed_at >= self._heartbeat_at + _HEARTBEAT_S:
            batch.heartbeat, self._heartbeat_at = (
                outputs.heartbeat(machine, self.merge.lag()),
                self._sealed_at,
            )
        if out.seq - self._listed_seq >= max(_COMMANDS_A_LIST, len(out.issued)):
            batch.blocks, self._listed_seq = (
                ([command for _, command in out.issued.values()], out.seq),
                out.seq,
            )
        # Saving stops this thread, so it waits for a batch that holds no command, but not for ever.
        overdue = machine.applied - self._snapshot_due
        if (final and machine.applied) or overdue >= (self._snapshot_every if batch.decisions else 0):
            batch.snapshot = saved.save(machine, engine.RULES_VERSION, positions)
            worth = len(batch.snapshot.data) // _STATE_BYTES_AN_ENTRY
            self._snapshot_due = machine.applied + max(self._snapshot_every, worth)
        return batch

    def _commit(self, batch: _Batch) -> None:
        """The batch itself; then the caches, which need the offsets that the batch was given."""
        writer, partition = self._writer, self.partition
        if batch.head is not None or batch.heartbeat is not None:
            writer.commit(self._outputs(batch))
        if batch.blocks is not None:
            commands, seq = batch.blocks
            writer.commit(outputs.block_list(commands, partition, seq, writer.ends["commands"]))
        if batch.snapshot is not None:
            parts = batch.snapshot.parts(writer.ends["journal"])
            writer.commit(Output("snapshots", partition, part) for part in parts)

    def _outputs(self, batch: _Batch) -> Iterator[Output]:
        yield from (outputs.decision_output(decision, self.partition) for decision in batch.decisions)
        yield from (Output("internal", partition, relay) for partition, relay in batch.relays)
        for change in batch.granted:
            yield from outputs.settings_outputs(*change)
        yield from batch.dead_letters
        if batch.head is not None:
            yield Output("journal", self.partition, encode_batch(batch.head, batch.entries))
        if batch.heartbeat is not None:
            yield batch.heartbeat
