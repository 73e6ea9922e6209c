"""A cluster that has never served a group, as on a first deployment. The shared broker is past that."""

import subprocess
import sys

import pytest

from riskfuse._local_kafka.broker import Broker
from riskfuse.streams.kafka.admin import create_topics
from riskfuse.streams.kafka.cluster import Cluster
from tests.support.deployment import PATIENCE_S

ASK = """
import sys
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.groups import describe_group, offsets_of

cluster, group = Cluster(sys.argv[1], "new"), sys.argv[2]
if group == "described":
    describe_group(cluster, group)
with offsets_of(cluster, group) as committed:
    print(committed([("commands", 0)]))
"""


@pytest.mark.slow
def test_a_group_can_be_asked_about_while_its_coordinator_is_made(broker, monkeypatch):
    """In processes of their own, as the fault to be feared is a crash."""
    monkeypatch.setattr(Broker, "_warm_coordinators", lambda *_: None)
    with Broker(settings={"offsets.topic.num.partitions": 50}) as new:
        create_topics(Cluster(new.bootstrap, "new"), 1)
        commands = [[sys.executable, "-c", ASK, new.bootstrap, group] for group in ("a", "b", "described")]
        asking = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for command in commands]

        answers = [(each.communicate(timeout=PATIENCE_S)[0], each.returncode) for each in asking]

    assert answers == [("{('commands', 0): 0}\n", 0)] * 3
