"""The runbook's shell blocks, run by bash as they are written, in order, on one deployment."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from riskfuse._local_kafka.broker import Broker
from riskfuse.streams import topics
from riskfuse.streams.clients.publisher import read_settings
from riskfuse.streams.kafka.cluster import Cluster
from tests import ROOT
from tests.support.deployment import PATIENCE_S
from tests.support.monitored import Monitored
from tests.support.tools import need

_, *_PARTS = re.split(r"^## (.*)$", (ROOT / "docs/runbook.md").read_text(), flags=re.MULTILINE)
SCRIPTS = {
    title: script
    for title, text in zip(_PARTS[::2], _PARTS[1::2], strict=True)
    if (script := "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)))
}
# What each section must print, beyond succeeding.
EXPECTED = {
    "Start of day": ["  ack  ", "Nothing is blocked"],
    "A storm": ["Firm Protection", r"  ack +kill +BROKER.*\n(.*\n)*.*  ack +kill +BROKER"],
    "A dead worker": ["^ok$", "^Verified", "^no leaks$"],
    "A dead letter": ['"type": "dead_letter"', "sent 1 dead letter again\n.*sent 1 dead letter again"],
    "Late or misrouted events": ["  alert  .*unreadable"],
    "End of day": ["^Verified"],
    "An upgrade": [
        r"^riskfuse \d.*rules version \d",
        "files to before-upgrade",
        "every topic was already there",
    ],
    "Retention": ["^Archived the days", r"^Verified: [^\n]* entries\.$"],
    "Backups": ["files to backups/"],
    "Restoring a backup": ["as test-.*-restored, with 4 partitions", "MAKER.*Firm Protection"],
    "A second site": ["with 4 partitions", "MAKER.*Firm Protection"],
    "Adding partitions": ["with 8 partitions", "MAKER.*Firm Protection"],
}


def follow(title, deployment, worker, second_site):
    """Returns what it printed. Whatever it left in the background is ended."""
    variables = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "RISKFUSE_BOOTSTRAP": deployment.cluster.bootstrap,
        "RISKFUSE_PREFIX": deployment.prefix,
        "WORKER": worker.address,
        "OLDEST_KEPT": "now",
        "SECOND_SITE": second_site,
        "no_proxy": "127.0.0.1",
    }
    command, log = ["bash", "-e", "-o", "pipefail", "-c", SCRIPTS[title]], deployment.path(".log")
    with log.open("w") as out:
        where = {"cwd": deployment.folder, "env": os.environ | variables, "start_new_session": True}
        shell = subprocess.Popen(command, stdout=out, stderr=out, **where)
    try:
        status = shell.wait(5 * PATIENCE_S)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    assert status == 0, f"{title}:\n{log.read_text()}"
    return log.read_text()


@pytest.fixture
def successors(deployment):
    """The deployments that the last sections make."""
    with Broker() as second_site:
        here = [
            Cluster(deployment.cluster.bootstrap, f"{deployment.prefix}-{end}") for end in ("restored", "8")
        ]
        yield [Cluster(second_site.bootstrap, deployment.prefix), *here]
    for cluster in here:
        for deleted in cluster.admin.delete_topics([cluster.name(name) for name in topics.TOPICS]).values():
            deleted.exception()


def test_a_day_by_the_runbook(deployment, successors):
    need("curl")
    (deployment.folder / "examples").symlink_to(ROOT / "examples")
    worker = Monitored(deployment).await_ready()
    assert list(SCRIPTS) == list(EXPECTED)

    for title, patterns in EXPECTED.items():
        printed = follow(title, deployment, worker, successors[0].bootstrap)
        assert [p for p in patterns if not re.search(p, printed, re.MULTILINE)] == [], printed
        if title == "Start of day":
            deployment.produce("executions", 0, b"not a fill")
            deployment.cli("publish", ROOT / "examples/events.jsonl")
            deployment.wait()

    old = read_settings(deployment.cluster).entries()
    assert [read_settings(cluster).entries() for cluster in successors] == [old] * 3
    assert old["firm"]
