"""Order across topics, with the fetches and the clock in the test's hands."""

import time
from dataclasses import replace

import pytest
from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, Message

from riskfuse.schemas.avro import wire
from riskfuse.streams.partition.journal import Batch
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import AFTER_HEADER, SOURCES
from riskfuse.streams.worker.merge import DECISIONS_MAX, Merge
from tests.support.days import OPEN
from tests.support.driver import event_of
from tests.support.played import MS, arm_reset, fill


class Partition:
    def __init__(self, monkeypatch):
        self.now_ms = OPEN // MS
        monkeypatch.setattr(time, "time_ns", lambda: self.now_ms * MS)
        self.machine, self.merge = StateMachine("test", 0, 1), Merge([0] * len(SOURCES))

    def receive(self, topic, seq, event, after=None, key=None, **invalid):
        queue = self.merge.queues[SOURCES.index(topic)]
        queue.receive(
            Message(
                offset=queue.fetched,
                key=key,
                value=wire.encode_event(replace(event_of(event), source_seq=seq, **invalid))
                if event
                else b"unreadable",
                headers=after and [(AFTER_HEADER, after.encode())],
                timestamp=(TIMESTAMP_LOG_APPEND_TIME, self.now_ms),
            )
        )

    def fetch(self):
        for queue in self.merge.queues:
            queue.reach_end(queue.fetched)
            queue.learn(queue.fetched, drained=True)

    def decide_after(self, ms):
        self.now_ms += ms
        self.fetch()
        return self.decide()

    def decide(self):
        self.merge.feed(self.machine, Batch(10**6), 1 << 30)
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


def harmless(partition, *seqs, ts=OPEN - MS):
    """Fills that are too small to trigger anything."""
    for seq in seqs:
        partition.receive("executions", seq, fill(ts, "MM2", str(seq), 1, 10**6))


def test_a_predecessor_that_is_invalid_holds_nothing_up(partition):
    partition.receive("executions", 1, fill(OPEN, "MM1", "F1", 1, 10), qty=-1)
    partition.receive("control", 4, arm_reset(OPEN + MS, "MM1"), after="executions:3")
    partition.fetch()
    assert partition.decide() == ["alert", "refused"]

    assert partition.decide_after(250) == []  # its number was read, so it stands for no other record


def test_each_unreadable_record_ends_one_wait_after_250_ms(partition):
    partition.receive("executions", 1, None)
    partition.receive("executions", 3, None)
    partition.receive("control", 4, arm_reset(OPEN + MS, "MM1"), after="executions:3")
    partition.receive("control", 6, arm_reset(OPEN + MS, "MM1"), after="executions:5")

    decided = [partition.decide_after(ms) for ms in (0, 249, 1, 250, 250)]

    assert decided == [["alert", "alert"], [], ["refused"], ["refused"], []]


@pytest.mark.parametrize(("key", "late_ms"), [(None, 249), (b"OTHER", 999)])
def test_an_unrelated_dead_letter_lets_no_record_overtake_its_predecessor(partition, key, late_ms):
    partition.receive("executions", 0, None, key=key)
    assert partition.decide_after(1_000) == ["alert"]  # a busy worker looks for the first time
    assert partition.decide_after(late_ms) == []

    partition.receive("executions", 1, fill(OPEN, "MM1", "F1", 11, 10))

    assert sorted(partition.decide_after(300)) == ["ack", "block", "cancel", "trigger", "unblock"]


@pytest.mark.parametrize("ts", [OPEN - MS, OPEN + 2 * MS], ids=["dated earlier", "dated later"])
def test_another_senders_higher_numbers_do_not_end_the_wait(partition, ts):
    harmless(partition, 1_000, 10**18, ts=ts)
    partition.fetch()
    assert partition.decide() == []

    partition.receive("executions", 1, fill(OPEN, "MM1", "F1", 11, 10))
    partition.fetch()

    assert sorted(partition.decide()) == ["ack", "block", "cancel", "trigger", "unblock"]


def test_a_busy_sender_neither_answers_for_a_quiet_one_nor_makes_it_wait(monkeypatch):
    partition = Partition(monkeypatch)
    harmless(partition, 10**6, *range(1, 5_000))
    partition.fetch()
    partition.decide()

    partition.receive("control", 10**6 + 1, arm_reset(OPEN, "MM1"), after=f"executions:{10**6}")
    partition.receive("control", 8, arm_reset(OPEN, "MM1"), after="executions:7")  # from a third sender
    partition.fetch()

    assert partition.decide() == ["refused"]
    assert len(partition.merge.queues[SOURCES.index("executions")].applied.recent) < 4_096


def test_nothing_waits_for_a_topic_that_an_open_transaction_hides(partition):
    hidden = partition.merge.queues[SOURCES.index("executions")]
    hidden.is_hidden = True
    hidden.learn(5, drained=False)

    assert partition.decide() == ["refused"]


def test_a_batch_holds_a_bounded_number_of_decisions(monkeypatch):
    partition = Partition(monkeypatch)
    for _ in range(DECISIONS_MAX + 5):
        partition.receive("quotes", 0, None)
    partition.fetch()

    assert [len(partition.decide()) for _ in range(2)] == [DECISIONS_MAX, 5]


def test_the_header_outranks_the_times_in_a_backlog_too(monkeypatch):
    partition = Partition(monkeypatch)
    partition.receive("executions", 1, fill(OPEN, "MM1", "F1", 11, 10))
    partition.receive("control", 2, arm_reset(OPEN + 4_000 * MS, "MM1"), after="executions:1")
    partition.receive("executions", 3, fill(OPEN + MS, "MM1", "F2", 11, 10), after="control:2")
    partition.now_ms += 60_000
    partition.fetch()

    assert [kind for kind in partition.decide() if "block" in kind] == ["block", "unblock", "block"]


def test_a_predecessor_from_before_a_restore_reorders_nothing(partition):
    partition.receive("executions", 3, fill(OPEN + 2 * MS, "MM1", "F1", 11, 10), after="control:2")
    partition.fetch()

    assert partition.decide() == ["refused", "trigger", "block", "cancel"]
