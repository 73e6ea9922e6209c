"""The benchmark's workload is what it says it is, and its contenders' ARM is ours. No broker is needed."""

import json
import math
import socket
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from benchmarks import chart, recording, report, sweep, workload
from benchmarks.contenders import plain_arm
from benchmarks.latency import Latency, has_kept_up, percentile
from benchmarks.plan import QUICK
from benchmarks.processes import BenchmarkError
from benchmarks.results import HOLD, Failed, Results, Run
from benchmarks.sender import Sender, loopback_address
from benchmarks.targets import targets
from benchmarks.throughput import Rate
from benchmarks.workload import Shape
from riskfuse.processors.engine import Engine
from riskfuse.schemas.avro import wire
from riskfuse.schemas.events import Execution, Order, Quote, Reset
from riskfuse.schemas.routes import partition_of, routes_of, state_key_of
from riskfuse.schemas.settings.checks import doubts, settings_from

SMALL = Shape(firms=5, classes=10, series=1_000, rate=5_000, sweeps=0.003)
DAYS = {
    "usual": (SMALL, 20_000),
    "packed": (replace(SMALL, sides=50, sweeps=0.02), 1_000),
    "one class, swept hard": (replace(SMALL, classes=1, series=40, sweeps=0.05, rate=100_000), 6_000),
}


class Day:
    def __init__(self, shape, count):
        self.shape, self.meant = shape, []
        self.records = list(workload.records(shape, count, self.meant.append))
        self.events = [wire.decode_event(value) for *_, value in self.records]
        self.settings = settings_from(workload.settings_of(shape))
        engine, cause = Engine(self.settings), {"topic": "", "partition": 0, "offset": 0}
        self.decisions = [decision for event in self.events for decision in engine.decide(event, cause)]
        self.triggers = [
            (d["mpid"], d["class"], d["ts"])
            for d in self.decisions
            if (d["type"], d.get("protection")) == ("trigger", "arm")
        ]


@pytest.fixture(scope="module")
def days():
    return {name: Day(*day) for name, day in DAYS.items()}


class DictStore(dict):
    """Through JSON, as the contenders' stores go."""

    def set(self, key, value):
        self[key] = json.loads(json.dumps(value))


@pytest.mark.parametrize("name", DAYS)
def test_the_plain_arm_and_the_workload_give_the_engines_triggers(days, name):
    day, store = days[name], DictStore()
    commands = [command for *_, value in day.records if (command := plain_arm.decide(value, store))]
    assert day.triggers
    assert day.meant == day.triggers
    assert commands == [f"{mpid} {klass} {ts}".encode() for mpid, klass, ts in day.triggers]


@pytest.mark.parametrize("name", DAYS)
def test_records_are_as_the_publisher_would_write_them(days, name):
    day = days[name]
    routes = routes_of(day.settings)
    topics = {Quote: "quotes", Order: "orders", Execution: "executions", Reset: "control"}
    for index, (event, record) in enumerate(zip(day.events, day.records, strict=True)):
        key = routes.key_of(state_key_of(event))
        assert record == (topics[type(event)], key.encode(), partition_of(key, 4), wire.encode_event(event))
        assert day.shape.index_of(event.ts) == index


def test_only_arm_and_ssp_trigger_and_every_reset_is_granted(days):
    found = {(d["type"], d.get("protection")) for day in days.values() for d in day.decisions}
    steps = ("trigger", "block", "cancel", "unblock", "ack")
    assert found == {(step, protection) for step in steps for protection in ("arm", "ssp")} | {
        ("reject", "arm")
    }


def test_every_protection_is_on(days):
    settings = days["usual"].settings
    assert not doubts(settings)
    for mpid, firm in settings.firm_of.items():
        assert mpid in settings.ssp
        assert settings.class_rule(mpid, "AAA")
        assert settings.firm_rule(firm)
        assert {rate.counts for rate in settings.rates["firm", firm]} == {"orders", "contracts"}


def test_the_day_is_mostly_quotes_and_skewed_and_fills_state_no_size(days):
    events = days["usual"].events[SMALL.opening :]
    quotes = [event for event in events if isinstance(event, Quote)]
    assert 0.87 < len(quotes) / len(events) < 0.92
    by_class = Counter(quote.sides[0].instrument[:-15] for quote in quotes).most_common()
    assert by_class[0][1] > 3 * by_class[-1][1]
    assert all(fill.size is fill.leaves is None for fill in events if isinstance(fill, Execution))


@pytest.mark.parametrize("name", ["usual", "packed"])
def test_the_opening_quotes_both_sides_of_every_series(days, name):
    day = days[name]
    quotes = [event for event in day.events[: day.shape.opening] if isinstance(event, Quote)]
    sides = {(side.instrument, side.side) for quote in quotes for side in quote.sides}
    assert len(sides) == day.shape.book == 2 * day.shape.series
    assert max(len(quote.sides) for quote in quotes) == day.shape.sides


def test_the_seed_alone_fixes_the_day(days):
    assert list(workload.records(SMALL, 3_000)) == days["usual"].records[:3_000]
    assert list(workload.records(replace(SMALL, seed=1), 100)) != days["usual"].records[:100]


def test_a_percentile_is_a_value_that_was_seen():
    values = list(range(200, 0, -1))
    assert (percentile(values, 0.5), percentile(values, 0.99), percentile([7], 0.99)) == (100, 198, 7)


def test_a_broker_address_must_be_one_node_on_loopback():
    assert loopback_address("127.0.0.1:9092") == ("127.0.0.1", 9092)
    with pytest.raises(BenchmarkError, match="one broker on loopback"):
        loopback_address("127.0.0.1:9092,127.0.0.1:9093")


def test_a_recording_has_the_workloads_bytes_however_it_is_extended(days, tmp_path):
    day, recorded = days["usual"], recording.Recording(SMALL, tmp_path)
    recorded.extend_to(1)
    recorded.extend_to(20_000)
    assert [
        (*at, value) for at, value in zip(recorded.addresses, recorded.values, strict=True)
    ] == day.records
    assert recorded.triggers == day.meant
    (file,) = tmp_path.iterdir()
    assert recording.recorded(SMALL, 15_000, tmp_path) == file
    assert recording.recorded(replace(SMALL, seed=1), 1, tmp_path) != file


def test_a_late_sender_is_not_stuck_with_a_broker_that_waits_for_its_answers_to_be_read():
    size, count = 1 << 16, 400  # far more than the sockets' buffers hold, in both directions
    frame = size.to_bytes(4) + bytes(size)

    def answer(server):
        with server.accept()[0] as link, link.makefile("rb") as requests:
            link.settimeout(10)
            while requests.read(len(frame)):
                link.sendall(frame)

    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(1) as thread:
        thread.submit(answer, server)
        sender = Sender(f"127.0.0.1:{server.getsockname()[1]}")
        try:
            lateness = sender.send_on_time([frame] * count, time.monotonic() - 2, 0.002)
        finally:
            sender.close()
    assert len(lateness) == count
    assert min(lateness) > 1


def test_a_wait_that_grows_or_never_ends_is_not_keeping_up():
    assert has_kept_up([5, 900, *[5] * 98], 10)
    assert not has_kept_up([5 + 2 * n for n in range(100)], 10)
    assert not has_kept_up([5] * 80 + [math.inf] * 20, 10)
    assert not has_kept_up([math.inf] * 100, 10)


def test_a_sweep_trades_until_the_stop_arrives_or_the_quotes_run_out():
    assert sweep.contracts_traded([0.9], 1) == 63
    assert sweep.contracts_traded([3.5], 1) == 63 + 3 * 31.5
    assert sweep.contracts_traded([3.5], 0.01) == sweep.contracts_traded([math.inf], 10) == 1_575
    assert sweep.contracts_traded([0, 2], 1) == 63 + 31.5


def _run(ours, theirs):
    return Run({"riskfuse": Rate(ours, 1, 1), "kafka-streams": Rate(theirs, 1, 1)})


def _timed(p50, kept_up=True):
    return Latency(1_000, p50, 3 * p50, (63, 63, 63), 100, 0, kept_up)


def test_a_ratio_is_taken_within_each_run_and_judged_by_its_median():
    results = Results(QUICK, runs=[_run(100, 40), _run(300, 200), _run(210, 100)])
    target = targets(results)[0]
    assert (target.found, target.verdict) == ([2.5, 1.5, 2.1], "met")
    assert "2.1 (1.5 to 2.5)" in report.as_text(results)
    assert "210 (100 to 300)" in report.as_text(results)
    assert (
        targets(Results(QUICK, runs=[_run(100, 40), _run(300, 200), _run(190, 100)]))[0].verdict == "missed"
    )


def test_the_report_hides_no_failure():
    results = Results(QUICK, runs=[Run({"riskfuse": Rate(1, 1, 1), "kafka-streams": Failed("it exited")})])
    assert {target.verdict for target in targets(results)} == {"not measured"}
    assert results.has_failures()
    assert "FAILED in run 1: kafka-streams: it exited" in report.as_text(results)
    assert json.loads(report.as_json(results))["runs"][0]["throughput"]["kafka-streams"]["failed"]


def test_falling_behind_misses_a_target_and_an_echo_that_falls_behind_is_no_baseline():
    latency = {
        "25%": {"riskfuse": _timed(11), HOLD: _timed(3), "echo": _timed(5)},
        "75%": {"riskfuse": Latency(3_000), HOLD: Latency(3_000), "echo": _timed(5)},
        "125%": {"riskfuse": _timed(9), HOLD: _timed(3), "echo": _timed(900, kept_up=False)},
    }
    results = Results(QUICK, runs=[Run(latency=latency)])
    verdicts = [target.verdict for target in targets(results) if "echo" in target.measure]
    assert verdicts == ["missed", "met", "met", *["missed"] * 3, *["not measured"] * 3]
    assert report.as_text(results).count("COULD NOT KEEP UP") == 3
    assert json.loads(report.as_json(results))["runs"][0]["latency"]["75%"]["riskfuse"]["p50_ms"] == "never"


def test_the_chart_draws_a_longer_wait_higher_and_leaves_out_a_load_that_was_too_much():
    figures = {"25%": _timed(5), "75%": replace(_timed(40), load=9_000), "125%": Latency(12_000)}
    picture = chart.svg({(load, "riskfuse"): [figure] for load, figure in figures.items()})
    (p50_low, p50_high), (p99_low, _) = (
        [float(point.split(",")[1]) for point in line.get("points").split()]
        for line in ElementTree.fromstring(picture).findall("{*}polyline")
    )
    assert p50_high < p99_low < p50_low
