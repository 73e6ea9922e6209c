"""The work for one event does not grow with the state. It counts Python calls, and times nothing."""

import sys
from fractions import Fraction

import pytest

from tests.processors.market import CALL, OPEN_NS, Market, rate
from tests.support.driver import event_of

PRIMES = (999_999_937, 999_999_929, 999_999_893, 999_999_883, 999_999_797)


def calls_for(market, rows):
    events, calls = [event_of(row) for row in rows], 0

    def note(*_):
        nonlocal calls
        calls += 1

    sys.setprofile(note)
    try:
        decided = [decision for event in events for decision in market.driver.engine.decide(event, {})]
    finally:
        sys.setprofile(None)
    return calls, decided


def order(n, ts, **more):
    row = {"type": "order", "mpid": "MM1", "id": f"o{n}", "via": "fix", "instrument": CALL, "side": "buy"}
    return row | {"size": 1, "ts": OPEN_NS + ts} | more


def fill(n, qty, size, side="buy"):
    row = {"type": "execution", "mpid": "MM1", "id": f"f{n}", "instrument": CALL, "side": side}
    return row | {"qty": qty, "size": size, "ts": OPEN_NS}


def disconnects(size):
    market = Market()
    calls_for(market, [order(n, 0, tif="gtc") for n in range(size)])
    return calls_for(market, [{"type": "disconnect", "mpid": "MM1", "via": "fix", "ts": OPEN_NS}] * size)[0]


def fills_just_under_the_limit(size):
    """The first fills add up to a whole number of quotes, less one part in 10^45."""
    product = 1
    for prime in PRIMES:
        product *= prime
    first = [(-pow(product // prime, -1, prime) % prime, prime) for prime in PRIMES]
    whole = sum(Fraction(*each) for each in first) + Fraction(1, product)
    market = Market(arm=[{"mpid": "MM1", "percent": int(whole) * 100}])
    pairs = [fill(f"{side}{n}", 1, n + 2, side) for n in range(size) for side in ("sell", "buy")]
    calls, decided = calls_for(market, [*(fill(n, *each) for n, each in enumerate(first)), *pairs])
    assert not decided
    assert market.fill(1, size=10**9)[0]["type"] == "trigger"
    return calls


def orders_from_two_clocks(size):
    market = Market(rpm=[rate(limit=size)])
    step = 4 * 10**9 // size
    clocks = [("MM1", 0), ("MM2", 2 * 10**9)]
    return calls_for(
        market, [order(n, n * step + skew, mpid=mpid) for n in range(size) for mpid, skew in clocks]
    )[0]


def busts_of_a_full_window(size):
    market = Market()
    fills = [fill(n, 1, 100 * size, ("buy", "sell")[n % 2]) for n in range(size)]
    calls_for(market, fills)
    return calls_for(market, [row | {"type": "bust", "qty": 2} for row in fills])[0]


def halts(size):
    market = Market()
    calls_for(market, [order(n, 0, **{"class": f"C{n}"}) for n in range(size)])
    halt = {"type": "purge", "reason": "halt", "what": "both", "ts": OPEN_NS}
    return calls_for(market, [halt | {"class": f"C{n}"} for n in range(size)])[0]


@pytest.mark.parametrize(
    "work", [busts_of_a_full_window, halts, disconnects, fills_just_under_the_limit, orders_from_two_clocks]
)
def test_ten_times_the_input_is_about_ten_times_the_work(work):
    assert work(100) < work(1_000) < 12 * work(100)
