"""The publisher's encoder, against fastavro: it gives the same bytes for every valid event."""

from dataclasses import replace

from hypothesis import given, settings
from hypothesis import strategies as st

from riskfuse.schemas import validation
from riskfuse.schemas.avro import wire
from riskfuse.schemas.avro.fast_event_encoder import encode_execution, encode_order, encode_quote
from riskfuse.schemas.events import Execution, Order, Quote, QuoteSide
from riskfuse.schemas.fields import LONG_MAX, PRICE_MAX, SIZE_MAX, TS_MIN
from riskfuse.schemas.settings.tables import ORIGINS


def maybe(strategy):
    return st.none() | strategy


NAMES = st.text("A9é€", min_size=1, max_size=4) | st.just("€" * 128)
SIZES = st.integers(0, SIZE_MAX)
EDGES = [sign * 2**bits + step for sign in (1, -1) for bits in range(7, 60, 8) for step in (-1, 0, 1)]
PRICES = maybe(st.integers(-PRICE_MAX, PRICE_MAX) | st.sampled_from(EDGES))
SIDE, MARKET, KIND, VIA, TIF, SOURCE, ACTION, ORDER_KIND = (
    st.sampled_from(getattr(validation, name))
    for name in ("SIDES", "MARKETS", "QUOTE_KINDS", "VIAS", "TIFS", "SOURCES", "ORDER_ACTIONS", "ORDER_KINDS")
)
HEAD = st.integers(TS_MIN, LONG_MAX), st.none(), NAMES
SIDES = st.builds(QuoteSide, NAMES, SIDE, SIZES, PRICES, KIND, maybe(NAMES), MARKET, maybe(NAMES))
QUOTES = st.builds(Quote, *HEAD, st.lists(SIDES, min_size=1, max_size=2) | SIDES.map(lambda s: [s] * 70))
ORDERS = st.builds(
    Order,
    *(*HEAD, NAMES, VIA, ACTION, *map(maybe, (NAMES, NAMES, SIDE, SIZES)), PRICES),
    *map(maybe, (TIF, ORDER_KIND, st.booleans(), MARKET, NAMES)),
)
FILLS = st.builds(
    Execution,
    *(*HEAD, NAMES, NAMES, SIDE, SIZES, PRICES, SOURCE, KIND, *map(maybe, (NAMES, SIZES, SIZES)), MARKET),
    *map(maybe, (NAMES, VIA, TIF, st.booleans(), SIZES, st.sampled_from(ORIGINS))),
)


@settings(max_examples=200, deadline=None)
@given(QUOTES | ORDERS | FILLS, st.integers(0, LONG_MAX) | st.integers(2**28 - 2, 2**28 + 1))
def test_it_writes_what_fastavro_writes(event, seq):
    if isinstance(event, Quote):
        value = encode_quote(event.ts, seq, event.mpid, event.sides)
    else:
        value = (encode_order if isinstance(event, Order) else encode_execution)(event, seq)
    assert value == wire.encode_event(replace(event, source_seq=seq))
