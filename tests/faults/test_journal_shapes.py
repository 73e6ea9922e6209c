"""A restore finds the journal's end whatever it ends in, and can do without snapshots."""

import pytest

from riskfuse.schemas.avro import wire
from tests.faults.damage import end_transactions, expire
from tests.faults.evidence import (
    check_journal_has_each_input_once,
    check_sound,
    restores,
    struck_dead,
    undecided,
)
from tests.faults.lone import ROWS, check_as_one_engine

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("step", "after", "records", "aborted"),
    [
        pytest.param("begun", 0, 0, 0, id="empty", marks=slow),
        pytest.param("written", 0, 0, 1, id="only an aborted batch"),
        pytest.param("committed", 0, 1, 0, id="one record", marks=slow),
        pytest.param("committed", 2, 3, 0, id="ends in a marker", marks=slow),
        pytest.param("written", 2, 2, 1, id="ends in an aborted batch", marks=slow),
    ],
)
def test_the_journal_may_end_in_anything(lone, step, after, records, aborted):
    lone.publish(ROWS)
    struck_dead(lone, "--strike", f"journal:{step}", "--after", after)
    end_transactions(lone)
    assert undecided(lone)
    journal = ("journal", 0)
    assert len(lone.stored("journal")) == records
    assert lone.cluster.ends([journal])[journal] == 2 * (records + aborted)  # each has its marker

    lone.worker()

    check_sound(lone)
    check_as_one_engine(lone)


@pytest.fixture
def snapshots(lone, gate):
    """The two snapshots of a worker that was killed early in the day."""
    lone.publish(ROWS)
    struck_dead(
        lone, "--strike", "snapshot:committed", "--after", 1, "--snapshot-every", 4, "--crawl", "--gate", gate
    )
    assert undecided(lone)
    return [wire.decode(stored.value)[1] for stored in lone.stored("snapshots")]


def test_with_every_snapshot_deleted_the_whole_journal_is_replayed(lone, snapshots):
    expire(lone, "snapshots")

    worker = lone.worker()

    check_sound(lone)
    check_as_one_engine(lone)
    entry, replayed = restores(worker)[0]
    assert replayed == entry >= snapshots[-1]["applied"]


@pytest.mark.parametrize(
    "corrupt",
    [
        lambda part: wire.encode("state_part", part | {"digest": "0" * 64}),
        pytest.param(lambda part: wire.encode("state_part", part | {"data": part["data"][:-9]}), marks=slow),
        pytest.param(lambda part: wire.encode("state_part", part)[:-9], marks=slow),
    ],
    ids=["digest", "data", "record cut short"],
)
def test_a_corrupt_snapshot_is_skipped_for_the_one_before(lone, snapshots, corrupt):
    older, newer = snapshots
    expire(lone, "snapshots")
    lone.produce("snapshots", 0, wire.encode("state_part", older))
    lone.produce("snapshots", 0, corrupt(newer))

    worker = lone.worker()

    lone.wait()
    check_journal_has_each_input_once(lone)
    check_as_one_engine(lone)
    assert "skipping " in worker.log
    entry, replayed = restores(worker)[0]
    assert entry - replayed == older["applied"]
    expire(lone, "snapshots")
    lone.cli("verify")
