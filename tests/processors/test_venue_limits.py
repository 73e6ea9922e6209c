from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.settings.tables import MEASURES
from tests.processors.market import ARM, CALL, CALL_2, CLASS, PUT, SPREAD, Market, fields, told

LARGE = {"size": 10_000}  # so that the percentage stays out of it


def limited(**limits):
    return Market(arm=[{"mpid": "MM1"} | limits])


def three_fills(market):
    assert market.fill(5, price="3.00", **LARGE) == []
    assert market.fill(2, price="0.10", side="sell", instrument=CALL_2, **LARGE) == []
    return market.fill(7, price="2.05", side="sell", instrument=PUT, **LARGE)


@pytest.mark.parametrize(
    ("measure", "limit", "observed", "adds"),
    [
        ("contracts", 14, 14, [5, 2, 7]),
        ("executions", 3, 3, [1, 1, 1]),
        ("notional", 29, 29.55, [15, 0.2, 14.35]),
        ("delta", 10, 10, [5, -2, 7]),
    ],
)
def test_a_measure_triggers_at_its_limit_and_not_below(measure, limit, observed, adds):
    trigger, *_ = decisions = three_fills(limited(**{measure: limit}))
    assert told(decisions) == ARM
    assert fields([trigger], "counts", "observed", "limit") == [(measure, observed, limit)]
    assert [fill["adds"] for fill in trigger["evidence"]] == adds
    assert three_fills(limited(**{measure: limit + 1})) == []


def test_vega_nets_buys_against_sells_of_either_type():
    market = limited(vega=6)
    assert market.fill(5, **LARGE) == []
    assert market.fill(10, side="sell", instrument=PUT, **LARGE) == []
    assert fields(market.fill(1, side="sell", **LARGE)[:1], "counts", "observed") == [("vega", 6)]


def test_the_percentage_is_named_first_and_one_fill_triggers_once():
    decisions = limited(contracts=1, executions=1).sweep()
    assert told(decisions) == ARM
    assert "counts" not in decisions[0]


def test_a_class_entry_switches_a_limit_off_with_zero():
    market = Market(arm=[{"mpid": "MM1", "executions": 1}, {"mpid": "MM1", "class": "XYZ", "executions": 0}])
    assert market.fill(1, **LARGE) == []


def test_a_limit_counts_from_when_it_is_set():
    market = Market()
    market.fill(9, **LARGE)
    market.set(arm=[{"mpid": "MM1", "contracts": 10}])
    assert market.fill(9, **LARGE) == []
    assert told(market.fill(1, **LARGE)) == ARM


def test_requoting_does_not_empty_a_measure():
    market = limited(contracts=10, reset_on_quote=True)
    market.fill(9, **LARGE)
    market.quote(10_000)
    assert told(market.fill(1)) == ARM


def test_such_triggers_escalate_and_are_reset_as_arm_is():
    counting = [{"mpid": "MM1", "triggers": 3, "period_ms": 60_000}]
    market = Market(arm=[{"mpid": "MM1", "executions": 1}], class_protection=counting)
    for _ in range(2):
        assert told(market.fill(1, **LARGE)) == ARM
        assert told(market.reset("arm", by="member")) == ["unblock arm", "ack"]
    assert told(market.fill(1, **LARGE)) == ARM + CLASS


def test_weights_scale_the_percentage_exactly():
    market = limited(percent=100, weights={"priority_customer": 0, "market_maker": 0.1, "firm": 10})
    assert market.fill(30, size=30, contra="priority_customer") == []
    assert market.fill(100, size=30, contra="market_maker") == []
    assert market.fill(10, size=30, contra="broker_dealer") == []
    trigger, *_ = market.fill(1, size=30, contra="firm")
    assert trigger["observed"] == 100
    assert [fill.get("weight") for fill in trigger["evidence"]] == [0, 0.1, None, 10]


def test_a_fill_that_lacks_what_a_limit_needs_raises_an_alert():
    assert told(limited(weights={"firm": 2}).fill(1, **LARGE)) == ["alert unknown_contra"]
    assert told(limited(notional=100).fill(1, **LARGE)) == ["alert unknown_price"]


def test_complex_fills_count_only_if_asked_and_offset_nothing():
    assert Market().sweep(**SPREAD) == []
    market = limited(count_complex=True)
    assert market.fill(4, size=10, **SPREAD) == []
    assert market.fill(4, size=10, side="sell", **SPREAD) == []
    trigger, *_ = market.fill(3, size=10, side="sell")
    assert trigger["observed"] == 110
    assert [fill.get("market") for fill in trigger["evidence"]] == ["complex", "complex", None]


def test_a_complex_fill_adds_its_contracts_and_no_delta():
    market = limited(count_complex=True, contracts=9, delta=1, vega=1)
    assert market.fill(2, contracts=8, **LARGE, **SPREAD) == []
    assert market.fill(1, **LARGE, **SPREAD)[0]["counts"] == "contracts"


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"weights": {"firm": 10.1}}, "weights.firm: must be from 0 to 10 in tenths, not 10.1"),
        ({"weights": {"firm": 0.25}}, "in tenths, not 0.25"),
        ({"weights": {"market_makers": 1}}, "market_maker"),
        ({"delta": -1}, "delta: must be from 0"),
        ({"auto_reset_ms": 10**9}, "auto_reset_ms: must be from 0 to 24300000"),
    ],
)
def test_bad_settings_are_refused(entry, words):
    with pytest.raises(BadInputError, match=words):
        limited(**entry)


FILLS = st.tuples(
    st.sampled_from([0, 1, 300, 999, 1_000]),
    st.integers(1, 9),
    st.sampled_from(["buy", "sell"]),
    st.sampled_from([CALL, PUT]),
    st.sampled_from(["0.01", "1.15", "7"]),
    st.sampled_from(["firm", "market_maker"]),
)


@settings(deadline=None)
@given(st.fixed_dictionaries(dict.fromkeys(MEASURES, st.integers(0, 40))), st.lists(FILLS, max_size=40))
def test_the_measures_agree_with_adding_up_the_window_afresh(limits, fills):
    market, counted = limited(**limits, weights={"firm": 0.3}), []
    for gap, qty, side, instrument, price, contra in fills:
        terms = {"side": side, "instrument": instrument, "price": price, "contra": contra}
        decisions = market.fill(qty, at=market.now + gap, **terms, **LARGE)
        weight = Fraction(3, 10) if contra == "firm" else 1
        bought = weight * (qty if side == "buy" else -qty)
        delta = bought if instrument == CALL else -bought
        counted.append((market.now, abs(bought), weight, abs(bought) * Fraction(price), delta, bought))
        sums = [
            abs(sum(c))
            for c in zip(*(row[1:] for row in counted if row[0] > market.now - 1_000), strict=True)
        ]
        due = [(m, float(total)) for m, total in zip(MEASURES, sums, strict=True) if 0 < limits[m] <= total]
        assert fields(decisions[:1], "counts", "observed") == due[:1]
        if due:
            market.reset("arm")
            counted = []
        market.driver.reload()
