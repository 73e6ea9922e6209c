import pytest

from tests.processors.market import ABC, ARM, CALL, CALL_2, PUT, SPREAD, Market, fields, told

AT_100 = [{"mpid": "MM1", "percent": 100}]


def test_a_trigger_tells_what_was_counted_and_under_which_settings():
    market = Market()
    market.quote(40)
    market.quote(7, instrument=PUT, side="sell")
    assert market.fill(30, at=5) == []
    trigger, block, cancel = market.fill(3, instrument=PUT, side="sell", at=9)
    assert fields([trigger], "mpid", "class", "observed", "limit") == [("MM1", "XYZ", 117.8571, 105)]
    assert trigger["settings"] == {
        "percent": 105,
        "period_ms": 1000,
        "netting": "by_type",
        "reset_on_quote": False,
    }
    assert fields(trigger["evidence"], "ts", "id", "instrument", "side", "qty", "size") == [
        ("2026-03-02T14:30:00.005000000Z", "x1", CALL, "buy", 30, 40),
        ("2026-03-02T14:30:00.009000000Z", "x2", PUT, "sell", 3, 7),
    ]
    assert block["trigger_id"] == cancel["trigger_id"] == trigger["id"]


def test_the_commands_cover_standard_quotes_and_resting_meo_orders():
    market = Market()
    market.order("b", via="meo", iso=True)
    market.order("a", via="meo", **SPREAD)
    market.order("fok", via="meo", tif="fok")
    market.order("other class", via="meo", instrument=ABC)
    market.order("fix")
    _, block, cancel = market.sweep()
    assert set(block["covers"]) == set(cancel["covers"]) == {"standard_quote", "meo_order", "meo_iso_order"}
    assert cancel["refs"] == ["a", "b"]


@pytest.mark.parametrize(("ns", "expected"), [(-1, ARM), (0, [])])
def test_a_fill_exactly_one_period_old_has_left(ns, expected):
    market = Market()
    market.fill(6, size=10, at=0)
    assert told(market.fill(6, size=10, at=1000, ns=ns)) == expected


def test_an_offset_that_expires_triggers_nothing_until_the_next_fill():
    market = Market()
    market.fill(10, size=10, side="sell", at=0)
    market.fill(15, size=10, at=500)
    assert market.quote(10, at=1200) == []
    assert market.fill(1, size=10, at=1300)[0]["observed"] == 160


@pytest.mark.parametrize(("netting", "observed"), [("by_type", 550), ("class", 450), ("none", 590)])
def test_netting(netting, observed):
    market = Market(arm=[{"mpid": "MM1", "netting": netting}])
    market.fill(2, size=10, side="sell", instrument=CALL_2)
    market.fill(5, size=10, side="sell", instrument=PUT)
    assert market.fill(52, size=10)[0]["observed"] == observed


def test_shares_of_many_distinct_sizes_add_up_exactly():
    # 1/2 + 1/6 + ... + 1/(n(n+1)) is 1 - 1/(n+1).
    market = Market(arm=AT_100)
    assert [d for n in range(1, 401) for d in market.fill(1, size=n * (n + 1))] == []
    assert market.fill(1, size=401)[0]["observed"] == 100


def test_a_count_short_by_less_than_a_float_can_tell_does_not_trigger():
    market = Market(arm=AT_100)
    assert market.fill(999_999_998, size=999_999_999) == []
    assert market.fill(1, size=1_000_000_000) == []
    assert told(market.fill(1, size=1_000_000_000)) == ARM


def test_expired_shares_leave_no_rounding_behind():
    market = Market(arm=AT_100)
    for n in range(3000):
        assert market.fill(1, size=1009 + n, at=n * 7) == []
    market.fill(1, size=7, at=30_000)
    assert told(market.fill(6, size=7)) == ARM


def test_observed_rounds_half_up():
    assert Market().fill(2_100_001, size=2_000_000)[0]["observed"] == 105.0001


def test_evidence_keeps_the_newest_thousand_fills():
    market = Market(arm=AT_100)
    for _ in range(1002):
        market.fill(1, size=1003)
    trigger = market.fill(1, size=1003)[0]
    assert [entry["id"] for entry in trigger["evidence"]] == [f"x{n}" for n in range(4, 1004)]
    assert trigger["evidence_omitted"] == 3


def test_size_is_the_fills_own_before_the_books_and_day_equotes_add_to_either():
    market = Market()
    market.quote(10)
    market.quote(30, kind="day", id="e")
    market.quote(500, kind="day", side="sell")
    market.fill(29, kind="day", ref="e")
    market.fill(4)
    assert fields(market.fill(50, size=20)[0]["evidence"], "qty", "size") == [(4, 40), (50, 50)]


def test_a_day_equote_that_is_filled_in_full_adds_no_more():
    market = Market()
    market.quote(30, kind="day")
    market.fill(30, kind="day")
    assert market.sweep()[0]["observed"] == 200


def test_an_unknown_size_is_qty_plus_leaves_with_an_alert():
    market = Market()
    assert told(market.fill(1, leaves=3)) == ["alert unknown_size"]
    alert, trigger, *_ = market.fill(2)
    assert (alert["code"], trigger["observed"]) == ("unknown_size", 125)


@pytest.mark.parametrize(
    "interest",
    [
        *({"kind": kind} for kind in ("day", "ioc", "fok", "aoc", "opg", "iso")),
        SPREAD,
        {"source": "order", "via": "fix"},
        {"source": "order", "via": "meo", "tif": "ioc"},
        {"source": "order", "via": "meo", "tif": "fok"},
    ],
)
def test_fills_that_do_not_count(interest):
    assert Market().sweep(**interest) == []


def test_a_block_rejects_only_what_it_covers():
    market = Market()
    market.sweep()
    assert told(market.quote(5, instrument=PUT)) == ["reject arm"]
    assert told(market.quote(5, **SPREAD)) == ["reject arm"]
    assert told(market.order("a", via="meo", iso=True)) == ["reject arm"]
    assert market.quote(0) == []
    assert market.quote(5, kind="day") == []
    assert market.quote(5, instrument=ABC) == []
    assert market.quote(5, mpid="MM2") == []
    assert market.order("b", via="meo", tif="ioc") == []
    assert market.order("c") == []


def test_a_fill_under_the_block_is_a_leak_and_is_not_counted():
    market = Market()
    trigger = market.sweep(at=0)[0]
    leaks = market.sweep(at=3)
    assert fields(leaks, "type", "trigger_id", "qty", "delay_ns") == [("leak", trigger["id"], 20, 3_000_000)]
    market.reset("arm")
    assert market.fill(10, size=10) == []


@pytest.mark.parametrize(("rules", "delays"), [(1, [-50_000_000, 0]), (2, [0])])
def test_a_fill_dated_before_the_trigger_is_no_leak(rules, delays):
    market = Market(rules)
    market.sweep(at=100)
    leaks = [*market.fill(1, size=10, at=50), *market.fill(1, size=10, at=100)]
    assert [leak["delay_ns"] for leak in leaks] == delays


def test_pulled_quotes_do_not_come_back():
    market = Market()
    market.quote(50, instrument=PUT)
    market.sweep()
    market.reset("arm")
    assert told(market.fill(1, instrument=PUT)) == ["alert unknown_size"]


def test_settings_are_taken_field_by_field():
    market = Market(
        exchange={"arm_period_ms": 700},
        arm=[
            {"mpid": "MM1", "percent": 150, "netting": "none"},
            {"mpid": "MM1", "class": "XYZ", "percent": 180},
        ],
    )
    settings = [market.sweep()[0]["settings"], market.sweep(instrument=ABC)[0]["settings"]]
    assert fields(settings, "percent", "netting", "period_ms") == [(180, "none", 700), (150, "none", 700)]


def test_reset_on_quote_removes_only_that_sides_earlier_fills():
    market = Market(arm=[{"mpid": "MM1", "reset_on_quote": True}])
    market.fill(1, size=10, at=10)
    market.fill(1, size=10, at=20)
    market.fill(1, size=10, at=20, instrument=CALL_2)
    market.fill(1, size=10, at=20, side="sell")
    market.fill(1, size=10, at=21)
    market.quote(10, at=20)
    assert [entry["id"] for entry in market.sweep()[0]["evidence"]] == ["x3", "x4", "x5", "x6"]


@pytest.mark.parametrize("quote", [{"size": 0}, {"size": 10, "kind": "ioc"}, {"size": 10, "at": 15}])
def test_reset_on_quote_needs_a_standard_quote_that_enters_the_book(quote):
    market = Market(arm=[{"mpid": "MM1", "reset_on_quote": True}])
    market.quote(10, at=20)
    market.fill(6, size=10, at=10)
    market.quote(**quote)
    assert told(market.fill(6, size=10)) == ARM
