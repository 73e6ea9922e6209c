"""The benchmark's workload is what it says it is, and its contenders' ARM is ours. No broker is needed."""

import json
from collections import Counter
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from benchmarks import chart, report, workload
from benchmarks.contenders import plain_arm
from benchmarks.latency import Latency, percentile
from benchmarks.plan import QUICK
from benchmarks.processes import BenchmarkError
from benchmarks.results import Failed, Results
from benchmarks.sender import loopback_address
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


def test_the_report_gives_verdicts_and_hides_no_failure():
    results = Results(QUICK)
    results.throughput = {
        "riskfuse": Rate(300, 3_000, 10),
        "kafka-streams": Rate(200, 2_000, 10),
        "floor": Rate(601, 6_010, 10),
        "quix": Failed("it exited"),
    }
    verdicts = {target.measure.split()[-1]: target.verdict for target in targets(results)[:4]}
    assert verdicts == {
        "kafka-streams": "met",
        "floor": "missed",
        "quix": "not measured",
        "faust": "not measured",
    }
    assert results.has_failures()
    assert "quix failed: it exited" in report.as_text(results)
    assert json.loads(report.as_json(results))["throughput"]["quix"] == {"failed": "it exited"}


def test_the_chart_draws_a_longer_wait_higher():
    curve = [Latency(load, p50, 3 * p50, 100, 0, True, 0, SMALL) for load, p50 in ((1_000, 5), (9_000, 40))]
    lines = ElementTree.fromstring(chart.svg(curve, curve[0])).findall("{*}polyline")
    (p50_low, p50_high), (p99_low, _) = (
        [float(point.split(",")[1]) for point in line.get("points").split()] for line in lines
    )
    assert p50_high < p99_low < p50_low
