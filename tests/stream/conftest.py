import pytest

from tests.stream.deployment import Deployment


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
