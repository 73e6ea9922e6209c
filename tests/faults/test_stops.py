"""What needs a person parks the partition or stops the worker, which says what to do and decides nothing."""

import socket
import subprocess
import sys

import pytest

from riskfuse.schemas.avro import wire
from riskfuse.streams import topics
from riskfuse.streams.kafka.topic_ids import current_ids, recreated_inputs
from tests.faults.damage import enlarge, expire, recreate
from tests.faults.evidence import await_sharing, decisions_of, last_words, parked, struck_dead, undecided
from tests.faults.lone import ROWS
from tests.support.deployment import PATIENCE_S, until

slow = pytest.mark.slow
PARTITIONED = [name for name, topic in topics.TOPICS.items() if topic.partitioned]


@pytest.fixture
def resting(lone):
    """Half the day is decided, and the rest waits for a worker."""
    lone.publish(ROWS[:700])
    worker = lone.worker()
    lone.wait()
    worker.stop()
    lone.publish(ROWS[700:])
    return lone


def refusal(deployment, *options, said_by=parked):
    before, worker = decisions_of(deployment), deployment.worker(*options)
    words = said_by(worker)
    if worker.process.poll() is None:
        worker.stop()
    assert decisions_of(deployment) == before
    return words


@pytest.mark.parametrize("lose", [expire, pytest.param(recreate, marks=slow)])
def test_lost_input_parks_the_partition_until_the_worker_is_told_to_go_on(resting, lose):
    lose(resting, "quotes")

    words = refusal(resting)
    assert f"input is lost: {resting.prefix}.quotes[0]" in words
    assert "--skip-lost-input" in words

    worker = resting.worker("--skip-lost-input")
    until(lambda: not undecided(resting), "the rest of the day")
    worker.kill()
    await_sharing(resting, [resting.worker()])  # the loss is on record, so it is not asked about again
    resting.wait()
    (alert,) = [notice for notice in resting.records("notices") if notice.get("code") == "input_lost"]
    assert alert["detail"].startswith("quotes no longer had offset")
    resting.cli("verify")


def test_an_input_that_was_recreated_and_refilled_is_not_read_from_the_old_offset(resting):
    recreate(resting, "quotes")
    resting.publish(row for row in ROWS if row["type"] == "quote")

    assert f"input is lost: {resting.prefix}.quotes[0]" in refusal(resting)

    worker = resting.worker("--skip-lost-input")
    until(lambda: not undecided(resting), "the new topic")
    worker.stop()
    await_sharing(resting, [resting.worker()])
    (alert,) = [notice for notice in resting.records("notices") if notice.get("code") == "input_lost"]
    assert alert["detail"].endswith("an operator chose to go on from 0")


@slow
def test_an_input_that_is_recreated_under_a_running_worker_stops_it(lone):
    await_sharing(lone, [worker := lone.worker()])

    recreate(lone, "quotes")

    assert f"{lone.prefix}.quotes was recreated while this worker ran" in last_words(worker)


def test_a_journal_from_a_backup_is_not_held_against_the_old_topics_ids(lone):
    ids = current_ids(lone.cluster)
    restored = {name: f"new-{old}" for name, old in ids.items()}

    assert recreated_inputs(ids, restored) == []
    assert recreated_inputs(ids, ids | {"orders": "new"}) == ["orders"]


@slow
def test_lost_relays_cannot_be_skipped(resting):
    resting.produce("internal", 0, b"")
    expire(resting, "internal")

    assert "a new --prefix with `riskfuse import`" in refusal(resting, "--skip-lost-input")


@pytest.mark.parametrize(
    "losses",
    [
        [(expire, "journal"), (expire, "snapshots")],
        pytest.param(
            [(lambda *where: expire(*where, before=1), "journal"), (expire, "snapshots")], marks=slow
        ),
        pytest.param([(recreate, "journal")], marks=slow),
        pytest.param([(recreate, "journal"), (recreate, "snapshots")], marks=slow),
        [(recreate, "journal"), (recreate, "snapshots"), (recreate, "heartbeats")],
    ],
    ids=["expired", "first record expired", "recreated", "with the snapshots", "with the heartbeats too"],
)
def test_a_lost_journal_parks_the_partition(resting, losses):
    for lose, topic in losses:
        lose(resting, topic)

    words = refusal(resting)

    assert f"part of {resting.prefix}.journal[0] is lost" in words
    assert "from the last export with `riskfuse import`" in words


@slow
def test_a_journal_that_expired_beyond_the_snapshot_parks_the_partition(resting):
    struck_dead(resting, "--strike", "journal:committed", "--after", 1)
    expire(resting, "journal")

    assert f"part of {resting.prefix}.journal[0] is lost" in refusal(resting)


@pytest.mark.parametrize(
    ("names", "fault"),
    [(["quotes"], "partition counts differ"), (PARTITIONED, "the partition count has changed")],
    ids=["one topic", "every topic"],
)
@pytest.mark.parametrize("when", ["at rest", pytest.param("while running", marks=slow)])
def test_added_partitions_stop_the_worker(resting, names, fault, when):
    if when == "while running":
        await_sharing(resting, [worker := resting.worker()])
        enlarge(resting, names, 2)
        words = last_words(worker)
    else:
        enlarge(resting, names, 2)
        words = refusal(resting, said_by=last_words)

    assert fault in words
    assert "use `riskfuse export` and `riskfuse import`" in words


@pytest.mark.parametrize("topic", ["journal", pytest.param("internal", marks=slow)])
def test_a_format_from_a_newer_release_parks_the_partition(resting, topic):
    resting.produce(topic, 0, wire.HEADERS["batch"][:2] + b"newer!!!" + b"\0")

    assert "was written by a newer release of riskfuse; upgrade this one" in refusal(resting)


@slow
def test_an_unreachable_broker_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours for the whole test, and never listening
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        command = [sys.executable, "-m", "riskfuse", "worker", "--bootstrap", address]
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=False)

    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert f"cannot reach Kafka at {address}" in line
