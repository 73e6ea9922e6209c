"""The hot path's decoder, against fastavro: it gives the same event or gives up, whatever the bytes."""

import os
from itertools import islice

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskfuse.schemas import validation
from riskfuse.schemas.avro import fast_decoder, wire
from riskfuse.schemas.events import Quote
from riskfuse.schemas.fields import PRICE_MAX, SIZE_MAX, TS_MIN
from riskfuse.schemas.instruments import root_text, symbol_of
from tests.support.days import day
from tests.support.driver import event_of

thorough = settings(max_examples=int(os.environ.get("RISKFUSE_TEST_DECODES", "400")), deadline=None)


def mostly(usual, *odd):
    """A record has many fields, so each must seldom be odd for any record to be plain."""
    return st.integers(0, 19).flatmap(lambda draw: st.sampled_from(odd) if draw == 19 else usual)


def words(choices):
    return mostly(st.sampled_from(choices), "unknown")


def optional(strategy):
    return st.none() | strategy


NAMES = mostly(
    st.text("AZaz09-_.~!", min_size=1, max_size=8), "", " A", "A B", "é", "\n", "\x7f", "x" * 128, "x" * 129
)
OPTIONS = st.builds(
    "{}{}26{:02}{:02}{}00600000".format,
    mostly(st.text("AZ09", min_size=1, max_size=6), "", "ABCDEFG", "spy", "@", "[", "/", ":", "A B"),
    mostly(st.sampled_from(("", "", " ", " " * 5)), " " * 6),
    mostly(st.integers(1, 12), 0, 13),
    mostly(st.integers(1, 31), 0, 32),
    mostly(st.sampled_from("CP"), "c", "0", "Q"),
)
INSTRUMENTS = st.one_of(OPTIONS, OPTIONS, NAMES)
SIZES = mostly(st.integers(0, 300), -1, SIZE_MAX, SIZE_MAX + 1)
PRICES = mostly(st.integers(-(10**12), 10**12), PRICE_MAX, PRICE_MAX + 1, -PRICE_MAX, -PRICE_MAX - 1).map(
    lambda price: price.to_bytes(price.bit_length() // 8 + 1, "big", signed=True)
)
HEAD = {
    "ts": mostly(st.integers(TS_MIN, 2**61), -1, TS_MIN - 1, 2**62, 2**63 - 1),
    "source_seq": optional(mostly(st.integers(0, 2**61), -1, 2**63 - 1)),
    "mpid": NAMES,
}
WHAT = {"instrument": INSTRUMENTS, "side": words(validation.SIDES), "market": words(validation.MARKETS)}
COMMON = {"price": optional(PRICES), "class": optional(NAMES)}
TERMS = {"tif": optional(words(validation.TIFS)), "iso": optional(st.booleans())}
SIDE = WHAT | COMMON | {"size": SIZES, "kind": words(validation.QUOTE_KINDS), "id": optional(NAMES)}
FIELDS = {
    "quote": HEAD | {"sides": st.lists(st.fixed_dictionaries(SIDE), max_size=3)},
    "order": HEAD
    | COMMON
    | TERMS
    | {name: optional(strategy) for name, strategy in WHAT.items()}
    | {"id": NAMES, "via": words(validation.VIAS), "action": words(validation.ORDER_ACTIONS)}
    | {"orig_id": optional(NAMES), "size": optional(SIZES), "kind": optional(words(validation.ORDER_KINDS))},
    "execution": HEAD
    | COMMON
    | TERMS
    | WHAT
    | {"id": NAMES, "qty": SIZES, "source": words(validation.SOURCES), "kind": words(validation.QUOTE_KINDS)}
    | {"ref": optional(NAMES), "via": optional(words(validation.VIAS))}
    | {name: optional(SIZES) for name in ("size", "leaves", "contracts")},
    "reset": HEAD
    | {"protection": st.sampled_from(("arm", "ssp", "arm", "ssp", "class", "firm", "rpm", "unknown"))}
    | {"by": words(validation.REQUESTERS), "class": optional(NAMES)}
    | {name: optional(strategy) for name, strategy in WHAT.items()}
    | {name: mostly(st.none(), "X", " ") for name in ("firm", "group", "note")}
    | {name: optional(NAMES) for name in ("trigger_id", "id", "requested_by", "operator")},
}
PLAIN_SIDE = {
    "instrument": OPTIONS,
    "side": words(validation.SIDES),
    "size": SIZES,
    "price": optional(PRICES),
}
READER = fast_decoder.PlainQuotes()
SPY = {"instrument": "SPY260116C00600000"}
PLAIN = [wire.encode_event(event_of(row | {"price": "1.05"})) for row in day(300) if row["type"] != "reset"]
RESET = {"type": "reset", "ts": TS_MIN, "mpid": "MM1", "id": "r1", "trigger_id": "0-1-0"}
PLAIN.append(wire.encode_event(event_of(RESET | {"protection": "arm", "class": "SPY"})))
PLAIN.append(wire.encode_event(event_of(RESET | SPY | {"protection": "ssp", "side": "buy", "operator": "o"})))


def assert_agrees(value):
    event = fast_decoder.decode(value)
    if event is not None:
        assert event == wire.decode_event(value)
    # The journal's records are read in place, between others.
    is_plain = READER.read(PLAIN[0] + value + PLAIN[0], len(PLAIN[0]), len(PLAIN[0]) + len(value))
    assert (numbers_read() if is_plain else None) == plain_numbers(event)
    assert READER.read(value, 0, len(value)) == is_plain
    return event is not None


def numbers_read():
    columns = zip(READER.roots, READER.series, READER.lanes, READER.sizes, strict=True)
    sides = [
        (symbol_of(root_text(root), series), ("buy", "sell")[lane], size)
        for root, series, lane, size in islice(columns, READER.count)
    ]
    return READER.ts, READER.seq, READER.mpid, sides


def plain_numbers(event):
    if not isinstance(event, Quote) or not all(
        side.size and (side.kind, side.id, side.market, side.klass) == ("standard", None, "simple", None)
        for side in event.sides
    ):
        return None
    sides = [(side.instrument, side.side, side.size) for side in event.sides]
    return event.ts, event.source_seq or 0, event.mpid, sides


def test_it_reads_every_usual_event_itself():
    padded = {"type": "quote", "ts": TS_MIN, "mpid": "A", "side": "buy", "size": 0}
    bulk = event_of(padded | {"instrument": "SPY260116C00600000"})
    bulk.sides *= 50
    bulk.sides[0].instrument = "SPY   260116C00600000"
    strategy = event_of(padded | {"instrument": "S-1", "market": "complex", "class": "SPY", "price": "-0.05"})

    assert all(map(assert_agrees, [*PLAIN, wire.encode_event(bulk), wire.encode_event(strategy)]))


@pytest.mark.parametrize("schema", FIELDS)
@thorough
@given(data=st.data())
def test_it_agrees_on_any_record_of_the_schema(schema, data):
    assert_agrees(wire.encode(schema, data.draw(st.fixed_dictionaries(FIELDS[schema]))))


@thorough
@given(st.fixed_dictionaries(HEAD | {"sides": st.lists(st.fixed_dictionaries(PLAIN_SIDE), max_size=4)}))
def test_it_agrees_on_quotes_that_are_plain_or_nearly_so(record):
    assert_agrees(wire.encode("quote", record))


def test_thousands_of_mpids_are_each_read_as_written():
    quote = event_of({"type": "quote", "ts": TS_MIN, "mpid": "A", "side": "buy", "size": 1} | SPY)
    for quote.mpid in [f"{number:0{length}}" for length in (4, 8, 9) for number in range(3_000)] * 2:
        assert fast_decoder.decode(wire.encode_event(quote)).mpid == quote.mpid


@pytest.mark.parametrize("length", [8, 9, 16])
@pytest.mark.parametrize("first", [0x00, 0x01, 0x7F, 0x80, 0xFF])
def test_a_price_too_long_for_a_machine_word_does_not_wrap_around(first, length):
    side = SPY | {"side": "buy", "size": 1, "price": bytes([first]) + bytes(length - 2) + b"\x01"}

    assert_agrees(wire.encode("quote", {"ts": TS_MIN, "mpid": "A", "sides": [side]}))


def test_it_agrees_after_any_change_of_one_byte():
    one_of_each = {(value[: wire.HEADER_BYTES], len(value) // 16): value for value in PLAIN}.values()
    read = [
        assert_agrees(value[:at] + bytes([byte]) + value[at + 1 :])
        for value in one_of_each
        for at in range(len(value))
        for byte in range(256)
    ]
    assert any(read)
    assert not all(read)


@thorough
@given(st.sampled_from(PLAIN), st.integers(0, 80), st.integers(0, 12), st.binary(max_size=12))
def test_it_agrees_after_bytes_are_cut_or_put_in(value, at, cut, extra):
    assert_agrees(value[:at] + extra + value[at + cut :])
