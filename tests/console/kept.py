"""A console's view without Faust or Kafka: an engine's decisions go through what the agents call."""

import json
from pathlib import Path

from riskfuse._console import triggers
from riskfuse._console.auth import User
from riskfuse._console.lists import LISTS
from riskfuse._console.query import Query
from riskfuse.processors.engine import Engine
from riskfuse.schemas.avro import sparse_decoder, wire
from riskfuse.schemas.settings.checks import settings_from
from riskfuse.schemas.text import text_form
from riskfuse.streams.surveillance import app, rows
from riskfuse.streams.surveillance.alerts import AlertRule, AlertRules, Windows
from riskfuse.streams.surveillance.models import Page
from riskfuse.streams.surveillance.rows import Decided
from riskfuse.streams.surveillance.view import View
from tests.console.running import check_answer
from tests.support.driver import event_of
from tests.support.played import MS, arm_reset, fill

S = 1_000 * MS
RULES = AlertRules(repeat=AlertRule(3, 10), storm=AlertRule(3, 2))
FIXTURES = Path(__file__).with_name("fixtures")
RELEASED = FIXTURES / "console.v1.jsonl"


def tripped(ts, mpid, klass="SPY", reset_after=MS, **reset):
    yield from (fill(ts, mpid, f"{ts}{klass}{n}", 6, 10, klass) for n in (1, 2))
    if reset_after:
        yield arm_reset(ts + reset_after, mpid, **reset) | {"class": klass}


class Played:
    """The decisions as a consumer reads them, and the settings' versions. Each is written at its `ts`."""

    def __init__(self, events, settings=None, rules=None):
        self.engine = engine = Engine(settings_from(settings or {}), rules=rules)
        self.decisions, self.settings = [], [(engine.settings, 0)]
        for offset, event in enumerate(events):
            cause, written_ms = {"topic": "test", "partition": 0, "offset": offset}, event["ts"] // MS
            for decision in engine.decide(event_of(event), cause):
                read = sparse_decoder.decode(wire.encode_decision(decision))[1]
                self.decisions.append(Decided(read, 0, len(self.decisions), written_ms))
            if engine.settings is not self.settings[-1][0]:
                self.settings.append((engine.settings, written_ms))

    def view(self, batches=None):
        """The view of a console that has read every setting and command, and then these batches."""
        view, windows = self.without_history(), Windows(RULES)
        for batch in [[each] for each in self.decisions] if batches is None else batches:
            view.add_rows(json.loads(page_of(batch, view, windows).dumps())["rows"])
        return view

    def without_history(self):
        view = View(1)
        for settings, written_ms in self.settings:
            view.set_settings(settings, written_ms)
        for each in self.decisions:
            if "seq" in each.decision:
                view.apply_command(each.decision)
        return view


def page_of(batch, view, windows):
    seen = [app.sighting_in(each, view.history) for each in batch if each.decision["type"] == "trigger"]
    written = {"written_ms": batch[-1].written_ms}
    return Page(rows=[*rows.rows_of(batch), *(("alerts", piece | written) for piece in windows.add(seen))])


def query_of(view, member=None, **given):
    user = User("user-1", "member", member) if member else User("desk-1", "help_desk")
    return Query(view, user, {key: str(value) for key, value in given.items()})


def listed(view, name, member=None, **given):
    query, listing = query_of(view, member, **given), LISTS[name]
    return [text_form(row) for row in listing.page(query, listing.find(query), query.limit)]


def story_of(view, played, name, member=None):
    query = query_of(view, member)
    if (case := triggers.case_named(query, name)) is None:
        return None
    whole = next(each.decision for each in played.decisions if each.decision["id"] == name)
    story = text_form(triggers.story(query, case, whole if "stored" in case else None))
    check_answer("GET", f"/api/triggers/{name}", 200, story | {"behind": False, "unprotected": []})
    return story
