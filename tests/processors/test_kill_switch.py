import pytest

from riskfuse.schemas.validation import ORDER_KINDS, QUOTE_KINDS, TIFS
from tests.processors.market import ARM, FIRMS, RPM, Market, fields, rate, told

KILLED = ["trigger kill", "block kill", "cancel kill", "ack"]
GONE = ["trigger disconnect", "cancel disconnect"]


def kill(market, what, **more):
    return market.send({"type": "kill", "what": what, "mpid": None if "firm" in more else "MM1"}, **more)


def disconnect(market, via, **more):
    return market.send({"type": "disconnect", "mpid": "MM1", "via": via}, **more)


@pytest.fixture
def market():
    market = Market()
    market.quote(10)
    market.quote(90, kind="day")
    market.order("meo", via="meo", iso=True)
    market.order("day")
    market.order("gtc", tif="gtc")
    market.order("prime", kind="prime")
    return market


def test_killing_quotes_takes_every_kind_and_leaves_the_other_orders(market):
    decisions = kill(market, "quotes")
    assert told(decisions) == KILLED
    assert decisions[2]["refs"] == ["meo"]
    assert len(market.driver.engine.quote_flow("MM1").quotes) == 0
    for kind in QUOTE_KINDS:
        assert told(market.quote(1, kind=kind)) == ["reject kill"]
    assert told(market.order("ioc", via="meo", tif="ioc", iso=True)) == ["reject kill"]
    assert market.quote(0) + market.order("fix") + market.quote(1, mpid="MM2") == []


def test_killing_orders_takes_gtc_too_and_leaves_the_quotes(market):
    decisions = kill(market, "orders")
    assert told(decisions) == KILLED
    assert decisions[2]["refs"] == ["day", "gtc", "prime"]
    for terms in [{"tif": tif} for tif in TIFS] + [{"kind": kind} for kind in ORDER_KINDS]:
        assert told(market.order("new", **terms)) == ["reject kill"]
    assert market.cancel("day") + market.quote(1) == []


def test_only_the_help_desk_resets_it_and_nothing_else_lifts_it(market):
    quotes, orders = (d["id"] for d in kill(market, "both") if d["type"] == "trigger")
    market.end_of_day()
    market.driver.reload()
    assert told(market.reset("kill", by="member")) == ["refused help_desk_only"]
    assert told(market.reset("kill", mpid=None, firm="MAKER")) == ["refused not_engaged"]
    assert market.reset("kill", trigger_id=orders)[0]["trigger_id"] == orders
    assert told(market.order("new") + market.quote(1)) == ["reject kill"]
    assert market.reset("kill")[0]["trigger_id"] == quotes
    assert market.quote(1) == []


def test_a_firms_kill_reaches_each_mpid_and_one_that_joins(market):
    blocks = [d for d in kill(market, "both", firm="MAKER") if d["type"] == "block"]
    assert [block["mpid"] for block in blocks] == ["MM1", "MM2"] * 2
    joined = market.set(firm=[{"id": "MAKER", "mpids": ["MM2", "MM3"]}])
    assert fields(joined[:-1], "type", "mpid") == [("block", "MM3"), ("cancel", "MM3")] * 2
    lifted = market.reset("kill", mpid=None, firm="MAKER")
    assert [unblock["mpid"] for unblock in lifted[:-1]] == ["MM1", "MM2", "MM3"] * 2


def test_a_second_kill_adds_only_what_is_still_running(market):
    kill(market, "quotes")
    assert fields(kill(market, "quotes"), "type", "detail") == [("ack", "already killed")]
    assert [d["what"] for d in kill(market, "both") if d["type"] == "trigger"] == ["orders"]


def test_a_name_that_may_be_a_slip_is_not_passed_over(market):
    assert told(kill(market, "both", firm="MAKR")) == ["refused unknown_firm"]
    assert kill(market, "quotes", mpid="MM9")[-1]["detail"] == "killed, but no firm lists this MPID"


def test_it_stands_above_the_other_blocks_and_lifts_none_of_them():
    market = Market(firm=FIRMS, rpm=[rate(limit=1)])
    assert told(market.sweep()) == ARM
    assert told(market.order("a") + market.order("b")) == RPM
    kill(market, "both")
    assert told(market.quote(1) + market.order("c")) == ["reject kill"] * 2
    assert told(market.reset("arm")) == ["refused kill_protection_engaged"]
    market.reset("kill")
    assert told(market.quote(1) + market.order("d")) == ["reject arm", "reject rpm"]


def test_a_lost_quoting_session_cancels_and_does_not_block(market):
    decisions = disconnect(market, "meo")
    assert told(decisions) == GONE
    assert decisions[1]["refs"] == ["meo"]
    assert len(market.driver.engine.quote_flow("MM1").quotes) == 0
    assert market.quote(1) == []


@pytest.mark.parametrize(("gtc", "refs"), [(None, ["day", "prime"]), (True, ["day", "gtc", "prime"])])
def test_a_lost_order_session_leaves_gtc_orders_unless_it_says(market, gtc, refs):
    _, cancel = disconnect(market, "fix", gtc=gtc)
    assert cancel["refs"] == refs
    assert ("gtc_order" in cancel["covers"]) == bool(gtc)
    assert market.order("new") == []
