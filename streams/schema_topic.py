"""The schemas topic, which lets a consumer read records whose schema is newer than the consumer.

A fingerprint changes with every field added, and Avro cannot read a record without its writer's schema.
So a worker lists its schemas before it writes anything. Workers themselves never look here: what they
decide must not depend on anything but the journal.
"""

import json

from confluent_kafka import KafkaError, KafkaException

from schemas import wire
from schemas.events import Record
from streams.cluster import CONNECT_TIMEOUT_S, Cluster
from streams.reader import Reader


def _key(header: bytes) -> bytes:
    return header[2 : wire.HEADER_BYTES].hex().encode()


def _listed(cluster: Cluster) -> dict[bytes | None, bytes | None]:
    with Reader(cluster) as reader:
        return {stored.message.key(): stored.value for stored in reader.read_all([("schemas", 0)])}


def list_schemas(cluster: Cluster) -> None:
    listed = _listed(cluster)
    missing = [name for name, header in wire.HEADERS.items() if not listed.get(_key(header))]
    if not missing:
        return
    producer = cluster.producer(defaults={"message.timeout.ms": 3_000 * CONNECT_TIMEOUT_S})
    outcomes: list[KafkaError | None] = []
    for name in missing:
        value, key = json.dumps(wire.SCHEMAS[name]).encode(), _key(wire.HEADERS[name])
        producer.produce(cluster.name("schemas"), value, key, 0, on_delivery=lambda e, _: outcomes.append(e))
    producer.flush()
    for error in filter(None, outcomes):
        raise cluster.failure(KafkaException(error))


class Decoder:
    """`wire.decode` for a consumer. A newer record is read as ours: fields that we lack are passed over."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._listed: dict[bytes | None, bytes | None] = {}
        self._end = 0
        self._newer: dict[bytes, wire.NewerSchema] = {}

    def decode(self, value: bytes | None) -> tuple[str, Record]:
        try:
            return wire.decode(value)
        except wire.UnknownSchemaError:
            key = _key(value or b"")
            if key not in self._newer:
                if (text := self._look_up(key)) is None:
                    raise
                self._newer[key] = wire.newer_schema(text)
            return wire.decode(value, self._newer[key])

    def _look_up(self, key: bytes) -> bytes | None:
        if (
            key not in self._listed
            and (end := self._cluster.ends([("schemas", 0)])["schemas", 0]) > self._end
        ):
            self._listed, self._end = _listed(self._cluster), end
        return self._listed.get(key)
