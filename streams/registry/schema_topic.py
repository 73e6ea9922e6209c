"""The schemas topic, which lets a consumer read records whose schema is newer than the consumer.

A fingerprint changes with every field added, and Avro cannot read a record without its writer's schema.
So a worker lists its schemas before it writes anything. Workers never decode with those: what they
decide must not depend on anything but the journal.

With a Schema Registry, each id that a worker has learnt is kept here too, under the key `id:N`.
"""

import json
import re
from typing import Final

from riskfuse.schemas.avro import sparse_decoder, wire
from riskfuse.schemas.events import Record
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.framing import PREFIX_BYTES, fingerprint_in, header_for, id_in, is_confluent
from riskfuse.streams.kafka.producer import PlainProducer
from riskfuse.streams.kafka.reader import Reader

_ID_KEY: Final = re.compile(rb"id:([0-9]{1,9}|[0-3][0-9]{9})")  # whatever matches fits Confluent's prefix


def _listed(cluster: Cluster) -> dict[bytes | None, bytes | None]:
    with Reader(cluster) as reader:
        return {stored.message.key(): stored.value for stored in reader.read_all([("schemas", 0)])}


def list_schemas(cluster: Cluster) -> None:
    listed = _listed(cluster)
    ours = {fingerprint_in(wire.HEADERS[name]): schema for name, schema in wire.SCHEMAS.items()}
    _write(cluster, {key: json.dumps(schema) for key, schema in ours.items() if not listed.get(key)})


def stored_ids(cluster: Cluster) -> dict[int, bytes]:
    matches = ((_ID_KEY.fullmatch(key or b""), text) for key, text in _listed(cluster).items())
    return {int(match[1]): text for match, text in matches if match and text}


def store_ids(cluster: Cluster, schemas: dict[int, str]) -> None:
    _write(cluster, {b"id:%d" % schema_id: text for schema_id, text in schemas.items()})


def _write(cluster: Cluster, schemas: dict[bytes, str]) -> None:
    if not schemas:
        return
    producer = PlainProducer(cluster)
    for key, text in schemas.items():
        producer.send("schemas", 0, text.encode(), key)
    producer.flush()


class Decoder:
    """`wire.decode` for a consumer. A newer record is read as ours: fields that we lack are skipped."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._listed: dict[bytes | None, bytes | None] = {}
        self._end = 0
        self._headers: dict[int, bytes] = {}  # by a registry's id
        self._newer: dict[bytes, wire.WriterSchema] = {}

    def decode(self, value: bytes | None) -> tuple[str, Record]:
        try:
            return wire.decode(value)
        except wire.UnknownSchemaError:
            key = fingerprint_in(value or b"")
            if key not in self._newer:
                if (text := self._look_up(key)) is None:
                    raise
                self._newer[key] = wire.newer_schema(text)
            return wire.decode(value, self._newer[key])

    def decode_sparse(self, value: bytes | None) -> tuple[str, Record]:
        """Decodes a record without its null fields. For a decision that is several times as fast."""
        if found := sparse_decoder.decode(value or b""):
            return found
        name, record = self.decode(value)
        return name, sparse_decoder.without_nulls(record)

    def single_object(self, value: bytes | None) -> bytes | None:
        """Converts a Confluent-framed event if a worker has learnt its id. Other values are unchanged."""
        if value is None or not is_confluent(value):
            return value
        if (schema_id := id_in(value)) not in self._headers:
            if (header := header_for(self._look_up(b"id:%d" % schema_id) or b"")) is None:
                return value
            self._headers[schema_id] = header
        return self._headers[schema_id] + value[PREFIX_BYTES:]

    def _look_up(self, key: bytes) -> bytes | None:
        if (
            key not in self._listed
            and (end := self._cluster.ends([("schemas", 0)])["schemas", 0]) > self._end
        ):
            self._listed, self._end = _listed(self._cluster), end
        return self._listed.get(key)
