from tests.processors.market import ABC, ARM, Market, fields, told

LIFTED = ["unblock arm", "ack"]


def timed(**more):
    return Market(arm=[{"mpid": "MM1", "auto_reset_ms": 500}], **more)


def test_the_block_lifts_itself_at_its_time_and_no_sooner():
    market = timed()
    trigger, *_ = market.sweep(at=100)
    assert told(market.quote(5, at=600, ns=-1)) == ["reject arm"]
    unblock, answer = market.quote(5, at=600)
    assert fields([unblock], "type", "trigger_id", "cause") == [("unblock", trigger["id"], trigger["cause"])]
    assert answer["request"] == {"type": "tick", "trigger_id": trigger["id"]}


def test_anybodys_event_brings_the_ticks_in_order_and_each_has_its_own_time():
    market = timed()
    market.sweep(at=0)
    market.sweep(at=10, instrument=ABC)
    market.driver.reload()
    decisions = market.quote(5, mpid="BD1", at=9_000)
    assert told(decisions) == LIFTED * 2
    assert fields(decisions[::2], "class", "ts") == [
        ("XYZ", "2026-03-02T14:30:00.500000000Z"),
        ("ABC", "2026-03-02T14:30:00.510000000Z"),
    ]


def test_the_timer_of_a_block_that_was_reset_does_not_lift_the_next():
    market = timed()
    market.sweep(at=0)
    market.reset("arm", at=100)
    assert told(market.sweep(at=400)) == ARM
    assert told(market.quote(5, at=899)) == ["reject arm"]
    assert told(market.quote(5, at=900)) == LIFTED


def test_it_never_lifts_the_firm_block_above_it():
    market = timed(firm_protection=[{"firm": "MAKER", "classes": 1, "period_ms": 1_000}])
    market.sweep(at=0)
    assert told(market.quote(5, at=500)) == [*LIFTED, "reject firm"]


def test_a_running_timer_outlasts_its_setting():
    market = timed()
    market.sweep(at=0)
    market.remove({"table": "arm", "mpid": "MM1"})
    assert told(market.quote(5, at=500)) == LIFTED
