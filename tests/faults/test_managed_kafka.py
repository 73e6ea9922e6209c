"""A deployment whose topics have other settings and a smaller record limit, as on a managed service."""

import random
import shlex
from contextlib import closing
from pathlib import Path

import pytest

from riskfuse import Gateway
from riskfuse._local_kafka.broker import Broker
from riskfuse._local_kafka.jars import find_jars
from riskfuse.streams.doctor.topics import of_config
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.topics import RECORD_BYTES_LEAST, config_of
from tests import ROOT
from tests.console.running import Console
from tests.docs.test_manual import blocks
from tests.faults.evidence import await_sharing, check_sound, restores
from tests.support import tools
from tests.support.days import OPEN, write_settings
from tests.support.deployment import Deployment
from tests.support.played import fill, jsonl, order, run

(EXAMPLE,) = [block for block in blocks("docs/deploy.md", "sh") if "--max-record-bytes" in block]
FOR_MSK = shlex.split(EXAMPLE.replace("\\\n", " "))[2:]
SMALLEST = ("--max-record-bytes", RECORD_BYTES_LEAST)


class Managed(Deployment):
    def __init__(self, bootstrap, prefix, folder, *topic_options):
        self.topic_options = topic_options
        super().__init__(bootstrap, prefix, folder, partitions=1)

    def create_topics(self):
        self.cli("init", "--partitions", 1, *self.topic_options)


@pytest.fixture
def managed(broker, prefix, tmp_path):
    made = []

    def make(*topic_options):
        made.append(Managed(broker.bootstrap, prefix, tmp_path, *topic_options))
        return made[-1]

    yield make
    for deployment in made:
        deployment.close()
        deployment.delete_topics()


def test_init_sets_and_omits_settings_and_doctor_says_what_that_costs(managed, capsys):
    values = ["--topic-config=quotes:segment.bytes=2000000", "--topic-config=segment.bytes=3000000"]
    site = managed(*FOR_MSK, *values)

    found = site.cluster.configs("topic", [site.cluster.name(name) for name in ("quotes", "blocks")])
    quotes, blocks = found.values()
    assert (quotes["segment.bytes"], blocks["segment.bytes"]) == ("2000000", "3000000")
    assert (blocks["max.message.bytes"], blocks["min.compaction.lag.ms"]) == ("8388608", "0")
    costs = str([f["detail"] for f in jsonl(capsys, "doctor", *site.options) if f.get("level") == "warning"])
    assert (
        "max.message.bytes is 8388608, so an event or a settings change may take at most 4,194,304" in costs
    )
    assert "min.compaction.lag.ms is 0, so a starting gateway" in costs
    assert "segment.ms is 604800000, so old records are compacted later" in costs
    assert "already there keep their settings" in run(capsys, "init", *site.options, *SMALLEST).err


def test_a_setting_that_the_service_hides_is_unchecked_and_not_passed():
    config = config_of("journal", 3)
    del config["unclean.leader.election.enable"]

    assert [finding.level for finding in of_config("journal", config)] == ["unchecked"]


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (["--topic-config", "retention.ms=86400000"], 1, "for internal: retention.ms is 86400000, so state"),
        (["--topic-config", "quotes:cleanup.policy=compact"], 1, "for quotes: cleanup.policy is compact"),
        (["--topic-config", "segment.sm=1"], 1, "refuses a topic's settings (Unknown topic config name"),
        (["--topic-config", "usage:compression.type=zip"], 1, "refuses a topic's settings (Invalid value"),
        (["--topic-config", "quote:retention.ms=1"], 2, "quote is not one of the topics"),
        (["--topic-config", "retention.ms=1d"], 2, "retention.ms must be a whole number"),
        (["--topic-config", "max.message.bytes=2000000"], 2, "use --max-record-bytes"),
        (["--topic-config", "retention.ms"], 2, "must be KEY=VALUE"),
        (["--omit-topic-config", "retention.ms"], 2, "invalid choice"),
        (["--max-record-bytes", "1000000"], 2, "from 1,048,576 to 16,777,216"),
    ],
)
def test_a_bad_setting_is_refused_and_no_topic_is_made(broker, prefix, capsys, options, status, words):
    where = ["--bootstrap", broker.bootstrap, "--prefix", prefix]

    assert words in run(capsys, "init", *where, *options, status=status).err
    assert Cluster(broker.bootstrap, prefix).partition_counts() == {}


def long_name(rng):
    return rng.randbytes(32).hex()  # as long as a name may be, and not compressible to nothing


@pytest.mark.slow
def test_input_near_the_smallest_limit_is_refused_and_the_worker_goes_on(managed, capsys):
    site, rng = managed(*SMALLEST), random.Random(1)
    site.worker("-Xcompression.type=none")

    def apply(firms):
        settings = {"firm": [{"id": long_name(rng), "mpids": [long_name(rng)]} for _ in range(firms)]}
        path = write_settings(site.path(".toml"), settings)
        return run(capsys, "settings", "apply", path, *site.options, status=1).err

    assert "could not read the request: value: an event may take at most 524,288 bytes" in apply(4_500)
    assert "too large" in apply(17_000)  # Kafka itself refuses it
    site.produce("quotes", 0, rng.randbytes(RECORD_BYTES_LEAST - 200))
    site.produce("orders", 0, b"", rng.randbytes(520_000), [("h", rng.randbytes(520_000))])
    site.produce("control", 0, bytes(8 << 20))  # it fits the topic only because it is compressed
    site.publish([fill(OPEN + n, "MM1", f"f{n}", 10, 10) for n in range(2)])
    site.wait()

    assert len(site.stored("dead-letters")) == 4
    assert [trigger["mpid"] for trigger in site.records("triggers")] == ["MM1"]
    check_sound(site)


@pytest.mark.slow
def test_large_state_and_large_decisions_fit_the_smallest_limit(managed):
    """The journal, a snapshot, the list of blocks, a cancel and the evidence each take over 1 MiB."""
    site, rng = managed(*SMALLEST), random.Random(1)
    rpm = {"firm": "F", "counts": "orders", "limit": 20_000, "period_ms": 1_000, "action": "block_and_cancel"}
    site.set_up({"firm": [{"id": "F", "mpids": ["F1"]}], "rpm": [rpm]})
    site.publish(order(OPEN + n, "F1", long_name(rng)) for n in range(20_001))
    site.publish(fill(OPEN + 10**6, "MM1", long_name(rng), 1, 10_000) for _ in range(10_500))
    sweeps = [(long_name(rng), n) for n in range(6_000)]
    site.publish(fill(OPEN + 10**7, mpid, f"{n}-{k}", 10, 10) for mpid, n in sweeps for k in range(2))

    worker = site.worker("-Xcompression.type=none")
    site.wait()
    worker.stop()
    await_sharing(site, [successor := site.worker("-Xcompression.type=none")])

    assert restores(successor)[0][1] == 0
    assert len(site.stored("snapshots")) > 2
    assert len(site.stored("blocks")) > 1
    assert len(site.records("triggers")) == 6_002
    with Gateway(site.cluster.bootstrap, prefix=site.prefix) as gateway:
        assert len(gateway.blocks()) == 6_002
    check_sound(site)


@pytest.mark.slow
@pytest.mark.broker
def test_the_manuals_options_suit_a_broker_with_msks_policy(tmp_path, monkeypatch, capsys):
    (libs := tmp_path / "kafka/libs").mkdir(parents=True)
    for jar in find_jars(print).iterdir():
        (libs / jar.name).symlink_to(jar)
    tools.run("javac", "-cp", f"{libs}/*", "-d", tmp_path, Path(__file__).with_name("ManagedPolicy.java"))
    tools.run("jar", "cf", libs / "policy.jar", "ManagedPolicy.class", cwd=tmp_path)
    monkeypatch.setenv("KAFKA_HOME", str(libs.parent))

    with Broker(settings={"create.topic.policy.class.name": "ManagedPolicy"}) as broker:
        refusal = run(capsys, "init", "--bootstrap", broker.bootstrap, "--prefix", "msk", status=1).err
        assert "cannot be set); change them with --topic-config" in refusal
        with closing(Managed(broker.bootstrap, "msk", tmp_path, *FOR_MSK)) as site:
            site.worker()
            site.cli("settings", "apply", ROOT / "examples/settings.toml")
            site.cli("publish", ROOT / "examples/events.jsonl")
            check_sound(site)

            assert (
                len(Console(site, *FOR_MSK).catch_up().items("triggers")) == len(site.records("triggers")) > 4
            )
            site.cli("replay", "--to-prefix", "copy", *FOR_MSK)
            assert "0 faults" in site.cli("doctor").stdout
