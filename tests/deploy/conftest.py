import pytest

from tests.deploy.containers import Containers
from tests.secure.conftest import guarded  # noqa: F401


@pytest.fixture
def containers(tmp_path):
    made = Containers(tmp_path / "containers")
    yield made
    made.close()
