import uuid

import pytest

from tests.faults.backlog import Backlog, publish_day
from tests.faults.evidence import decisions_of
from tests.support.deployment import Deployment


@pytest.fixture(scope="session")
def undisturbed(broker, tmp_path_factory):
    """The decisions of a run that met no fault."""
    deployment = Deployment(
        broker.bootstrap, f"calm-{uuid.uuid4().hex[:12]}", tmp_path_factory.mktemp("calm")
    )
    try:
        publish_day(deployment)
        deployment.worker()
        deployment.wait()
        return decisions_of(deployment)
    finally:
        deployment.close()
        deployment.delete_topics()


@pytest.fixture
def backlog(deployment, undisturbed):
    return Backlog(deployment, undisturbed)


@pytest.fixture
def gate(tmp_path):
    """A rigged worker holds or crawls until this file is removed."""
    path = tmp_path / "gate"
    path.touch()
    return path


@pytest.fixture
def lone(deploy):
    return deploy(partitions=1)
