"""What rules version 1 decided otherwise. Its history must replay as it was, so these never change."""

from tests.processors.market import ABC, ARM, DEF, FIRM, Market, fields, rate, told

TWO_IN_5_S = {"firm": "MAKER", "classes": 2, "period_ms": 5000}


def test_a_fill_is_stale_only_by_the_clock_of_its_own_flow():
    market = Market(rules=1)
    market.quote(5, mpid="MM2", at=90_000)
    market.order("a", at=90_000)
    market.reset("arm", at=90_000)
    assert market.fill(1, size=10, at=0) == []
    market.quote(5, at=60_000)
    assert told(market.sweep(at=0)) == ["alert stale_fill"]
    assert told(market.sweep(at=1)) == ARM


def test_a_late_fill_is_tested_in_the_window_of_the_newest():
    market = Market(rules=1)
    market.fill(6, size=10, at=3000)
    assert told(market.fill(6, size=10, at=2000)) == ["alert late_event"]
    trigger = market.fill(6, size=10, at=2001)[0]
    assert trigger["ts"] == "2026-03-02T14:30:02.001000000Z"
    assert [entry["id"] for entry in trigger["evidence"]] == ["x3", "x1"]


def test_a_fill_from_before_the_reset_adds_nothing():
    market = Market(rules=1)
    market.sweep(at=0)
    market.reset("arm", at=500)
    assert told(market.sweep(at=499)) == ["alert late_event"]
    assert told(market.sweep(at=500)) == ARM


def test_an_end_of_day_that_comes_late_does_not_reopen_the_day():
    market = Market(rules=1)
    market.quote(5)
    assert market.end_of_day(at=100) == []
    market.end_of_day(at=50)
    assert told(market.sweep(at=99) + market.sweep(at=99, mpid="MM2")) == ["alert late_event"] * 2


def test_another_mpids_trigger_can_come_too_late():
    market = Market(rules=1, firm_protection=[TWO_IN_5_S])
    market.sweep(at=6000)
    assert told(market.sweep(at=1000, mpid="MM2", instrument=ABC)) == [*ARM, "alert late_event"]
    assert told(market.sweep(at=1001, mpid="MM2", instrument=DEF)) == ARM + FIRM


def test_a_reused_id_is_not_told_that_another_block_was_lifted():
    market = Market(rules=1)
    market.sweep()
    market.sweep(instrument=ABC)
    market.reset("arm", "XYZ", id="r")
    market.driver.reload()
    assert fields(market.reset("arm", "ABC", id="r"), "type", "class", "repeat") == [("ack", "XYZ", True)]
    assert told(market.quote(5, instrument=ABC)) == ["reject arm"]


def test_a_late_order_counts_unless_it_is_dated_inside_a_pause():
    market = Market(rules=1, rpm=[rate()])
    market.control("pause", at=100)
    market.control("resume", at=9000)
    market.order("a", at=9000)
    market.order("b", at=9001)
    assert market.order("inside", at=8999) == []
    assert [entry["id"] for entry in market.order("before", at=99)[0]["evidence"]] == ["before", "a", "b"]


def test_a_late_order_raises_one_alert_however_many_rates_it_misses():
    market = Market(rules=1, rpm=[rate(), rate(id="other")])
    market.order("a", at=2000)
    assert told(market.order("b", at=1000)) == ["alert late_event"]


def test_a_fill_from_before_the_lifting_does_not_trigger_again():
    market = Market(rules=1, arm=[{"mpid": "MM1", "auto_reset_ms": 500}])
    market.sweep(at=0)
    market.quote(5, at=600)
    assert told(market.sweep(at=499)) == ["alert late_event"]
