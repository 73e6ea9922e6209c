"""Workers come and go under load, and a restore holds up no partition but its own."""

from contextlib import closing

import pytest

from riskfuse.schemas.avro import wire
from riskfuse.streams.topics import SOURCES
from riskfuse.streams.worker.inputs import Inputs
from riskfuse.streams.worker.merge import Merge
from tests.faults.damage import end_transactions
from tests.faults.evidence import (
    await_sharing,
    check_sound,
    restores,
    rigged,
    running,
    struck_dead,
    undecided,
)
from tests.faults.rig import STRUCK
from tests.support.days import SETTINGS, day
from tests.support.deployment import until


@pytest.mark.slow
def test_workers_added_and_removed_under_load(deployment, backlog, gate):
    workers = []
    for _ in range(3):
        workers.append(rigged(deployment, "--crawl", "--gate", gate))
        await_sharing(deployment, workers)
        until(backlog.is_under_way, "the first commit")
    for leave in (workers[0].stop, workers[1].kill):
        leave()
        del workers[0]
        assert backlog.is_under_way()
        await_sharing(deployment, workers)

    gate.unlink()

    backlog.check_outcome()


def test_sigterm_hands_over_with_nothing_to_replay(deployment, backlog, gate):
    first = rigged(deployment, "--crawl", "--gate", gate)
    await_sharing(deployment, [first])
    until(backlog.is_under_way, "the first commit")

    first.stop()

    assert backlog.is_under_way()
    assert first.log.count("handed over") == deployment.partitions
    second = deployment.worker()
    backlog.check_outcome()
    assert [replayed for _, replayed in restores(second).values()] == [0] * deployment.partitions


@pytest.mark.slow
def test_the_partitions_that_stay_go_on_during_a_hand_over(deployment, gate):
    first = rigged(deployment, "--strike", "snapshot:written", "--action", "hold", "--gate", gate)
    deployment.apply_settings(SETTINGS)
    second = deployment.worker()
    first.await_log(STRUCK, 2)

    deployment.publish(day(400))

    until(lambda: sum(not undecided(deployment, [p]) for p in range(4)) == 2, "two partitions to go on")
    assert "handed over" not in first.log
    assert "given up" not in first.log
    gate.unlink()
    await_sharing(deployment, [first, second])
    check_sound(deployment)


@pytest.mark.slow
def test_a_rebalance_during_a_restore(deployment, backlog, gate):
    struck_dead(deployment, "--strike", "batch:committed", "--after", 15)
    first = rigged(deployment, "--strike", "restore", "--action", "hold", "--gate", gate)
    first.await_log(STRUCK, deployment.partitions)
    assert backlog.is_under_way()

    second = deployment.worker()
    until(lambda: len(running(second)) == 2, "the newcomer to take half")
    until(lambda: not undecided(deployment, running(second)), "it to finish its half")
    assert not running(first)
    gate.unlink()

    await_sharing(deployment, [first, second])
    backlog.check_outcome()


@pytest.mark.slow
def test_sigterm_during_a_restore(deployment, backlog, gate):
    struck_dead(deployment, "--strike", "batch:committed", "--after", 15)
    worker = rigged(deployment, "--strike", "restore", "--action", "hold", "--gate", gate).await_log(STRUCK)
    assert backlog.is_under_way()

    worker.stop()

    deployment.worker()
    backlog.check_outcome()


@pytest.mark.slow
def test_a_restore_starves_no_other_partition_and_starts_from_the_snapshot(deployment, backlog, gate):
    struck_dead(deployment, "--strike", "snapshot:committed", "--after", 2, "--snapshot-every", 250)
    assert backlog.is_under_way()
    end_transactions(deployment)
    journaled, saved = (_last_applied(deployment, topic) for topic in ("journal", "snapshots"))
    slowest = max(journaled, key=lambda partition: journaled[partition] - saved[partition])
    others = set(journaled) - {slowest}

    worker = rigged(
        deployment, "--strike", "restore", "--partition", slowest, "--action", "hold", "--gate", gate
    ).await_log(STRUCK)
    until(lambda: not undecided(deployment, others), "the other partitions to finish the day")
    assert slowest not in running(worker)
    gate.unlink()

    backlog.check_outcome()
    assert max(saved.values()) >= 250
    assert restores(worker) == {p: (journaled[p], journaled[p] - saved[p]) for p in journaled}


def _last_applied(deployment, topic):
    return {stored.partition: wire.decode(stored.value)[1]["applied"] for stored in deployment.stored(topic)}


def test_a_partition_that_comes_back_waits_for_the_backlog_that_grew_meanwhile(deployment):
    """The client remembers where the topics ended when it last had them, and that must not be believed."""
    with closing(Inputs(deployment.cluster)) as inputs:
        before, after = Merge([0] * len(SOURCES)), Merge([0] * len(SOURCES))
        inputs.add(0, before.queues)
        until(lambda: inputs.fetch(0) or not any(queue.behind for queue in before.queues), "the first fetch")
        inputs.remove(0)
        deployment.publish(day(200))

        inputs.add(0, after.queues)
        inputs.fetch(0)

        for topic in ("quotes", "orders", "executions"):
            queue = after.queues[SOURCES.index(topic)]
            assert queue.behind or len(queue)
