"""Whatever befalls the consoles, their blocks come to equal `riskfuse status`."""

import asyncio
import json
import signal
from itertools import cycle

import pytest
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource
from faust.types import FutureMessage

from benchmarks.feed import create_plain_topics
from riskfuse._local_kafka.broker import Broker
from riskfuse.schemas.avro import wire
from riskfuse.schemas.routes import partition_of
from riskfuse.streams.kafka.admin import delete_records
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.producer import PlainProducer
from riskfuse.streams.kafka.reader import Reader
from riskfuse.streams.surveillance import topics
from riskfuse.streams.surveillance.faust_fixes import App
from tests.console.kept import RELEASED
from tests.console.running import Console, in_force, status_of
from tests.support.days import OPEN, SETTINGS, day
from tests.support.deployment import PATIENCE_S, Deployment, until
from tests.support.played import BEYOND_MIAX, MS, arm_reset, beyond_miax, fill

HISTORY = ("triggers", "alerts", "leaks", "requests")
ON_EACH = [next(mpid for mpid in "ABCDE" if partition_of(mpid, 2) == p) for p in (0, 1)]


def sweep(mpid, ts=OPEN):
    return [fill(ts + n, mpid, f"{ts}.{n}", 6, 10) for n in (1, 2)]


def history(console):
    # A console that has caught up may still have triggers on their way to the agents that count them.
    console.catch_up().catch_up()
    return {name: console.items(name) for name in HISTORY}


def await_halves(deployment):
    def shares():
        group = deployment.cluster.name(topics.GROUP)
        members = deployment.cluster.admin.describe_consumer_groups([group])[group].result().members
        return [len({at.partition for at in member.assignment.topic_partitions}) for member in members]

    until(lambda: shares() == [deployment.partitions // 2] * 2, "each console to take half the partitions")


@pytest.mark.slow
def test_consoles_share_the_work_survive_kill_9_and_are_rebuilt(deployment):
    deployment.worker()
    deployment.apply_settings({key: SETTINGS[key] + BEYOND_MIAX.get(key, []) for key in SETTINGS})
    rows = list(day(2_000))
    first, second = Console(deployment), Console(deployment)
    await_halves(deployment)
    deployment.publish(rows[:800])
    deployment.wait()
    assert in_force(first.catch_up()) == in_force(second.catch_up()) == status_of(deployment) != []

    deployment.publish(rows[800:1_300])
    first.process.kill()
    deployment.wait()
    assert in_force(second.catch_up()) == status_of(deployment)

    deployment.publish(rows[1_300:1_800])
    second.process.kill()
    deployment.publish([*rows[1_800:], *beyond_miax(rows[-1]["ts"] + MS)])
    deployment.wait()
    restarted = Console(deployment)
    before, expected = history(restarted), status_of(deployment)
    assert in_force(restarted) == expected
    decided = deployment.records("triggers", "notices")
    for name, key, kind in (("triggers", "trigger_id", "trigger"), ("leaks", "id", "leak")):
        assert sorted(row[key] for row in before[name]) == sorted(
            d["id"] for d in decided if d["type"] == kind
        )
    assert {"repeat", "storm", "warning"} <= {alert["kind"] for alert in before["alerts"]}

    restarted.process.stop()
    deployment.produce(topics.HISTORY, 0, b"{damaged")
    assert "run with --rebuild" in deployment.cli("console", "--port", 0, status=1).stderr
    rebuilt = Console(deployment, "--rebuild")
    assert history(rebuilt) == before
    assert in_force(rebuilt) == expected


@pytest.mark.slow
def test_a_restore_drops_no_decision_of_a_partition_that_has_no_offset_yet(deploy):
    deployment = deploy(2)
    deployment.worker()
    deployment.publish(sweep(ON_EACH[0]))
    deployment.wait()
    Console(deployment).catch_up().process.stop()
    last = deployment.stored("commands")[-1]  # of a batch, all of which is committed at once
    assert topics._committed(deployment.cluster, 2)["commands", 0] == last.offset + 1
    deployment.publish(sweep(ON_EACH[1]))
    deployment.wait()

    restarted = Console(deployment, module="tests.console.dawdling").catch_up()

    assert sorted(block["mpid"] for block in restarted.items("blocks")) == sorted(ON_EACH)


@pytest.mark.slow
def test_a_takeover_drops_no_decision_of_a_partition_that_has_no_offset_yet(deploy):
    deployment = deploy(2)
    deployment.worker()
    survivor, doomed = Console(deployment, module="tests.console.dawdling"), Console(deployment)
    await_halves(deployment)
    doomed.catch_up().process.kill()

    deployment.publish(row for mpid in ON_EACH for row in sweep(mpid))
    deployment.wait()

    assert sorted(block["mpid"] for block in survivor.catch_up().items("blocks")) == sorted(ON_EACH)


def test_only_committed_decisions_show_and_an_unreadable_one_is_reported(deploy):
    source, deployment = deploy(1), deploy(1)
    source.worker()
    source.publish([row for mpid in ("ABORTED", "OPEN", "COMMITTED") for row in sweep(mpid)])
    source.wait()
    decisions = source.stored("triggers", "commands")
    console = Console(deployment, "--log-format", "json").catch_up()
    producer = deployment.cluster.producer("test")
    producer.init_transactions(PATIENCE_S)

    def write(mpid):
        producer.begin_transaction()
        for stored in decisions:
            if wire.decode(stored.value)[1]["mpid"] == mpid:
                producer.produce(deployment.cluster.name(stored.topic), stored.value, partition=0)
        assert producer.flush(PATIENCE_S) == 0

    def shown():
        return [[row["mpid"] for row in console.catch_up().items(name)] for name in ("triggers", "blocks")]

    write("ABORTED")
    producer.abort_transaction(PATIENCE_S)
    for topic in ("triggers", "commands"):
        deployment.produce(topic, 0, b"not Avro" if topic == "triggers" else None)
    write("COMMITTED")
    producer.commit_transaction(PATIENCE_S)
    until(lambda: all(shown()), "the committed trigger")
    write("OPEN")
    until(lambda: console.get("status")["backlog"], "the open transaction to count as a backlog")
    assert [row["mpid"] for name in ("triggers", "blocks") for row in console.items(name)] == [
        "COMMITTED"
    ] * 2
    producer.abort_transaction(PATIENCE_S)
    assert shown() == [["COMMITTED"]] * 2
    assert {alert["code"] for alert in console.items("alerts")} == {"console_unreadable"}
    assert console.get("status")["silent_partitions"] == [0]

    console.process.stop()
    started, *others = map(json.loads, console.process.log.splitlines())
    errors, (gap,) = ([line for line in others if line["level"] == level] for level in ("error", "warning"))
    assert "commands[0] goes from seq 0 to 5, so its blocks may be wrong" in gap["message"]
    assert (started["level"], started["message"]) == ("info", f"the console is at {console.url}")
    assert sorted(line["message"].split()[5] for line in errors) == [
        f"{deployment.prefix}.commands[0]",
        f"{deployment.prefix}.triggers[0]",
    ]


def compress(cluster, topic, codec):
    entry = ConfigEntry("compression.type", codec, incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", name := cluster.name(topic), incremental_configs=[entry])
    cluster.admin.incremental_alter_configs([resource])[resource].result()
    until(lambda: cluster.configs("topic", [name])[name]["compression.type"] == codec, "the new setting")


@pytest.mark.parametrize(
    "codecs",
    [
        "lz4 zstd snappy",
        pytest.param("zstd snappy gzip", marks=pytest.mark.slow),
        pytest.param("uncompressed lz4 zstd", marks=pytest.mark.slow),
    ],
)
def test_it_reads_topics_that_the_broker_compresses(deploy, codecs):
    deployment = deploy(1)
    topics.prepare(deployment.cluster)
    for topic, codec in zip([*topics.SOURCES, *topics.TOPICS], cycle(codecs.split())):
        compress(deployment.cluster, topic, codec)
    deployment.worker()
    console = Console(deployment)
    deployment.publish([*sweep("MM1"), fill(OPEN + MS, "MM1", "late", 1, 10)])
    deployment.wait()

    found = history(console)

    assert [(row["mpid"], row["state"], row["leaks"]) for row in found["triggers"]] == [("MM1", "blocked", 1)]
    assert found["alerts"] == []


def test_the_history_of_release_0_1_0_is_shown_and_lost_commands_are_no_all_clear(deploy):
    deployment = deploy(1)
    released = [json.loads(line) for line in RELEASED.read_text().splitlines()]
    create_plain_topics(deployment.cluster, sorted({f"console.v1.{table}" for table, _, _ in released}), 1)
    producer = PlainProducer(deployment.cluster)
    for table, key, row in released:
        producer.send(f"console.v1.{table}", 0, json.dumps(row).encode(), json.dumps(key).encode())
    producer.send("commands", 0, b"old")
    producer.flush()
    delete_records(deployment.cluster, {("commands", 0): 1})

    console = Console(deployment, "--keep-days", 3_650).catch_up()

    assert [len(console.items(name)) for name in HISTORY] == [5, 1, 1, 5]
    assert (console.get("blocks")["behind"], console.call("GET", "/readyz")[0]) == (True, 200)
    assert "commands[0] begins at offset 1, and the console has no list of blocks" in console.process.log


@pytest.mark.slow
def test_old_history_is_deleted_from_its_topic_but_not_that_of_a_block_in_force(deploy):
    deployment = deploy(1)
    deployment.worker()
    deployment.publish([*sweep("STILL"), *sweep("GONE"), arm_reset(OPEN + MS, "GONE")])
    deployment.wait()
    Console(deployment).catch_up().catch_up().process.stop()
    cluster, history = deployment.cluster, (topics.HISTORY, 0)
    end = cluster.ends([history])[history]

    forgetful = Console(deployment, module="tests.console.forgetful")
    until(lambda: cluster.starts([history])[history] >= end, "the old history to be deleted")
    forgetful.catch_up()
    deployment.publish(sweep("NEW"))
    until(
        lambda: any(stored.value is None for stored in read_all(cluster, "recent")),
        "the old batches to be deleted",
    )
    forgetful.catch_up().process.stop()

    console = Console(deployment).catch_up()
    assert {row["mpid"]: row["observed"] for row in console.items("triggers")} == {"NEW": 120, "STILL": 120}


def read_all(cluster, table):
    with Reader(cluster) as reader:
        return list(reader.read_all([(topics.changelog(table), 0)]))


def test_no_offset_is_committed_ahead_of_a_slow_changelog():
    """Faust flushes before each commit, so the flush must wait however long the broker takes."""

    async def flushed_early():
        producer, row = App(Cluster("127.0.0.1:1"), (), None).producer, FutureMessage(None)  # never started
        producer.buffer.put = lambda _: None  # as when its task has taken the row, and waits for a leader
        producer.send_soon(row)
        flush = asyncio.create_task(producer.flush())
        early = (await asyncio.wait([flush], timeout=0.3))[0]
        row.set_result(None)
        await flush
        return early

    assert not asyncio.run(flushed_early())


@pytest.mark.slow
def test_a_frozen_console_that_lost_its_partitions_undoes_nothing(deployment):
    deployment.worker()
    deployment.apply_settings(SETTINGS)
    rows = list(day(4_000))
    frozen, other = Console(deployment).catch_up(), Console(deployment).catch_up()
    deployment.publish(rows[:2_000])
    frozen.process.process.send_signal(signal.SIGSTOP)
    deployment.publish(rows[2_000:3_000])
    deployment.wait()
    other.catch_up()
    frozen.process.process.send_signal(signal.SIGCONT)
    deployment.publish(rows[3_000:])
    deployment.wait()
    assert in_force(frozen.catch_up()) == in_force(other.catch_up()) == status_of(deployment)
    for console in (frozen, other):
        console.process.stop()
    assert in_force(Console(deployment).catch_up()) == status_of(deployment)


@pytest.mark.slow
def test_rebuild_is_refused_beside_a_running_console_and_deleted_topics_are_made_again(deploy):
    deployment = deploy(1)
    deployment.worker()
    deployment.publish(sweep("MM1"))
    deployment.wait()
    console = Console(deployment).catch_up()
    assert (
        "another console is running" in deployment.cli("console", "--port", 0, "--rebuild", status=1).stderr
    )
    console.process.stop()
    cluster = deployment.cluster
    for deleted in cluster.admin.delete_topics([cluster.name(name) for name in topics.TOPICS]).values():
        deleted.result()
    assert in_force(Console(deployment).catch_up()) == status_of(deployment) != []


@pytest.mark.slow
@pytest.mark.usefixtures("broker")  # only to skip, or in CI to fail, where Kafka cannot run
def test_it_says_that_it_is_behind_while_kafka_is_away(tmp_path):
    own = Broker()
    own.start()
    deployment = Deployment(own.bootstrap, "away", tmp_path, 2)
    try:
        deployment.worker()
        console = Console(deployment).catch_up()
        own.kill()
        status = until(lambda: (found := console.get("status"))["unprotected"] and found, "silence")
        assert own.bootstrap in status["kafka_fault"]
        assert console.post("kill", {"mpid": "MM1"}, 503)["sent"] is False
        until(lambda: console.get("status")["behind"], "the console to say so")
        assert console.get("blocks")["behind"]
        assert console.call("GET", "/livez")[0] == 200
        own.restart()
        deployment.publish(sweep("MM1"))
        deployment.wait()
        until(lambda: "kafka_fault" not in console.get("status"), "Kafka to be found again")
        assert in_force(console.catch_up()) == status_of(deployment) != []
    finally:
        deployment.close()
        own.stop()
