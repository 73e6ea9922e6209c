import json
import re
import subprocess
import sys
import time
from functools import partial

import pytest
import yaml

from riskfuse._cli import _parser
from riskfuse._local_kafka.jars import KAFKA_VERSION
from tests import ROOT
from tests.deploy.containers import VERSION, console_user
from tests.support.tools import run


@pytest.fixture(scope="module")
def services():
    options = ("-f", ROOT / "deploy/compose.yaml", "--profile", "monitoring")
    return json.loads(run("docker-compose", *options, "config", "--format", "json"))["services"]


def test_every_port_is_published_on_loopback(services):
    ports = [port for service in services.values() for port in service.get("ports", [])]

    assert [port["host_ip"] for port in ports] == ["127.0.0.1"] * 3


def test_kafka_is_the_tested_one_with_the_settings_that_we_ask_for(services):
    asked = re.findall(r"^([\w.]+)=(.*)$", (ROOT / "deploy/broker.properties").read_text(), re.MULTILINE)
    variables = {f"KAFKA_{key.upper().replace('.', '_')}": value for key, value in asked}

    assert services["kafka"]["image"] == f"apache/kafka:{KAFKA_VERSION}"
    assert variables
    assert variables.items() <= services["kafka"]["environment"].items()


def test_our_services_look_for_each_other_where_they_are(services):
    ours = {name: each for name, each in services.items() if each["image"] == f"riskfuse:{VERSION}"}
    args = {name: _parser().parse_args(each["command"]) for name, each in ours.items()}
    advertised = services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    (scrape,) = yaml.safe_load((ROOT / "deploy/monitoring/prometheus.yml").read_text())["scrape_configs"]
    (workers,) = scrape["dns_sd_configs"]

    assert sorted(ours) == ["console", "init", "worker"]
    assert all(f"//{each['environment']['RISKFUSE_BOOTSTRAP']}" in advertised for each in ours.values())
    assert [args[name].monitor for name in workers["names"]] == [("0.0.0.0", workers["port"])]
    assert (args["console"].host, args["console"].port) == ("0.0.0.0", ours["console"]["ports"][0]["target"])


def test_our_services_become_healthy_and_the_help_desk_can_act(services, deploy, containers):
    cluster = deploy(1).cluster
    here = {"RISKFUSE_BOOTSTRAP": cluster.bootstrap, "RISKFUSE_PREFIX": cluster.prefix}
    token, entry = console_user("desk-1", "help_desk")
    (published,) = services["console"]["ports"]

    def start(name, *ports):
        service = services[name]
        files = {secret["target"]: entry for secret in service.get("secrets", [])}
        return containers.start(service["command"], service["environment"] | here, files, ports)

    def healthy(name, container):
        form, program, *args = map(container.moved, services[name]["healthcheck"]["test"])
        assert (form, program) == ("CMD", "python")
        time.sleep(0.5)  # each try starts an interpreter
        return not subprocess.run(
            [sys.executable, *args], env={}, capture_output=True, check=False
        ).returncode

    init = start("init")
    assert init.exit_status() == 0, init.log
    running = {"worker": start("worker", 9464), "console": start("console", published["target"])}
    for name, container in running.items():
        container.await_passing(partial(healthy, name, container), f"{name} to be healthy")

    kill = partial(running["console"].ask, published["target"], "/api/kill", {"what": "both", "mpid": "MM1"})
    host = f"{published['host_ip']}:{published['published']}"
    assert kill(Host=host)[0] == 401
    assert kill(Host=host, Authorization=f"Bearer {token}")[0] == 200
    for container in running.values():
        container.stop()
