import pytest

from tests.compat.deployments import ReleaseDeployment


@pytest.fixture
def set_up_by(broker, prefix, tmp_path):
    """Makes a deployment with the `init` of a release, and clears it away."""
    made = []

    def make(release):
        made.append(ReleaseDeployment(broker.bootstrap, f"{prefix}-{len(made)}", tmp_path, release))
        return made[-1]

    yield make
    for deployment in made:
        deployment.close()
        deployment.delete_topics()
