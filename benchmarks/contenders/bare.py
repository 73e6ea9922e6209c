"""The clients of the floor and the echo, with the settings that make back-to-back transactions quick."""

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition


def clients(bootstrap: str, topic: str, name: str) -> tuple[Consumer, Producer]:
    common = {"bootstrap.servers": bootstrap, "socket.nagle.disable": True}
    reading = {"enable.auto.commit": False, "fetch.wait.max.ms": 20, "fetch.queue.backoff.ms": 1}
    writing = {
        "linger.ms": 0,
        "retry.backoff.ms": 1,
        "compression.type": "lz4",
        "message.max.bytes": 16 << 20,
    }
    consumer = Consumer({**common, **reading, "group.id": name, "isolation.level": "read_committed"})
    partitions = consumer.list_topics(topic).topics[topic].partitions
    consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in partitions])
    producer = Producer({**common, **writing, "transactional.id": name})
    producer.init_transactions()
    return consumer, producer
