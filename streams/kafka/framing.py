"""Confluent's framing, which is a zero byte, a registry's 4-byte schema id, then the body.

An event is converted to a single object before it is journalled, and a record that a worker writes in
this framing carries its fingerprint in a header. So nothing that reads our history needs a registry.
"""

import json
from collections.abc import Iterable
from typing import Final, NoReturn

from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError

FINGERPRINT_HEADER: Final = "riskfuse.fingerprint"
"""The schema's key on the schemas topic."""

PREFIX_BYTES: Final = 5
SCHEMA_BYTES_MAX: Final = 512 << 10  # many times our largest

_SINGLE_OBJECT: Final = b"\xc3\x01"


def is_confluent(value: bytes) -> bool:
    return len(value) >= PREFIX_BYTES and value[0] == 0


def prefix_of(schema_id: int) -> bytes:
    return b"\0" + schema_id.to_bytes(4, "big")


def id_in(value: bytes) -> int:
    return int.from_bytes(value[1:PREFIX_BYTES], "big")


def fingerprint_in(value: bytes) -> bytes:
    """Returns the fingerprint of a single object, or of its header, in hex."""
    return value[2:10].hex().encode()


def header_for(text: str | bytes) -> bytes | None:
    """The single-object header of a schema given as JSON; None unless it is Avro, whole in itself."""
    if len(text) > SCHEMA_BYTES_MAX:
        return None
    try:
        return wire.header_of(json.loads(text))
    except Exception:  # fastavro has no one error type for a bad schema
        return None


def logical_types_in(text: str | bytes) -> set[str]:
    """Lists the logical types and scales. A fingerprint omits them, so a reader could take 1.50 for 150."""
    found: set[str] = set()

    def note(node: dict[str, object]) -> None:
        if "logicalType" in node:
            found.add(f"{node['logicalType']} {node.get('scale', 0)}")

    json.loads(text, object_hook=note)
    return found


def without_registry(value: bytes) -> NoReturn:
    raise BadInputError(
        "value",
        "does not begin with Avro's single-object header; "
        f"if it is in Confluent's framing, with schema id {id_in(value)}, give the workers --registry",
    )


def unframed(value: bytes, headers: Iterable[tuple[str, str | bytes | None]] | None) -> bytes:
    """A worker's record as a single object, whichever way it was written. Other bytes come back the same."""
    for name, text in (headers or ()) if is_confluent(value) else ():
        if name == FINGERPRINT_HEADER and isinstance(text, bytes) and len(text) == 16:
            try:
                return _SINGLE_OBJECT + bytes.fromhex(text.decode()) + value[PREFIX_BYTES:]
            except ValueError:
                break
    return value
