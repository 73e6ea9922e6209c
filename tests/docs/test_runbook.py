"""The runbook's shell blocks, run by bash as they are written, in order, on one deployment."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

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
    "Retention": ["^Verified"],
    "Adding partitions": ["with 8 partitions", "MAKER.*[Kk]ill"],
}


def follow(title, deployment, worker):
    """Returns what it printed. Whatever it left in the background is ended."""
    variables = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "RISKFUSE_BOOTSTRAP": deployment.cluster.bootstrap,
        "RISKFUSE_PREFIX": deployment.prefix,
        "WORKER": worker.address,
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
def larger(deployment):
    """The prefix that the last section makes."""
    cluster = Cluster(deployment.cluster.bootstrap, f"{deployment.prefix}-8")
    yield cluster
    for deleted in cluster.admin.delete_topics([cluster.name(name) for name in topics.TOPICS]).values():
        deleted.exception()


def test_a_day_by_the_runbook(deployment, larger):
    need("curl")
    (deployment.folder / "examples").symlink_to(ROOT / "examples")
    worker = Monitored(deployment).await_ready()
    assert list(SCRIPTS) == list(EXPECTED)

    for title, patterns in EXPECTED.items():
        printed = follow(title, deployment, worker)
        assert [p for p in patterns if not re.search(p, printed, re.MULTILINE)] == [], printed
        if title == "Start of day":
            deployment.produce("executions", 0, b"not a fill")
            deployment.cli("publish", ROOT / "examples/events.jsonl")
            deployment.wait()

    old, new = (read_settings(cluster).entries() for cluster in (deployment.cluster, larger))
    assert old == new
    assert old["firm"]
