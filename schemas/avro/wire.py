"""Avro on the wire: single-object encoding, which is C3 01, the schema's fingerprint, then the body."""

import io
import json
from importlib import resources
from typing import Any, Final

import fastavro
from fastavro.schema import fingerprint, to_parsing_canonical_form

from riskfuse.schemas.avro.fast_encoder import FastEncoder
from riskfuse.schemas.decisions import DESTINATIONS
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import EVENT_TYPES, Event, Execution, Fields, Order, Record
from riskfuse.schemas.fields import shown
from riskfuse.schemas.validation import event_from, record_from

EVENT_BYTES_MAX: Final = 8 << 20  # a settings change with every table at its usual largest
HEADER_BYTES: Final = 10

_MAGIC: Final = b"\xc3\x01"

NewerSchema = tuple[str, Any]
"""Our name for a schema, and the writer's version of it, parsed."""


class UnknownSchemaError(BadInputError):
    """The record is framed rightly, but with a schema that this release does not have."""


def _load() -> dict[str, Record]:
    home = resources.files("riskfuse.schemas")
    files = [
        file
        for folder in (home, home / "private")
        for file in folder.iterdir()
        if file.name.endswith(".avsc")
    ]
    return {f.name.removesuffix(".avsc"): json.loads(f.read_text("utf-8")) for f in sorted(files, key=str)}


def _parse(schema: Record) -> Any:
    """Without logical types, so that a price stays an integer and never meets a decimal context."""
    plain = json.loads(json.dumps(schema), object_hook=lambda d: "bytes" if "logicalType" in d else d)
    return fastavro.parse_schema(plain)


SCHEMAS: Final = _load()
HEADERS: Final = {
    name: _MAGIC + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))
    for name, schema in SCHEMAS.items()
}
_NAMES: Final = {header: name for name, header in HEADERS.items()}
_PARSED: Final = {name: _parse(schema) for name, schema in SCHEMAS.items()}
_QUICK: Final = {name: FastEncoder(HEADERS[name], SCHEMAS[name]) for _, name in DESTINATIONS.values()}


def encode(schema: str, record: Fields) -> bytes:
    out = io.BytesIO()
    out.write(HEADERS[schema])
    fastavro.schemaless_writer(out, _PARSED[schema], record)
    return out.getvalue()


def schema_of(value: bytes | None) -> str:
    if value is None:
        raise BadInputError("value", "is null")
    if len(value) < HEADER_BYTES or not value.startswith(_MAGIC):
        raise BadInputError(
            "value", "does not begin with Avro's single-object header (C3 01 and a fingerprint)"
        )
    name = _NAMES.get(value[:HEADER_BYTES])
    if name is None:
        raise UnknownSchemaError("value", f"unknown schema, fingerprint {value[2:HEADER_BYTES].hex()}")
    return name


def newer_schema(text: bytes) -> NewerSchema:
    """Prepares to read another version of one of our schemas, given as JSON."""
    try:
        schema = json.loads(text)
        ours = [name for name, known in SCHEMAS.items() if known["name"] == schema["name"]]
        parsed = _parse(schema)
    except Exception as error:  # as in `decode`
        raise BadInputError("schema", f"not an Avro record schema ({type(error).__name__})") from None
    if not ours:
        raise UnknownSchemaError("value", f"unknown kind of record, {shown(schema['name'])}")
    return ours[0], parsed


def decode(value: bytes | None, newer: NewerSchema | None = None) -> tuple[str, Record]:
    """The schema's name and the record. Raises `BadInputError`, whatever the bytes are."""
    name = schema_of(value) if newer is None else newer[0]
    written, wanted = (_PARSED[name], None) if newer is None else (newer[1], _PARSED[name])
    body = io.BytesIO(value or b"")
    body.seek(HEADER_BYTES)
    try:
        record: Any = fastavro.schemaless_reader(body, written, wanted)
    except Exception as error:  # fastavro has no error type of its own for bad bytes
        raise BadInputError("value", f"truncated or corrupt {name} record ({type(error).__name__})") from None
    if extra := len(body.read()):  # fastavro accepts trailing bytes
        raise BadInputError("value", f"{extra} bytes follow the end of the {name} record")
    return name, record


def encode_decision(decision: Fields) -> bytes:
    schema = DESTINATIONS[decision["type"]].schema
    return _QUICK[schema].encode(decision) or encode(schema, decision)


def encode_event(event: Event) -> bytes:
    record = record_from(event)
    for priced in record.get("sides", [record]):
        if (price := priced.get("price")) is not None:
            priced["price"] = price.to_bytes(price.bit_length() // 8 + 1, "big", signed=True)
    value = encode(EVENT_TYPES[type(event)], record)
    _check_size(value)
    return value


def decode_event(value: bytes | None) -> Event:
    _check_size(value or b"")
    if (name := schema_of(value)) not in EVENT_TYPES.values():
        raise BadInputError("value", f"a {name} record is not an event")
    record = decode(value)[1]
    for priced in record.get("sides", [record]):
        if (price := priced.get("price")) is not None:
            priced["price"] = int.from_bytes(price, "big", signed=True)
    event = event_from(name, record)
    is_order = isinstance(event, Order) or (isinstance(event, Execution) and event.source == "order")
    if is_order and record["via"] is None:
        raise BadInputError("via", "missing; on Kafka the fill of an order states its order's via")
    return event


def _check_size(value: bytes) -> None:
    if len(value) > EVENT_BYTES_MAX:
        raise BadInputError(
            "value", f"an event may take at most {EVENT_BYTES_MAX:,} bytes, not {len(value):,}"
        )
