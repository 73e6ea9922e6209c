"""A container's records as rows. A record's number stands in for its line."""

import io
import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, Final

import fastavro

from riskfuse._files.avro.blocks import Container, damaged
from riskfuse._files.avro.schema import record_types
from riskfuse._files.columns import field_named, type_named
from riskfuse._files.csv_rows import Row
from riskfuse._files.lines import bad_at
from riskfuse._files.opening import Source
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record

RECORD_BYTES_MAX: Final = 1_000_000


def avro_rows(source: Source, type_is_given: bool) -> Iterator[Row]:
    """A record with no `type` field is of the type that its schema is named for, unless the user gave one."""
    number = 0
    try:
        container = Container(source.content)
        if b"riskfuse.format" in container.metadata:
            raise BadInputError(
                "", "is part of an export, not a file of events; name its folder with --files"
            )
        schemas, is_union = record_types(container.metadata.get(b"avro.schema", b""))
        types = [_implied_type(schema, type_is_given) for schema in schemas]
        for count, data in container.blocks():
            for branch, record in _records(data, count, schemas, is_union):
                number += 1
                for side in _sides(record):
                    yield number, _plain(types[branch] | record | side)
    except BadInputError as error:
        raise bad_at(source.path, number + 1, error) if number else error.within(source.path) from None


def _implied_type(schema: Record, type_is_given: bool) -> Record:
    space, _, name = schema["name"].rpartition(".")
    has_field = any(field_named(field["name"]) == "type" for field in schema["fields"])
    return {} if has_field or (type_is_given and space != "riskfuse") else {"type": type_named(name)}


def _records(data: bytes, count: int, schemas: list[Record], is_union: bool) -> Iterator[tuple[int, Record]]:
    """The decoder sees only a window of the block, so that no record can grow far past its limit."""
    start, window = 0, io.BytesIO(data[: 2 * RECORD_BYTES_MAX])
    for _ in range(count):
        if (at := window.tell()) > RECORD_BYTES_MAX:
            start += at
            at, window = 0, io.BytesIO(data[start : start + 2 * RECORD_BYTES_MAX])
        try:
            branch: Any = fastavro.schemaless_reader(window, "long", None) if is_union else 0
            record: Any = fastavro.schemaless_reader(window, schemas[branch], None)
        except Exception:  # fastavro has no error type of its own for bad bytes
            record = None
        if window.tell() - at > RECORD_BYTES_MAX:
            raise BadInputError("", f"an Avro record may have at most {RECORD_BYTES_MAX:,} bytes")
        if record is None or branch < 0:
            raise damaged("a record does not fit the file's schema")
        yield branch, record
    if start + window.tell() != len(data):
        raise damaged("a block has bytes after its last record")


def _sides(record: Record) -> list[Record]:
    """Takes the sides out of a bulk quote, as each is a row."""
    sides = record.get("sides")
    if isinstance(sides, list) and sides and all(isinstance(side, dict) for side in sides):
        del record["sides"]
        return sides
    return [{}]


def _plain(row: Record) -> Record:
    for key, value in row.items():
        if type(value) is float:  # a data frame's NaN is an empty cell
            row[key] = None if math.isnan(value) else Decimal(repr(value)) if math.isfinite(value) else "inf"
    return row
