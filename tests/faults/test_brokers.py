"""Workers ride out the loss of a broker. Each test has a cluster of its own to kill."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from riskfuse._local_kafka import broker as launcher
from riskfuse._local_kafka.broker import Broker
from riskfuse.streams.kafka.admin import check_topics
from riskfuse.streams.kafka.cluster import Cluster
from tests.faults.backlog import Backlog
from tests.faults.damage import frozen
from tests.faults.evidence import await_sharing, rigged, uncommitted
from tests.support.deployment import Deployment, until

pytestmark = pytest.mark.slow


@pytest.fixture
def crawling(undisturbed, prefix, tmp_path, gate):
    """Starts a cluster, with two workers part of the way through a backlog."""
    with ExitStack() as started:

        def start(nodes=1):
            own = started.enter_context(Broker(nodes=nodes))
            deployment = started.enter_context(closing(Deployment(own.bootstrap, prefix, tmp_path)))
            backlog = Backlog(deployment, undisturbed)
            await_sharing(deployment, [rigged(deployment, "--crawl", "--gate", gate) for _ in range(2)])
            until(backlog.is_under_way, "the first commit")
            until(lambda: uncommitted(deployment, "journal"), "an open transaction")
            return own, deployment, backlog

        yield start


def check_the_same_workers_finish(deployment, backlog, gate):
    assert backlog.is_under_way()
    gate.unlink()
    backlog.check_outcome()
    await_sharing(deployment, deployment.workers[-2:])


@pytest.mark.parametrize("outage", ["short", "longer than a transaction may last"])
def test_the_broker_is_killed_and_restarted(crawling, gate, outage):
    own, deployment, backlog = crawling()

    own.kill()
    if outage != "short":
        for worker in deployment.workers[-2:]:
            worker.await_log("still trying", 3)  # each after a 10 s attempt
    own.restart()

    check_the_same_workers_finish(deployment, backlog, gate)


@pytest.mark.parametrize("role", ["the journal's leader", "the group's coordinator"])
def test_one_of_three_brokers_is_killed(crawling, gate, role):
    own, deployment, backlog = crawling(nodes=3)
    admin, journal, group = deployment.cluster.admin, *map(deployment.cluster.name, ("journal", "workers"))

    if role == "the journal's leader":
        own.kill(admin.list_topics(journal).topics[journal].partitions[0].leader)
    else:
        own.kill(admin.describe_consumer_groups([group])[group].result().coordinator.id)

    check_the_same_workers_finish(deployment, backlog, gate)


def test_a_log_whose_leader_is_dead_is_not_taken_for_an_empty_one(broker, prefix, tmp_path):
    """A restore that believed so would skip the journal, and decide its events a second time."""
    with Broker(nodes=3) as own:
        deployment = Deployment(own.bootstrap, prefix, tmp_path)
        places = [("journal", partition) for partition in range(deployment.partitions)]
        for place in places:
            deployment.produce(*place, b"")
        assert deployment.cluster.ends(places) == dict.fromkeys(places, 1)

        own.kill(2)

        assert min(deployment.cluster.ends(places).values()) >= 0
        until(lambda: deployment.cluster.ends(places) == dict.fromkeys(places, 1), "the new leader's end")


def test_a_broker_that_has_just_died_keeps_no_command_from_the_others(broker, prefix, tmp_path):
    """Until Kafka gives it up, one client in three is told that it is the controller."""
    with Broker(nodes=3) as own, ThreadPoolExecutor(20) as pool:
        deployment = Deployment(own.bootstrap, prefix, tmp_path)
        clients = [Cluster(own.bootstrap, prefix) for _ in range(20)]

        own.kill(3)

        assert list(pool.map(check_topics, clients)) == [deployment.partitions] * 20


def test_sigterm_ends_a_worker_whose_broker_is_gone(crawling):
    own, deployment, _ = crawling()

    own.kill()

    deployment.workers[-1].stop()


def test_sigterm_ends_a_worker_whose_broker_has_fallen_silent(crawling):
    """Its group's consumer has offset commits in flight, for whose answers `close` would wait."""
    own, deployment, _ = crawling()
    worker = deployment.workers[-1]

    with frozen(own):
        worker.await_log("given up").process.terminate()
        assert worker.process.wait(30) == 0


def test_a_broker_with_kafkas_least_session_timeout_serves_too(crawling, gate, monkeypatch):
    monkeypatch.delitem(launcher._FIXED_SETTINGS, "group.min.session.timeout.ms")

    _, deployment, backlog = crawling()

    assert "lower its group.min.session.timeout.ms" in deployment.workers[-1].log
    check_the_same_workers_finish(deployment, backlog, gate)
