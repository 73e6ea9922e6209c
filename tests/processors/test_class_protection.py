from tests.processors.market import ABC, ARM, CLASS, Market, fields, told

THREE_IN_5_S = {"mpid": "MM1", "triggers": 3, "period_ms": 5000}


def sweep_and_reset(market, *times):
    for at in times:
        assert told(market.sweep(at=at)) == ARM
        market.reset("arm")


def engaged():
    market = Market(class_protection=[THREE_IN_5_S])
    sweep_and_reset(market, 0, 10)
    assert told(market.sweep(at=20)) == ARM + CLASS
    return market


def test_the_trigger_lists_the_arm_triggers():
    market = Market(class_protection=[THREE_IN_5_S])
    arm_ids = []
    for at in (0, 2000, 4999):
        decisions = market.sweep(at=at)
        arm_ids.append(decisions[0]["id"])
        market.reset("arm")
    trigger = decisions[3]
    assert fields([trigger], "protection", "class", "observed", "limit") == [("class", "XYZ", 3, 3)]
    assert [entry["trigger_id"] for entry in trigger["evidence"]] == arm_ids


def test_a_trigger_one_period_old_has_left():
    market = Market(class_protection=[THREE_IN_5_S])
    sweep_and_reset(market, 0, 2000, 5000)
    assert told(market.sweep(at=6999)) == ARM + CLASS


def test_each_class_counts_on_its_own():
    market = Market(class_protection=[THREE_IN_5_S])
    sweep_and_reset(market, 0, 10)
    assert told(market.sweep(instrument=ABC)) == ARM


def test_the_entry_for_the_class_comes_first():
    market = Market(class_protection=[THREE_IN_5_S, THREE_IN_5_S | {"class": "XYZ", "triggers": 4}])
    sweep_and_reset(market, 0, 10, 20)
    assert told(market.sweep()) == ARM + CLASS


def test_the_help_desk_lifts_it_and_then_the_member_lifts_arm():
    market = engaged()
    assert told(market.quote(5)) == ["reject class"]
    assert told(market.reset("arm")) == ["refused class_protection_engaged"]
    assert told(market.reset("class", by="member")) == ["refused help_desk_only"]
    assert told(market.reset("class")) == ["unblock class", "ack"]
    assert told(market.quote(5)) == ["reject arm"]
    assert told(market.reset("arm", by="member")) == ["unblock arm", "ack"]
    assert market.quote(5) == []


def test_a_trigger_empties_the_history():
    market = engaged()
    market.reset("class")
    market.reset("arm")
    sweep_and_reset(market, 30, 40)
    assert told(market.sweep()) == ARM + CLASS


def test_only_triggers_since_it_was_last_set_count():
    market = Market(class_protection=[THREE_IN_5_S])
    sweep_and_reset(market, 0)
    market.remove({"table": "class_protection", "mpid": "MM1"})
    sweep_and_reset(market, 10)
    market.set(class_protection=[THREE_IN_5_S])
    sweep_and_reset(market, 20, 30)
    assert told(market.sweep()) == ARM + CLASS


def test_a_longer_period_keeps_what_had_not_yet_left():
    market = Market(class_protection=[THREE_IN_5_S])
    sweep_and_reset(market, 0, 10)
    market.set(class_protection=[THREE_IN_5_S | {"period_ms": 60_000}], at=5000)
    sweep_and_reset(market, 20_000)
    assert told(market.sweep(at=40_000)) == ARM + CLASS


def test_a_change_to_something_else_drops_nothing_that_a_late_fill_still_needs():
    market = Market(class_protection=[THREE_IN_5_S])
    sweep_and_reset(market, 0, 10)
    market.fill(6, size=10, at=20)
    market.set(venue="emerald", at=9000)
    assert told(market.fill(6, size=10, at=30)) == ARM + CLASS
