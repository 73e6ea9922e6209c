"""Order across topics, with the fetches and the clock in the test's hands."""

import time

import pytest
from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, Message

from riskfuse.schemas.avro import wire
from riskfuse.streams.partition.journal import Batch
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import AFTER_HEADER, SOURCES
from riskfuse.streams.worker.merge import Merge
from tests.support.days import OPEN
from tests.support.driver import event_of
from tests.support.played import MS, arm_reset, fill


class Partition:
    def __init__(self, monkeypatch):
        self.now_ms = OPEN // MS
        monkeypatch.setattr(time, "time_ns", lambda: self.now_ms * MS)
        self.machine, self.merge = StateMachine("test", 0, 1), Merge([0] * len(SOURCES))

    def receive(self, topic, seq, event, after=None):
        queue = self.merge.queues[SOURCES.index(topic)]
        queue.receive(
            Message(
                offset=queue.fetched,
                value=wire.encode_event(event_of(event | {"source_seq": seq})),
                headers=after and [(AFTER_HEADER, after.encode())],
                timestamp=(TIMESTAMP_LOG_APPEND_TIME, self.now_ms),
            )
        )

    def fetch(self):
        for queue in self.merge.queues:
            queue.reach_end(queue.fetched)
            queue.learn(queue.fetched, drained=True)

    def decide(self):
        self.merge.feed(self.machine, Batch(100), 1 << 20)
        return [decision["type"] for decision in self.machine.take_decisions()]


@pytest.fixture
def partition(monkeypatch):
    """It has fetched a reset, but not the fill that was sent before it."""
    partition = Partition(monkeypatch)
    partition.receive("control", 2, arm_reset(OPEN + MS, "MM1"), after="executions:1")
    partition.fetch()
    return partition


@pytest.mark.parametrize("busy_ms", [0, 1_999, 60_000])
def test_a_record_waits_for_its_predecessor_however_long_the_worker_was_busy(partition, busy_ms):
    partition.now_ms += busy_ms
    assert partition.decide() == []

    partition.receive("executions", 1, fill(OPEN, "MM1", "F1", 11, 10))
    partition.fetch()

    assert sorted(partition.decide()) == ["ack", "block", "cancel", "trigger", "unblock"]


@pytest.mark.parametrize(("later_ms", "decisions"), [(1_999, []), (2_000, ["refused"])])
def test_a_predecessor_that_never_comes_holds_a_record_for_two_seconds(partition, later_ms, decisions):
    partition.now_ms += later_ms
    partition.fetch()

    assert partition.decide() == decisions
