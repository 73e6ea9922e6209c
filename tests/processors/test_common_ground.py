"""Resends, late events, the book and the end of the day."""

from collections import Counter

import pytest

from tests.processors.market import ABC, ARM, CALL, OPEN_NS, PUT, RPM, SSP, Market, fields, rate, told
from tests.support.driver import event_of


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
    market.fill(20, size=1000, id="t", at=0)
    market.end_of_day()
    assert told(market.sweep(id="t", at=at)) == expected


def test_a_longer_resend_window_does_not_move_the_horizon_back():
    market = Market(exchange={"resend_window_ms": 1000})
    market.fill(1, size=10, at=5000)
    market.set(exchange={})
    assert told(market.sweep(at=4000)) == ["alert stale_fill"]


def test_a_backlog_is_no_burst():
    market = Market()
    market.quote(10, instrument=PUT, at=30_000)
    assert [d for at in range(0, 10_000, 1000) for d in market.fill(9, size=10, at=at)] == []


def test_a_late_fill_can_trip_ssp():
    market = Market(ssp=[{"mpid": "MM1"}])
    market.quote(4, at=0)
    market.fill(1, at=3000)
    assert told(market.fill(3, at=10)) == ["alert clock_skew", *SSP]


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
    market.order("a", kind="prime", at=10)
    market.sweep(instrument=ABC)
    assert told(market.end_of_day(at=10)) == ["ack"]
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


def test_a_fill_that_reuses_an_id_with_another_quantity_counts_and_is_reported():
    market = Market()
    market.fill(5, size=10, id="t")

    assert told(market.fill(4, size=10, id="t")) == ["alert reused_fill_id"]
    assert market.fill(5, size=10, id="t") == market.fill(4, size=10, id="t") == []
    assert market.driver.engine.out.resends == 2
    assert market.fill(2, size=10)[0]["observed"] == 110


def test_the_resend_window_runs_on_fills_and_not_on_quotes_or_other_members():
    market = Market()
    market.quote(5, at=90_000)
    market.fill(1, size=10, mpid="MM2", at=90_000)

    assert told(market.sweep(at=0)) == ARM
    market.fill(1, size=10, instrument=ABC, at=60_000)
    assert told(market.sweep(instrument=ABC, at=0)) == ["alert stale_fill"]


def test_a_quote_that_its_fill_overtook_is_not_rejected_and_does_not_enter():
    market = Market()
    market.sweep(at=100)

    assert market.quote(10, at=99) == market.order("a", via="meo", at=99) == []
    assert told(market.quote(10, at=100)) == ["reject arm"]
    market.reset("arm")
    assert told(market.fill(1, at=101)) == ["alert unknown_size"]


def test_a_late_quote_is_rejected_by_the_block_that_it_did_not_precede():
    market = Market()
    market.sweep(at=100)
    market.send({"type": "kill", "mpid": "MM1"}, at=200)

    assert told(market.quote(10, at=150)) == ["reject arm"]


def test_an_mpid_that_no_firm_lists_is_reported_once_a_day():
    market = Market()

    assert told(market.quote(5, mpid="MM3")) == ["alert unknown_mpid"]
    market.driver.reload()
    assert market.quote(5, mpid="MM3") == market.order("a", mpid="MM3") == []
    market.end_of_day()
    assert told(market.order("b", mpid="MM3")) == ["alert unknown_mpid"]
    assert Market(firm=[]).quote(5, mpid="MM3") == []


def test_a_flood_of_blocked_bulk_quotes_is_reported_and_still_gets_a_reject_for_each_record():
    market = Market()
    bulk = {"type": "quote", "mpid": "MM1", "sides": [{"instrument": CALL, "side": "buy", "size": 5}] * 1000}

    def send():
        decisions = market.driver.engine.decide(event_of(bulk | {"ts": OPEN_NS}), {})
        return Counter(decision.get("code", decision["type"]) for decision in decisions)

    market.sweep()
    assert [send() for _ in range(2)] == [{"reject": 1000}] * 2
    market.driver.reload()
    assert [send() for _ in range(3)] == [{"reject": 3, "reject_flood": 1}, {"reject": 1}, {"reject": 1}]
    market.reset("arm")
    assert told(market.fill(1)) == ["alert unknown_size"]
    market.sweep()
    assert send() == {"reject": 1000}
