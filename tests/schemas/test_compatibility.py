"""Each schema reads the records of all its released versions, and they read its records.

A release freezes its schemas in tests/fixtures/formats-vN/schemas/. Records are really written and read,
with every branch of every union and every symbol of every enum.
"""

import copy
import io
import json
from decimal import Decimal

import fastavro
import pytest

from riskfuse.schemas.avro import wire
from riskfuse.streams.kafka.framing import header_for, logical_types_in
from tests import ROOT

RELEASED = sorted((ROOT / "tests" / "fixtures").glob("formats-v*/schemas/*.avsc"))
PRIMITIVES = {
    "null": [None],
    "boolean": [False, True],
    "int": [-(2**31), 2**31 - 1],
    "long": [-(2**63), 2**63 - 1],
    "double": [0.1],
    "string": ["", "Zoë"],
    "bytes": [b"", b"\xff"],
}
each_released = pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parts[-3]}-{path.stem}")


def values_of(schema, named):
    """Few values, which between them take every choice that the schema offers."""
    if isinstance(schema, list):
        return [value for branch in schema for value in values_of(branch, named)]
    if isinstance(schema, str):
        return PRIMITIVES.get(schema) or named[schema.removeprefix("riskfuse.")]
    match schema["type"]:
        case "record":
            columns = {field["name"]: values_of(field["type"], named) for field in schema["fields"]}
            rows = range(max(map(len, columns.values())))
            values = [{name: column[n % len(column)] for name, column in columns.items()} for n in rows]
        case "enum":
            values = schema["symbols"]
        case "array":
            values = [[], values_of(schema["items"], named)]
        case "map":
            values = [{}, {str(n): value for n, value in enumerate(values_of(schema["values"], named))}]
        case _:
            values = [Decimal("-1.5")] if "logicalType" in schema else PRIMITIVES[schema["type"]]
    named[schema.get("name")] = values
    return values


def survived(written, read, *, whole):
    """`whole` is for a later reader. An earlier one may lack fields, and see a new symbol as unknown."""
    if isinstance(written, dict):
        return all(survived(v, read[k], whole=whole) if k in read else not whole for k, v in written.items())
    if isinstance(written, list):
        return all(survived(*pair, whole=whole) for pair in zip(written, read, strict=True))
    return read == written or (read == "unknown" and not whole)


def reads(reader, writer, *, whole):
    for record in values_of(writer, {}):
        body = io.BytesIO()
        fastavro.schemaless_writer(body, writer, record)
        body.seek(0)
        try:
            read = fastavro.schemaless_reader(body, writer, reader)
        except fastavro.read.SchemaResolutionError:
            return False
        if not survived(record, read, whole=whole):
            return False
    return True


def faults(old, new):
    checks = {
        "backward": reads(new, old, whole=True),
        "forward": reads(old, new, whole=False),
        "scale": logical_types_in(json.dumps(old)) <= logical_types_in(json.dumps(new)),
    }
    return [name for name, passed in checks.items() if not passed]


def test_every_schema_is_frozen_as_it_is_now():
    frozen = {header_for(path.read_text()) for path in RELEASED}

    assert [name for name, header in wire.HEADERS.items() if header not in frozen] == []


@each_released
def test_a_schema_and_its_released_version_read_each_other(path):
    assert faults(json.loads(path.read_text()), wire.SCHEMAS[path.stem]) == []


@each_released
def test_riskfuse_reads_a_released_version_by_its_fingerprint(path):
    released = json.loads(path.read_text())
    for record in values_of(released, {}):
        body = io.BytesIO()
        fastavro.schemaless_writer(body, released, record)

        assert wire.decode(header_for(path.read_text()) + body.getvalue())[0] == path.stem


def field(schema, name):
    return next(each for each in schema["fields"] if each["name"] == name)


CHANGES = {
    "a field with a default": (
        lambda s: s["fields"].insert(0, {"name": "x", "type": "int", "default": 0}),
        [],
    ),
    "a symbol": (lambda s: field(s, "side")["type"]["symbols"].insert(1, "short"), []),
    "a field with no default": (lambda s: s["fields"].append({"name": "x", "type": "int"}), ["backward"]),
    "a needed field dropped": (lambda s: s["fields"].remove(field(s, "qty")), ["backward", "forward"]),
    "an optional field renamed": (lambda s: field(s, "leaves").update(name="rest"), ["backward"]),
    "a symbol dropped": (lambda s: field(s, "tif")["type"][1]["symbols"].remove("opg"), ["backward"]),
    "a wider number": (lambda s: field(s, "qty").update(type="long"), ["forward"]),
    "a field made optional": (lambda s: field(s, "qty").update(type=["null", "int"]), ["forward"]),
    "another type": (lambda s: field(s, "id").update(type="int"), ["backward", "forward"]),
    "another scale": (lambda s: field(s, "price")["type"][1].update(scale=2), ["scale"]),
}


@pytest.mark.parametrize("name", CHANGES)
def test_the_check_tells_safe_changes_from_unsafe(name):
    (change, expected), changed = CHANGES[name], copy.deepcopy(wire.SCHEMAS["execution"])
    change(changed)

    assert faults(wire.SCHEMAS["execution"], changed) == expected


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ({"type": "long", "logicalType": "timestamp-micros"}, 1_767_623_400_000_000),
        ({"type": "int", "logicalType": "date"}, 20_458),
        ({"type": "string", "logicalType": "uuid"}, "0" * 32),
        ({"type": "fixed", "name": "Span", "size": 12, "logicalType": "duration"}, bytes(12)),
    ],
)
def test_a_newer_schemas_logical_types_are_read_as_their_underlying_types(kind, value):
    newer = copy.deepcopy(wire.SCHEMAS["route"])
    newer["fields"].insert(0, {"name": "added", "type": kind})
    route = {"type": "mpid", "name": "MM1", "quote_key": "MAKER", "order_key": "MAKER"}
    body = io.BytesIO()
    fastavro.schemaless_writer(body, newer, route | {"added": value})

    _, record = wire.decode(wire.header_of(newer) + body.getvalue(), wire.newer_schema(json.dumps(newer)))

    assert record.items() >= route.items()


def test_the_package_has_the_schemas_that_0_1_0_released():
    released = [path for path in RELEASED if path.parts[-3] == "formats-v1"]

    assert {path.name: path.read_text() for path in (ROOT / "schemas/released/v1").iterdir()} == {
        path.name: path.read_text() for path in released
    }
