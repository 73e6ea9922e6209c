"""Sends the Kafka requests that librdkafka lacks: those about transactions, and the one about features.

They go over aiokafka's connection, which does the TLS and the login. Each only adds detail to a finding, so
a broker that cannot be asked, or does not answer, gives None and never an error.
"""

import asyncio
import logging
from io import BytesIO
from typing import Any, Final, NamedTuple

from aiokafka.conn import create_conn
from aiokafka.errors import KafkaError
from aiokafka.protocol import api
from aiokafka.protocol.types import CompactArray, CompactString, Int16, Int32, Int64, Schema, TaggedFields

from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.security import security_from

_TIMEOUT_S: Final = 3
_TEXT: Final = CompactString("utf-8")
_UNFINISHED: Final = ("Ongoing", "PrepareCommit", "PrepareAbort")

logging.getLogger("aiokafka.conn").setLevel(logging.CRITICAL)  # doctor reports failures itself


def _struct(**fields: Any) -> Schema:
    return Schema(*fields.items(), ("tags", TaggedFields))


def _structs(**fields: Any) -> CompactArray:
    return CompactArray(_struct(**fields))


class _Api(NamedTuple):
    """One version of a request, with the fields that Kafka's message definitions give it."""

    key: int
    version: int
    request: Schema
    response: Schema
    response_header: Any = api.ResponseHeader_v1


_API_VERSIONS: Final = _Api(
    18,
    3,
    _struct(software=_TEXT, version=_TEXT),
    _struct(error=Int16, apis=_structs(key=Int16, least=Int16, most=Int16), throttle=Int32),
    api.ResponseHeader_v0,  # always, so that a client can read it before it knows any version
)
_FEATURES: Final = _structs(name=_TEXT, least=Int16, most=Int16)  # in that response's tag 0
_PRODUCERS: Final = _structs(id=Int64, epoch=Int32, sequence=Int32, ts=Int64, coordinator=Int32, start=Int64)
_PARTITIONS: Final = _structs(topic=_TEXT, partitions=CompactArray(Int32))
_DESCRIBE_PRODUCERS: Final = _Api(
    61,
    0,
    _struct(topics=_PARTITIONS),
    _struct(
        throttle=Int32,
        topics=_structs(
            name=_TEXT, partitions=_structs(index=Int32, error=Int16, message=_TEXT, producers=_PRODUCERS)
        ),
    ),
)
_DESCRIBE_TRANSACTIONS: Final = _Api(
    65,
    0,
    _struct(ids=CompactArray(_TEXT)),
    _struct(
        throttle=Int32,
        found=_structs(
            error=Int16,
            id=_TEXT,
            state=_TEXT,
            timeout=Int32,
            start=Int64,
            producer=Int64,
            epoch=Int16,
            topics=_PARTITIONS,
        ),
    ),
)
_LIST_TRANSACTIONS: Final = _Api(
    66,
    0,
    _struct(states=CompactArray(_TEXT), producers=CompactArray(Int64)),
    _struct(
        throttle=Int32,
        error=Int16,
        unknown=CompactArray(_TEXT),
        found=_structs(id=_TEXT, producer=Int64, state=_TEXT),
    ),
)


class _Request:
    """Has the methods that aiokafka's connection calls on a request."""

    def __init__(self, kind: _Api, values: tuple[Any, ...]) -> None:
        self.API_KEY, self.API_VERSION, self.RESPONSE_TYPE = kind.key, kind.version, kind.response
        self.parse_response_header = kind.response_header.decode
        self._body: bytes = kind.request.encode((*values, {}))

    def prepare(self, versions: dict[int, tuple[int, int]]) -> "_Request":
        least, most = versions.get(self.API_KEY, (0, -1))
        if not least <= self.API_VERSION <= most:
            raise NotImplementedError
        return self

    def build_request_header(self, correlation_id: int, client_id: str) -> Any:
        return api.RequestHeader_v2(self, correlation_id, client_id)

    def encode(self) -> bytes:
        return self._body


def _ask(cluster: Cluster, broker: int, kind: _Api, *values: Any) -> Any:
    async def ask(host: str, port: int) -> Any:
        async with asyncio.timeout(_TIMEOUT_S):
            security = security_from(cluster.properties)._asdict()
            connection = await create_conn(host, port, client_id=cluster.prefix, **security)
            try:
                return await connection.send(_Request(kind, values))
            finally:
                await connection.close()

    address = cluster.brokers().get(broker)
    try:
        return asyncio.run(ask(*address)) if address else None
    except (BadInputError, KafkaError, NotImplementedError, OSError, ValueError):
        return None


def newest_metadata_version(cluster: Cluster, broker: int) -> int | None:
    """Returns the highest `metadata.version` that a broker supports, which rises with each minor release."""
    answer = _ask(cluster, broker, _API_VERSIONS, "riskfuse", "1")
    features = _FEATURES.decode(BytesIO(answer[-1][0])) if answer and 0 in answer[-1] else []
    return next((most for name, _, most, _ in features if name == "metadata.version"), None)


def producer_at(cluster: Cluster, leader: int, topic: str, partition: int, offset: int) -> int | None:
    """Returns the id of the producer whose open transaction starts here. It needs Read on the topic."""
    answer = _ask(cluster, leader, _DESCRIBE_PRODUCERS, [(topic, [partition], {})])
    partitions = [each for _, found, _ in answer[1] for each in found] if answer else []
    return next((each[0] for *_, active, _ in partitions for each in active if each[5] == offset), None)


class Transaction(NamedTuple):
    started_ms: int
    id: str
    producer_id: int
    timeout_ms: int
    partitions: list[tuple[str, int]]


def unfinished_transactions(cluster: Cluster) -> list[Transaction]:
    """Returns those on whose ids the credential has Describe, the oldest first."""
    found = []
    for broker in cluster.brokers():
        listed = _ask(cluster, broker, _LIST_TRANSACTIONS, _UNFINISHED, [])
        ids = [each[0] for each in listed[3]] if listed else []
        described = ids and _ask(cluster, broker, _DESCRIBE_TRANSACTIONS, ids)
        for error, name, _, timeout_ms, started_ms, producer_id, _, topics, _ in (described or (0, []))[1]:
            partitions = [(topic, number) for topic, numbers, _ in topics for number in numbers]
            if not error:
                found.append(Transaction(started_ms, name, producer_id, timeout_ms, partitions))
    return sorted(found)
