import os
import shutil

import pytest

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
