"""Each shortcut is compared with simulating the whole input, on random days."""

import random
from datetime import UTC

import pytest

from riskfuse._files.meo_orders import MeoOrders
from riskfuse._whatif.limits import Limit
from riskfuse._whatif.recording import Recorder, Step, record_files, relevant_steps
from riskfuse._whatif.review import Thresholds, findings_of
from riskfuse._whatif.simulation import EVERYONE, Assumptions, simulate
from riskfuse._whatif.slices import Slicer, isolated
from riskfuse._whatif.sweep import Sweeper, SweepOptions
from riskfuse._whatif.warnings import data_warnings
from riskfuse.processors.engine import Engine
from riskfuse.schemas.events import Reset
from riskfuse.schemas.settings.checks import settings_from
from tests.support.days import SETTINGS, day
from tests.support.driver import Driver, event_of
from tests.whatif.rows import PUT, arm, bursts, event, fill, hit, order, quote, rpm

SSP = {"ssp": [{"mpid": "MM1"}]}
VARIANTS = [
    (arm(), Assumptions()),
    (arm() | SSP, Assumptions(reset_after_ms=300, requote="at-reset")),
    (arm(reset_on_quote=True, period_ms=3000) | SSP, Assumptions(reset_after_ms=100, latency_ms=15)),
    (arm(contracts=25, auto_reset_ms=4000), Assumptions()),
    (arm() | SSP | {"venue": "sapphire"}, Assumptions(help_desk_after_ms=5000)),
]


def events_of(rows):
    events, orders = [event_of(row) for row in rows], MeoOrders()
    for each in events:
        orders.complete(each)
    return events


def recording_of(rows, settings):
    recorder = Recorder(settings, [], EVERYONE, UTC)
    record_files(((each, {}) for each in events_of(rows)), settings, recorder)
    return recorder.finish()


def whole(rows):
    return [Step(n, each, {}) for n, each in enumerate(events_of(rows)) if not isinstance(each, Reset)]


def story(result):
    return [(t.ts, t.protection, t.decision.get("observed"), t.spared, t.until) for t in result.triggers]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("raw", "assumed"), VARIANTS)
def test_the_thinned_recording_gives_the_same_as_the_whole_input(seed, raw, assumed):
    rows, settings = list(bursts(seed)), settings_from(raw)
    steps = relevant_steps(recording_of(rows, settings), [settings])

    expected = simulate(whole(rows), [settings], assumed)

    assert story(simulate(steps, [settings], assumed)) == story(expected)
    assert len(steps) < len(rows)
    assert expected.triggers


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("raw", "assumed"), VARIANTS)
def test_each_cell_of_a_sweep_is_what_simulating_it_whole_gives(seed, raw, assumed):
    rows, settings, limit = list(bursts(seed)), settings_from(raw), Limit("arm", "MM1")
    rows.insert(100, event("settings", 0, set=arm(netting="none") | {"firm": []}) | {"ts": rows[100]["ts"]})
    recording = recording_of(rows, settings)
    options = SweepOptions(
        limits=[100, 110, 150, 200], periods_ms=[300, 3000], any_latency=not assumed.latency_ms
    )
    variants = [assumed] if assumed.latency_ms else [assumed, assumed._replace(latency_ms=10**9)]
    slices, steps = Slicer(recording, recording.versions[-1]).of(limit), whole(rows)

    sweep = Sweeper(recording.days, recording.versions, assumed, options, lambda: None).sweep(limit, slices)

    for (value, period_ms), cell in sweep.cells.items():
        plan = [isolated(limit, version, value, period_ms) for version in recording.versions]
        figures = [simulate(steps, plan, simulation).of("arm").figures() for simulation in variants]
        triggers = max(each["triggers"] for each in figures)
        expected = triggers, figures[0]["contracts_spared"], figures[0]["time_out_ms"]
        assert (cell.triggers, cell.contracts_spared, cell.time_out_ms) == expected
    assert len({cell.triggers for cell in sweep.cells.values()}) > 2
    assert all(len(part.episodes(5 * 10**9)) > 1 for part in slices)


@pytest.mark.parametrize("seed", range(3))
def test_with_no_resets_and_no_fill_withheld_it_triggers_as_run_does(seed):
    raw = SETTINGS | {"rpm": [rate | {"limit": 8} for rate in SETTINGS["rpm"]]}
    rows, settings = [row for row in day(1_500, seed) if row["type"] != "reset"], settings_from(raw)
    driver, never = Driver(raw), Assumptions(10**7, 10**7, latency_ms=10**7)
    decided = [(row["ts"], d) for row in rows for d in driver.send(row) if d["type"] == "trigger"]

    result = simulate(relevant_steps(recording_of(rows, settings), [settings]), [settings], never)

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


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("disorder", [with_skew_and_resends, with_late_fills])
def test_a_sweep_of_disordered_events_is_what_simulating_them_whole_gives(seed, disorder):
    rows, settings, limit = list(disorder(bursts(seed), seed)), settings_from(arm()), Limit("arm", "MM1")
    recording, assumed = recording_of(rows, settings), Assumptions()
    options = SweepOptions(limits=[100, 150, 200], periods_ms=[300, 3000])
    slices = Slicer(recording, settings).of(limit)

    sweep = Sweeper(recording.days, [settings], assumed, options, lambda: None).sweep(limit, slices)

    for (value, period_ms), cell in sweep.cells.items():
        figures = simulate(recording.steps, [isolated(limit, settings, value, period_ms)], assumed).figures()
        assert (cell.triggers, cell.contracts_spared) == (figures["triggers"], figures["contracts_spared"])
    assert len({cell.triggers for cell in sweep.cells.values()}) > 2


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("disorder", [with_skew_and_resends, with_late_fills])
def test_disordered_events_trigger_as_in_the_engine(seed, disorder):
    rows, settings = list(disorder(bursts(seed), seed)), settings_from(arm(auto_reset_ms=1000))
    engine = Engine(settings)
    decisions = [decision for each in events_of(rows) for decision in engine.decide(each, {})]
    decided = [(d["ts"], d["observed"]) for d in decisions if d["type"] == "trigger"]

    steps = relevant_steps(recording_of(rows, settings), [settings])
    result = simulate(steps, [settings], Assumptions(latency_ms=10**7))

    assert [(trigger.ts, trigger.decision["observed"]) for trigger in result.triggers] == decided
    assert len(decided) > 5


def simulated(rows, raw):
    settings = settings_from(raw)
    return simulate(recording_of(rows, settings).steps, [settings], Assumptions())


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
    sweeper = Sweeper(recording.days, [settings], Assumptions(), SweepOptions(max_triggers=0), lambda: None)

    assert sweeper.sweep(limit, Slicer(recording, settings).of(limit)).best().limit == 500


def test_fills_that_came_too_late_to_count_are_reported():
    settings, resent = settings_from(arm()), hit(61_000, 1)

    recording = recording_of([resent, resent, hit(0, 200)], settings)

    assert data_warnings(recording, [settings], []) == [
        "1 fill came too late to tell from a resend, and did not count"
    ]
