from copy import deepcopy

import pytest

from tests.stream.deployment import Deployment
from tests.stream.played import Copy, play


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
