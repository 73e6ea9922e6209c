"""Rebuilds a partition's state from a snapshot or a checkpoint, and the journal after it.

Restore, replay, verify and status all go through here. Each batch is decided again under the
rules version that the journal records for it.
"""

import logging
from collections.abc import Callable, Iterator
from typing import Final

from riskfuse.processors.versions import VERSIONS
from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import LONG_MAX
from riskfuse.schemas.text import format_ts
from riskfuse.streams.errors import NEWER_RELEASE, IncompatibleError, StreamError
from riskfuse.streams.log import Log
from riskfuse.streams.partition.checkpoints import (
    Checkpoint,
    checkpoints,
    is_beginning,
    listed_in,
    read_checkpoint,
)
from riskfuse.streams.partition.journal import BatchReader, Entry, entry_count
from riskfuse.streams.partition.snapshot import Snapshot, assemble, read_snapshot, snapshot_ends
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import INTERNAL, REPARTITION_ADVICE, SOURCES

_CHECK_IN_EVERY: Final = 1_000

_log = logging.getLogger(__name__)


class Rebuild:
    def __init__(self, log: Log, partition: int) -> None:
        self.log = log
        self.partition = partition
        self.machine = StateMachine(log.prefix, partition, log.partitions, VERSIONS[1])
        self.rules = 1  # of the last record read
        self.positions = [0] * len(SOURCES)
        self.offset = 0  # of the journal record in hand; between records, of the next
        self.snapshot_applied = 0
        self.loaded: Record = {}  # the head of the saved state that `machine` came from
        self.beginning: Checkpoint | None = None  # the checkpoint started from, if no history precedes it
        self.checkpoints: list[Checkpoint] = []  # newest first; after a `checkpoints` record, those it lists
        self.checkpointed: Snapshot | None = None  # the state that the journal record in hand completes
        self.name = f"{log.prefix}.journal[{partition}]"
        self._has_started = False
        self._applies_plain = False
        self._parts: list[Record] = []
        self._given = 0  # the machine is behind this while the caller holds entries back

    def start_from_snapshot(
        self, usable: Callable[[Record], bool] = lambda _: True, *, or_beginning: bool = False
    ) -> None:
        """Takes the newest sound snapshot or checkpoint that is usable, or else the history's beginning.

        It raises if that beginning is a checkpoint which is not usable either, unless `or_beginning` is set.
        """
        self._list_checkpoints()
        later: Checkpoint | None = None
        for checkpoint in self.checkpoints:
            if usable(checkpoint):
                if not self._load_snapshot(usable, checkpoint["journal_offset"], later):
                    self._load_checkpoint(checkpoint)
                return
            later = checkpoint
        if later is None or not is_beginning(later, self.log, self.partition):
            self._load_snapshot(usable, 0, later)
        # By the day's end, or one request that was dated far ahead would hide every later day.
        elif or_beginning or usable(later | {"newest_ts": later["day_ts"]}):
            self._load_checkpoint(later)
        else:
            raise begins_later(self.name, later)

    def start_from_beginning(self) -> None:
        """Starts at the journal's first entry or, after an archive or an import, at its first checkpoint."""
        self._list_checkpoints()
        if self.checkpoints and is_beginning(self.checkpoints[-1], self.log, self.partition):
            self._load_checkpoint(self.checkpoints[-1])

    def _list_checkpoints(self) -> None:
        self._has_started, self.checkpoints = True, list(checkpoints(self.log, self.partition))

    def _load_snapshot(self, usable: Callable[[Record], bool], after: int, before: Checkpoint | None) -> bool:
        """Looks only between a journal offset and a checkpoint. Returns whether it found one to load."""
        end: int = LONG_MAX if before is None else before["ends"]["snapshots"]
        for offset, last_part in snapshot_ends(self.log, self.partition, end):
            if after and last_part["journal_offset"] <= after:
                break
            where = f"{self.log.prefix}.snapshots[{self.partition}] offset {offset}"
            if usable(last_part):
                try:
                    snapshot = read_snapshot(self.log, self.partition, offset, last_part)
                except BadInputError as error:
                    _log.warning("skipping the corrupt snapshot at %s: %s", where, error)
                    continue
                self._load(snapshot, where)
                return True
        return False

    def _load_checkpoint(self, checkpoint: Checkpoint) -> None:
        where = f"{self.name} offset {checkpoint['journal_offset'] - 1}"
        self._load(read_checkpoint(self.log, self.partition, checkpoint), where)
        if checkpoint is self.checkpoints[-1] and is_beginning(checkpoint, self.log, self.partition):
            self.beginning = checkpoint

    def _load(self, state: Snapshot, where: str) -> None:
        self._accept(state.head, where)
        self.machine, self.loaded = state.machine(), state.head
        self.rules, self.positions = state.head["rules"], state.head["positions"]
        self.offset = state.head["journal_offset"]
        self._given = self.snapshot_applied = self.machine.applied

    def entries(self, end: int | None = None, *, applies_plain: bool = False) -> Iterator[Entry]:
        """Yields the entries from here on, for the caller to apply to `self.machine` in order.

        A caller that holds no entry back may set `applies_plain`, and then gets few of the plain quotes.
        """
        for record in self.records(end, applies_plain=applies_plain):
            yield from record

    def records(self, end: int | None = None, *, applies_plain: bool = False) -> Iterator[Iterator[Entry]]:
        """Yields the same entries by journal record. The caller finishes each before taking the next."""
        if not self._has_started:
            self.start_from_beginning()
        self._applies_plain = applies_plain
        place = ("journal", self.partition)
        first, last = self.log.bounds(place)
        # One missing offset may be the commit marker after the snapshot's last batch.
        if first > self.offset + 1 or self.offset > last:
            raise lost_journal(
                self.name, f"it has offsets {first} to {last}, and is needed from {self.offset}"
            )
        for offset, value in self.log.read(place, max(first, self.offset), last if end is None else end):
            self.offset = offset
            yield self._record(value, f"{self.name} offset {offset}")
            self.offset = offset + 1

    def run(self, end: int | None = None, check_in: Callable[[], None] = lambda: None) -> None:
        """Applies every entry, for the state alone."""
        for entry in self.entries(end, applies_plain=True):
            self.machine.apply(entry)
            if not self.machine.applied % _CHECK_IN_EVERY:
                self.machine.take_decisions()
                check_in()
        self.machine.take_decisions()

    def _record(self, value: bytes | None, where: str) -> Iterator[Entry]:
        try:
            yield from self._read(value, where)
        except wire.UnknownSchemaError:
            raise StreamError(f"{where} {NEWER_RELEASE}") from None
        except BadInputError as error:
            raise StreamError(f"{where} is corrupt ({error}); only workers may write the journal") from None

    def _read(self, value: bytes | None, where: str) -> Iterator[Entry]:
        schema, record = wire.decode(value)
        self.checkpointed = None
        if schema == "checkpoints":
            self.checkpoints, self.machine.day_end = listed_in(record, self.offset), None
            return
        if schema not in ("batch", "state_part"):
            raise BadInputError("value", f"a {schema} record does not belong here")
        self._accept(record, where)
        if record["rules"] < self.rules:
            raise BadInputError("rules", f"version {record['rules']} follows version {self.rules}")
        if record["rules"] > self.rules:  # as an entry, because a caller may be holding entries back
            upgrade = Entry(INTERNAL, -1, b"")
            self.rules = upgrade.rules = record["rules"]
            yield upgrade
        if schema == "batch":
            yield from self._batch(record, where)
            self.positions = record["positions"]
        else:
            self._parts.append(record)
            if record["part"] == record["parts"]:
                self.checkpointed, self._parts = assemble(self._parts), []

    def _batch(self, batch: Record, where: str) -> Iterator[Entry]:
        if (before := batch["applied"] - entry_count(batch)) != self._given:
            raise lost_journal(
                self.name, f"offset {self.offset} follows entry {before}, not entry {self._given}"
            )
        reader, self.machine.day_end = BatchReader(batch), None
        while (entry := self._next_entry(reader)) is not None:
            yield entry
        self._given = batch["applied"]
        if self.machine.applied == self._given and self.machine.out.decided != batch["decided"]:
            raise StreamError(
                f"{where} had made {batch['decided']} decisions, and this release makes "
                f"{self.machine.out.decided} of the same events; run the release that wrote it"
            )

    def _next_entry(self, reader: BatchReader) -> Entry | None:
        """The caller gets every thousandth entry even if it is plain, and with it a turn for other work."""
        while self._applies_plain and (self.machine.applied + 1) % _CHECK_IN_EVERY:
            quotes = reader.next_plain()
            if quotes is None or not self.machine.apply_plain(quotes):
                break
            reader.skip()
        return reader.next_entry()

    def _accept(self, head: Record, where: str) -> None:
        if head["rules"] > max(VERSIONS):
            raise IncompatibleError(f"{where}, with rules version {head['rules']}, {NEWER_RELEASE}")
        if head["partitions"] != self.log.partitions:
            raise changed_count(where, head["partitions"], self.log.partitions)
        if (head["prefix"], head["partition"]) != (self.log.prefix, self.partition):
            raise StreamError(
                f"{where} belongs to partition {head['partition']} of {head['prefix']}; "
                "a copy of the topics must keep their names and partition numbers"
            )


def lost_journal(name: str, detail: str) -> StreamError:
    return StreamError(
        f"part of {name} is lost: {detail}. The blocks in force cannot be rebuilt without it. Start a new "
        "--prefix from the last export with `riskfuse import`, and keep its journal's retention.ms at -1"
    )


def begins_later(name: str, beginning: Checkpoint) -> StreamError:
    source = beginning["imported_from"]
    cure = (
        "Add the archives of earlier days with --archive, or with --files if you are reading files"
        if source is None
        else f"It was imported from {source}; read that deployment's export with --files"
    )
    return StreamError(f"{name} has no history before {format_ts(beginning['day_ts'])}. {cure}")


def changed_count(where: str, was: int, now: int) -> StreamError:
    return IncompatibleError(
        f"the partition count has changed: {where} was written with {was}, and the topics have {now}; "
        + REPARTITION_ADVICE
    )
