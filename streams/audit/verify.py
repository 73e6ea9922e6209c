"""Decides a partition's whole journal again, and compares all that was published with the result."""

from collections.abc import Callable, Iterator

from riskfuse.schemas.events import Record
from riskfuse.streams.audit.history import History
from riskfuse.streams.audit.verify_topics import (
    BlockLists,
    Difference,
    Published,
    StoredSnapshots,
    finding,
    state_differences,
)
from riskfuse.streams.partition.journal import Entry
from riskfuse.streams.partition.outputs import decision_output
from riskfuse.streams.partition.rebuild import Rebuild
from riskfuse.streams.topics import DECISIONS


def verify(log: History, partition: int, step: Callable[[], None] = lambda: None) -> list[Record]:
    """Returns what retention has removed, the first difference if there is one, and last what agreed."""
    check = _Check(log, partition, step)
    try:
        check.run()
    except Difference as difference:
        check.findings.append(difference.record)
    return [*check.removed(), *check.findings, check.totals()]


class _Check:
    def __init__(self, log: History, partition: int, step: Callable[[], None]) -> None:
        self.findings: list[Record] = []
        self._log = log
        self._partition = partition
        self._step = step
        self._rebuild = Rebuild(log, partition)
        self._published = {topic: Published(log, (topic, partition)) for topic in DECISIONS}
        self._snapshots = StoredSnapshots(log, partition)
        self._lists = BlockLists(log, partition)
        self._checkpoints = 0

    def run(self) -> None:
        rebuild = self._rebuild
        rebuild.applies_plain = True
        for record in rebuild.records():
            self._check_caches(at_end=False)
            self._decide(record)
            self._check_checkpoint()
        for published in self._published.values():
            published.expect_end()
        self._check_caches(at_end=True)

    def _decide(self, entries: Iterator[Entry]) -> None:
        machine = self._rebuild.machine
        for entry in entries:
            machine.apply(entry)
            self._step()
            for decision in machine.take_decisions():
                due = decision_output(decision, self._partition)
                self._published[due.topic].expect(decision["id"], due)

    def _check_caches(self, at_end: bool) -> None:
        self._snapshots.check(self._rebuild, at_end)
        self._lists.check(self._rebuild, self._published["commands"], at_end)

    def _check_checkpoint(self) -> None:
        rebuild = self._rebuild
        if rebuild.checkpoint is not None:
            if fields := state_differences(rebuild.checkpoint, rebuild):
                detail = "the checkpoint is not the state that came before it"
                raise Difference(
                    self._log, ("journal", self._partition), rebuild.offset, "changed", detail, fields=fields
                )
            self._checkpoints += 1

    def removed(self) -> Iterator[Record]:
        for topic, published in self._published.items():
            if published.first:
                where = finding("removed", self._log, (topic, self._partition), published.first)
                yield where | {"decisions": published.removed}
        if self._snapshots.first:
            yield finding("removed", self._log, self._snapshots.place, self._snapshots.first)

    def totals(self) -> Record:
        return {
            "type": "partition",
            "partition": self._partition,
            "entries": self._rebuild.machine.applied,
            **{topic: published.matched for topic, published in self._published.items()},
            "snapshots": self._snapshots.matched,
            "checkpoints": self._checkpoints,
            "block_lists": self._lists.matched,
        }
