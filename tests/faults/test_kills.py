"""A worker that is killed or frozen at any step loses nothing and repeats nothing."""

import signal

import pytest

from riskfuse.streams.topics import DECISIONS
from tests.faults.evidence import await_sharing, rigged, struck_dead, uncommitted, undecided
from tests.faults.rig import STRUCK
from tests.support.deployment import until

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("step", "left_open"),
    [
        pytest.param("begun", [], marks=slow),
        ("decided", [DECISIONS]),
        pytest.param("written", [DECISIONS, ["journal"]], marks=slow),
        ("committed", []),
        pytest.param("unreported", [], marks=slow),
    ],
)
def test_kill_at_each_step_of_a_commit(deployment, backlog, step, left_open):
    struck_dead(deployment, "--strike", f"batch:{step}", "--after", 9)
    assert backlog.is_under_way()
    assert all(uncommitted(deployment, *names) for names in left_open)

    deployment.worker()

    backlog.check_outcome()


@pytest.mark.parametrize("step", ["written", pytest.param("committed", marks=slow)])
@pytest.mark.slow
def test_kill_during_a_snapshot_and_then_during_the_restore(deployment, backlog, step):
    struck_dead(deployment, "--strike", f"snapshot:{step}", "--after", 2, "--snapshot-every", 300)
    assert backlog.is_under_way()
    assert step == "committed" or uncommitted(deployment, "snapshots")

    struck_dead(deployment, "--strike", "restore")
    assert backlog.is_under_way()
    deployment.worker()

    backlog.check_outcome()


@pytest.mark.parametrize("step", [pytest.param("begun", marks=slow), "written"])
@pytest.mark.slow
def test_a_frozen_worker_that_was_replaced_publishes_nothing(deployment, backlog, step):
    zombie = rigged(deployment, "--strike", f"batch:{step}", "--after", 9, "--action", "freeze")
    zombie.await_log(STRUCK)
    assert backlog.is_under_way()
    successor = deployment.worker()
    until(lambda: not undecided(deployment), "the successor to finish the day")

    zombie.process.send_signal(signal.SIGCONT)

    zombie.await_log("restoring\n", deployment.partitions + 1)
    await_sharing(deployment, [zombie, successor])
    backlog.check_outcome()
    assert "restoring again" not in successor.log  # the zombie fenced nobody


@slow
def test_a_worker_frozen_for_longer_than_its_lease_with_no_successor_goes_on(deployment, backlog):
    worker = rigged(deployment, "--strike", "batch:written", "--after", 9, "--action", "freeze")
    worker.await_log(STRUCK)
    assert backlog.is_under_way()
    group = deployment.cluster.name("workers")
    describe = deployment.cluster.admin.describe_consumer_groups
    until(lambda: not describe([group])[group].result().members, "the group to give the worker up")

    worker.process.send_signal(signal.SIGCONT)

    backlog.check_outcome()
