import io
import json
from decimal import Decimal

import confluent_kafka
import fastavro
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riskfuse._files.rows import RowReader, Spelling
from riskfuse._files.values import Numbers
from riskfuse.schemas import fields
from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import EVENT_TYPES
from riskfuse.schemas.routes import partition_of
from riskfuse.schemas.text import event_rows, text_form
from riskfuse.schemas.validation import event_from
from tests import ROOT
from tests.files.samples import unhurried
from tests.schemas.test_settings import EVERYTHING

FOLDER = ROOT / "schemas"
TS = 1_767_623_400_000_000_001
SIDE = {"instrument": "SPY260116C00600000", "side": "sell", "size": 10, "price": 425_000_000}
STRATEGY = SIDE | {"instrument": "S1", "market": "complex", "class": "SPY", "price": -5}
TERMS = {"mpid": "MM1", "id": "A", "via": "meo", "tif": "gtc", "iso": True}
TRAIL = {"id": "r1", "requested_by": "A", "operator": "Zoë", "note": "two\nlines", "source_seq": 7}
EVENTS = [
    event_from(kind, {"ts": TS} | record)
    for kind, record in [
        ("quote", {"mpid": "MM1", "sides": [STRATEGY | {"kind": "ioc", "id": "q"}]}),
        ("order", SIDE | TERMS | {"kind": "prime"}),
        ("order", {"mpid": "MM1", "id": "B", "orig_id": "A", "via": "fix", "action": "cancel"}),
        ("execution", STRATEGY | TERMS | {"source": "order", "qty": 2, "leaves": 0, "contracts": 4}),
        ("bust", STRATEGY | TERMS | {"source": "order", "qty": 1, "contracts": 2, "ref": "B"}),
        ("purge", {"reason": "mass_cancel", "what": "both", "mpid": "MM1", "class": "SPY"}),
        ("reset", TRAIL | {"protection": "ssp", "mpid": "MM1", "side": "buy", "trigger_id": "0-1-0"}),
        ("rpm_control", TRAIL | {"action": "pause", "group": "G", "by": "help_desk"}),
        ("end_of_day", {"operator": "Zoë", "note": "early"}),
        ("settings", {"set": EVERYTHING, "remove": [{"table": "ssp", "mpid": "A1"}], "base_version": 0}),
    ]
]
ENCODED = st.sampled_from([wire.encode_event(event) for event in EVENTS])
each_event = pytest.mark.parametrize("event", EVENTS, ids=lambda event: EVENT_TYPES[type(event)])


def named_types(node):
    if isinstance(node, dict) and node.get("type") in ("record", "enum"):
        yield node
    if isinstance(node, (dict, list)):
        for child in node.values() if isinstance(node, dict) else node:
            yield from named_types(child)


def read_by_plain_fastavro(event):
    schema = json.loads((FOLDER / f"{EVENT_TYPES[type(event)]}.avsc").read_text("utf-8"))
    body = io.BytesIO(wire.encode_event(event)[10:])
    record = fastavro.schemaless_reader(body, fastavro.parse_schema(schema))
    assert body.read() == b""
    return record


@pytest.mark.parametrize("name", wire.SCHEMAS)
def test_every_field_has_a_doc_and_every_enum_a_default(name):
    types = list(named_types(wire.SCHEMAS[name]))
    assert types[0]["doc"]
    assert [f["name"] for each in types for f in each.get("fields", []) if not f.get("doc")] == []
    assert [e["name"] for e in types if e["type"] == "enum" and e.get("default") not in e["symbols"]] == []


@each_event
def test_events_survive_avro(event):
    assert wire.decode_event(wire.encode_event(event)) == event
    assert read_by_plain_fastavro(event)["ts"] == TS


@each_event
def test_events_survive_their_text_form(event):
    (row,) = map(text_form, event_rows(event))
    assert RowReader(Spelling(), Numbers(), lambda *told: pytest.fail(str(told))).event(row) == event


@unhurried
@given(st.integers(-fields.PRICE_MAX, fields.PRICE_MAX))
def test_a_price_is_an_avro_decimal(price):
    order = event_from("order", {"ts": TS} | SIDE | TERMS | {"price": price})
    assert wire.decode_event(wire.encode_event(order)).price == price
    assert read_by_plain_fastavro(order)["price"] == Decimal(price) / 10**8


@unhurried
@given(ENCODED, st.data())
def test_a_truncated_record_is_refused(value, data):
    with pytest.raises(BadInputError):
        wire.decode_event(value[: data.draw(st.integers(0, len(value) - 1))])


@unhurried
@given(ENCODED, st.binary(min_size=1))
def test_trailing_bytes_are_refused(value, extra):
    with pytest.raises(BadInputError, match="follow the end"):
        wire.decode_event(value + extra)


@unhurried
@given(ENCODED, st.data())
def test_flipped_bits_are_refused_or_give_a_valid_event(value, data):
    damaged = bytearray(value)
    for bit in data.draw(st.sets(st.integers(0, 8 * len(value) - 1), min_size=1, max_size=3)):
        damaged[bit // 8] ^= 1 << bit % 8
    try:
        event = wire.decode_event(bytes(damaged))
    except BadInputError:
        return
    assert wire.decode_event(wire.encode_event(event)) == event


def bulk(count):
    return {"ts": TS, "mpid": "MM1", "sides": [SIDE | {"size": n, "price": None} for n in range(count)]}


@pytest.mark.parametrize("count", [50, 1_000])
def test_a_bulk_of_sides_keeps_its_order(count):
    quote = wire.decode_event(wire.encode("quote", bulk(count)))
    assert [side.size for side in quote.sides] == list(range(count))


@pytest.mark.parametrize("count", [0, 1_001])
def test_a_bulk_beyond_its_limits_is_refused(count):
    with pytest.raises(BadInputError, match=r"sides: (must hold 1 to|may hold at most) 1,000"):
        wire.decode_event(wire.encode("quote", bulk(count)))


@unhurried
@given(st.text(min_size=1), st.integers(1, 10_000))
def test_the_partitioner_is_librdkafkas_murmur2(key, partitions):
    assert partition_of(key, partitions) == confluent_kafka.murmur2(key.encode(), partitions)
