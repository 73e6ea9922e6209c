import pytest

from tests.processors.market import ABC, ARM, RPM, Market, fields, rate, told

GROUP = {
    "id": "G",
    "owner": "BROKER",
    "firms": ["BROKER"],
    "basis": "common_ownership",
    "ownership_percent": 75,
}
GROUP_RATE = {"group": "G", "counts": "orders", "limit": 1, "period_ms": 1000, "action": "block"}
MM2_FOR_NEW = [{"id": "MAKER", "mpids": ["MM1", "NEW"]}]


def test_a_lower_limit_is_tested_at_the_next_fill_on_the_count_so_far():
    market = Market(arm=[{"mpid": "MM1", "percent": 300}])
    market.sweep()
    assert told(market.set(arm=[{"mpid": "MM1", "percent": 150}])) == ["ack"]
    assert fields(market.fill(1, size=10)[:1], "observed", "limit") == [(210, 150)]


def test_reset_on_quote_reaches_the_fills_from_before_it_was_turned_on():
    market = Market()
    market.fill(6, size=10)
    market.set(arm=[{"mpid": "MM1", "reset_on_quote": True}])
    market.quote(10)
    assert told(market.fill(6, size=10)) == []


def test_fills_leave_the_window_once_after_reset_on_quote_is_turned_off():
    market = Market(arm=[{"mpid": "MM1", "reset_on_quote": True}])
    market.fill(3, size=10, at=0)
    market.quote(10, at=1)
    market.fill(4, size=10, at=2)
    market.set(arm=[{"mpid": "MM1"}], at=3)
    market.fill(10, size=10, at=1002)
    assert fields(market.fill(1, size=10, at=1003)[:1], "observed") == [(110,)]


def test_an_entry_is_replaced_whole():
    market = Market(arm=[{"mpid": "MM1", "percent": 300}])
    market.set(arm=[{"mpid": "MM1", "netting": "none"}])
    assert market.sweep()[0]["limit"] == 105


def test_a_longer_period_brings_back_nothing_that_had_left():
    market = Market()
    market.fill(1, size=10, at=0)
    market.fill(1, size=10, at=1)
    market.set(arm=[{"mpid": "MM1", "period_ms": 9000}], at=1000)
    assert [entry["id"] for entry in market.sweep(at=5000)[0]["evidence"]] == ["x2", "x3"]


def test_a_longer_rpm_period_goes_by_the_owners_clock():
    market = Market(rpm=[rate()])
    market.order("a", kind="prime", at=0)
    market.control("pause", at=10)
    market.set(rpm=[rate(period_ms=2000)], at=5000)
    market.control("resume")
    assert told(market.order("b")) == RPM


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"set": {"arm": [{"mpid": "MM2", "percent": 99}]}}, "percent"),
        ({"set": {"arm": [{"mpid": "MM2", "period_ms": 15_001}]}}, "period_ms"),
        ({"set": {"arm": [{"mpid": "MM2"}, {"mpid": "MM2"}]}}, "duplicate"),
        ({"set": {"firm": [{"id": "THIRD", "mpids": ["BD1"]}]}}, "BD1"),
        ({"set": {"rpm": [rate(firm="NOBODY")]}}, "NOBODY"),
        ({"remove": [{"table": "ssp", "mpid": "MM2"}]}, "MM2"),
    ],
)
def test_an_invalid_change_is_refused_whole(change, named):
    market = Market()
    entries = change.get("set", {}) | {"exchange": {"arm_percent": 500}}
    (answer,) = market.send({"type": "settings"} | change | {"set": entries})
    assert answer["reason"] == "invalid_settings"
    assert named in answer["detail"]
    assert told(market.sweep()) == ARM


def test_a_change_made_against_an_older_version_is_refused():
    market = Market()
    version = market.set(venue="emerald")[0]["version"]
    change = {"type": "settings", "set": {"venue": "miax"}, "base_version": version}
    assert fields(market.send(change), "type", "version") == [("ack", version + 1)]
    assert told(market.send(change)) == ["refused stale_settings"]


def test_removing_a_protection_lifts_no_block():
    market = Market(ssp=[{"mpid": "MM1"}])
    market.fill(3, size=3)
    assert told(market.remove({"table": "ssp", "mpid": "MM1"})) == ["ack"]
    assert told(market.quote(3)) == ["reject ssp"]


def test_joining_and_leaving_a_firm_under_firm_protection():
    market = Market(firm_protection=[{"firm": "MAKER", "classes": 1, "period_ms": 1000}])
    market.order("a", via="meo", mpid="NEW")
    trigger_id = market.sweep()[3]["id"]
    assert fields(market.set(firm=MM2_FOR_NEW), "type", "mpid", "trigger_id", "refs") == [
        ("block", "NEW", trigger_id, None),
        ("cancel", "NEW", trigger_id, ["a"]),
        ("ack", None, None, None),
    ]
    assert told(market.quote(5, mpid="MM2")) == ["alert unknown_mpid", "reject firm"]
    assert sorted(d["mpid"] for d in market.reset("firm")[:-1]) == ["MM1", "MM2", "NEW"]


def test_an_mpid_that_joins_an_rpm_block_gets_it_as_issued_and_no_cancel():
    market = Market(
        rpm=[rate(limit=1, action="block_and_cancel")], exchange={"rpm_admits_exempt_orders": True}
    )
    first_block = market.order("a", kind="prime")[1]
    block, _ = market.set(firm=MM2_FOR_NEW, exchange={})
    assert fields([block], "type", "mpid", "admits") == [("block", "NEW", first_block["admits"])]
    assert market.order("b", mpid="NEW", tif="gtc") == []
    assert told(market.order("c", mpid="NEW")) == ["reject rpm"]


def test_a_deleted_groups_block_waits_for_its_last_owner():
    market = Market(group=[GROUP], rpm=[GROUP_RATE])
    market.order("a", mpid="BD1", kind="prime")
    market.remove({"table": "rpm", "group": "G", "counts": "orders"}, {"table": "group", "id": "G"})
    assert told(market.order("b", mpid="BD1")) == ["reject rpm"]
    assert told(market.reset("rpm", group="G", requested_by="MAKER")) == ["refused owner_only"]
    assert told(market.reset("rpm", group="G", requested_by="BROKER")) == ["unblock rpm", "ack"]


def test_a_deleted_group_keeps_its_pause():
    market = Market(group=[GROUP], rpm=[GROUP_RATE])
    market.control("pause", group="G")
    market.remove({"table": "rpm", "group": "G", "counts": "orders"}, {"table": "group", "id": "G"})
    market.set(group=[GROUP], rpm=[GROUP_RATE])
    assert market.order("a", mpid="BD1", kind="prime") == []


def test_a_quote_whose_root_has_moved_is_pulled_with_its_new_class():
    market = Market()
    market.quote(50, instrument=ABC)
    market.set(**{"class": [{"id": "XYZ", "roots": ["XYZ", "ABC"]}]})
    market.sweep()
    market.reset("arm")
    assert told(market.fill(1, instrument=ABC)) == ["alert unknown_size"]


def test_a_root_that_moves_takes_its_orders_but_not_its_count():
    market = Market()
    market.order("moved", via="meo", instrument=ABC)
    market.order("stated", via="meo", instrument=ABC, **{"class": "OWN"})
    market.fill(9, size=10, instrument=ABC)
    market.set(**{"class": [{"id": "XYZ", "roots": ["XYZ", "ABC"]}]})
    trigger, _, cancel = market.sweep(instrument=ABC)
    assert (trigger["class"], trigger["observed"], cancel["refs"]) == ("XYZ", 200, ["moved"])
