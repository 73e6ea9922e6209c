"""The order in which a console believes what it reads."""

import asyncio
import json
from types import SimpleNamespace

import pytest

from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Stored
from riskfuse.streams.surveillance import mirror, topics
from riskfuse.streams.surveillance.view import View
from tests.support.days import OPEN


@pytest.fixture
def following(monkeypatch):
    monkeypatch.setattr(mirror, "Reader", lambda *_, **__: None)
    found = mirror.Mirror(Cluster("127.0.0.1:1"), View(1))
    found._read_to = {(topics.HISTORY, 0): 0, ("commands", 0): 0}
    return found


def stored(topic, offset, record):
    return Stored(topic, 0, offset, SimpleNamespace(value=lambda: json.dumps(record).encode()))


def test_a_report_that_overtakes_its_rows_waits_for_them(following):
    def after(*record):
        asyncio.run(following._apply_own(stored(*record)))
        return following._view.health()["as_of"], following._view.health()["behind"]

    assert after(topics.PROGRESS, 0, {"backlog": 0, "as_of": OPEN, "lag_s": 0, "history": 2}) == (None, True)
    assert after(topics.HISTORY, 0, {"rows": [], "commands": 0}) == (None, True)
    assert after(topics.HISTORY, 1, {"rows": [], "commands": 0}) == (OPEN, False)


def test_history_that_overtakes_its_commands_waits_for_them(following):
    async def applied_early():
        page = asyncio.create_task(
            following._apply_own(stored(topics.HISTORY, 0, {"rows": [], "commands": 1}))
        )
        early = (await asyncio.wait([page], timeout=0.03))[0]
        following._apply(stored("commands", 0, "any record"))
        await page
        return early

    assert not asyncio.run(applied_early())
