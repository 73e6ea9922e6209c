import pytest

from tests.support.deployment import Deployment


class _NotYetCreated(Deployment):
    def create_topics(self):
        """`riskfuse import` does that."""


@pytest.fixture
def successor(broker, prefix, tmp_path):
    """A deployment of five partitions that has no topics yet."""
    deployment = _NotYetCreated(broker.bootstrap, f"{prefix}-next", tmp_path, 5)
    yield deployment
    deployment.close()
    deployment.delete_topics()
