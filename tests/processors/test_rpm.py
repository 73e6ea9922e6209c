import pytest

from tests.processors.market import RPM, SPREAD, Market, fields, rate, told

FAMILY = {
    "id": "FAMILY",
    "owner": "MAKER",
    "firms": ["MAKER", "BROKER"],
    "basis": "common_ownership",
    "ownership_percent": 90,
}
EXEMPT = [{"kind": "prime"}, {"kind": "prime_solicitation"}, {"tif": "gtc"}, {"tif": "aoc"}, {"tif": "opg"}]
NOT_EXEMPT = [{"tif": "day"}, {"tif": "ioc"}, {"tif": "fok"}, {"kind": "customer_cross"}]


def blocked(*more_rates, **settings):
    """The firm is blocked, with the orders a, b and c open."""
    market = Market(rpm=[rate(), *more_rates], **settings)
    assert told(market.order("a") + market.order("b") + market.order("c")) == RPM
    return market


def test_the_order_that_goes_above_the_limit_triggers_and_is_not_rejected():
    market = Market(rpm=[rate(limit=4, id="burst")])
    market.order("a")
    market.order("b", mpid="MM2", kind="customer_cross")
    market.cancel("b", mpid="MM2")
    market.order("m", via="meo")
    assert market.replace("a", size=5) == []
    trigger, *blocks = market.order("c", tif="ioc")
    assert fields([trigger], "firm", "counts", "observed", "limit") == [("MAKER", "orders", 5, 4)]
    assert fields([trigger["settings"]], "id", "period_ms", "action") == [("burst", 1000, "block")]
    assert fields(trigger["evidence"], "mpid", "id", "qty") == [
        ("MM1", "a", 1),
        ("MM2", "b", 2),
        ("MM1", "a", 1),
        ("MM1", "c", 1),
    ]
    assert fields(blocks, "type", "mpid") == [("block", "MM1"), ("block", "MM2")]


def test_contracts_come_from_order_fills_and_a_complex_fill_may_give_its_own():
    market = Market(rpm=[rate(counts="contracts", limit=10)])
    market.fill(50, size=100)
    market.order_fill("m", 50, size=900, via="meo")
    market.order_fill("a", 3, contracts=99)
    market.order_fill("b", 1, **SPREAD)
    assert market.order_fill("c", 2, contracts=8, **SPREAD)[0]["observed"] == 12


def test_the_cancel_takes_open_day_orders_only():
    market = Market(rpm=[rate(counts="contracts", limit=10, action="block_and_cancel")])
    for n, terms in enumerate(NOT_EXEMPT + EXEMPT):
        market.order(f"o{n}", **terms)
    market.order("meo", via="meo")
    market.order("filled", size=11)
    cancel = market.order_fill("filled", 11)[2]
    assert cancel["refs"] == ["o0", "o3"]
    assert cancel["covers"] == ["day_order"]


def test_a_long_cancel_comes_in_parts():
    market = Market(rpm=[rate(limit=4000, action="block_and_cancel")])
    for n in reversed(range(4001)):
        decisions = market.order(f"o{n:04}")
    cancels = [d for d in decisions if d["type"] == "cancel" and d["mpid"] == "MM1"]
    assert [(c["part"], c["parts"], len(c["refs"])) for c in cancels] == [
        (1, 3, 2000),
        (2, 3, 2000),
        (3, 3, 1),
    ]
    assert [ref for c in cancels for ref in c["refs"]] == [f"o{n:04}" for n in range(4001)]


@pytest.mark.parametrize("terms", EXEMPT + NOT_EXEMPT)
def test_a_block_rejects_every_type_of_order(terms):
    assert told(blocked().order("d", mpid="MM2", **terms)) == ["reject rpm"]


@pytest.mark.parametrize("terms", EXEMPT + NOT_EXEMPT)
def test_the_exchange_may_admit_exempt_orders(terms):
    market = blocked(exchange={"rpm_admits_exempt_orders": True})
    assert told(market.order("d", **terms)) == ([] if terms in EXEMPT else ["reject rpm"])


def test_a_block_leaves_quotes_meo_orders_and_other_firms_alone():
    market = blocked()
    assert market.quote(5) + market.order("m", via="meo") + market.order("d", mpid="BD1") == []


@pytest.mark.parametrize(
    ("terms", "accepted"),
    [
        ({"size": 7}, True),
        ({"size": 7, "price": "1.5", "side": "buy", "tif": "day"}, True),
        ({"size": 0, "price": "9"}, True),
        ({"size": 8}, False),
        ({"size": 7, "price": "1.49"}, False),
        ({"size": 7, "tif": "gtc"}, False),
        ({"price": "1.50"}, False),
    ],
)
def test_under_a_block_a_replace_may_only_lower_the_open_size(terms, accepted):
    market = blocked(rate(id="watch", limit=3, action="notify"))
    market.order_fill("a", 2)
    assert told(market.replace("a", **terms)) == ([] if accepted else ["reject rpm"])


def test_a_second_rate_turns_the_block_into_a_cancel():
    market = blocked(rate(counts="contracts", limit=5, action="block_and_cancel"))
    block_id = market.order("rejected")[0]["trigger_id"]
    trigger, *cancels = market.order_fill("a", 10)
    assert fields(cancels, "type", "mpid", "trigger_id", "refs") == [
        ("cancel", "MM1", block_id, ["b", "c"]),
        ("cancel", "MM2", block_id, []),
    ]
    unblocks = market.reset("rpm", trigger_id=trigger["id"])[:-1]
    assert fields(unblocks, "type", "trigger_id") == [("unblock", block_id)] * 2


def test_a_fill_of_an_order_that_is_not_on_the_book_is_a_leak():
    market = blocked()
    market.order("rejected")
    assert market.order_fill("a", 1) == []
    assert market.order_fill(None, 1) == []
    assert told(market.order_fill("rejected", 1)) == ["leak rpm"]
    assert market.order_fill("rejected", 1, ns=-1) == []  # it traded before the trigger


def test_a_blocking_rate_is_silent_until_the_reset():
    contracts = rate(counts="contracts", warn_at=[50])
    market = Market(rpm=[contracts])
    market.order("a", size=100, tif="gtc")
    assert told(market.order_fill("a", 3)) == ["warning rpm", *RPM]
    market.control("clear")
    market.end_of_day()
    market.set(rpm=[contracts | {"limit": 1}])
    assert market.order_fill("a", 3, at=5000) == []
    market.reset("rpm")
    assert market.order_fill("a", 2)[1]["observed"] == 2


def test_warnings_rise_and_they_and_notify_repeat_once_a_period():
    market = Market(rpm=[rate(counts="contracts", limit=10, action="notify", warn_at=[90, 30])])
    assert fields(market.order_fill("a", 11, at=0), "type", "percent") == [
        ("warning", 30),
        ("warning", 90),
        ("trigger", None),
    ]
    assert market.order_fill("a", 2, at=999) == []
    assert fields(market.order_fill("a", 1, at=1000), "percent", "observed") == [(30, 3)]
    assert told(market.order_fill("a", 8)) == ["warning rpm", "trigger rpm"]
    market.control("clear")
    assert told(market.order_fill("a", 3)) == ["warning rpm"]
    assert told(market.reset("rpm")) == ["refused not_engaged"]


def test_warn_never_triggers():
    market = Market(rpm=[rate(counts="contracts", action="warn", warn_at=[100])])
    assert told(market.order_fill("a", 50)) == ["warning rpm"]


def test_a_firm_and_its_group_block_independently():
    group_rate = {"group": "FAMILY", "counts": "orders", "limit": 3, "period_ms": 1000, "action": "block"}
    market = Market(group=[FAMILY], rpm=[group_rate, rate()])
    market.order("z", mpid="BD1")
    market.order("a")
    market.order("b")
    decisions = market.order("c")
    assert fields(decisions[3:], "group", "mpid") == [("FAMILY", m) for m in (None, "BD1", "MM1", "MM2")]
    assert fields(market.order("d"), "trigger_id") == [(decisions[0]["id"],)]
    market.reset("rpm")
    assert fields(market.order("d"), "trigger_id") == [(decisions[3]["id"],)]
    assert told(market.reset("rpm", group="FAMILY", requested_by="BROKER")) == ["refused owner_only"]
    assert told(market.reset("rpm", group="FAMILY", requested_by="MAKER")) == ["unblock rpm"] * 3 + ["ack"]
    assert market.order("d") == []


@pytest.mark.parametrize(("at", "expected"), [(9899, RPM), (9900, [])])
def test_the_owners_clock_stands_still_in_a_pause(at, expected):
    market = Market(rpm=[rate()])
    market.order("a", at=0)
    market.order("b", at=50)
    market.control("pause", at=100)
    assert market.order("uncounted", at=200) == []
    market.control("pause", at=5000)
    market.control("resume", at=9000)
    market.control("resume", at=9500)
    assert told(market.order("c", at=at)) == expected


@pytest.mark.parametrize("action", ["pause", "resume", "clear"])
def test_no_control_lifts_a_block(action):
    market = blocked()
    assert told(market.control(action)) == ["ack"]
    assert told(market.order("d")) == ["reject rpm"]


def test_a_reset_does_not_end_a_pause():
    market = blocked()
    market.control("pause")
    market.reset("rpm")
    assert market.order("d", kind="prime") + market.order("e", kind="prime") == []
