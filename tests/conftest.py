"""Fixtures for the tests that run on real Kafka."""

import os
import uuid
from collections.abc import Iterator
from copy import deepcopy

import pytest

from riskfuse._local_kafka import broker as launcher
from riskfuse._local_kafka.broker import Broker, BrokerUnavailable
from tests.support.deployment import Deployment
from tests.support.played import Copy, play

pytest.register_assert_rewrite("tests.faults.evidence", "tests.faults.backlog", "tests.faults.lone")


# First, so that the marker is there by the time `-m` selects.
@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if "broker" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.broker)


@pytest.fixture(scope="session", autouse=True)
def _no_optimising_compiler():
    """A test's broker lives too briefly to repay the processor time that it takes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(launcher, "_JVM_OPTIONS", (*launcher._JVM_OPTIONS, "-XX:TieredStopAtLevel=1"))
        yield


@pytest.fixture(scope="session")
def broker() -> Iterator[Broker]:
    """One broker for the whole run. A test that kills a broker starts its own."""
    shared = Broker()
    try:
        shared.start()
    except BrokerUnavailable as missing:
        # A skip would let CI pass without having run anything on Kafka.
        if os.environ.get("CI"):
            pytest.fail(str(missing), pytrace=False)
        pytest.skip(str(missing))
    yield shared
    shared.stop()


@pytest.fixture
def prefix() -> str:
    """A start for topic, group and transactional ids that no other test has."""
    return f"test-{uuid.uuid4().hex[:12]}"


@pytest.fixture
def deploy(broker, prefix, tmp_path):
    """Makes deployments on the shared broker, each under its own prefix, and clears them away."""
    made = []

    def make(partitions=4):
        made.append(Deployment(broker.bootstrap, f"{prefix}-{len(made)}", tmp_path, partitions))
        return made[-1]

    yield make
    for deployment in made:
        deployment.close()
        deployment.delete_topics()


@pytest.fixture
def deployment(deploy):
    return deploy()


@pytest.fixture(scope="session")
def played(broker, tmp_path_factory):
    """A finished history, shared by the tests that only read."""
    deployment = Deployment(broker.bootstrap, "test-played", tmp_path_factory.mktemp("played"))
    try:
        play(deployment, 3_000)
    finally:
        deployment.close()
    return deployment


@pytest.fixture(scope="session")
def _copied(played):
    return Copy(played)


@pytest.fixture
def history(_copied):
    """The played history in memory, for one test to tamper with."""
    return deepcopy(_copied)
