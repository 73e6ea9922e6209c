"""A release with later rules goes on from an earlier one's journal, however that one stopped."""

import pytest

from riskfuse.processors import versions
from riskfuse.schemas.avro import wire
from tests.faults.backlog import EVENTS
from tests.faults.damage import expire
from tests.faults.evidence import (
    await_sharing,
    check_journal_has_each_input_once,
    last_words,
    restores,
    rigged,
    struck_dead,
    undecided,
)
from tests.faults.lone import ROWS, check_as_one_engine
from tests.support.days import day
from tests.support.deployment import until

RULES_VERSION = versions.latest().version
NEXT = ("--rules", RULES_VERSION + 1)


def stop_half_way(deployment, gate):
    """Stops this release cleanly, with input left to decide."""
    before = undecided(deployment)
    worker = rigged(deployment, "--crawl", "--gate", gate)
    await_sharing(deployment, [worker])
    until(lambda: undecided(deployment) < before - 10, "a few commits")
    worker.stop()
    assert undecided(deployment)


def check_upgraded(deployment):
    deployment.wait()
    deployment.cli("verify", *NEXT, module="tests.faults.rig")
    check_journal_has_each_input_once(deployment)
    check_as_one_engine(deployment)
    journal = [wire.decode(stored.value) for stored in deployment.stored("journal")]
    journal = [(schema, record) for schema, record in journal if schema != "checkpoints"]
    (checkpoint,) = [place for place, (schema, _) in enumerate(journal) if schema == "state_part"]
    assert [record["rules"] - RULES_VERSION for _, record in journal] == [
        place >= checkpoint for place in range(len(journal))
    ]
    return journal[checkpoint][1]["applied"]


def test_an_upgrade_leaves_a_checkpoint_that_the_old_release_refuses(lone, gate):
    lone.publish(ROWS)
    stop_half_way(lone, gate)
    struck_dead(lone, *NEXT, "--strike", "journal:committed", "--after", 1)
    assert undecided(lone)
    expire(lone, "snapshots")

    worker = rigged(lone, *NEXT)

    assert check_upgraded(lone) > 0
    worker.stop()
    assert "written by a newer release of riskfuse; upgrade" in last_words(lone.worker())
    expire(lone, "snapshots")
    assert "written by a newer release of riskfuse; upgrade" in last_words(lone.worker())


@pytest.mark.slow
@pytest.mark.parametrize("step", ["written", "committed"])
def test_kill_while_the_checkpoint_is_written(lone, gate, step):
    lone.publish(ROWS)
    stop_half_way(lone, gate)
    struck_dead(lone, *NEXT, "--strike", f"checkpoint:{step}")

    rigged(lone, *NEXT)

    check_upgraded(lone)


@pytest.mark.slow
def test_an_upgrade_after_a_kill_needs_no_snapshot_and_no_old_release(lone):
    lone.publish(ROWS)
    struck_dead(lone, "--strike", "journal:committed", "--after", 1)
    assert undecided(lone)

    rigged(lone, *NEXT)

    assert check_upgraded(lone) > 0


@pytest.mark.slow
def test_an_old_worker_that_is_given_an_upgraded_partition_hands_over_its_own(deployment, gate):
    """Else the new release would refuse those in turn, and the old one could no longer be started."""
    deployment.publish(day(EVENTS))
    old = rigged(deployment, "--crawl", "--gate", gate)
    await_sharing(deployment, [old])
    new = rigged(deployment, *NEXT, "--crawl", "--gate", gate)
    await_sharing(deployment, [old, new])

    new.stop()

    assert "written by a newer release" in last_words(old)
    assert undecided(deployment)
    successor = rigged(deployment, *NEXT)
    await_sharing(deployment, [successor])
    assert [replayed for _, replayed in restores(successor).values()] == [0] * deployment.partitions
    deployment.wait()
    deployment.cli("verify", *NEXT, module="tests.faults.rig")
    check_journal_has_each_input_once(deployment)
