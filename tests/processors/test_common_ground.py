"""Resends, late events, the book and the end of the day."""

import pytest

from tests.processors.market import ABC, ARM, CALL, PUT, RPM, SSP, Market, fields, rate, told


def size_on_the_book(market, **fill):
    """Sweeps, and reads from the evidence which size ARM found."""
    return market.fill(1000, **fill)[0]["evidence"][-1]["size"]


def open_meo_orders(market):
    return market.sweep()[2]["refs"]


def test_a_resend_is_ignored_but_the_same_id_elsewhere_is_not():
    market = Market()
    market.fill(6, size=10, id="t")
    assert market.fill(6, size=10, id="t", at=10) == []
    assert told(market.fill(6, size=10, id="t", instrument=PUT)) == ARM


@pytest.mark.parametrize(("at", "expected"), [(59_999, []), (60_000, ARM)])
def test_a_fill_is_remembered_for_the_resend_window_even_past_the_end_of_the_day(at, expected):
    market = Market()
    market.fill(1, size=10, id="t", at=0)
    market.end_of_day()
    assert told(market.sweep(id="t", at=at)) == expected


def test_a_fill_is_stale_only_by_the_clock_of_its_own_flow():
    market = Market()
    market.quote(5, mpid="MM2", at=90_000)
    market.order("a", at=90_000)
    market.reset("arm", at=90_000)
    assert market.fill(1, size=10, at=0) == []
    market.quote(5, at=60_000)
    assert told(market.sweep(at=0)) == ["alert stale_fill"]
    assert told(market.sweep(at=1)) == ARM


def test_a_longer_resend_window_does_not_move_the_horizon_back():
    market = Market(exchange={"resend_window_ms": 1000})
    market.quote(5, at=5000)
    market.set(exchange={})
    assert told(market.sweep(at=4000)) == ["alert stale_fill"]


def test_a_backlog_is_no_burst():
    market = Market()
    market.quote(10, instrument=PUT, at=30_000)
    assert [d for at in range(0, 10_000, 1000) for d in market.fill(9, size=10, at=at)] == []


def test_a_late_fill_is_tested_in_the_window_of_the_newest():
    market = Market()
    market.fill(6, size=10, at=3000)
    assert told(market.fill(6, size=10, at=2000)) == ["alert late_event"]
    trigger = market.fill(6, size=10, at=2001)[0]
    assert trigger["ts"] == "2026-03-02T14:30:02.001000000Z"
    assert [entry["id"] for entry in trigger["evidence"]] == ["x3", "x1"]


def test_a_fill_too_late_to_count_can_still_trip_ssp():
    market = Market(ssp=[{"mpid": "MM1"}])
    market.quote(4, at=0)
    market.fill(1, at=3000)
    assert told(market.fill(3, at=10)) == ["alert late_event", *SSP]


def test_a_fill_from_before_the_reset_adds_nothing():
    market = Market()
    market.sweep(at=0)
    market.reset("arm", at=500)
    assert told(market.sweep(at=499)) == ["alert late_event"]
    assert told(market.sweep(at=500)) == ARM


def test_an_older_quote_does_not_replace_a_newer():
    market = Market()
    market.quote(10, at=20)
    market.quote(99, at=19)
    market.quote(0, at=19)
    assert size_on_the_book(market) == 10


def test_an_older_quote_does_not_undo_a_withdrawal():
    market = Market()
    market.quote(0, at=20)
    market.quote(99, at=19)
    assert told(market.fill(1)) == ["alert unknown_size"]


def test_a_late_quote_as_new_as_the_withdrawal_enters():
    market = Market()
    market.quote(0, at=20)
    market.quote(5, instrument=PUT, at=30)
    market.quote(99, at=20)
    assert size_on_the_book(market) == 99


def test_an_equote_replaces_only_the_one_of_its_name():
    market = Market()
    market.quote(100, kind="day", id="a")
    market.quote(1, kind="day", id="a")
    market.quote(200, kind="day")
    market.quote(2, kind="day")
    market.quote(400, kind="day", id="b")
    market.quote(5, kind="aoc", id="b", instrument=PUT)
    assert size_on_the_book(market, size=10) == 13


def test_a_replace_restates_the_size_only_if_it_gives_one():
    market = Market()
    for order_id, instrument in (("a", CALL), ("b", ABC)):
        market.order(order_id, via="meo", instrument=instrument)
        market.order_fill(order_id, 4, via="meo", instrument=instrument)
    market.replace("a", via="meo", price="2")
    market.replace("b", via="meo", size=3)
    assert size_on_the_book(market, source="order", via="meo", ref="a") == 10
    assert size_on_the_book(market, source="order", via="meo", ref="b", instrument=ABC) == 3


def test_orig_id_renames_or_cancels_an_order():
    market = Market()
    for order_id in "abc":
        market.order(order_id, via="meo")
    market.replace("a2", orig_id="a", via="meo")
    market.cancel("b2", orig_id="b", via="meo")
    market.replace("c", size=0, via="meo")
    assert open_meo_orders(market) == ["a2"]


def test_the_two_flows_have_their_own_order_ids():
    market = Market()
    market.order("a", via="meo")
    market.cancel("a", via="fix")
    assert open_meo_orders(market) == ["a"]


def test_a_rejected_replace_leaves_the_order_as_it_was():
    market = Market()
    market.order("a", via="meo")
    market.sweep(instrument=ABC)
    rejects = market.replace("b", orig_id="a", via="meo", instrument=ABC)
    assert fields(rejects, "type", "ref", "orig_id", "action") == [("reject", "b", "a", "replace")]
    assert open_meo_orders(market) == ["a"]


def test_a_replace_of_an_unknown_order_is_counted_but_entered_only_if_complete():
    market = Market(rpm=[rate(action="block_and_cancel")])
    assert market.order("whole", action="replace") == []
    assert told(market.replace("part", size=5)) == ["alert incomplete_order"]
    assert market.order("last")[2]["refs"] == ["last", "whole"]


def test_a_padded_symbol_and_a_second_root_share_the_class():
    market = Market(**{"class": [{"id": "XYZ", "roots": ["XYZ", "XYZ1"]}]})
    market.quote(10, instrument="XYZ   260320C00050000")
    market.fill(6)
    assert market.fill(6, size=10, instrument="XYZ1260320C00050000")[0]["class"] == "XYZ"


def test_the_end_of_the_day_keeps_only_gtc_orders_and_blocks():
    market = Market(rpm=[rate()])
    market.order("day", via="meo")
    market.order("gtc", via="meo", tif="gtc")
    market.quote(10)
    market.fill(9)
    market.order("a", kind="prime")
    market.sweep(instrument=ABC)
    assert market.end_of_day(at=10) == []
    assert told(market.fill(1)) == ["alert unknown_size"]
    assert told(market.order("late", at=9)) == ["alert late_event"]
    assert market.order("b", kind="prime") == []
    assert told(market.order("c")) == RPM
    assert open_meo_orders(market) == ["gtc"]
    assert told(market.quote(5, instrument=ABC, at=86_400_000)) == ["reject arm"]


def test_ids_are_unique_and_commands_are_numbered_across_a_restart():
    market = Market()
    decisions = market.sweep()
    market.driver.reload()
    decisions += market.quote(5) + market.reset("arm") + market.sweep()
    assert len({d["id"] for d in decisions}) == len(decisions) == 9
    assert [d["seq"] for d in decisions if "seq" in d] == [1, 2, 3, 4, 5]


def test_an_end_of_day_that_comes_late_does_not_reopen_the_day():
    market = Market()
    market.quote(5)
    market.end_of_day(at=100)
    market.end_of_day(at=50)
    assert told(market.sweep(at=99) + market.sweep(at=99, mpid="MM2")) == ["alert late_event"] * 2
