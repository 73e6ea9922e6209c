"""Decides a partition's journal again, and compares all that was published with the result."""

from collections.abc import Callable, Iterator, Sequence

from riskfuse.schemas.decisions import Decision
from riskfuse.schemas.events import Record
from riskfuse.streams.audit.days import days_within
from riskfuse.streams.audit.history import History
from riskfuse.streams.audit.ranges import Bound, partitions_within
from riskfuse.streams.audit.verify_topics import (
    BlockLists,
    Difference,
    Published,
    StoredSnapshots,
    finding,
    state_differences,
)
from riskfuse.streams.partition.checkpoints import first_offset
from riskfuse.streams.partition.journal import Entry
from riskfuse.streams.partition.outputs import decision_output
from riskfuse.streams.partition.rebuild import Rebuild
from riskfuse.streams.topics import DECISIONS


def verify_range(log: History, start: Bound, end: Bound, step: Callable[[], None]) -> Iterator[Record]:
    """Checks the whole days that hold a range, and yields what `verify` finds in each partition."""
    partitions = partitions_within(log, start, end)
    days = days_within(log, start, end, partitions)
    for partition in partitions:
        *findings, totals = verify(days, partition, step, is_whole=start.of(partition) is None)
        yield from (*findings, totals | {"until_ts": days.until.get(partition)})


def verify(
    log: History, partition: int, step: Callable[[], None] = lambda: None, is_whole: bool = True
) -> list[Record]:
    """Returns what could not be checked, then the first difference if there is one, and last what agreed."""
    check = _Check(log, partition, step)
    try:
        check.run()
    except Difference as difference:
        check.findings.append(difference.record)
    return [*check.removed(is_whole), *check.findings, check.totals()]


class _Check:
    def __init__(self, log: History, partition: int, step: Callable[[], None]) -> None:
        self.findings: list[Record] = []
        self._log = log
        self._partition = partition
        self._step = step
        self._rebuild = rebuild = Rebuild(log, partition)
        rebuild.start_from_beginning()
        self._began, out = rebuild.beginning or {}, rebuild.machine.out
        self._decided_before = out.decided
        ends = self._began.get("ends", {})
        self._published = {t: Published(log, (t, partition), ends.get(t, 0)) for t in DECISIONS}
        self._snapshots = StoredSnapshots(log, partition, ends.get("snapshots", 0), rebuild.offset)
        self._lists = BlockLists(log, partition, out.seq)
        self._checkpoints = 0

    def run(self) -> None:
        rebuild = self._rebuild
        if self._began.get("imported_from"):
            self._expect(rebuild.machine.out.in_force())
        for record in rebuild.records(applies_plain=True):
            self._check_caches(at_end=False)
            self._decide(record)
            self._check_checkpoint()
        for topic, published in self._published.items():
            published.expect_none_below(self._log.settled[topic, self._partition])
        self._check_caches(at_end=True)

    def _decide(self, entries: Iterator[Entry]) -> None:
        machine = self._rebuild.machine
        for entry in entries:
            machine.apply(entry)
            self._step()
            self._expect(machine.take_decisions())

    def _expect(self, decisions: Sequence[Decision]) -> None:
        for decision in decisions:
            due = decision_output(decision, self._partition)
            self._published[due.topic].expect(decision["id"], due)

    def _check_caches(self, at_end: bool) -> None:
        self._snapshots.check(self._rebuild, at_end)
        self._lists.check(self._rebuild, self._published["commands"], at_end)

    def _check_checkpoint(self) -> None:
        rebuild = self._rebuild
        if rebuild.checkpointed is not None:
            if fields := state_differences(rebuild.checkpointed, rebuild):
                raise self._wrong("the checkpoint is not the state that came before it", fields)
            self._checkpoints += 1
        elif rebuild.checkpoints and rebuild.checkpoints[0]["journal_offset"] == rebuild.offset + 1:
            for topic, published in self._published.items():
                published.expect_none_below(end := rebuild.checkpoints[0]["ends"][topic])
                if not published.is_at(end):
                    raise self._wrong(f"the checkpoint does not say where the day ends on {topic}", [])

    def _wrong(self, detail: str, fields: list[Record]) -> Difference:
        place = "journal", self._partition
        return Difference(self._log, place, self._rebuild.offset, "changed", detail, fields=fields)

    def removed(self, is_whole: bool) -> Iterator[Record]:
        """Earlier days are reported only if the whole history was asked for."""
        log, partition = self._log, self._partition
        if is_whole and self._began and not self._began["imported_from"]:
            where = finding("removed", log, ("journal", partition), first_offset(self._began))
            yield where | {"decisions": self._decided_before}
        for topic, published in self._published.items():
            if published.lost:
                yield finding("removed", log, (topic, partition), published.first) | {
                    "decisions": published.removed
                }
        if self._snapshots.lost:
            yield finding("removed", log, self._snapshots.place, self._snapshots.first)

    def totals(self) -> Record:
        rebuild = self._rebuild
        return {
            "type": "partition",
            "partition": self._partition,
            "entries": rebuild.machine.applied - rebuild.snapshot_applied,
            **{topic: published.matched for topic, published in self._published.items()},
            "snapshots": self._snapshots.matched,
            "checkpoints": self._checkpoints,
            "block_lists": self._lists.matched,
            "after_ts": self._began.get("day_ts"),
        }
