"""Memory follows what is live, not what has been seen. It is measured as the size of the saved state."""

import pytest

from tests.processors.market import Market, rate

SETTINGS = {
    "ssp": [{"mpid": "MM1"}],
    "class_protection": [{"mpid": "MM1", "triggers": 99, "period_ms": 5000}],
    "firm_protection": [{"firm": "MAKER", "classes": 9, "period_ms": 5000}],
    "rpm": [rate(limit=1000, warn_at=[0.1]), rate(counts="contracts", limit=1, action="notify")],
}


def new_series(n):
    return f"XYZ260320C{n:08}"


def fills_of_ever_new_sizes(market, n):
    market.quote(n)
    market.fill(1)


def quotes_withdrawn(market, n):
    market.quote(5, instrument=new_series(n))
    market.quote(0, instrument=new_series(n))


def equotes_that_never_trade(market, n):
    market.quote(5, kind="ioc", id=f"i{n}")
    market.quote(5, kind="aoc", id=f"a{n}")
    market.quote(5, kind="day", id=f"d{n}", instrument=new_series(n))
    market.quote(0, kind="day", id=f"d{n}", instrument=new_series(n))


def orders_filled_replaced_and_cancelled(market, n):
    market.order(f"f{n}")
    market.order_fill(f"f{n}", 10)
    market.order(f"i{n}", tif="ioc")
    for via in ("fix", "meo"):
        market.order(f"o{n}", via=via, instrument=new_series(n))
        market.replace(f"r{n}", via=via, orig_id=f"o{n}", size=5)
        market.cancel(f"r{n}", via=via)


def triggers_and_resets(market, n):
    market.sweep(instrument=new_series(n))
    market.reset("arm")
    market.reset("ssp")


def a_day_with_a_pause(market, n):
    market.end_of_day()
    market.control("pause")
    market.control("resume", ns=1000)
    market.order(f"o{n}", tif="ioc", ns=2000)


@pytest.mark.parametrize(
    "each_second",
    [
        fills_of_ever_new_sizes,
        quotes_withdrawn,
        equotes_that_never_trade,
        orders_filled_replaced_and_cancelled,
        triggers_and_resets,
        a_day_with_a_pause,
    ],
)
def test_a_steady_stream_does_not_grow_the_state(each_second):
    market, sizes = Market(**SETTINGS), []
    for n in range(1000, 2000):
        market.now = n * 1000
        each_second(market, n)
        if n % 25 == 0:
            sizes.append(len(market.driver.saved()))
    # The slack is for counters that gain a digit. One byte kept each second would exceed it.
    assert max(sizes[-10:]) < max(sizes[:10]) + 300


def test_mpids_that_no_firm_lists_are_freed_at_the_end_of_the_day_unless_they_hold_something():
    market = Market()
    for n in range(50):
        market.quote(5, mpid=f"TYPO{n}")
        market.fill(1, size=10, mpid=f"TYPO{n}")
        market.order("a", mpid=f"TYPO{n}")
    market.order("a", mpid="GTC", tif="gtc")
    market.sweep(mpid="BLOCKED")
    market.fill(1, size=10, mpid="RECENT", at=30_000)

    market.end_of_day(at=60_000)

    kept = [key for key, _ in market.driver.engine.states()]
    assert sorted(kept) == [("orders", "GTC"), ("quotes", "BLOCKED"), ("quotes", "RECENT")]
