"""The broker launcher: what the broker serves, what it leaves behind, and what it says when it cannot run."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from riskfuse._local_kafka.broker import Broker, BrokerError, BrokerUnavailable
from riskfuse._local_kafka.jars import find_jars

TIMEOUT_S = 60
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

# Stands for Maven: makes one jar where the real one puts them, beside the pom.
FETCH = """
while [ "$1" != --file ]; do shift; done
/bin/mkdir -p "${2%/*}/target/dependency"
: > "${2%/*}/target/dependency/JAR"
"""


def create_topic(broker: Broker, topic: str, config: dict[str, str] | None = None) -> None:
    admin = AdminClient({"bootstrap.servers": broker.bootstrap})
    admin.create_topics([NewTopic(topic, 1, config=config or {})])[topic].result(TIMEOUT_S)


def write(broker: Broker, topic: str, value: bytes, *, commit: bool = True) -> None:
    settings = {"transactional.id": topic, "message.max.bytes": 32 << 20}
    producer = Producer({"bootstrap.servers": broker.bootstrap, **settings})
    producer.init_transactions(TIMEOUT_S)
    producer.begin_transaction()
    producer.produce(topic, value)
    assert producer.flush(TIMEOUT_S) == 0
    (producer.commit_transaction if commit else producer.abort_transaction)(TIMEOUT_S)


def read(broker: Broker, topic: str, count: int, isolation: str = "read_committed") -> list[bytes]:
    settings = {"group.id": topic, "isolation.level": isolation, "enable.auto.commit": False}
    with closing(Consumer({"bootstrap.servers": broker.bootstrap, **settings})) as consumer:
        consumer.assign([TopicPartition(topic, 0, 0)])
        records = consumer.consume(count, TIMEOUT_S)
    errors = [record.error() for record in records if record.error()]
    assert not errors
    return [record.value() for record in records]


def eventually(condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + TIMEOUT_S
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def alive(pid: int) -> bool:
    try:
        # A zombie has no command line, and not every container has an init that reaps it.
        return bool(Path(f"/proc/{pid}/cmdline").read_bytes())
    except OSError:
        return False


def listening_hosts(pid: int) -> list[str]:
    """The address of each socket that a process listens on, in the kernel's hexadecimal."""
    files = {os.path.realpath(fd).rpartition("/")[2] for fd in Path(f"/proc/{pid}/fd").iterdir()}
    tables = Path("/proc/net").glob("tcp*")
    rows = [line.split() for table in tables for line in table.read_text().splitlines()[1:]]
    return [row[1].split(":")[0] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in files]


def program(path: Path, script: str) -> None:
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)


def fake_java(tools: Path, version: str = "17.0.2", kafka: str = "exit 1") -> None:
    script = f"""case "$*" in
        -version) echo 'openjdk version "{version}"' >&2;;
        *kafka.Kafka*) {kafka};;
    esac"""
    program(tools / "java", script)


@pytest.fixture
def tools(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    """A machine with an empty cache and no programs but those that the test puts in this folder."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("RISKFUSE_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.delenv("KAFKA_HOME", raising=False)
    return tmp_path


@pytest.fixture
def kafka_home(tools: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    home = tools / "kafka"
    (home / "libs").mkdir(parents=True)
    (home / "libs" / "kafka_2.13-4.0.0.jar").touch()
    monkeypatch.setenv("KAFKA_HOME", str(home))
    return home


@linux_only
def test_listens_only_for_clients_and_controllers_and_only_on_loopback(broker):
    assert listening_hosts(broker.pid()) == ["0100007F", "0100007F"]


def test_is_out_of_reach_of_the_terminals_ctrl_c(broker):
    assert os.getsid(broker.pid()) != os.getsid(0)


def test_hides_aborted_records_from_a_read_committed_reader(broker, prefix):
    create_topic(broker, prefix)
    write(broker, prefix, b"aborted", commit=False)
    write(broker, prefix, b"committed")
    assert read(broker, prefix, 2, "read_uncommitted") == [b"aborted", b"committed"]
    assert read(broker, prefix, 1) == [b"committed"]


def test_carries_a_record_of_nearly_16_mib(broker, prefix):
    create_topic(broker, prefix, {"max.message.bytes": str(16 << 20)})
    size = (16 << 20) - 1024
    write(broker, prefix, bytes(size))
    assert [len(value) for value in read(broker, prefix, 1)] == [size]


def test_says_that_java_is_absent(tools):
    with pytest.raises(BrokerUnavailable, match="none on PATH: install Java 17"):
        Broker().start()


@pytest.mark.parametrize(("version", "major"), [("1.8.0_392", 8), ("11.0.21", 11)])
def test_says_that_java_is_too_old(tools, version, major):
    fake_java(tools, version)
    with pytest.raises(BrokerUnavailable, match=f"is Java {major}, too old"):
        Broker().start()


def test_says_that_maven_is_absent(tools):
    fake_java(tools)
    with pytest.raises(BrokerUnavailable, match="install Maven, or point KAFKA_HOME"):
        Broker().start()


def test_says_that_kafka_home_is_not_kafka_4(tools, kafka_home):
    fake_java(tools)
    (kafka_home / "libs" / "kafka_2.13-4.0.0.jar").rename(kafka_home / "libs" / "kafka_2.13-3.9.0.jar")
    with pytest.raises(BrokerUnavailable, match=r"KAFKA_HOME .* has no libs/kafka_2"):
        Broker().start()


def test_a_failed_fetch_leaves_nothing_for_the_next_to_trust(tools):
    program(tools / "mvn", FETCH.replace("JAR", "partial.jar") + "exit 1")
    with pytest.raises(BrokerUnavailable, match=r"could not fetch .*maven\.log"):
        find_jars(print)
    program(tools / "mvn", FETCH.replace("JAR", "whole.jar"))
    assert [jar.name for jar in find_jars(print).iterdir()] == ["whole.jar"]


def test_two_starts_at_once_fetch_once(tools):
    program(tools / "mvn", f"echo fetched >> '{tools}/runs'; /bin/sleep 0.3" + FETCH)
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(find_jars, [print, print])
    assert first == second
    assert (tools / "runs").read_text() == "fetched\n"


def test_runs_the_jars_in_kafka_home_without_maven(tools, kafka_home):
    fake_java(tools, kafka=f"echo \"$*\" > '{tools}/arguments'")
    with pytest.raises(BrokerError):
        Broker().start()
    assert f"-cp {kafka_home}/libs/* " in (tools / "arguments").read_text()


def test_a_failed_start_quotes_the_errors_in_the_log(tools, kafka_home):
    fake_java(tools, kafka="echo INFO loading; echo ERROR disk full; echo INFO closing")
    with pytest.raises(BrokerError) as failure:
        Broker().start()
    assert str(failure.value) == "Kafka exited while starting\n  ERROR disk full"


def test_says_that_the_port_is_in_use(tools, kafka_home):
    fake_java(tools)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(BrokerError, match=f":{port} .*in use.*choose another port"):
            Broker(port).start()


def test_says_that_the_data_folder_is_in_use(tools, kafka_home):
    fake_java(tools)
    # Progress is reported once the first broker holds the folder.
    first = Broker(data=tools / "data", progress=lambda _: Broker(data=tools / "data").start())
    with pytest.raises(BrokerError, match="in use by another broker"):
        first.start()


@linux_only
@pytest.mark.parametrize("signal", ["INT", "KILL"])
def test_a_parent_stopped_during_the_start_leaves_no_jvm(tools, kafka_home, signal):
    fake_java(tools, kafka=f"echo $$ > '{tools}/pid'; kill -s {signal} $PPID; exec /bin/sleep 90")
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from riskfuse._local_kafka.broker import Broker; Broker().start()"
    )
    environment = {**os.environ, "TMPDIR": str(tools)}
    parent = subprocess.run([sys.executable, "-c", code], env=environment, timeout=TIMEOUT_S, check=False)
    assert parent.returncode < 0
    assert eventually(lambda: not alive(int((tools / "pid").read_text())))


@pytest.mark.slow
@pytest.mark.usefixtures("broker")  # For its skip where Kafka cannot run.
def test_a_data_folder_outlasts_a_stop_a_new_port_and_a_kill(tmp_path, prefix):
    data = tmp_path / "données du jour"
    with Broker(data=data) as first:
        create_topic(first, prefix)
        write(first, prefix, b"first run")
    with Broker(data=data) as second:
        write(second, prefix, b"second run")
        second.kill()
        second.restart()
        assert read(second, prefix, 2) == [b"first run", b"second run"]
    with pytest.raises(BrokerError, match="holds a 1-node cluster"):
        Broker(data=data, nodes=3).start()


@pytest.mark.slow
@pytest.mark.usefixtures("broker")  # For its skip where Kafka cannot run.
def test_three_nodes_commit_with_any_one_killed(prefix):
    with Broker(nodes=3) as cluster:
        create_topic(cluster, prefix)
        for node in (1, 2, 3):
            cluster.kill(node)
            write(cluster, prefix, b"without %d" % node)
            cluster.restart(node)
        assert read(cluster, prefix, 3) == [b"without 1", b"without 2", b"without 3"]
