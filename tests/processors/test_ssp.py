import pytest

from tests.processors.market import CALL, PUT, SPREAD, SSP, Market, fields, told


def protected(**settings):
    return Market(ssp=[{"mpid": "MM1"}], arm=[{"mpid": "MM1", "percent": 10_000}], **settings)


def test_the_trade_that_uses_up_a_quote_blocks_that_side():
    market = protected()
    market.quote(9)
    assert market.fill(5) == []
    trigger, block, _ = market.fill(4)
    assert (
        fields([trigger, block], "mpid", "market", "instrument", "side")
        == [("MM1", "simple", CALL, "buy")] * 2
    )
    assert fields(trigger["evidence"], "id", "qty") == [("x2", 4)]
    assert set(block["covers"]) == {
        "standard_quote",
        "ioc_equote",
        "fok_equote",
        "meo_order",
        "meo_ioc_order",
    }
    assert market.quote(9, side="sell") == []
    assert market.quote(9, instrument=PUT) == []


@pytest.mark.parametrize("kind", ["standard", "ioc", "fok"])
def test_quotes_that_trip_it_and_that_it_rejects(kind):
    market = protected()
    market.quote(3, kind=kind)
    assert told(market.fill(3, kind=kind)) == SSP
    assert told(market.quote(3, kind=kind)) == ["reject ssp"]


@pytest.mark.parametrize("kind", ["day", "aoc", "opg", "iso"])
def test_quotes_that_it_leaves_alone(kind):
    market = protected()
    assert market.fill(3, leaves=0, kind=kind) == []
    assert told(market.fill(3, size=3)) == SSP
    assert market.quote(3, kind=kind) == []


def test_it_is_off_for_an_mpid_that_did_not_ask():
    assert protected().fill(3, size=3, mpid="MM2") == []


def test_what_remains_is_leaves_then_the_book_then_size():
    market = protected()
    market.quote(5)
    assert market.fill(5, leaves=2) == []
    assert told(market.fill(2, size=50)) == SSP
    assert market.fill(2, size=3, side="sell") == []
    assert told(market.fill(3, size=3, side="sell")) == SSP


def test_an_unknown_remainder_only_raises_an_alert():
    assert told(protected().fill(3, kind="ioc")) == ["alert unknown_remainder"]


@pytest.mark.parametrize(("at", "expected"), [(59_999, SSP), (60_000, ["alert unknown_remainder"])])
def test_an_ioc_is_remembered_for_a_minute(at, expected):
    market = protected(exchange={"resend_window_ms": 1000})
    market.quote(5, kind="ioc", id="e", at=0)
    assert market.fill(2, kind="ioc", ref="e") == []
    assert told(market.fill(3, kind="ioc", ref="e", at=at)) == expected


def test_a_blocked_side_leaks_and_does_not_trigger_again():
    market = protected()
    market.fill(3, size=3)
    assert told(market.fill(3, size=3)) == ["leak ssp"]


def test_meo_orders_are_pulled_and_rejected_unless_iso():
    market = protected(venue="sapphire")
    for order_id, terms in {"a": {}, "b": {}, "iso": {"iso": True}, "ioc": {"tif": "ioc"}}.items():
        market.order(order_id, via="meo", **terms)
    assert market.order_fill("iso", 10, via="meo") == []
    assert market.order_fill("a", 10, via="meo")[2]["refs"] == ["b"]
    assert told(market.order("c", via="meo", tif="ioc")) == ["reject ssp"]
    assert market.order("d", via="meo", iso=True) == []


def test_a_reset_lifts_what_fits_in_its_own_market():
    market = protected()
    for place in ({}, {"side": "sell"}, {"instrument": PUT}, SPREAD):
        market.fill(3, size=3, **place)
    assert set(fields(market.reset("ssp", side="buy")[:-1], "instrument", "side")) == {
        (CALL, "buy"),
        (PUT, "buy"),
    }
    assert fields(market.reset("ssp")[:-1], "instrument", "side") == [(CALL, "sell")]
    assert told(market.quote(3, **SPREAD)) == ["reject ssp"]
    assert told(market.reset("ssp", market="complex")) == ["unblock ssp", "ack"]


@pytest.mark.parametrize(
    ("settings", "answer"),
    [
        ({"venue": "miax"}, "ack"),
        ({"venue": "emerald"}, "ack"),
        ({"venue": "sapphire"}, "refused help_desk_only"),
        ({"venue": "sapphire", "exchange": {"ssp_reset_by": "member"}}, "ack"),
        ({"exchange": {"ssp_reset_by": "help_desk"}}, "refused help_desk_only"),
    ],
)
def test_whether_a_member_may_reset(settings, answer):
    market = protected(**settings)
    market.fill(3, size=3)
    assert told(market.reset("ssp", by="member"))[-1] == answer
