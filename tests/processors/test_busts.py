"""Busts and corrections. The default ARM limit is 105% in 1 s, and `of_100` makes a quantity a percentage."""

import pytest

from riskfuse.processors import busts
from riskfuse.schemas.validation import event_from
from tests.processors.market import (
    ABC,
    ARM,
    CALL_2,
    FIRM,
    OPEN_NS,
    PUT,
    RPM,
    SPREAD,
    SSP,
    Market,
    fields,
    rate,
    told,
)

ORDERS = {"source": "order", "via": "fix"}


def of_100(market, qty, **more):
    return market.fill(qty, size=100, **more)


def percent_after(market, qty, **more):
    """The count that one more fill takes past the limit, less that fill."""
    return of_100(market, qty, **more)[0]["observed"] - qty


def test_70_corrected_to_7_and_then_60_is_67_percent():
    market = Market()
    of_100(market, 70, at=0)
    (ack,) = market.bust("x1", qty=7, at=10)

    assert of_100(market, 60, at=20) == []
    assert fields([ack], "type", "mpid", "class", "side", "request") == [
        ("ack", "MM1", "XYZ", "buy", {"type": "bust", "id": "x1"})
    ]
    trigger = of_100(market, 38, at=30)[0]
    assert trigger["observed"] == 105
    assert fields(trigger["evidence"], "id", "qty", "reported_qty") == [
        ("x1", 7, 70),
        ("x2", 60, None),
        ("x3", 38, None),
    ]


@pytest.mark.parametrize("qty", [None, 0])
def test_a_bust_removes_only_the_leg_that_it_names(qty):
    market = Market()
    of_100(market, 50, id="m")
    of_100(market, 30, id="m", instrument=CALL_2)
    market.bust("m", qty=qty)

    assert percent_after(market, 200) == 30


def test_a_larger_quantity_is_tested_and_escalates():
    market = Market(firm_protection=[{"firm": "MAKER", "classes": 1, "period_ms": 1000}])
    of_100(market, 50, at=0)

    assert told(market.bust("x1", qty=105, at=999)) == [*ARM, *FIRM, "ack"]


def offset_then(market):
    """160% is bought, of which x2 offsets 80%."""
    of_100(market, 100, at=0)
    of_100(market, 80, side="sell", at=500)
    of_100(market, 60, at=600)
    return market


@pytest.mark.parametrize(("at", "decided"), [(0, ARM), (999, ARM), (1_000, []), (1_500, []), (90_000, [])])
def test_the_loss_of_an_offset_is_tested_in_the_window_that_ends_at_the_bust(at, decided):
    assert told(offset_then(Market()).bust("x2", side="sell", at=at)) == [*decided, "ack"]


def test_a_late_bust_is_tested_where_it_would_have_been():
    market = offset_then(Market())
    of_100(market, 1, at=5_000)

    assert market.bust("x2", side="sell", at=700)[0]["observed"] == 160


def test_a_bust_that_lowers_a_count_never_triggers():
    market = Market()
    of_100(market, 100, side="sell", at=0)
    of_100(market, 100, at=500)
    of_100(market, 100, at=600)

    assert told(market.bust("x3", qty=90, at=1_100)) == [
        "ack"
    ]  # though the offset has left, and 190% remains


def test_it_lifts_no_block_and_is_not_tested_under_one():
    market = Market()
    of_100(market, 50, instrument=ABC)
    market.sweep()
    market.send({"type": "kill", "mpid": "MM1"})

    assert told(market.bust("x2") + market.bust("x1", instrument=ABC, qty=200)) == ["ack", "ack"]
    market.send({"type": "reset", "protection": "kill", "mpid": "MM1", "by": "help_desk"})
    assert told(market.quote(5)) == ["reject arm"]
    assert percent_after(market, 1, instrument=ABC) == 200


@pytest.mark.parametrize(("qty", "after_ms", "left"), [(None, 0, 0), (7, 59_999, 7), (7, 60_000, 70)])
def test_one_that_comes_before_its_fill_is_kept_for_the_resend_window(qty, after_ms, left):
    market = Market()
    market.bust("x1", qty=qty, at=0)
    market.driver.reload()
    of_100(market, 70, at=after_ms)

    assert percent_after(market, 200) == left


def test_a_fill_that_was_busted_beforehand_still_used_up_its_quote():
    market = Market(ssp=[{"mpid": "MM1"}])
    market.bust("x1")

    assert told(market.sweep()) == SSP


def test_resends_of_a_bust_or_of_its_fill_change_nothing():
    market = Market()
    of_100(market, 70, id="f", at=0)
    market.bust("f", qty=7, at=1)
    market.bust("f", qty=9, at=2)

    assert market.bust("f", qty=7, at=1)[0]["repeat"]
    assert of_100(market, 70, id="f", at=0) == []
    assert percent_after(market, 200) == 9


def test_it_finds_a_fill_that_named_another_class_or_that_the_resend_window_has_forgotten():
    market = Market(exchange={"resend_window_ms": 100})
    of_100(market, 70, at=0, **{"class": "OTHER"})
    of_100(market, 1, at=500)
    market.bust("x1", qty=7)

    assert percent_after(market, 200, **{"class": "OTHER"}) == 7


def test_a_new_quote_still_resets_a_corrected_fill():
    market = Market(arm=[{"mpid": "MM1", "reset_on_quote": True}])
    of_100(market, 70)
    market.bust("x1", qty=7)
    market.quote(100)

    assert percent_after(market, 200) == 0


@pytest.mark.parametrize(
    ("limit", "change", "observed"),
    [
        ({"contracts": 30}, {"qty": 26}, 30),
        ({"notional": 100}, {"qty": 10, "price": "9.2"}, 100),
        ({"notional": 100}, {"qty": 46}, 100),
        ({"delta": 20}, {"qty": 24}, 20),
        ({"vega": 20}, {"qty": 16}, 20),
    ],
)
def test_other_venues_limits_are_corrected_too(limit, change, observed):
    market = Market(arm=[{"mpid": "MM1"} | limit])
    of_100(market, 10, price="2")
    of_100(market, 4, price="2", instrument=PUT)
    assert told(market.bust("x1", qty=9)) == ["ack"]
    market.driver.reload()

    trigger = market.bust("x1", **change)[0]

    assert (trigger["observed"], trigger["evidence"][0]["reported_qty"]) == (observed, 10)


def test_a_removed_fill_is_no_execution_and_a_weighted_one_keeps_its_weight():
    market = Market(arm=[{"mpid": "MM1", "executions": 2, "contracts": 50, "weights": {"firm": 0.5}}])
    of_100(market, 1, contra="market_maker")
    market.bust("x1")

    assert of_100(market, 1, contra="market_maker") + of_100(market, 2, contra="firm") == []
    assert fields(market.bust("x3", qty=98)[:1], "counts", "observed") == [("contracts", 50)]


def test_a_timed_block_runs_from_the_bust():
    market = Market(arm=[{"mpid": "MM1", "auto_reset_ms": 200}])
    of_100(market, 50, at=0)
    market.bust("x1", qty=200, at=500)

    assert told(market.quote(1, at=699)) == ["reject arm"]
    assert told(market.quote(1, at=700)) == ["unblock arm", "ack"]


def test_the_contracts_of_a_firm_and_of_its_group_are_corrected():
    group = {
        "id": "G",
        "owner": "MAKER",
        "firms": ["MAKER"],
        "basis": "common_ownership",
        "ownership_percent": 80,
    }
    contracts = {"counts": "contracts", "limit": 100}
    of_group = {"group": "G", "period_ms": 1000, "action": "warn", "warn_at": [90]} | contracts
    market = Market(group=[group], rpm=[rate(**contracts), of_group])
    market.order_fill("o", 70)
    market.bust("x1", qty=7, **ORDERS)

    assert market.order_fill("o", 60) == []
    decided = market.bust("x2", qty=94, **ORDERS)
    assert told(decided) == [*RPM, "warning rpm", "ack"]
    assert (decided[0]["observed"], decided[-2]["observed"]) == (101, 101)


@pytest.mark.parametrize(("change", "contracts"), [({"qty": 4}, 14), ({"qty": 4, "contracts": 12}, 12)])
def test_a_strategys_contracts_are_scaled_unless_given(change, contracts):
    market = Market(rpm=[rate(counts="contracts", limit=10)])
    market.order_fill("o", 3, contracts=10, **SPREAD)

    assert market.bust("x1", **ORDERS, **SPREAD, **change)[0]["observed"] == contracts


def test_during_a_pause_a_fill_is_corrected_but_no_limit_is_tested():
    market = Market(rpm=[rate(counts="contracts", limit=10)])
    market.order_fill("o", 5, at=0)
    market.control("pause", at=100)

    assert told(market.bust("x1", qty=20, at=600_000, **ORDERS)) == ["ack"]
    market.control("resume")
    assert market.order_fill("o", 1)[0]["observed"] == 21


def test_a_flow_without_fills_keeps_only_so_many_busts():
    market = Market()
    for name in ("x1", "x2", "x3"):
        market.bust(name)
    (flow,) = market.driver.engine.quote_flows.values()
    other = event_from(
        "bust", {"ts": OPEN_NS, "mpid": flow.mpid, "id": "?", "instrument": PUT, "side": "buy"}
    )
    for number in range(busts.REMEMBERED_MAX - 2):
        other.id = str(number)
        flow.busts.await_fill(other)
    for qty in (1, 2, 4):
        of_100(market, qty)

    assert percent_after(market, 200) == 1
