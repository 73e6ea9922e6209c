"""A running worker's metrics, probes and JSON log."""

import json
import socket
import time
from collections import Counter
from contextlib import ExitStack

import pytest

from riskfuse._cli import main
from riskfuse._local_kafka.broker import Broker
from riskfuse.schemas.avro import wire
from riskfuse.schemas.routes import partition_of
from tests.faults.rig import STRUCK
from tests.support.days import MPIDS, OPEN, SETTINGS, day, option
from tests.support.deployment import Deployment, until
from tests.support.driver import event_of
from tests.support.monitored import Monitored

LATENCY = "riskfuse_command_latency_seconds"


def fill(name, ts=OPEN, mpid="MM1", qty=11):
    """The default quantity triggers ARM at once."""
    hit = {"mpid": mpid, "instrument": option(), "side": "buy", "size": 10}
    return {"type": "execution", "ts": ts, "id": name, "qty": qty, "leaves": 0, **hit}


@pytest.fixture(scope="module")
def after_a_day(broker, tmp_path_factory):
    """An old day, then a resend, a dead letter, a fill on the wrong partition and a stale one."""
    deployment = Deployment(broker.bootstrap, "test-metrics", tmp_path_factory.mktemp("metrics"), 2)
    try:
        began = time.time()
        monitored = Monitored(deployment, "--log-format", "json")
        deployment.apply_settings(SETTINGS)
        deployment.publish([*day(1_000), *[fill("new", qty=1)] * 2, fill("stale", OPEN - 10**12, qty=1)])
        deployment.produce("quotes", 0, b"not a quote")
        astray = wire.encode_event(event_of(fill("astray", mpid="MM2", qty=1)))
        deployment.produce("executions", 1 - partition_of("MM2", 2), astray)
        deployment.wait()
        monitored.await_ready().await_total("riskfuse_dead_letters_total", 1)
        yield deployment, monitored, time.time() - began
    finally:
        deployment.close()
        deployment.delete_topics()


def test_the_counters_agree_with_the_topics(after_a_day):
    deployment, monitored, _ = after_a_day
    decisions = deployment.records()

    def counted(key, kind=None):
        return Counter(decision[key] for decision in decisions if kind in (None, decision["type"]))

    def agrees_with_the_heartbeats():
        events = {beat["partition"]: beat["events"] for beat in deployment.records("heartbeats")}
        return monitored.total("riskfuse_events_total") == sum(events.values()) > 1_000

    until(agrees_with_the_heartbeats, "the count of events")
    assert len(counted("protection", "trigger")) > 2
    assert monitored.by("riskfuse_decisions_total", "type") == counted("type")
    assert monitored.by("riskfuse_triggers_total", "protection") == counted("protection", "trigger")
    assert monitored.by("riskfuse_alerts_total", "code") == counted("code", "alert")
    for name in ("dead_letters", "forwarded_events", "resent_fills"):
        assert monitored.total(f"riskfuse_{name}_total") == 1
    late = {str(d["cause"]) for d in decisions if d.get("code") in ("late_event", "stale_fill")}
    assert monitored.total("riskfuse_late_events_total") == len(late) > 0


def test_the_gauges(after_a_day):
    deployment, monitored, _ = after_a_day
    kinds = Counter(command["type"] for command in deployment.records("commands"))

    def blocks():
        return monitored.total("riskfuse_state_size", kind="blocks")

    until(lambda: blocks() == kinds["block"] - kinds["unblock"] > 0, "the gauges to be read again")
    assert monitored.total("riskfuse_lag_records") == 0
    assert monitored.by("riskfuse_partition_running", "partition") == {"0": 1, "1": 1}
    assert monitored.total("riskfuse_partitions") == 2


def test_an_old_days_latency_is_measured_from_its_arrival(after_a_day):
    deployment, monitored, took_s = after_a_day
    blocking = [command for command in deployment.records("commands") if command["type"] != "unblock"]
    causes = {tuple(command["cause"].values()) for command in blocking}

    timed = monitored.by(f"{LATENCY}_count", "topic")

    assert timed == Counter(deployment.cluster.short(topic) for topic, _, _ in causes)
    assert 0 < monitored.total(f"{LATENCY}_sum") < took_s * len(causes)


def test_no_metric_names_a_member(after_a_day):
    text = after_a_day[1].get("/metrics")[1]

    assert "riskfuse_triggers_total" in text
    assert [name for name in (*MPIDS, "ALDER", "SPY") if name in text] == []


def test_the_json_log(after_a_day):
    lines = [json.loads(line) for line in after_a_day[1].worker.log.splitlines()]

    assert all(line.keys() >= {"ts", "level", "logger", "message"} for line in lines)
    assert {line["partition"] for line in lines if "running from" in line["message"]} == {0, 1}


def test_the_port_is_on_loopback_and_outlasts_bad_clients(after_a_day):
    monitored = after_a_day[1]
    host, port = monitored.address.split(":")
    logged = monitored.worker.log

    with ExitStack() as stack:
        garbled, long, *_silent = (
            stack.enter_context(socket.create_connection((host, int(port)), 60)) for _ in range(6)
        )
        garbled.sendall(b"<b>no request</b> at HTTP/1.1\r\n\r\n")
        long.sendall(b"GET /" + b"x" * 65_532)
        assert b"<b>" not in garbled.makefile("rb").read()
        assert b" 414 " in long.makefile("rb").readline()
        assert monitored.get("/livez") == (200, "ok\n")

    assert host == "127.0.0.1"
    assert monitored.get("/other")[0] == 404
    assert "error" not in monitored.worker.log.removeprefix(logged)


def test_a_port_that_is_taken(after_a_day):
    deployment, monitored, _ = after_a_day

    done = deployment.cli("worker", "--monitor", monitored.address, "--log-format", "json", status=1)

    line = json.loads(done.stderr)
    assert line["level"] == "critical"
    assert line["message"] == f"--monitor: cannot listen on {monitored.address}: Address already in use"


@pytest.mark.parametrize("address", [":9464", "localhost", "65536", "a b:1", "::1:9464", "1" * 5_000])
def test_a_bad_address(address, capsys):
    assert main(["worker", "--monitor", address]) == 2
    assert "argument --monitor: must be" in capsys.readouterr().err


def test_only_a_commit_is_counted_and_the_wait_for_it_is_latency(deploy, tmp_path):
    deployment, gate = deploy(1), tmp_path / "gate"
    gate.touch()
    rigged = ("--strike", "batch:written", "--action", "hold", "--gate", gate)
    monitored = Monitored(deployment, *rigged, module="tests.faults.rig")
    deployment.publish([fill("f1")])
    monitored.worker.await_log(STRUCK)

    monitored.await_unready("partition 0: nothing committed for")
    assert monitored.get("/livez")[0] == 200
    assert monitored.total("riskfuse_events_total") == monitored.total("riskfuse_triggers_total") == 0

    gate.unlink()
    monitored.await_ready().await_total("riskfuse_triggers_total", 1)
    assert monitored.total("riskfuse_events_total") == 1
    assert monitored.total(f"{LATENCY}_count", topic="executions") == 1
    assert monitored.total(f"{LATENCY}_bucket", le="2.5") == 0


@pytest.mark.slow
def test_a_standby_is_ready_and_a_successor_is_not_until_it_runs(deploy, tmp_path):
    deployment, gate = deploy(1), tmp_path / "gate"
    first = Monitored(deployment)
    deployment.publish([fill("f1")])
    first.await_total("riskfuse_triggers_total", 1)
    gate.touch()
    rigged = ("--strike", "restore", "--action", "hold", "--gate", gate)

    second = Monitored(deployment, *rigged, module="tests.faults.rig").await_ready()
    assert "restoring" not in second.worker.log

    first.worker.kill()
    second.await_unready("partition 0: restoring")
    assert second.total("riskfuse_partition_running") == 0

    gate.unlink()
    second.await_ready()
    assert second.total("riskfuse_state_size", kind="blocks") == 1
    assert second.total("riskfuse_restore_seconds_count") == 1
    assert second.total("riskfuse_events_total") == second.total("riskfuse_triggers_total") == 0


def test_a_newcomer_is_not_ready_while_its_share_is_being_handed_over(deploy, tmp_path):
    deployment, gate = deploy(2), tmp_path / "gate"
    gate.touch()
    rigged = ("--strike", "snapshot:written", "--action", "hold", "--gate", gate)
    first = deployment.worker(*rigged, module="tests.faults.rig")
    deployment.publish([{"type": "end_of_day", "ts": OPEN}])
    deployment.wait()

    second = Monitored(deployment)
    first.await_log(STRUCK)
    second.await_unready("waiting for the group")
    looked_at_the_group = time.monotonic() + 1.5
    while time.monotonic() < looked_at_the_group:
        assert second.get("/readyz")[0] == 503
        time.sleep(0.1)

    gate.unlink()
    assert second.await_ready().total("riskfuse_partition_running") == 1


def test_a_stuck_loop_is_not_live(deploy, tmp_path):
    gate = tmp_path / "gate"
    gate.touch()
    monitored = Monitored(deploy(1), "--stuck-while", gate, module="tests.streams.worker.impatient")

    until(lambda: monitored.get("/livez")[0] == 503, "the probe to fail")
    monitored.await_unready("the loop has not turned")

    gate.unlink()
    until(lambda: monitored.get("/livez")[0] == 200, "the probe to pass")
    monitored.worker.stop()


@pytest.mark.slow
@pytest.mark.usefixtures("broker")
def test_without_kafka_a_worker_is_live_and_not_ready(tmp_path):
    with Broker() as own:
        deployment = Deployment(own.bootstrap, "outage", tmp_path, 1)
        try:
            running, standby = (Monitored(deployment).await_ready() for _ in range(2))
            own.kill()
            for each in (running, standby):
                each.await_unready("cannot reach Kafka")
            past_every_timeout = time.monotonic() + 90
            while time.monotonic() < past_every_timeout:
                assert [each.get("/livez") for each in (running, standby)] == [(200, "ok\n")] * 2
                time.sleep(0.5)
            own.restart()
            for each in (running, standby):
                each.await_ready()
        finally:
            deployment.close()
