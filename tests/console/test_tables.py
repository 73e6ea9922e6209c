"""The tables, without Faust or Kafka. The expected values are model-labelled."""

import json
import random
from pathlib import Path

import pytest

from riskfuse._console import triggers
from riskfuse._console.auth import User
from riskfuse._console.lists import LISTS
from riskfuse._console.query import Query
from riskfuse.processors.engine import Engine
from riskfuse.schemas.avro import wire
from riskfuse.schemas.settings.checks import settings_from
from riskfuse.schemas.text import text_form
from riskfuse.streams.surveillance import alerts, queries, topics
from riskfuse.streams.surveillance.alerts import AlertRule, AlertRules
from riskfuse.streams.surveillance.tables import Origin, Tables
from riskfuse.streams.surveillance.view import View
from tests.support.days import OPEN, SETTINGS, day
from tests.support.driver import event_of
from tests.support.played import MS, arm_reset, fill, order

S = 1_000 * MS
RULES = AlertRules(repeat=AlertRule(3, 10), storm=AlertRule(3, 2))
RELEASED = Path(__file__).with_name("fixtures") / f"{topics.GROUP}.jsonl"


def decided(rows, settings=None):
    """Each decision as a consumer reads it, with an origin. It is written at its event's time."""
    engine, found = Engine(settings_from(settings or {})), []
    for offset, row in enumerate(rows):
        for decision in engine.decide(event_of(row), {"topic": "test", "partition": 0, "offset": offset}):
            found.append(
                (wire.decode(wire.encode_decision(decision))[1], Origin(0, len(found), row["ts"] // MS))
            )
    return found


class Kept:
    def __init__(self, decisions=()):
        self.rows = {name: {} for name in topics.TABLES}
        self.tables = Tables(self.rows, RULES, lambda mpid: mpid[:3])
        for decision, origin in decisions:
            self.tables.apply(decision, origin)
            for subject, sighting in alerts.sightings(decision) if decision["type"] == "trigger" else ():
                self.tables.add_sighting(subject, sighting, origin)

    def view(self):
        return view_of((name, key, row) for name, rows in self.rows.items() for key, row in rows.items())

    def alerts(self, kind):
        return [alert for alert in self.rows["alerts"].values() if alert["kind"] == kind]


def view_of(changes):
    view = View(1)
    for table, key, row in changes:
        if table != "tallies":
            view.set_row(table, key, json.loads(json.dumps(row)))
    return view


def listed(view, name):
    query = Query(view, User("desk-1", "help_desk"), {})
    return [text_form(LISTS[name].describe(query, row)) for row in LISTS[name].find(query)]


def tripped(ts, mpid, klass="SPY", reset_after=MS):
    yield from (fill(ts, mpid, f"{ts}{klass}{n}", 6, 10, klass) for n in (1, 2))
    if reset_after:
        yield arm_reset(ts + reset_after, mpid) | {"class": klass}


@pytest.mark.parametrize("seed", range(3))
def test_order_and_repeats_make_no_difference(seed):
    decisions, rng = decided(day(2_000, seed), SETTINGS), random.Random(seed)
    jumbled = decisions + rng.sample(decisions, len(decisions) // 2)
    rng.shuffle(jumbled)
    once = Kept(decisions).rows
    assert all(once.values())
    assert Kept(jumbled).rows == once


@pytest.mark.parametrize(("gaps", "alerts"), [((0, 5 * S, 10 * S - 1), 1), ((0, 5 * S, 10 * S), 0)])
@pytest.mark.parametrize("start", [0, 7 * S])
def test_a_repeat_is_three_triggers_in_any_ten_seconds(start, gaps, alerts):
    rows = [row for gap in gaps for row in tripped(OPEN + start + gap, "MM1")]
    assert len(Kept(decided([*rows, *tripped(rows[-1]["ts"], "MM1", "QQQ")])).alerts("repeat")) == alerts


def test_a_storm_counts_firms_and_not_mpids():
    rows = [
        row for n, mpid in enumerate(("AAA1", "AAA2", "BBB1")) for row in tripped(OPEN + n * 9 * MS, mpid)
    ]
    rows += tripped(OPEN + 30 * MS, "CCC1", "QQQ")
    assert Kept(decided(rows)).alerts("storm") == []
    (storm,) = Kept(decided([*rows, *tripped(OPEN + S, "CCC1")])).alerts("storm")
    assert (storm["class"], storm["firms"], len(storm["trigger_ids"])) == ("SPY", ["AAA", "BBB", "CCC"], 4)


def test_stacked_blocks_count_once_in_the_time_blocked():
    kill = {"mpid": "MM1", "by": "help_desk"}
    rows = [
        *tripped(OPEN, "MM1", reset_after=None),
        {"type": "kill", "ts": OPEN + 2 * S, **kill},
        {"type": "reset", "protection": "kill", "ts": OPEN + 5 * S, **kill},
        arm_reset(OPEN + 6 * S, "MM1"),
        *tripped(OPEN + 9 * S, "MM1", reset_after=None),
    ]
    found = Kept(decided(rows)).view().cases.values()
    assert [list(row.values()) for row in queries.time_blocked(found, 0, OPEN + 10 * S)] == [
        ["MM1", "SPY", 7_000, 2, 6_000, True],
        ["MM1", None, 3_000, 1, 3_000, False],
    ]
    assert [row["blocked_ms"] for row in queries.time_blocked(found, OPEN + 4 * S, OPEN + 8 * S)] == [
        2_000,
        1_000,
    ]


def story():
    yield from (row for n in range(3) for row in tripped(OPEN + n * S, "OLD"))
    yield from tripped(OPEN + 3 * S, "STILL", reset_after=None)
    yield fill(OPEN + 3 * S + MS, "STILL", "late", 1, 10)
    yield {"type": "rpm_control", "ts": OPEN + 4 * S, "action": "pause", "by": "help_desk", "firm": "OLD"}
    yield from tripped(OPEN + 60 * S, "NEW")


def test_history_expires_but_blocks_and_pauses_in_force_never_do():
    kept = Kept(decided(story()))
    kept.tables.expire(1, OPEN)
    assert len(listed(kept.view(), "triggers")) == 5  # those of another partition are not its business
    kept.tables.expire(0, (OPEN + 30 * S) // MS)
    assert [row["mpid"] for row in listed(kept.view(), "triggers")] == ["NEW", "STILL"]
    assert [row["firm"] for row in listed(kept.view(), "pauses")] == ["OLD"]
    assert kept.rows["leaks"] == kept.rows["alerts"] == {}


def test_an_old_day_played_today_ages_from_today():
    today_ms = OPEN // MS + 30 * 86_400_000
    kept = Kept((decision, origin._replace(written_ms=today_ms)) for decision, origin in decided(story()))
    kept.tables.expire(0, today_ms - 1)
    assert len(listed(kept.view(), "triggers")) == 5


def test_a_stale_row_cannot_undo_an_unblock():
    decisions = decided(tripped(OPEN, "MM1"))
    stale, view = Kept(decisions[:3]), Kept(decisions).view()
    assert len(queries.blocks_in_force(stale.view())) == 1
    view.set_row("cases", *stale.rows["cases"].popitem())
    assert queries.blocks_in_force(view) == []


def test_the_chart_ends_at_the_count_though_evidence_was_omitted():
    rate = {"firm": "MM1", "counts": "orders", "limit": 1_200, "period_ms": 1_000, "action": "block"}
    settings = {"firm": [{"id": "MM1", "mpids": ["MM1"]}], "rpm": [rate]}
    rows = [order(OPEN + n, "MM1", f"o{n}") for n in range(1_201)]
    rows += [fill(OPEN + MS + n, "MM2", f"f{n}", 1, 1_000) for n in range(1_050)]
    decisions = decided(rows, settings)
    query = Query(Kept(decisions).view(), User("desk-1", "help_desk"), {})
    whole = [decision for decision, _ in decisions if decision["type"] == "trigger"]
    charts = [triggers.story(query, query.view.cases[each["id"]], each)["steps"] for each in whole]
    assert [(steps[0]["value"], steps[-1]["value"]) for steps in charts] == [(202, 1_201), (5.1, 105)]


def test_a_data_alert_is_shown_with_its_code_its_member_and_the_workers_words():
    settings = {"firm": [{"id": "ACME", "mpids": ["ACM1"]}]}
    rows = [fill(OPEN, "ACM1", "f1", 1, 10), fill(OPEN + 1, "ACM1", "f1", 2, 10), order(OPEN, "LONE", "o1")]
    decisions = decided(rows, settings)
    view = Kept(decisions).view()
    view.set_settings(settings_from(settings))

    shown = {alert["code"]: alert for alert in listed(view, "alerts")}

    assert {code: alert["member"] for code, alert in shown.items()} == {
        "reused_fill_id": "ACME",
        "unknown_mpid": "LONE",
    }
    for alert, _ in decisions:
        assert shown[alert["code"]]["detail"].startswith(alert["code"])
        assert shown[alert["code"]]["detail"].endswith(alert["detail"])
    assert view.known_names().error_for("mpid", "LONE") is None


def test_the_released_rows_are_still_read():
    """If they cannot be, raise the number in `topics.GROUP`: consoles then start afresh."""
    released, fresh = (
        view_of(map(json.loads, RELEASED.read_text().splitlines())),
        Kept(decided(story())).view(),
    )
    for name in ("blocks", "pauses", "triggers", "alerts", "leaks", "requests"):
        assert listed(released, name) == listed(fresh, name) != []
