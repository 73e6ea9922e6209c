"""Writes replayed decisions to topics under another prefix, and never to a deployment's."""

import logging
from collections.abc import Iterable
from typing import Final

from confluent_kafka.admin import NewTopic  # type: ignore[attr-defined]

from riskfuse.streams.cluster import RECORD_BYTES_MAX, Cluster, StreamError
from riskfuse.streams.log import Log
from riskfuse.streams.sender import Sender
from riskfuse.streams.topics import DECISIONS, TOPICS, add, check, places
from riskfuse.streams.writer import Output

_SETTINGS: Final = {"linger.ms": 20, "message.timeout.ms": 60_000}

_log = logging.getLogger(__name__)


def prepare(target: Cluster, source: Log) -> None:
    """Refuses a live prefix, and creates the decision topics that are missing."""
    found = {} if target.prefix == source.prefix else target.partition_counts()
    if target.prefix == source.prefix or "journal" in found:
        raise StreamError(
            f"{target.prefix} is a deployment's prefix, whose gateways would act on the replayed commands; "
            "choose a new one"
        )
    existing: list[str] = [topic for topic in DECISIONS if topic in found]
    for topic in existing:
        if found[topic] != source.partitions:
            raise StreamError(
                f"{target.name(topic)} has {found[topic]} partitions, not {source.partitions}; "
                "choose a new prefix"
            )
    if any(target.ends(places(existing, source.partitions)).values()):
        _log.warning("the topics under %s have been written to before; this replay is added", target.prefix)
    _create(target, [topic for topic in DECISIONS if topic not in found], source.partitions)


def _create(target: Cluster, names: list[str], partitions: int) -> None:
    size = {"max.message.bytes": str(RECORD_BYTES_MAX)}
    new = [NewTopic(target.name(name), partitions, config=size | TOPICS[name].config) for name in names]
    add(target, new, "*", may_exist=False)


def write(target: Cluster, outputs: Iterable[Output]) -> None:
    sender = Sender(target, _SETTINGS)
    try:
        for output in outputs:
            sender.send(output.topic, output.partition, output.value, output.key)
        sender.flush()
    except StreamError:
        if sender.failure is not None:
            check(target, writes=DECISIONS)  # a producer that may write nowhere says only "fatal error"
        raise
