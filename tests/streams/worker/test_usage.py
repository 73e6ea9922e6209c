"""What a `usage` record lists. The expected values are model-labelled."""

from types import SimpleNamespace

from riskfuse.schemas.avro import wire
from riskfuse.streams.worker import usage
from tests.support.days import OPEN
from tests.support.driver import Driver
from tests.support.played import fill


def reporter_of(rows, settings=None):
    driver = Driver(settings)
    for row in rows:
        driver.send(row)
    return usage.UsageReporter(SimpleNamespace(engine=driver.engine, out=driver.engine.out, partition=0))


def reading(reporter):
    """Takes one whole round, and returns its record as a consumer reads it."""
    reporter._due_at = 0
    reporter.step(OPEN)
    while reporter._unread:
        reporter.step(OPEN)
    record = reporter.take()
    return record and wire.decode(wire.encode_frequent("usage", record))[1]


def busy_in(mpid, quantities):
    return [fill(OPEN, mpid, f"f{n}", qty, 100, f"K{chr(65 + n)}") for n, qty in enumerate(quantities)]


def test_every_window_near_its_limit_is_listed_and_the_rest_are_counted(monkeypatch):
    rows = busy_in("MM1", [90] * 8 + [10] * 3) + busy_in("MM2", [20] * 6)
    record = reading(reporter_of(rows))
    assert [(w["mpid"], w["left_out"]) for w in record["windows"]] == [
        ("MM1", 3),
        *[("MM1", 0)] * 7,
        ("MM2", 1),
        *[("MM2", 0)] * 4,
    ]
    assert record["left_out"] == 0

    monkeypatch.setattr(usage, "_WINDOWS_MAX", 7)
    assert reading(reporter_of(rows))["left_out"] == 1 + 6


def test_a_pause_is_listed_though_every_window_is_empty():
    pause = {"type": "rpm_control", "ts": OPEN, "action": "pause", "by": "help_desk", "firm": "ACME"}
    reporter = reporter_of([pause], {"firm": [{"id": "ACME", "mpids": ["ACM1"]}]})
    record = reading(reporter)
    assert (record["events"], record["paused"]) == (1, [{"firm": "ACME", "group": None, "ts": OPEN}])
    assert reading(reporter) is None  # nothing has changed
