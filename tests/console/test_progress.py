"""A console says that it is current only once it has read the rows that a report of progress covers."""

import json
from types import SimpleNamespace

from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Stored
from riskfuse.streams.surveillance import topics, view
from tests.support.days import OPEN


def stored(topic, offset, row, key="key"):
    message = SimpleNamespace(value=lambda: json.dumps(row).encode(), key=lambda: json.dumps(key).encode())
    return Stored(topic, 0, offset, message)


def test_a_report_that_overtakes_its_rows_waits_for_them(monkeypatch):
    monkeypatch.setattr(view, "Reader", lambda _: None)
    shown, alerts = view.View(1), topics.changelog("alerts")
    mirror = view.Mirror(Cluster("127.0.0.1:1"), shown)

    mirror._apply(stored(topics.PROGRESS, 0, {"backlog": 0, "as_of": OPEN, "lag_s": 0, "rows": {alerts: 2}}))
    mirror._apply(stored(alerts, 0, {"kind": "data"}))
    assert (shown.health()["as_of"], shown.health()["behind"]) == (None, True)

    mirror._apply(stored(alerts, 1, {"kind": "data"}))
    assert (shown.health()["as_of"], shown.health()["behind"]) == (OPEN, False)
