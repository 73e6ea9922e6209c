import gzip
import io
import json
import zlib
from datetime import date, datetime
from decimal import Decimal

import cramjam
import fastavro
import pytest

from riskfuse._files import avro
from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import EVENT_TYPES
from riskfuse.schemas.validation import record_from
from tests import FIXTURES
from tests.files.samples import CALL, FILL, QUOTE, T0, jsonl
from tests.schemas.test_schemas import each_event

MARKER = b"0123456789abcdef"
FLAT = {
    "type": "string",
    "ts": "long",
    "mpid": "string",
    "instrument": "string",
    "side": "string",
    "size": "int",
}


def record_of(fields, name="Row"):
    return {"type": "record", "name": name, "fields": [{"name": k, "type": v} for k, v in fields.items()]}


def container(schema, records, **options):
    fastavro.writer(out := io.BytesIO(), schema, records, sync_marker=MARKER, **options)
    return out.getvalue()


def encoded(schema, value):
    fastavro.schemaless_writer(out := io.BytesIO(), schema, value)
    return out.getvalue()


def forged(schema, block=b"\0", count=1, codec="null"):
    """A container that no writer would make."""
    metadata = {"avro.schema": json.dumps(schema).encode(), "avro.codec": codec.encode()}
    header = b"Obj\x01" + encoded({"type": "map", "values": "bytes"}, metadata) + MARKER
    return header + encoded("long", count) + encoded("bytes", block) + MARKER


def as_written(event):
    record = record_from(event)
    for priced in record.get("sides", [record]):
        if priced.get("price") is not None:
            priced["price"] = Decimal(priced["price"]).scaleb(-8)
    return record


@each_event
def test_every_event_in_a_container_of_its_schema(read, capsys, event):
    assert read(container(wire.SCHEMAS[EVENT_TYPES[type(event)]], [as_written(event)])) == [event]
    assert capsys.readouterr().err == ""


def test_a_bulk_quote_is_a_row_for_each_side_and_its_number_is_the_line(stream):
    quotes = [QUOTE | {"sides": [QUOTE | {"size": size} for size in sizes]} for sizes in ([1, 2], [3])]
    events = stream(container(wire.SCHEMAS["quote"], quotes))
    assert [(quote.sides[0].size, cause["line"]) for quote, cause in events] == [(1, 1), (2, 1), (3, 2)]


def test_an_older_schema_that_lacks_the_optional_fields(read):
    schema = wire.SCHEMAS["execution"]
    older = schema | {"fields": [field for field in schema["fields"] if "default" not in field]}
    assert read(container(older, [FILL])) == read(jsonl(FILL | {"size": None}))


def test_a_union_of_records_that_share_a_named_type(read):
    side = {"type": "enum", "name": "Side", "symbols": ["BUY", "SELL"]}
    terms = {key: kind for key, kind in FLAT.items() if key != "type"}
    schema = [
        record_of(terms | {"side": side}, "desk.Quote"),
        record_of(terms | {"side": "Side", "id": "string", "qty": "int"}, "desk.Fill"),
    ]
    records = [("desk.Fill", FILL | {"side": "BUY"}), ("desk.Quote", QUOTE | {"side": "BUY"})]
    assert read(container(schema, records)) == read(jsonl(FILL, QUOTE))


@pytest.mark.parametrize("codec", ["null", "deflate", "snappy", "bzip2", "xz"])
def test_codecs_over_several_blocks_and_in_gzip(read, codec):
    data = container(record_of(FLAT), [QUOTE] * 5, codec=codec, sync_interval=80)
    assert read(data) == read(gzip.compress(data)) == read(jsonl(*[QUOTE] * 5))


def test_snappy_with_each_kind_of_element(read):
    row = encoded(record_of(FLAT), QUOTE)
    size = len(row)
    data = row * 4
    packed = (
        bytes([len(data) & 127 | 128, len(data) >> 7])
        + bytes([60 << 2, size - 1]) + row
        + bytes([(11 - 4) << 2 | 1, size])
        + bytes([63 << 2 | 2, size, 0])  # longer than its distance
        + bytes([(3 * size - 76 - 1) << 2 | 3, size, 0, 0, 0])
        + bytes([0]) + row[-1:]
    )  # fmt: skip
    checked = packed + zlib.crc32(data).to_bytes(4, "big")
    assert read(forged(record_of(FLAT), checked, 4, "snappy")) == read(jsonl(*[QUOTE] * 4))
    with pytest.raises(BadInputError, match="cannot be unpacked"):
        read(forged(record_of(FLAT), checked.replace(b"MM1", b"MM2"), 4, "snappy"))


def zstandard(row):
    block = bytes(cramjam.zstd.compress(encoded(record_of(FLAT), row)))
    return forged(record_of(FLAT), block, codec="zstandard")


def test_zstandard_needs_nothing_more_installed(read):
    assert read(zstandard(QUOTE)) == read(jsonl(QUOTE))


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name} | more


@pytest.mark.parametrize(
    ("kind", "value", "price"),
    [
        ("double", 4.1, 410_000_000),
        ("float", 4.1, 410_000_000),
        ("double", float("nan"), None),
        (["null", "string"], "4.10", 410_000_000),
        (logical("bytes", "decimal", precision=9, scale=2), Decimal("-4.10"), -410_000_000),
        (
            logical("fixed", "decimal", name="Px", size=16, precision=38, scale=18),
            Decimal("4.1"),
            410_000_000,
        ),
    ],
)
def test_other_tools_prices(read, kind, value, price):
    (quote,) = read(container(record_of(FLAT | {"price": kind}), [QUOTE | {"price": value}]))
    assert quote.sides[0].price == price


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (logical("long", "timestamp-millis"), T0 // 10**6),
        (logical("long", "timestamp-micros"), T0 // 10**3),
        (logical("long", "local-timestamp-micros"), datetime.fromisoformat("2026-01-05T09:30:00")),
        ("double", T0 / 10**9),
    ],
)
def test_other_tools_times(read, kind, value):
    data = container(record_of(FLAT | {"ts": kind}), [QUOTE | {"ts": value}])
    assert read(data, "--timezone=America/New_York")[0].ts == T0


def test_fields_are_mapped_as_columns_are(read):
    parts = {"root": "string", "expiry": logical("int", "date"), "right": "string", "strike": "double"}
    row = QUOTE | {
        "root": "SPY",
        "expiry": date(2026, 1, 16),
        "right": "C",
        "strike": 600.0,
        "instrument": "?",
    }
    (quote,) = read(container(record_of(FLAT | parts), [row]), "--column=instrument=root+expiry+right+strike")
    assert quote.sides[0].instrument == CALL


def nested(depth):
    return record_of({"x": nested(depth - 1)}, f"N{depth}") if depth else "int"


def doubling(depth):
    halves = {"a": doubling(depth - 1), "b": f"D{depth - 1}"} if depth else {}
    return record_of(halves, f"D{depth}")


GOOD = container(record_of(FLAT), [QUOTE] * 2, sync_interval=1)
REFUSED = {
    "2: the Avro data is cut short": GOOD[:-1],
    "3: the Avro data is damaged: are files joined?": GOOD * 2,
    "2: the Avro data is damaged: a block does not end in": GOOD[:-1] + b"x",
    "2: side: must be one of": container(record_of(FLAT), [QUOTE, QUOTE | {"side": "up"}]),
    " the Avro data is damaged: a record does not fit": forged(record_of(FLAT), b"\x7f"),
    " the Avro data is damaged: a block has more records than bytes": forged(record_of({}), count=2**60),
    " the Avro data is damaged: a block has bytes after": forged(record_of(FLAT), count=0),
    " has the Avro codec 'lz4'; write it again": forged(record_of(FLAT), codec="lz4"),
    " holds Avro values that are not records": forged("long"),
    " has no valid Avro schema": forged({"type": "record"}),
    " has an Avro type that is unknown or holds itself": forged(record_of({"x": ["null", "Row"]})),
    " has an Avro schema whose values take no bytes": forged(
        record_of({"x": {"type": "array", "items": "null"}})
    ),
    " has an Avro schema whose values take no bytes, so": forged(doubling(14)),
    " an Avro schema may nest at most 16 deep": forged(nested(17)),
    " an Avro header may have at most": b"Obj\x01\x02" + encoded("long", 2**40),
    " an Avro block may have at most": forged(record_of(FLAT))[:-18] + encoded("long", 2**40),
    " the Avro data is damaged: a length is negative": forged(record_of(FLAT))[:-18] + encoded("long", -5),
    " the Avro data is damaged: a name or a length": b"Obj\x01\x02\x02\xff\x00\x00" + MARKER,
    " the Avro data is damaged: a block cannot be unpacked": forged(record_of(FLAT), b"junk", codec="xz"),
    " is part of an export": (FIXTURES / "export-v1" / "journal-0.avro").read_bytes(),
}


@pytest.mark.parametrize("said", REFUSED)
def test_a_fault_is_named(read, said):
    with pytest.raises(BadInputError) as refusal:
        read(REFUSED[said])
    assert str(refusal.value).startswith(f"events:{said}")


@pytest.mark.parametrize("codec", ["null", "deflate", "bzip2", "xz", "snappy", "zstandard"])
def test_a_small_block_that_unpacks_past_the_limit(read, monkeypatch, codec):
    monkeypatch.setattr(avro, "BLOCK_BYTES_MAX", 10_000)
    if codec == "snappy":
        data = forged(record_of(FLAT), b"\xff\xff\x7f" + bytes(4), codec=codec)
    elif codec == "zstandard":
        data = zstandard(QUOTE | {"mpid": "x" * 20_000})
    else:
        data = container(record_of(FLAT), [QUOTE | {"mpid": "x" * 20_000}], codec=codec)
    with pytest.raises(BadInputError, match="an Avro block may have at most 10,000 bytes"):
        read(data)


def test_a_block_may_be_larger_than_the_limit_of_a_record(read, monkeypatch):
    monkeypatch.setattr(avro, "RECORD_BYTES_MAX", 100)
    quotes = [QUOTE | {"size": size} for size in range(50)]
    assert read(container(record_of(FLAT), quotes)) == read(jsonl(*quotes))
    with pytest.raises(BadInputError, match=r"^events:51: an Avro record may have at most 100 bytes"):
        read(container(record_of(FLAT), [*quotes, QUOTE | {"mpid": "x" * 300}]))


def test_a_time_that_a_float_has_rounded_is_refused(read):
    with pytest.raises(BadInputError, match=r"^events:1: ts: .* digits may be lost"):
        read(container(record_of(FLAT | {"ts": "float"}), [QUOTE | {"ts": T0 / 10**9}]))
