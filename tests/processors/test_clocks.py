"""No clock can hide a burst, and no delay can make one. The expected values are model-labelled.

The properties here assert the guarantee itself, from the entries' own times, and use no model of the engine.
"""

import os
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.processors.market import ABC, ARM, CALL, DEF, FIRM, PUT, RPM, Market, fields, rate, told

PERIOD_MS, LIMIT = 1000, 8
SKEWS_MS = [-30_000, -2000, -700, 700, 2000, 4000]
THREE = [{"id": "MAKER", "mpids": ["MM1", "MM2", "MM3"]}]
search = settings(max_examples=60, deadline=None, derandomize="CI" in os.environ)


def triggers(decisions):
    return [decision for decision in decisions if decision["type"] == "trigger"]


@pytest.mark.parametrize("skew_ms", SKEWS_MS)
def test_one_fill_from_another_clock_does_not_hide_a_sweep(skew_ms):
    market = Market()
    market.fill(1, size=100, at=skew_ms)

    decided = [decision for at in range(2) for decision in market.fill(10, size=10, at=at)]

    assert fields(triggers(decided), "protection") == [("arm",)]


@pytest.mark.parametrize("skew_ms", SKEWS_MS)
def test_a_sweep_is_blocked_after_a_reset_from_another_clock(skew_ms):
    market = Market()
    market.sweep(at=0)
    market.reset("arm", at=100 + skew_ms)

    assert told(market.fill(90, size=10, at=200)) == ARM


def test_a_sweep_is_blocked_after_one_fast_fill_has_triggered():
    market = Market()
    market.sweep(at=4000)
    market.reset("arm", at=100)

    assert told(market.sweep(at=99)) == ["alert late_event"]
    assert told(market.sweep(at=100)) == ARM


@pytest.mark.parametrize("skew_ms", [2000, -2000, 3_600_000, -3_600_000])
def test_a_sister_mpids_clock_hides_no_orders_and_one_alert_names_both(skew_ms):
    market, decided = Market(rpm=[rate(limit=100)]), []
    for at in range(101):
        if at % 10 == 0:
            decided += market.order(f"s{at}", mpid="MM2", at=at + skew_ms)
        decided += market.order(f"o{at}", at=at)

    assert fields(triggers(decided), "observed") == [(101,)]
    alerts = [decision for decision in decided if decision["type"] == "alert"]
    assert sorted(fields(alerts, "code", "mpid")) == [("clock_skew", "MM1"), ("clock_skew", "MM2")]
    behind, ahead = ("MM1", "MM2") if skew_ms > 0 else ("MM2", "MM1")
    assert (
        f"of {behind} is dated {(abs(skew_ms) - (skew_ms < 0)) / 1000:,.3f} s before an entry of {ahead}"
        in alerts[0]["detail"]
    )


def test_a_sister_mpids_clock_hides_no_arm_triggers_from_firm_protection():
    market = Market(firm_protection=[{"firm": "MAKER", "classes": 2, "period_ms": 1000}])
    market.sweep(at=4000)
    market.sweep(at=0, mpid="MM2", instrument=ABC)

    assert told(market.sweep(at=1, mpid="MM2", instrument=DEF)) == ARM + FIRM


@pytest.mark.parametrize("pause_skew_ms", [-4000, 0, 4000])
@pytest.mark.parametrize("resume_skew_ms", [-4000, 0, 4000])
def test_after_a_resume_from_any_clock_a_steady_rate_passes_and_a_burst_does_not(
    pause_skew_ms, resume_skew_ms
):
    market = Market(rpm=[rate(limit=3)])
    steady = [market.order(f"a{at}", at=at) for at in range(0, 6000, 600)]
    market.control("pause", at=5500 + pause_skew_ms)
    market.control("resume", at=5900 + resume_skew_ms)
    steady += [market.order(f"b{at}", at=at) for at in range(6000, 14_000, 600)]

    assert not any(steady)
    assert told(market.order("c", at=13_801) + market.order("d", at=13_801)) == RPM


def test_an_order_sent_during_a_pause_does_not_count_if_it_arrives_after_the_resume():
    market = Market(rpm=[rate()])
    market.order("a", at=0)
    market.control("pause", at=100)
    market.order("paused", at=8000)
    market.control("resume", at=9000)

    assert market.order("inside", at=7999) == market.order("b", at=9000) == []
    assert [entry["id"] for entry in market.order("c", at=9001)[0]["evidence"]] == ["a", "b", "c"]


def test_a_timed_block_lasts_its_time_although_its_fill_came_late():
    market = Market(arm=[{"mpid": "MM1", "auto_reset_ms": 500}])
    market.quote(5, at=3000)
    market.sweep(at=0)

    assert told(market.quote(5, at=3499)) == ["reject arm"]
    assert told(market.quote(5, at=3500)) == ["unblock arm", "ack"]


def rpm_market():
    market = Market(firm=THREE, rpm=[rate(limit=LIMIT - 1, period_ms=PERIOD_MS)])
    return market, lambda clock, at, n: market.order(f"o{n}", mpid=f"MM{clock + 1}", at=at)


def rpm_market_of_one_mpid():
    market = Market(rpm=[rate(counts="contracts", limit=LIMIT - 1, period_ms=PERIOD_MS)])
    return market, lambda _clock, at, _n: market.order_fill(None, 1, at=at)


def arm_market():
    market = Market(arm=[{"mpid": "MM1", "percent": 100}])
    return market, lambda _clock, at, n: market.fill(1, size=LIMIT, instrument=(CALL, PUT)[n % 2], at=at)


def contracts_market():
    market = Market(arm=[{"mpid": "MM1", "contracts": LIMIT}])
    return market, lambda _clock, at, _n: market.fill(1, size=1000, at=at)


each_count = pytest.mark.parametrize(
    "make", [rpm_market, rpm_market_of_one_mpid, arm_market, contracts_market]
)


def arrivals(rng):
    """Entries from three clocks, as (clock, own time), in an order that delays and backlogs have mixed."""
    skews, delays = [0, *rng.sample(SKEWS_MS, 2)], rng.choice([[0], [0, 0, 300], [0, 900, 5000, 15_000]])
    sent = [(rng.randrange(3), rng.randrange(0, 6000, 50)) for _ in range(rng.randrange(15, 55))]
    sent.sort(key=lambda entry: entry[1] + rng.choice(delays))
    return [(clock, at + skews[clock]) for clock, at in sent]


def has_burst(times):
    return any(sum(end - PERIOD_MS < at <= end for at in times) >= LIMIT for end in times)


@each_count
@search
@given(seed=st.integers(0, 2**32))
def test_it_triggers_exactly_when_the_entries_so_far_hold_a_burst_by_their_own_times(make, seed):
    (_, send), times = make(), []
    for n, (clock, at) in enumerate(arrivals(Random(seed))):
        times.append(at)
        triggered = bool(triggers(send(clock, at, n)))
        assert triggered == has_burst(times)
        if triggered:
            break


@each_count
@search
@given(seed=st.integers(0, 2**32), skew_ms=st.sampled_from([*SKEWS_MS, 3_600_000]))
def test_whatever_came_before_a_request_the_next_burst_triggers(make, seed, skew_ms):
    rng, (market, send) = Random(seed), make()
    before = arrivals(rng)
    for n, (clock, at) in enumerate(before):
        send(clock, at, n)
    for ask in rng.sample(
        [market.end_of_day, *(lambda at, a=a: market.control(a, at=at) for a in ("clear", "pause"))], 2
    ):
        ask(at=6000 + skew_ms)
    market.control("resume", at=6000 + rng.choice(SKEWS_MS))
    for protection in ("arm", "rpm"):
        market.reset(protection, at=6000 + skew_ms)
    start = max(at for _, at in before)
    burst = [start + rng.randrange(PERIOD_MS) for _ in range(LIMIT)]

    assert any([triggers(send(0, at, 1000 + n)) for n, at in enumerate(burst)])  # noqa: C419


def test_the_random_arrivals_hold_both_bursts_and_quiet_days():
    outcomes = [has_burst([at for _, at in arrivals(Random(seed))]) for seed in range(200)]

    assert 40 < sum(outcomes) < 160
