"""Decides a partition's whole journal again, and holds all that was published against the result."""

from collections.abc import Callable, Iterator

from riskfuse.schemas.decisions import DecisionId
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import LONG_MAX
from riskfuse.streams.audit.history import History
from riskfuse.streams.audit.verify_topics import (
    BlockLists,
    Difference,
    Published,
    StoredSnapshots,
    finding,
    head_differences,
    is_comparable,
)
from riskfuse.streams.partition.journal import Entry
from riskfuse.streams.partition.outputs import decision_output
from riskfuse.streams.partition.rebuild import Rebuild
from riskfuse.streams.partition.snapshot import digest_of
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import DECISIONS


def verify(log: History, partition: int, step: Callable[[], None] = lambda: None) -> list[Record]:
    """What could not be checked, the first difference if there is one, and last what agreed."""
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
        self._entries = self._checkpoints = 0
        self._stretch: Record | None = None  # of other rules, while within one

    def run(self) -> None:
        rebuild = self._rebuild
        for record in rebuild.records():
            self._check_caches(at_end=False)
            machine, comparable = rebuild.machine, is_comparable(rebuild)
            self._decide(record)
            if rebuild.machine is not machine:
                self._on_checkpoint(machine if comparable else None)
            elif not rebuild.known and self._stretch is None:
                self._stretch = self._journal("not_checked") | {"rules": rebuild.rules}
        if not rebuild.known:
            self._end_stretch(LONG_MAX, LONG_MAX)
        for published in self._published.values():
            published.expect_end()
        self._check_caches(at_end=True)

    def _decide(self, entries: Iterator[Entry]) -> None:
        machine = self._rebuild.machine
        for entry in entries:
            machine.apply(entry)
            self._entries += 1
            self._step()
            for decision in machine.take_decisions():
                due = decision_output(decision, self._partition)
                self._published[due.topic].expect(decision["id"], due)

    def _check_caches(self, at_end: bool) -> None:
        self._snapshots.check(self._rebuild, at_end)
        if is_comparable(self._rebuild):
            self._lists.check(self._rebuild, self._published["commands"], at_end)

    def _on_checkpoint(self, before: StateMachine | None) -> None:
        """`before` is the state that it replaces, if that could be rebuilt."""
        rebuild = self._rebuild
        if before is None:
            self._end_stretch(rebuild.machine.out.events, rebuild.machine.out.seq)
        elif fields := head_differences(rebuild.loaded, {"digest": digest_of(before.save())}):
            place, detail = (
                ("journal", self._partition),
                "the checkpoint is not the state that came before it",
            )
            raise Difference(self._log, place, rebuild.offset, "changed", detail, fields=fields)
        else:
            self._checkpoints += 1

    def _end_stretch(self, events: int, seq: int) -> None:
        def is_past(name: DecisionId) -> bool:
            if name.event is None:
                return events == LONG_MAX or name.place <= self._rebuild.remarks
            return name.event <= events

        if self._stretch is not None:
            passed = sum(published.pass_over(is_past) for published in self._published.values())
            self._lists.pass_over(seq)
            self.findings.append(self._stretch | {"end": self._rebuild.offset, "decisions": passed})
            self._stretch = None

    def _journal(self, kind: str) -> Record:
        return finding(kind, self._log, ("journal", self._partition), self._rebuild.offset)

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
            "entries": self._entries,
            **{topic: published.matched for topic, published in self._published.items()},
            "snapshots": self._snapshots.matched,
            "checkpoints": self._checkpoints,
            "block_lists": self._lists.matched,
        }
