"""However a write fails, the caller gets an error that it expects."""

import pytest
from confluent_kafka import KafkaError, KafkaException

from riskfuse.schemas.events import Quote, QuoteSide
from riskfuse.streams.clients.publisher import Publisher
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.producer import PlainProducer, TransactionalProducer, drain
from riskfuse.streams.topics import Output
from tests.support.days import OPEN, option


def test_a_publisher_names_what_the_client_refuses(deploy):
    deployment = deploy(1)
    cluster = Cluster(deployment.cluster.bootstrap, deployment.prefix, {"message.max.bytes": "1000"})
    side = QuoteSide(option(), "buy", 10, None, "standard", None, "simple", None)

    with pytest.raises(StreamError, match="too large"):
        Publisher(cluster).send(Quote(OPEN, None, "MM1", [side] * 200))


def test_resend_says_how_many_went_before_a_refusal(deploy):
    deployment = deploy(1)
    deployment.worker()
    for value in (b"small", b"small too", bytes(2_000), b"never reached"):
        deployment.produce("quotes", 0, value)
    deployment.wait()

    done = deployment.cli(
        "resend", "--since", "2020-01-01T00:00:00Z", "-X", "message.max.bytes=1000", status=1
    )

    assert done.stderr.endswith("too large; 2 had been sent\n")
    assert [stored.value for stored in deployment.stored("quotes")[4:]] == [b"small", b"small too"]


def test_nothing_is_sent_after_a_failure(deploy):
    deployment = deploy(1)
    sender = PlainProducer(deployment.cluster)

    def send(partition):
        sender.send("quotes", partition, b"record")
        sender.flush()

    for partition in (1, 0):
        with pytest.raises(StreamError, match="Unknown partition"):
            send(partition)
    assert deployment.stored("quotes") == []


@pytest.mark.parametrize("drains_first", [False, True])
def test_a_fenced_writer_learns_that_it_is_fenced(deploy, drains_first):
    deployment = deploy(1)
    zombie, successor = (
        TransactionalProducer(deployment.cluster, 0),
        TransactionalProducer(deployment.cluster, 0),
    )
    for writer in (zombie, successor):
        writer.fence(lambda: None)

    def outputs():
        yield Output("journal", 0, b"too late")
        if drains_first:
            drain(zombie._producer)

    with pytest.raises(KafkaException) as raised:
        zombie.commit(outputs())
    assert raised.value.args[0].code() == KafkaError._FENCED
