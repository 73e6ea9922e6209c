"""Each shortcut is compared with simulating the whole input, on random days."""

from datetime import UTC

import pytest

from riskfuse._files.events import MeoOrders
from riskfuse._whatif.limits import Limit
from riskfuse._whatif.recording import Recorder, Step, record_files, relevant_steps
from riskfuse._whatif.simulation import EVERYONE, Assumptions, simulate
from riskfuse._whatif.slices import Slicer, isolated
from riskfuse._whatif.sweep import Sweeper, SweepOptions
from riskfuse.schemas.events import Reset
from riskfuse.schemas.settings.checks import settings_from
from tests.support.days import SETTINGS, day
from tests.support.driver import Driver, event_of
from tests.whatif.rows import arm, bursts, event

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
