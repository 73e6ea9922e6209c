"""Keeps what a partition writes within the topics' limit on the size of a record."""

from contextlib import suppress
from typing import Final

from confluent_kafka import Message

from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.kafka.acls import topics_of
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import headers_of
from riskfuse.streams.topics import DEAD_LETTER_HEADER, RECORD_BYTES_MAX, Headers, Output

_OVERHEAD_BYTES: Final = 1_024  # for Kafka's own fields, a key and our headers


def learn_record_limit(cluster: Cluster) -> int:
    """Returns the lowest limit of the topics that a worker writes, or that -X message.max.bytes gives."""
    stated = [str(cluster.properties.get("message.max.bytes", ""))]
    with suppress(UnavailableError):  # a broker that will not say must not stop a restore
        configs = cluster.configs("topic", [cluster.name(topic) for topic in topics_of("worker", "Write")])
        stated += [each.get("max.message.bytes", "") for each in configs.values()]
    return min([RECORD_BYTES_MAX, *(int(text) for text in stated if text.isdecimal())])


def fits(output: Output, limit: int) -> bool:
    return len(output.value or b"") + _OVERHEAD_BYTES <= limit


def all_fit(outputs: list[Output], limit: int) -> bool:
    return all(fits(output, limit) for output in outputs)


def check_fits(output: Output, limit: int) -> None:
    if not fits(output, limit):
        size = len(output.value or b"")
        raise StreamError(
            f"it makes a record of {size:,} bytes for {output.topic}, and the limit is {limit:,}"
        )


def dead_letter(message: Message, cause: str, partition: int, limit: int) -> Output:
    """Builds a dead letter. Its value may take 3/4 of the limit, and its key and headers 1/16 each."""
    value, key, value_max = message.value(), message.key(), limit * 3 // 4
    if value is not None and len(value) > value_max:
        value, cause = value[:value_max], f"{cause}; only its first {value_max:,} bytes are kept here"
    facts = {"exception": "BadInputError", "message": cause, "topic": message.topic()}
    facts |= {"partition": str(message.partition()), "offset": str(message.offset())}
    ours: Headers = [(DEAD_LETTER_HEADER + name, text) for name, text in facts.items()]
    headers = headers_of(message, limit // 16) + ours
    return Output("dead-letters", partition, value, key and key[: limit // 16], headers)
