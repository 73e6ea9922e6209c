import json
import os
import shutil

import pytest

from riskfuse._cli import main
from riskfuse._local_kafka.broker import BrokerUnavailable
from tests.secure.guarded import GuardedBroker
from tests.support.deployment import Deployment


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    try:
        if shutil.which("openssl") is None:
            raise BrokerUnavailable("the test certificates need openssl, and there is none on PATH")
        broker = GuardedBroker(tmp_path_factory.mktemp("guarded"))
        broker.start()
    except BrokerUnavailable as missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(missing))
    yield broker
    broker.stop()


@pytest.fixture
def site(guarded, prefix, tmp_path):
    """A deployment on the guarded broker, as its super user sees it."""
    deployment = Deployment(guarded.bootstrap, prefix, tmp_path, partitions=1)
    yield deployment
    deployment.close()
    deployment.delete_topics()


@pytest.fixture
def doctor(capsys):
    """Gives the findings of one level, by subject."""

    def run(*args, level="fault"):
        status = main(["doctor", "--format", "jsonl", *map(str, args)])
        *findings, summary = map(json.loads, capsys.readouterr().out.splitlines())
        assert summary["faults"] == sum(finding["level"] == "fault" for finding in findings)
        assert status == (summary["faults"] > 0)
        assert all(finding["fix"] for finding in findings if finding["level"] != "ok")
        return {
            (subject.partition(".")[2] if subject.startswith("test-") else subject, finding["check"]): finding
            for finding in findings
            if finding["level"] == level
            for subject in finding.get("subjects") or [""]
        }

    return run
