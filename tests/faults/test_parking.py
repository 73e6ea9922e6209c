"""A fault on one partition parks it, says so everywhere, and leaves the others running."""

import os
from itertools import dropwhile

import pytest
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from riskfuse._cli import main
from riskfuse.schemas.avro import wire
from riskfuse.streams import topics
from riskfuse.streams.kafka.producer import TransactionalProducer
from riskfuse.streams.worker.consumer_group import GroupMember
from tests.faults.damage import expire
from tests.faults.evidence import await_sharing, check_sound, parked
from tests.faults.members import (
    EARLY,
    LATE,
    OTHER,
    STRUCK,
    await_block,
    await_states,
    blocked,
    connect,
    encoded,
    sweep,
)
from tests.support.days import OPEN
from tests.support.deployment import PATIENCE_S, until
from tests.support.monitored import Monitored

slow = pytest.mark.slow
FAULTY = "tests.faults.faulty"
THREE_SWEEPS = [sweep(mpid, OPEN + n) for n, mpid in enumerate((EARLY, STRUCK, LATE))]


@pytest.fixture
def pair(deploy):
    return deploy(2)


def write_bomb(deployment, neighbours):
    """A record of 110 MiB in a few KB of zstd, in one producer's batch with small ones."""
    sizes = dict.fromkeys(("message.max.bytes", "batch.size"), 128 << 20)
    producer = deployment.cluster.producer(defaults=sizes | {"compression.type": "zstd", "linger.ms": 60_000})
    topic = deployment.cluster.name("executions")
    producer.list_topics(topic)
    for value in [bytes(110 << 20), *[b"small"] * neighbours]:
        producer.produce(topic, value, partition=0)
    assert producer.flush(PATIENCE_S) == 0


def alerts(deployment, code):
    return [notice for notice in deployment.records("notices") if notice.get("code") == code]


def check_history_agrees(deployment):
    deployment.wait()
    deployment.cli("verify")
    by_id = [{d["id"]: d for d in found} for found in (deployment.jsonl("replay"), deployment.records())]
    assert by_id[0] == by_id[1]


@pytest.mark.parametrize("neighbours", [2, pytest.param(0, marks=slow), pytest.param(5, marks=slow)])
def test_a_record_that_cannot_be_fetched_parks_its_partition_until_it_is_skipped(pair, neighbours):
    pair.publish([sweep(EARLY)])
    write_bomb(pair, neighbours)
    pair.publish([sweep(LATE, OPEN + 1)])
    first = Monitored(pair)

    with connect(pair) as gateway:
        assert "--skip-record executions:0:1`" in await_states(gateway, {0: "parked"})[0]
        assert "executions:0:1 cannot be fetched" in parked(first.worker)
        first.await_unready("partition 0: parked: the record executions:0:1")
        assert first.total("riskfuse_partition_state", state="parked", partition="0") == 1
        assert blocked(pair) == [EARLY]
        first.worker.stop()

        # The next worker, even with the wrong record named, parks it too and protects the rest.
        second = pair.worker("--skip-record", "executions:0:0")
        assert "executions:0:1 cannot be fetched" in parked(second)
        pair.publish([sweep(OTHER)])
        await_block(pair, OTHER)
        second.stop()
        schemas = [wire.decode(beat.value)[0] for beat in pair.stored("heartbeats") if beat.partition == 0]
        assert set(dropwhile("heartbeat".__eq__, schemas)) == {"parked"}  # so a 0.1.0 gateway hears nothing

        pair.worker("--skip-record", "executions:0:1")
        await_block(pair, LATE)
        await_states(gateway, {})

    (alert,) = alerts(pair, "record_skipped")
    assert alert["cause"]["offset"] == 1
    assert alert["detail"].endswith(f"an operator chose to go on from offset {2 + neighbours}")
    check_history_agrees(pair)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("--raise-on", "ZeroDivisionError: a bug"), pytest.param("--bloat", "it makes a record of", marks=slow)],
)
def test_a_record_that_cannot_be_applied_parks_its_partition_until_the_cause_is_gone(
    pair, gate, fault, cause
):
    pair.publish([*THREE_SWEEPS, sweep(OTHER)])
    worker = pair.worker("--gate", gate, fault, STRUCK, "--snapshot-every", 1, module=FAULTY)

    worker.await_log(f"parked: the record executions:0:1 cannot be applied ({cause}")
    await_block(pair, EARLY)  # it was in the batch that was thrown away
    await_block(pair, OTHER)
    assert sorted(blocked(pair)) == sorted([EARLY, OTHER])
    stored = pair.stored("journal", "snapshots")
    assert max(wire.decode(each.value)[1]["applied"] for each in stored if each.partition == 0) == 1

    gate.unlink()

    check_sound(pair)
    assert sorted(blocked(pair)) == sorted([EARLY, STRUCK, LATE, OTHER])
    assert worker.log.count("partition 1: running") == 1


@slow
@pytest.mark.parametrize("fault", ["--raise-on", "--bloat"])
def test_a_record_that_cannot_be_applied_can_be_skipped(lone, gate, fault):
    lone.publish(THREE_SWEEPS)

    lone.worker("--gate", gate, fault, STRUCK, "--skip-record", "executions:0:1", module=FAULTY)

    check_history_agrees(lone)
    assert blocked(lone) == [EARLY, LATE]
    assert [alert["cause"]["offset"] for alert in alerts(lone, "record_skipped")] == [1]
    assert [letter.value for letter in lone.stored("dead-letters")] == [lone.stored("executions")[1].value]


@pytest.mark.parametrize("place", ["quote:0:1", "quotes:0", "quotes:0:-1", "riskfuse.quotes:0:1"])
def test_a_mistyped_record_is_refused(place, capsys):
    assert main(["worker", "--skip-record", place]) == 2
    assert "must be like quotes:0:1041" in capsys.readouterr().err


def lose_input(deployment):
    deployment.publish([sweep(EARLY)])
    expire(deployment, "executions")


@slow
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lose_input, "input is lost"),
        (lambda deployment: deployment.produce("journal", 0, b"stray"), "offset 0 is corrupt"),
    ],
    ids=["lost input", "corrupt journal"],
)
def test_a_partition_that_cannot_be_restored_leaves_the_others_running(pair, damage, cause):
    damage(pair)

    for number in range(2):  # this worker, and the next
        worker = pair.worker()
        assert cause in parked(worker)
        pair.publish([sweep(OTHER) | {"id": str(number), "instrument": f"R{number}260116C00600000"}])
        until(lambda count=number + 1: blocked(pair) == [OTHER] * count, "the other partition's block")
        with connect(pair) as gateway:
            assert cause in await_states(gateway, {0: "parked"})[0]
        worker.kill()


def test_a_failed_commit_restores_only_its_own_partition(pair):
    await_sharing(pair, [worker := pair.worker()])

    TransactionalProducer(pair.cluster, 0).fence(lambda: None)  # as a zombie would

    worker.await_log("partition 0: restoring again").await_log("partition 0: running", 2)
    pair.publish([sweep(EARLY)])
    await_block(pair, EARLY)
    assert worker.log.count("partition 1: ") == 2  # restoring, and running


@slow
def test_only_the_owner_of_a_partition_is_told_that_it_may_fence(pair):
    owned = [set(), set()]
    members = [GroupMember(pair.cluster, s.update, s.difference_update, s.difference_update) for s in owned]

    def each_owns_one():
        for member in members:
            member.poll()
        return all(
            len(share) == 1 and member.owns(*share) for member, share in zip(members, owned, strict=True)
        )

    try:
        until(each_owns_one, "the group to share the partitions")
        assert not members[0].owns(*owned[1])
        members[0].leave()  # it still believes that it has a partition
        assert not members[0].owns(*owned[0])
    finally:
        members[1].leave()


def set_record_limit(deployment, limit):
    entry = ConfigEntry("max.message.bytes", str(limit), incremental_operation=AlterConfigOpType.SET)
    names = [deployment.cluster.name(topic) for topic in topics.TOPICS if topic not in topics.SOURCES]
    changes = [ConfigResource("topic", name, incremental_configs=[entry]) for name in names]
    for answer in deployment.cluster.admin.incremental_alter_configs(changes).values():
        answer.result()
    until(
        lambda: (
            {c["max.message.bytes"] for c in deployment.cluster.configs("topic", names).values()}
            == {str(limit)}
        ),
        "it",
    )


@slow
@pytest.mark.parametrize("when", ["at rest", "while running"])
def test_batches_and_dead_letters_fit_a_smaller_record_limit(lone, when):
    if when == "while running":
        await_sharing(lone, [lone.worker()])
    set_record_limit(lone, 1 << 20)
    producer = lone.cluster.producer(defaults={"linger.ms": 50})
    for number in range(8_000):  # more than 1 MiB even when compressed
        row = sweep(EARLY, OPEN + number * 10**9) | {"id": os.urandom(32).hex(), "qty": 1}
        row |= {"instrument": os.urandom(32).hex(), "class": os.urandom(32).hex(), "market": "complex"}
        producer.produce(lone.cluster.name("executions"), encoded(row), partition=0)
    assert producer.flush(PATIENCE_S) == 0
    lone.produce("executions", 0, os.urandom(2 << 20), os.urandom(1 << 19))
    if when == "at rest":
        lone.worker()

    lone.wait()

    (letter,) = lone.records("dead-letters")
    assert "an event may take at most 524,288 bytes" in letter["error"]
    assert sum(len(record.value) for record in lone.stored("journal")) > 1 << 20
    assert ("parked" in lone.workers[0].log) == (when == "while running")


@slow
def test_a_background_thread_that_fails_is_reported_and_goes_on(lone, gate):
    monitored = Monitored(lone, "--gate", gate, "--break-monitor", module=FAULTY)

    monitored.await_unready("the check of the topics failed with KeyError")
    monitored.worker.await_log("the topic-monitor thread failed")
    assert monitored.total("riskfuse_thread_errors_total", thread="topic-monitor") > 0

    gate.unlink()
    monitored.await_ready()
