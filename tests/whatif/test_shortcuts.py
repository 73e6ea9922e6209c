"""Each shortcut is compared with simulating the whole input, on random days."""

import random
from datetime import UTC

import pytest

from riskfuse._files.meo_orders import MeoOrders
from riskfuse._whatif.alerts import alert_records
from riskfuse._whatif.assumptions import Assumptions
from riskfuse._whatif.fast_arm import FastArm
from riskfuse._whatif.limits import Limit
from riskfuse._whatif.recording import Recorder, Step, record_files, relevant_steps
from riskfuse._whatif.resets import is_replaced
from riskfuse._whatif.review import Thresholds, findings_of
from riskfuse._whatif.simulation import simulate, simulate_all
from riskfuse._whatif.slices import Slicer
from riskfuse._whatif.sweep import SweepOptions, cell_of
from riskfuse._whatif.sweeper import Sweeper
from riskfuse._whatif.warnings import data_warnings
from riskfuse.processors.engine import Engine
from riskfuse.schemas.members import EVERYTHING
from riskfuse.schemas.settings.checks import settings_from
from tests.support.days import SETTINGS, day
from tests.support.driver import Driver, event_of
from tests.whatif.rows import (
    PUT,
    arm,
    baskets,
    bursts,
    event,
    fill,
    hit,
    order,
    plain_day,
    quote,
    rpm,
    with_rare_events,
)

SSP = {"ssp": [{"mpid": "MM1"}]}
CLASS = {"class_protection": [{"mpid": "MM1", "triggers": 3, "period_ms": 20_000}]}
FIRM = {"firm_protection": [{"firm": "MAKER", "classes": 2, "period_ms": 4_000}]}
VARIANTS = [
    (arm(), Assumptions()),
    (arm() | SSP, Assumptions(reset_after_ms=300, latency_ms=0, requote="at-reset")),
    (arm(reset_on_quote=True, period_ms=3000) | SSP, Assumptions(reset_after_ms=100, latency_ms=15)),
    (arm(contracts=25, auto_reset_ms=4000), Assumptions(latency_ms=0)),
    (arm() | SSP | {"venue": "sapphire"}, Assumptions(help_desk_after_ms=5000)),
    (arm() | CLASS | FIRM, Assumptions(reset_after_ms=500, help_desk_after_ms=3000)),
]


@pytest.fixture(params=[0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 9))])
def seed(request):
    return request.param


def events_of(rows):
    events, orders = [event_of(row) for row in rows], MeoOrders()
    for each in events:
        orders.complete(each)
    return events


def recording_of(rows, settings):
    recorder = Recorder(settings, [], EVERYTHING, UTC)
    record_files(((each, {}) for each in events_of(rows)), settings, recorder)
    return recorder.finish()


def whole(rows):
    return [Step(n, each, {}) for n, each in enumerate(events_of(rows)) if not is_replaced(each)]


def story(result):
    return [(t.ts, t.protection, t.decision.get("observed"), t.spared, t.until) for t in result.triggers]


def swept(recording, limit, assumed, options):
    plan = recording.versions
    slicer = Slicer(recording, relevant_steps(recording, plan, assumed, every_order=True), plan)
    return Sweeper(recording, assumed, options, lambda steps: None).sweep(limit, slicer.of(limit), plan)


def assert_is_exhaustive(sweep, recording, steps, assumed):
    """Puts all the steps through the engine for each cell, with no slice, episode or fast path."""
    limit, plan = sweep.limit, recording.versions
    for (value, ms), cell in sweep.cells.items():
        result = simulate(steps, [limit.applied(version, value, ms) for version in plan], assumed)
        outcome = result.outcome_of(limit, plan[-1])
        assert cell == cell_of(outcome, value, ms, limit, sweep.options, recording.days)
    assert len({cell.triggers for cell in sweep.cells.values()}) > 2


@pytest.mark.parametrize(("raw", "assumed"), VARIANTS)
def test_the_thinned_recording_gives_the_same_as_the_whole_input(seed, raw, assumed):
    rows, settings = list(bursts(seed)), settings_from(raw)
    steps = relevant_steps(recording_of(rows, settings), [settings], assumed)

    expected = simulate(whole(rows), [settings], assumed)

    assert story(simulate(steps, [settings], assumed)) == story(expected)
    assert len(steps) < len(rows)
    assert expected.triggers


@pytest.mark.parametrize(("raw", "assumed"), VARIANTS)
def test_each_cell_of_a_sweep_is_what_simulating_it_whole_gives(raw, assumed, seed):
    rows = list(bursts(seed))
    rows.insert(100, event("settings", 0, set=arm(netting="none") | {"firm": []}) | {"ts": rows[100]["ts"]})
    recording = recording_of(rows, settings_from(raw))
    options = SweepOptions(limits=[100, 110, 150, 200], periods_ms=[300, 3000])

    assert_is_exhaustive(
        swept(recording, Limit("arm", "MM1"), assumed, options), recording, whole(rows), assumed
    )


def arms(*entries):
    return arm() | {"arm": [{"mpid": "MM1"} | entry for entry in entries]}


ONLY_SPY = {"firm_protection": [{"firm": "MAKER", "classes": 1, "period_ms": 1_000, "only": ["SPY"]}]}
PLAIN_VARIANTS = [
    (arm(), Assumptions()),
    (arm(netting="class") | SSP, Assumptions(reset_after_ms=200)),
    (arm(netting="none") | SSP | {"venue": "sapphire"}, Assumptions(help_desk_after_ms=5_000)),
    (arm() | SSP | CLASS, Assumptions(reset_after_ms=1_000, help_desk_after_ms=6_000)),
    (arm() | CLASS | FIRM, Assumptions(reset_after_ms=2_000, help_desk_after_ms=2_500)),
    (arm(auto_reset_ms=4_000) | SSP | FIRM, Assumptions(reset_after_ms=200, help_desk_after_ms=1_000)),
    (arms({"class": "QQQ", "netting": "none"}) | FIRM, Assumptions(help_desk_after_ms=3_000)),
    (arms({"class": "QQQ", "percent": 120}) | ONLY_SPY, Assumptions(help_desk_after_ms=3_000)),
]


@pytest.mark.parametrize(("raw", "assumed"), PLAIN_VARIANTS)
def test_the_fast_sweep_gives_what_the_engine_gives_in_every_cell(raw, assumed, seed, monkeypatch):
    rows = list(plain_day(seed))
    recording, limit = recording_of(rows, settings_from(raw)), Limit("arm", "MM1")
    options = SweepOptions(periods_ms=[200, 3_000])
    with monkeypatch.context() as patch:
        patch.setattr(FastArm, "of", lambda *_: None)
        rows_of_engine = swept(recording, limit, assumed, options._replace(periods_ms=[3_000])).limits
    with monkeypatch.context() as patch:
        patch.delattr("riskfuse._whatif.sweeper.simulate")  # so the fast path has to take it all
        assert swept(recording, limit, assumed, options._replace(periods_ms=[3_000])).limits == rows_of_engine
        sweep = swept(recording, limit, assumed, options._replace(limits=[100, 125, 150, 200]))

    assert_is_exhaustive(sweep, recording, whole(rows), assumed)


@pytest.mark.parametrize("raw", [arm() | SSP, arm() | FIRM])
def test_a_sweep_shares_a_day_between_the_engine_and_the_fast_path(raw, seed):
    rows, assumed = with_rare_events(list(plain_day(seed, 80)), seed + 1), Assumptions(300, 1_000)
    recording = recording_of(rows, settings_from(raw))
    options = SweepOptions(limits=[100, 125, 200], periods_ms=[200, 1_500])

    assert_is_exhaustive(
        swept(recording, Limit("arm", "MM1"), assumed, options), recording, whole(rows), assumed
    )


def test_the_fast_sweep_is_exact_at_the_limit():
    thirds = [fill(at, 1, size=3) for at in range(3)]
    just_short = [fill(60_000, 10**9 - 2, size=10**9 - 1), fill(60_001, 1, size=10**9)]
    options = SweepOptions(limits=[100, 100.0001], periods_ms=[1_000])

    sweep = swept(
        recording_of(thirds + just_short, settings_from(arm())), Limit("arm", "MM1"), Assumptions(), options
    )

    assert [cell.triggers for cell in sweep.cells.values()] == [1, 0]


@pytest.mark.parametrize("counts", ["orders", "contracts"])
def test_each_cell_of_a_rate_is_what_simulating_it_whole_gives(counts, seed):
    group = {"id": "G", "owner": "MAKER", "firms": ["MAKER", "BROKER"], "basis": "common_ownership"}
    rates = rpm(9, counts=counts, action="block_and_cancel")["rpm"] + rpm(7, firm=None, group="G")["rpm"]
    rows, assumed = with_rare_events(list(baskets(seed)), seed), Assumptions(help_desk_after_ms=2_000)
    recording = recording_of(
        rows, settings_from(rpm(1) | {"rpm": rates, "group": [group | {"ownership_percent": 80}]})
    )
    options = SweepOptions(limits=[2.0, 4.0, 6.0, 12.0], periods_ms=[300, 3_000])

    sweep = swept(recording, Limit("rpm", firm="BROKER", counts=counts), assumed, options)

    assert_is_exhaustive(sweep, recording, whole(rows), assumed)


def test_with_no_resets_and_no_fill_withheld_it_triggers_as_run_does(seed):
    raw = SETTINGS | {"rpm": [rate | {"limit": 8} for rate in SETTINGS["rpm"]]}
    rows, settings = [row for row in day(1_500, seed) if row["type"] != "reset"], settings_from(raw)
    driver, never = Driver(raw), Assumptions(10**7, 10**7)
    decided = [(row["ts"], d) for row in rows for d in driver.send(row) if d["type"] == "trigger"]

    result = simulate_all(recording_of(rows, settings), [settings], never)

    assert [told[:3] for told in story(result)] == [
        (ts, d["protection"], d.get("observed")) for ts, d in decided
    ]
    assert {"arm", "ssp", "rpm", "firm"} <= {trigger.protection for trigger in result.triggers}


# A file is sorted as it is read, but a journal holds its events in the order that they arrived.


def with_skew_and_resends(rows, seed):
    """Adds fills of another MPID whose clock is 3 s fast, resends of MM1's fills, and reuses of their ids."""
    rng = random.Random(seed)
    for row in rows:
        yield row
        if rng.random() < 0.3:
            yield hit(0, 1, mpid="MM2") | {"ts": row["ts"] + 3 * 10**9}
        if row["type"] == "execution" and rng.random() < 0.2:
            yield row | {"qty": rng.choice((row["qty"], 1)), "size": 20}


def with_late_fills(rows, seed):
    """Dates some fills up to 3 s before their place."""
    rng = random.Random(seed)
    for row in rows:
        late_ms = rng.choice((0, 0, 0, 500, 3_000)) if row["type"] == "execution" else 0
        yield row | {"ts": row["ts"] - late_ms * 10**6}


@pytest.mark.parametrize("assumed", [Assumptions(), Assumptions(latency_ms=0)])
@pytest.mark.parametrize("disorder", [with_skew_and_resends, with_late_fills])
def test_a_sweep_of_disordered_events_is_what_simulating_them_whole_gives(seed, disorder, assumed):
    one_class = arm() | {"class": [{"id": "ALL", "roots": ["SPY", "QQQ"]}]}  # or another's events time resets
    recording = recording_of(list(disorder(bursts(seed), seed)), settings_from(one_class))
    options = SweepOptions(limits=[100, 150, 200], periods_ms=[300, 3000])

    sweep = swept(recording, Limit("arm", "MM1"), assumed, options)

    assert_is_exhaustive(sweep, recording, recording.steps, assumed)


@pytest.mark.parametrize("disorder", [with_skew_and_resends, with_late_fills])
def test_disordered_events_trigger_as_in_the_engine(seed, disorder):
    rows, settings = list(disorder(bursts(seed), seed)), settings_from(arm(auto_reset_ms=1000))
    engine = Engine(settings)
    decisions = [decision for each in events_of(rows) for decision in engine.decide(each, {})]
    decided = [(d["ts"], d["observed"]) for d in decisions if d["type"] == "trigger"]

    result = simulate_all(recording_of(rows, settings), [settings], Assumptions())

    assert [(trigger.ts, trigger.decision["observed"]) for trigger in result.triggers] == decided
    assert len(decided) > 5


def simulated(rows, raw):
    settings = settings_from(raw)
    return simulate(recording_of(rows, settings).steps, [settings], Assumptions(latency_ms=0))


def test_another_mpids_fast_clock_does_not_shorten_a_block():
    fast = [hit(at, 1, mpid="MM2") for at in (5_000, 5_500)]

    (trigger,) = simulated([fast[0], hit(0, 200), fast[1], hit(1_000, 7), hit(2_000, 9)], arm()).triggers

    assert trigger.spared == 7


def test_a_late_quote_that_a_block_keeps_out_without_a_reject_never_trades():
    (trigger,) = simulated([hit(100, 200), quote(50, instrument=PUT), fill(5_000, 8, PUT)], arm()).triggers

    assert trigger.spared == 8


@pytest.mark.parametrize(
    ("raw", "rows", "peak"),
    [
        (arm(), [hit(5_000, 1), hit(0, 60), hit(1, 70)], 130),
        (arm(500, contracts=100), [hit(5_000, 1), hit(0, 60), hit(1, 70)], 130),
        (rpm(5), [order(5_000, "fast", mpid="BD2"), *(order(at, f"o{at}") for at in range(9))], 9),
    ],
)
def test_a_review_finds_a_burst_behind_a_fast_clock(raw, rows, peak):
    settings = settings_from(raw)

    (worst, *_), _ = findings_of(recording_of(rows, settings), settings, Assumptions(), Thresholds())

    assert (worst["verdict"], worst["peak"]["observed"], worst["triggers"]) == ("too_tight", peak, 1)


def test_a_sweep_reaches_past_a_burst_behind_a_fast_clock():
    settings, limit = settings_from(arm()), Limit("arm", "MM1")
    recording = recording_of([hit(30_000, 1), *(hit(at, 90) for at in range(5))], settings)

    assert swept(recording, limit, Assumptions(), SweepOptions(max_triggers=0)).best().limit == 500


def test_fills_that_came_too_late_to_count_are_reported():
    settings, resent = settings_from(arm()), hit(61_000, 1)

    recording = recording_of([resent, resent, hit(0, 200)], settings)

    (warning,) = data_warnings(recording, [settings], alert_records({"logged": recording.logged.alerts}))
    assert warning.startswith("1 stale_fill data alert (1 logged): the fill is older than the resend window")
