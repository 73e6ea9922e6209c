import re
import shlex
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
import yaml

from riskfuse._cli import _parser
from tests import ROOT
from tests.deploy.containers import VERSION
from tests.docs.test_manual import blocks
from tests.support.tools import need, run

CHART, ALERTS = ROOT / "deploy/helm/riskfuse", ROOT / "deploy/monitoring/alerts.yml"
LEAST = ("--set", "image.repository=riskfuse,kafka.bootstrap=kafka:9093")
MOST = (
    *("--set", "init.enabled=true,kafka.caSecret=ca,console.tlsSecret=web,console.allowHosts={risk.example}"),
    *("--set", "listenHost=::,worker.replicas=5,worker.strategy=Recreate,worker.nodeSelector.pool=risk"),
    *("--set", "image.pullSecrets={pull},worker.extraEnv[0].name=TZ,worker.extraEnv[0].value=UTC"),
    *("--set", "monitoring.podMonitor=true,monitoring.labels.release=main", "--set-file"),
    f"monitoring.rules={ALERTS}",
    *("--set-json", 'kafka.properties={"fetch.max.bytes": 52428800, "socket.keepalive.enable": true}'),
)
PLAIN = ("--set", "kafka.tls=false,kafka.authentication=none,console.enabled=false,worker.replicas=1")
MUTUAL = ("--set", "kafka.authentication=tls")


@cache
def rendered(*options):
    """By kind and component."""
    found = filter(None, yaml.safe_load_all(run("helm", "template", "risk", CHART, *LEAST, *options)))
    return {(each["kind"], each["metadata"]["labels"]["app.kubernetes.io/component"]): each for each in found}


def pods(*options):
    specs = {
        name: each["spec"]
        for (kind, name), each in rendered(*options).items()
        if kind in ("Deployment", "Job")
    }
    return {name: spec["template"]["spec"] for name, spec in specs.items()}


@pytest.mark.parametrize("options", [(), MOST, PLAIN, MUTUAL])
def test_it_lints_and_each_pod_is_confined_and_has_a_command_that_parses(options):
    run("helm", "lint", "--strict", CHART, *LEAST, *options)

    for name, pod in pods(*options).items():
        (container,) = pod["containers"]
        assert _parser().parse_args(container["args"]).func.__name__ == name
        assert container["image"] == f"riskfuse:{VERSION}"
        assert container["resources"]["limits"].keys() == {"cpu", "memory"}
        assert pod["securityContext"]["runAsNonRoot"]
        assert container["securityContext"]["readOnlyRootFilesystem"]


def test_each_pod_listens_on_the_address_given_and_the_port_that_it_declares():
    found = pods(*MOST)
    worker, console = (found[name]["containers"][0] for name in ("worker", "console"))
    args = _parser().parse_args(console["args"])

    assert _parser().parse_args(worker["args"]).monitor == ("::", worker["ports"][0]["containerPort"])
    assert (args.host, args.port) == ("::", console["ports"][0]["containerPort"])
    assert "risk.example" in args.allow_host


def test_a_property_is_written_as_librdkafka_reads_it():
    """Helm would write a large number as 5.24288e+07."""
    variables = {each["name"]: each["value"] for each in pods(*MOST)["worker"]["containers"][0]["env"]}

    assert variables["RISKFUSE_X_FETCH_MAX_BYTES"] == "52428800"
    assert variables["RISKFUSE_X_SOCKET_KEEPALIVE_ENABLE"] == "true"


@pytest.mark.parametrize(("options", "kept"), [(PLAIN, 1), ((), 1), (MOST, 4)])
def test_a_drain_takes_one_worker_at_a_time_and_never_the_last(options, kept):
    found = rendered(*options)
    budget = found["PodDisruptionBudget", "worker"]["spec"]

    assert budget["minAvailable"] == kept
    assert budget["selector"] == found["Deployment", "worker"]["spec"]["selector"]


def test_the_rules_reach_the_operator_unchanged():
    rules = rendered(*MOST)["PrometheusRule", "worker"]

    assert rules["spec"] == yaml.safe_load(ALERTS.read_text())
    assert rules["metadata"]["labels"]["release"] == "main"


@pytest.mark.parametrize(
    ("value", "complaint"),
    [
        ("kafka.bootstrap=", "kafka.bootstrap is required"),
        ("image.repository=", "image.repository is required"),
        ("worker.replica=3", "replica"),
        ("kafka.tls=false,kafka.authentication=tls", "kafka.tls must be true"),
    ],
)
def test_bad_values_are_refused(value, complaint):
    command = [need("helm"), "template", CHART, *LEAST, "--set", value]

    done = subprocess.run(command, capture_output=True, text=True, check=False)

    assert done.returncode == 1
    assert complaint in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), MOST, PLAIN])
def test_against_the_schemas_of_kubernetes(options, tmp_path):
    known = [each for each in rendered(*options).values() if "coreos" not in each["apiVersion"]]
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all(known))

    printed = run("kubernetes-validate", "--strict", tmp_path / "all.yaml")

    assert printed.count(" passed for resource ") == len(known)


def test_the_manuals_commands_as_far_as_they_go_without_a_cluster(tmp_path):
    need("helm")
    (script,) = [block for block in blocks("docs/deploy.md", "sh") if "helm install" in block]
    offline = re.sub(r"^kubectl .*\n", "", script, flags=re.MULTILINE).replace(
        "helm install", "helm template"
    )
    (tmp_path / "deploy").symlink_to(ROOT / "deploy")

    printed = run(
        "bash", "-ec", f"PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH\n{offline}", cwd=tmp_path
    )

    assert "kind: PrometheusRule" in printed
    assert "partitions: 8" in (tmp_path / "strimzi/topics.yaml").read_text()
    assert "token_sha256" in (tmp_path / "users.toml").read_text()
