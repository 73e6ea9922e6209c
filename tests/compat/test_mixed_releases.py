"""0.1.0's topics, gateways and commands work with today's worker, and today's commands with those topics."""

import pytest

from riskfuse import Gateway
from tests.compat import RELEASED
from tests.compat.deployments import ReleasedGateway
from tests.console.running import Console
from tests.support.days import OPEN, SETTINGS, day, write_settings
from tests.support.deployment import decided_alone, substance, until
from tests.support.played import change, run

pytestmark = pytest.mark.compat

ROWS = list(day(2_000))


def test_a_released_gateway_follows_todays_worker_which_reads_the_released_events(set_up_by):
    deployment = set_up_by(RELEASED)
    follower = ReleasedGateway(deployment)
    assert follower.state()["silent"] == [0, 1]
    worker = deployment.worker("--snapshot-every", 200)

    deployment.own_publish([change(OPEN, SETTINGS), *ROWS])
    deployment.own("wait")

    assert substance(deployment.records()) == substance(decided_alone(SETTINGS, ROWS))
    deployment.own("kill", "both", "--firm", "ROWAN")
    deployment.own("reset", "kill", "--firm", "ROWAN", "--by", "help_desk")
    deployment.own("kill", "orders", "--mpid", "LONE")
    deployment.own("rpm", "pause", "--firm", "HAZEL")
    deployment.own("end-of-day")
    deployment.own("wait")
    assert deployment.stored("dead-letters") == []

    sent = deployment.records("commands", "rejects")
    assert {record["type"] for record in sent} == {"block", "cancel", "unblock", "reject"}
    until(lambda: len(follower.state()["received"]) >= len(sent), "the gateway to receive every record")
    assert sorted(follower.state()["received"]) == sorted(record["id"] for record in sent)
    with Gateway(deployment.cluster.bootstrap, prefix=deployment.prefix) as todays:
        in_force = sorted(block["id"] for block in todays.blocks())
    assert len(in_force) > 5
    assert follower.state()["blocks"] == ReleasedGateway(deployment).state()["blocks"] == in_force
    until(lambda: follower.state()["silent"] == [], "the gateway to read today's heartbeats")
    worker.kill()
    until(lambda: follower.state()["silent"] == [0, 1], "the gateway to miss the heartbeats")


def test_todays_commands_run_on_the_released_topics(set_up_by, capsys, tmp_path):
    deployment = set_up_by(RELEASED)
    topics = deployment.cluster.partition_counts()
    deployment.worker()
    console = Console(deployment)

    def today(*args):
        return run(capsys, *args, *deployment.options).out

    today("settings", "apply", write_settings(tmp_path / "settings.toml", SETTINGS))
    deployment.publish_file(ROWS)
    today("kill", "both", "--mpid", "LONE")
    today("reset", "kill", "--mpid", "LONE", "--by", "help_desk")
    today("rpm", "pause", "--firm", "HAZEL")
    today("end-of-day")
    today("wait")

    triggers = deployment.records("triggers")
    assert "ALDER" in today("settings", "show")
    assert "LONE" in today("tail", "--from-start", "--exit-at-end")
    assert "in force" in today("status")
    assert "LONE" in today("replay")
    assert triggers[0]["id"] in today("explain", triggers[0]["id"])
    assert "Verified" in today("verify")
    assert "0 faults" in today("doctor")
    today("export", tmp_path / "export")
    assert len(console.catch_up().items("triggers")) == len(triggers)
    today("init")
    assert deployment.cluster.partition_counts().items() >= topics.items()
