"""What retention, an operator's slip or a stray producer does to a deployment's topics."""

import os
import signal
from contextlib import contextmanager

from confluent_kafka import OFFSET_END, TopicPartition
from confluent_kafka.admin import NewPartitions

from riskfuse.streams.kafka.admin import create_topics
from riskfuse.streams.kafka.producer import TransactionalProducer
from tests.support.deployment import PATIENCE_S, until


def end_transactions(deployment):
    """Settles what a dead worker left open, as its successor would."""
    for partition in range(deployment.partitions):
        TransactionalProducer(deployment.cluster, partition).fence(lambda: None)


def expire(deployment, topic, before=OFFSET_END):
    """As retention does."""
    name = deployment.cluster.name(topic)
    places = [TopicPartition(name, partition, before) for partition in range(deployment.partitions)]
    for answer in deployment.cluster.admin.delete_records(places).values():
        answer.result()


def leave_open(deployment, name, *topics, partition=0, **more):
    """Returns a producer that has written a record to each topic in a transaction, and left it open."""
    producer = deployment.cluster.producer(name, {"transaction.timeout.ms": 600_000})
    producer.init_transactions(PATIENCE_S)
    producer.begin_transaction()
    for topic in topics:
        producer.produce(deployment.cluster.name(topic), b"hidden", b"key", partition, **more)
    assert producer.flush(PATIENCE_S) == 0
    return producer


def recreate(deployment, topic, partitions=None):
    cluster = deployment.cluster
    cluster.admin.delete_topics([cluster.name(topic)])[cluster.name(topic)].result()
    until(lambda: topic not in cluster.partition_counts(), "the topic to go")
    create_topics(cluster, partitions)


def enlarge(deployment, names, partitions):
    cluster = deployment.cluster
    wanted = [NewPartitions(cluster.name(name), partitions) for name in names]
    for answer in cluster.admin.create_partitions(wanted).values():
        answer.result()
    until(lambda: {cluster.partition_counts()[name] for name in names} == {partitions}, "the new partitions")


@contextmanager
def frozen(broker):
    """Its connections stay open and nothing answers, as when a host is cut off."""
    groups = [node.process.pid for node in broker._nodes.values()]
    for group in groups:
        os.killpg(group, signal.SIGSTOP)
    try:
        yield
    finally:
        for group in groups:
            os.killpg(group, signal.SIGCONT)
