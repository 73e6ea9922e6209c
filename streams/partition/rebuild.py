"""Rebuilds a partition's state from a snapshot and the journal after it.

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
from riskfuse.streams.errors import NEWER_RELEASE, IncompatibleError, StreamError
from riskfuse.streams.log import Log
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
        self.loaded: Record = {}  # the head of the snapshot that `machine` came from
        self.checkpoint: Snapshot | None = None  # the journal record in hand, if it completes one
        self.name = f"{log.prefix}.journal[{partition}]"
        self.applies_plain = False  # it applies plain quotes itself, for a caller that holds no entry back
        self._parts: list[Record] = []
        self._given = 0  # the machine is behind this while the caller holds entries back

    def start_from_snapshot(self, usable: Callable[[Record], bool] = lambda _: True) -> None:
        """Takes the newest sound snapshot that is usable. With none, the start is the journal's."""
        for offset, last_part in snapshot_ends(self.log, self.partition):
            where = f"{self.log.prefix}.snapshots[{self.partition}] offset {offset}"
            if not usable(last_part):
                continue
            try:
                snapshot = read_snapshot(self.log, self.partition, offset, last_part)
            except BadInputError as error:
                _log.warning("skipping the corrupt snapshot at %s: %s", where, error)
                continue
            self._accept(snapshot.head, where)
            self.machine, self.loaded = snapshot.machine(), snapshot.head
            self.rules, self.positions, self._given = (
                self.loaded["rules"],
                self.loaded["positions"],
                self.machine.applied,
            )
            self.offset, self.snapshot_applied = snapshot.head["journal_offset"], self.machine.applied
            return

    def entries(self, end: int | None = None) -> Iterator[Entry]:
        """Yields the entries from here on, for the caller to apply to `self.machine` in order."""
        for record in self.records(end):
            yield from record

    def records(self, end: int | None = None) -> Iterator[Iterator[Entry]]:
        """Yields the same entries by journal record. The caller finishes each before taking the next."""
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
        self.applies_plain = True
        for entry in self.entries(end):
            self.machine.apply(entry)
            if not self.machine.applied % _CHECK_IN_EVERY:
                self.machine.take_decisions()
                check_in()
        self.machine.take_decisions()
        self.applies_plain = False

    def _record(self, value: bytes | None, where: str) -> Iterator[Entry]:
        try:
            yield from self._read(value, where)
        except wire.UnknownSchemaError:
            raise StreamError(f"{where} {NEWER_RELEASE}") from None
        except BadInputError as error:
            raise StreamError(f"{where} is corrupt ({error}); only workers may write the journal") from None

    def _read(self, value: bytes | None, where: str) -> Iterator[Entry]:
        schema, record = wire.decode(value)
        if schema not in ("batch", "state_part"):
            raise BadInputError("value", f"a {schema} record does not belong here")
        self._accept(record, where)
        self.checkpoint = None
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
                self.checkpoint, self._parts = assemble(self._parts), []

    def _batch(self, batch: Record, where: str) -> Iterator[Entry]:
        if (before := batch["applied"] - entry_count(batch)) != self._given:
            raise lost_journal(
                self.name, f"offset {self.offset} follows entry {before}, not entry {self._given}"
            )
        reader = BatchReader(batch)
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
        while self.applies_plain and (self.machine.applied + 1) % _CHECK_IN_EVERY:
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
        f"part of {name} is lost: {detail}. The blocks in force cannot be rebuilt without it. Restore the "
        "topic from a backup and set its retention.ms to -1, or start afresh under a new --prefix"
    )


def changed_count(where: str, was: int, now: int) -> StreamError:
    return IncompatibleError(
        f"the partition count has changed: {where} was written with {was}, and the topics have {now}; "
        + REPARTITION_ADVICE
    )
