"""Avro on the wire, in single-object encoding: C3 01, the writer schema's fingerprint, then the body.

Records are written with today's schemas. They are read with those, with any released version in
`schemas/released/`, or with a newer version that the caller supplies, and come back in today's shape.
"""

import io
import json
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any, Final, NamedTuple

import fastavro
from fastavro.schema import fingerprint, to_parsing_canonical_form

from riskfuse.schemas.avro.fast_encoder import FastEncoder
from riskfuse.schemas.avro.item_limits import check_items
from riskfuse.schemas.decisions import DESTINATIONS
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import EVENT_SCHEMAS, EVENT_TYPES, Bust, Event, Execution, Fields, Order, Record
from riskfuse.schemas.fields import SIDES_MAX, shown
from riskfuse.schemas.settings.tables import ENTRIES_MAX
from riskfuse.schemas.validation import event_from, record_from, stored_event_from

EVENT_BYTES_MAX: Final = 8 << 20  # a settings change with every table at its usual largest
ITEMS_MAX: Final = 500_000  # in all the lists of a settings change
MEMBER_ITEMS_MAX: Final = 2_000  # the same, in a record on a topic that members write to
_LIST_MAX: Final = {
    "quote": SIDES_MAX,
    "settings": ENTRIES_MAX,
    "settings_edit": ENTRIES_MAX,
}  # no other has any
HEADER_BYTES: Final = 10
_MAGIC: Final = b"\xc3\x01"
_HOME: Final = resources.files("riskfuse.schemas")


class WriterSchema(NamedTuple):
    """One version of one of our schemas."""

    name: str
    parsed: Any


class UnknownSchemaError(BadInputError):
    """The record is framed correctly, but with a schema that this release does not have."""


def header_of(schema: Record) -> bytes:
    return _MAGIC + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))


def _load(*folders: Traversable) -> dict[str, Record]:
    files = [file for folder in folders for file in folder.iterdir() if file.name.endswith(".avsc")]
    return {f.name.removesuffix(".avsc"): json.loads(f.read_text("utf-8")) for f in sorted(files, key=str)}


def _parse(schema: Record) -> Any:
    """Each logical type becomes its underlying type, so a price stays exact and a time stays a number."""

    def underlying(node: Record) -> Any:
        is_annotated = node.pop("logicalType", None) is not None
        return node["type"] if is_annotated and node.keys().isdisjoint(("name", "items", "values")) else node

    return fastavro.parse_schema(json.loads(json.dumps(schema), object_hook=underlying))


PUBLIC: Final = list(_load(_HOME))
"""The names of the schemas that other programs may read or write."""
SCHEMAS: Final = _load(_HOME, _HOME / "private")
HEADERS: Final = {name: header_of(schema) for name, schema in SCHEMAS.items()}
_PARSED: Final = {name: _parse(schema) for name, schema in SCHEMAS.items()}
_CURRENT: Final = {HEADERS[name]: WriterSchema(name, parsed) for name, parsed in _PARSED.items()}
_FREQUENT: Final = ("hold", "usage", *[name for _, name in DESTINATIONS.values()])
_FAST: Final = {name: FastEncoder(HEADERS[name], SCHEMAS[name]) for name in _FREQUENT}


@cache
def versions() -> dict[bytes, tuple[str, Record]]:
    """The name and the schema of every released and current version, by header."""
    folders = [_load(folder) for folder in sorted((_HOME / "released").iterdir(), key=str)]
    return {header_of(s): (name, s) for folder in (*folders, SCHEMAS) for name, s in folder.items()}


@cache
def _released() -> dict[bytes, WriterSchema]:
    return {header: WriterSchema(name, _parse(schema)) for header, (name, schema) in versions().items()}


def _writer_of(value: bytes | None) -> WriterSchema:
    if value is None:
        raise BadInputError("value", "is null")
    if len(value) < HEADER_BYTES or not value.startswith(_MAGIC):
        raise BadInputError(
            "value", "does not begin with Avro's single-object header (C3 01 and a fingerprint)"
        )
    writer = _CURRENT.get(value[:HEADER_BYTES]) or _released().get(value[:HEADER_BYTES])
    if writer is None:
        raise UnknownSchemaError("value", f"unknown schema, fingerprint {value[2:HEADER_BYTES].hex()}")
    return writer


def schema_of(value: bytes | None) -> str:
    return _writer_of(value).name


def newer_schema(text: bytes) -> WriterSchema:
    """Prepares to read another version of one of our schemas, given as JSON."""
    try:
        schema = json.loads(text)
        ours = [name for name, known in SCHEMAS.items() if known["name"] == schema["name"]]
        parsed = _parse(schema)
    except Exception as error:  # as in `decode`
        raise BadInputError("schema", f"not an Avro record schema ({type(error).__name__})") from None
    if not ours:
        raise UnknownSchemaError("value", f"unknown kind of record, {shown(schema['name'])}")
    return WriterSchema(ours[0], parsed)


def encode(schema: str, record: Fields) -> bytes:
    return _encoded(HEADERS[schema], _PARSED[schema], record)


def encode_like(value: bytes, record: Fields) -> bytes:
    """Encodes a record with the version of the schema that wrote `value`."""
    return _encoded(value[:HEADER_BYTES], _writer_of(value).parsed, record)


def _encoded(header: bytes, parsed: Any, record: Fields) -> bytes:
    out = io.BytesIO()
    out.write(header)
    fastavro.schemaless_writer(out, parsed, record)
    return out.getvalue()


def decode(value: bytes | None, newer: WriterSchema | None = None) -> tuple[str, Record]:
    """Returns the schema's name and the record. Bytes that are no such record raise `BadInputError`."""
    name, written = newer or _writer_of(value)
    body = io.BytesIO(value or b"")
    body.seek(HEADER_BYTES)
    try:
        wanted = None if written is _PARSED[name] else _PARSED[name]
        record: Any = fastavro.schemaless_reader(body, written, wanted)
    except Exception as error:  # fastavro has no error type of its own for bad bytes
        raise BadInputError("value", f"truncated or corrupt {name} record ({type(error).__name__})") from None
    if extra := len(body.read()):  # fastavro accepts trailing bytes
        raise BadInputError("value", f"{extra} bytes follow the end of the {name} record")
    return name, record


def encode_decision(decision: Fields) -> bytes:
    return encode_frequent(DESTINATIONS[decision["type"]].schema, decision)


def encode_frequent(schema: str, record: Fields) -> bytes:
    """Encodes what a worker writes all the time: a decision, a hold or a usage record."""
    return _FAST[schema].encode(record) or encode(schema, record)


def encode_event(event: Event) -> bytes:
    """Encodes an event for an input topic, and refuses one that a worker would refuse for its size."""
    value = encode_stored_event(event)
    _check_size(value)
    return value


def encode_stored_event(event: Event) -> bytes:
    """Encodes an event that has been accepted. It may have grown a little since, so it has no limit."""
    record = record_from(event)
    for priced in record.get("sides", [record]):
        if (price := priced.get("price")) is not None:
            priced["price"] = price.to_bytes(price.bit_length() // 8 + 1, "big", signed=True)
    return encode("settings_edit" if record.get("edit") else EVENT_TYPES[type(event)], record)


def decode_event(value: bytes | None, items_max: int = ITEMS_MAX) -> Event:
    """Decodes and validates a record from an input topic. Its lists may hold `items_max` items in all."""
    _check_size(value or b"")
    name, parsed = _writer_of(value)
    if name in _LIST_MAX:
        try:
            check_items(value or b"", HEADER_BYTES, parsed, _LIST_MAX[name], items_max)
        except IndexError:
            raise BadInputError("value", f"truncated or corrupt {name} record") from None
    event = event_from(*_event_record(value))
    is_order = isinstance(event, Order) or (isinstance(event, (Execution, Bust)) and event.source == "order")
    if is_order and getattr(event, "via", None) is None:
        raise BadInputError(
            "via", "missing; on Kafka the fill of an order, or its bust, states its order's via"
        )
    return event


def decode_stored_event(value: bytes | None) -> Event:
    """Decodes an event that a worker once accepted. Today's checks may be stricter, so none is made."""
    return stored_event_from(*_event_record(value))


def _event_record(value: bytes | None) -> tuple[str, Record]:
    if (name := schema_of(value)) not in EVENT_SCHEMAS:
        raise BadInputError("value", f"a {name} record is not an event")
    record = decode(value)[1]
    for priced in record.get("sides", [record]):
        if (price := priced.get("price")) is not None:
            priced["price"] = int.from_bytes(price, "big", signed=True)
    return EVENT_SCHEMAS[name], record


def _check_size(value: bytes) -> None:
    if len(value) > EVENT_BYTES_MAX:
        raise BadInputError(
            "value", f"an event may take at most {EVENT_BYTES_MAX:,} bytes, not {len(value):,}"
        )
