"""The alert rules, the dashboard and the manual, against promtool, Prometheus and a running worker."""

import json
import re
import socket
import subprocess
from contextlib import contextmanager, suppress
from urllib.error import URLError
from urllib.parse import urlencode

import pytest
import yaml

from tests import ROOT
from tests.streams.worker.test_metrics import fill
from tests.support.deployment import Deployment, until
from tests.support.monitored import Monitored, get
from tests.support.tools import need, run

FOLDER, UNIT_TESTS = ROOT / "deploy/monitoring", ROOT / "tests/deploy/alerts_test.yml"
RULES = [
    rule for group in yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"] for rule in group["rules"]
]
ALERTS = {rule["alert"]: rule for rule in RULES if "alert" in rule}
PANELS = json.loads((FOLDER / "dashboard.json").read_text())["panels"]
METRIC = re.compile(r"(?<![\w:./])(?:riskfuse|process)_[a-z_]+\b")


@pytest.fixture(scope="module")
def monitored(broker, tmp_path_factory):
    deployment = Deployment(broker.bootstrap, "test-monitoring", tmp_path_factory.mktemp("monitoring"), 1)
    try:
        worker = Monitored(deployment)
        deployment.publish([fill("f1")])
        yield worker.await_ready()
    finally:
        deployment.close()
        deployment.delete_topics()


def test_promtool_passes_the_configuration_and_the_rules():
    assert f"{len(RULES)} rules found" in run("promtool", "check", "config", FOLDER / "prometheus.yml")
    run("promtool", "test", "rules", UNIT_TESTS)


def test_each_alert_is_tested_firing_and_quiet():
    tests = yaml.safe_load(UNIT_TESTS.read_text())["tests"]
    cases = {(c["alertname"], "exp_alerts" in c) for test in tests for c in test.get("alert_rule_test", [])}

    assert cases == {(name, fires) for name in ALERTS for fires in (True, False)}


def test_each_alert_and_the_runbook_point_to_the_same_section():
    listed = re.findall(
        r"^\| `(Riskfuse\w+)` .*\((#.*)\) \|$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE
    )

    linked = {name: alert["annotations"]["runbook"] for name, alert in ALERTS.items()}
    assert linked == {name: f"docs/runbook.md{anchor}" for name, anchor in listed}


def test_promtool_finds_no_fault_in_a_workers_metrics(monitored):
    command, text = [need("promtool"), "check", "metrics"], monitored.get("/metrics")[1]

    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)

    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_every_metric_that_is_named_exists_and_every_one_is_in_the_manual(monitored):
    families = set(re.findall(r"^# TYPE (\w+)", monitored.get("/metrics")[1], re.MULTILINE))
    served = {name for name, _, _ in monitored.samples()}

    for path in (*FOLDER.iterdir(), UNIT_TESTS, *ROOT.glob("docs/*.md")):
        assert set(METRIC.findall(path.read_text())) - served - families == set(), path
    assert set(METRIC.findall((ROOT / "docs/deploy.md").read_text())) == families


def test_every_selector_in_the_rules_matches_a_series(monitored):
    """A misspelt label would give an alert that never fires, and its unit test the same mistake."""
    samples, expressions = monitored.samples(), " ".join(rule["expr"] for rule in RULES)
    selectors = re.findall(r'(\w+)\{(\w+)(?:=|=~|!=)"([^"]+)"\}', expressions)

    assert selectors
    for metric, label, values in selectors:
        assert set(values.split("|")) <= {labels.get(label) for name, labels, _ in samples if name == metric}


@contextmanager
def prometheus_scraping(target, folder):
    """Gives a function that runs a query."""
    scrape = {"job_name": "riskfuse", "static_configs": [{"targets": [target]}]}
    config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [scrape]}
    (folder / "config.yml").write_text(json.dumps(config | {"rule_files": [str(FOLDER / "alerts.yml")]}))
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    options = ["--config.file=config.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]

    def query(expression):
        assert server.poll() is None, "Prometheus has stopped"
        with suppress(URLError):
            status, body = get(f"http://{address}/api/v1/query?{urlencode({'query': expression})}")
            assert status in (200, 503), body
            return (
                [float(each["value"][1]) for each in json.loads(body)["data"]["result"]]
                if status == 200
                else []
            )
        return []

    with subprocess.Popen([need("prometheus"), *options, "--log.level=error"], cwd=folder) as server:
        try:
            yield query
        finally:
            server.kill()


@pytest.mark.slow
def test_each_panel_has_data_from_a_real_worker(monitored, tmp_path):
    variables = {"$namespace": ".*", "$prefix": "test-monitoring", "$__rate_interval": "1m", "$__range": "1h"}
    shown = {}

    with prometheus_scraping(monitored.address, tmp_path) as query:
        for panel in PANELS:
            for target in panel["targets"]:
                expression = re.sub(r"\$\w+", lambda name: variables[name[0]], target["expr"])
                shown[panel["title"]] = until(lambda e=expression: query(e), expression)

    assert [shown[title] for title in ("Workers", "Blocks in force")] == [[1], [1]]
