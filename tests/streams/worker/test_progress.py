"""When a running partition counts as protected, with the clock and the brokers in the test's hands."""

import pytest

from riskfuse.streams.topics import SOURCES
from riskfuse.streams.worker.merge import Merge
from riskfuse.streams.worker.progress import InputEnds, Progress


def offsets(executions):
    return [executions if topic == "executions" else 0 for topic in SOURCES]


class Partition:
    def __init__(self, backlog=0):
        self.queue = (queues := Merge(offsets(0)).queues)[SOURCES.index("executions")]
        self.progress = Progress("p", 0, queues, InputEnds(offsets(backlog), offsets(backlog)))

    def state(self, now, committed, written, visible=None, held=0, unanswered_since=None):
        self.queue.reach_end(committed)
        ends = InputEnds(offsets(written), offsets(written if visible is None else visible), unanswered_since)
        self.progress.update(now, offsets(committed), ends, held)
        return self.progress.coverage.state


def test_it_is_behind_once_a_record_has_waited_two_seconds_however_few_there_are():
    partition = Partition()

    assert [partition.state(now, 0, 1) for now in (10, 11.9, 12)] == ["protected", "protected", "behind"]
    since = partition.progress.coverage.since
    assert partition.state(13, 0, 2) == "behind"
    assert partition.progress.coverage == ("behind", "catching up, 2 records behind", since)
    assert partition.state(14, 1, 2) == "protected"


def test_a_large_lag_is_no_fault_while_it_is_decided_in_time():
    partition = Partition()

    assert {partition.state(now, (now - 1) * 10**6, now * 10**6) for now in range(1, 60)} == {"protected"}


def test_the_backlog_of_a_restore_is_overdue_from_the_start():
    partition = Partition(backlog=5)

    assert [partition.state(1, done, 6) for done in (0, 4, 5)] == ["behind", "behind", "protected"]


def test_a_long_transaction_blinds_it_and_its_hidden_records_are_lag():
    partition = Partition()

    assert [partition.state(now, 3, 10, visible=3) for now in (1, 2.9, 3)] == [
        "protected",
        "protected",
        "blind",
    ]
    assert "p.executions[0] from offset 3" in partition.progress.coverage.detail
    assert (partition.progress.lag, partition.queue.is_hidden) == (7, True)
    assert partition.state(4, 11, 11) == "protected"
    assert not partition.queue.is_hidden


def test_short_transactions_are_no_fault_though_one_is_always_open():
    partition = Partition()

    assert {partition.state(now, now, now + 1, visible=now) for now in range(60)} == {"protected"}


@pytest.mark.parametrize(
    ("fault", "words"), [({"unanswered_since": 1}, "does not answer"), ({"held": 4}, "4 records wait for")]
)
def test_it_is_blind_without_a_leader_or_a_firms_state(fault, words):
    partition = Partition()

    assert [partition.state(now, 0, 0, **fault) for now in (1, 2.9, 3)] == ["protected", "protected", "blind"]
    assert words in partition.progress.coverage.detail
    assert partition.state(4, 0, 0) == "protected"


def test_a_long_backlog_takes_bounded_memory_and_gives_no_early_all_clear():
    partition = Partition()
    for now in range(1, 3_000):
        partition.state(now, 0, now)

    assert max(map(len, partition.progress._marks)) == 1_000
    assert partition.state(3_000, 2_990, 3_000) == "behind"
