"""The history, without Faust or Kafka. The expected values are model-labelled."""

import json
import random
from collections import Counter

import pytest

from riskfuse._console import triggers
from riskfuse._console.lists import summary
from riskfuse.processors.versions import VERSIONS
from riskfuse.schemas.blocks_in_force import blocked_durations
from riskfuse.schemas.text import format_ts
from riskfuse.streams.surveillance import alerts, app, index, rows, topics
from riskfuse.streams.surveillance.models import Sightings
from tests.console.kept import FIXTURES, RELEASED, RULES, Played, S, listed, query_of, story_of, tripped
from tests.support.days import OPEN, SETTINGS, day
from tests.support.played import MS, arm_reset, change, fill, order

PAST = ("triggers", "alerts", "leaks", "requests", "time-blocked")
UNTIL = format_ts(OPEN + 3_600 * S)
FIRMS = {"firm": [{"id": firm, "mpids": [f"{firm}1", f"{firm}2"]} for firm in ("AAA", "BBB", "CCC")]}


@pytest.fixture(autouse=True)
def _packs_rows(monkeypatch):
    monkeypatch.setattr(index, "_UNPACKED_MAX", 3)


@pytest.fixture(scope="module")
def busy_day():
    return Played(day(2_000), SETTINGS)


def everything(view, member=None):
    return {name: listed(view, name, member, until=UNTIL) for name in (*PAST, "blocks", "pauses")}


def alerts_of(view, kind):
    return [alert for alert in listed(view, "alerts") if alert["kind"] == kind]


@pytest.mark.parametrize("seed", range(3))
def test_order_batches_and_repeats_make_no_difference(busy_day, seed):
    rng = random.Random(seed)
    jumbled = busy_day.decisions + rng.sample(busy_day.decisions, len(busy_day.decisions) // 2)
    rng.shuffle(jumbled)
    batches = [jumbled[at : at + 30**seed] for at in range(0, len(jumbled), 30**seed)]
    once = everything(busy_day.view())
    assert all(once[name] for name in PAST)
    assert everything(busy_day.view(batches)) == once


def test_filters_pages_and_totals_agree_with_the_whole_list(busy_day):
    view = busy_day.view()
    every = listed(view, "triggers")
    arm = [row for row in every if row["protection"] == "arm"]
    mpid, klass, since, until = arm[0]["mpid"], arm[0]["class"], every[-5]["ts"], every[5]["ts"]
    for given, expected in (
        ({}, every),
        ({"since": since, "until": until}, [row for row in every if since <= row["ts"] <= until]),
        ({"protection": "arm", "mpid": mpid}, [row for row in arm if row["mpid"] == mpid]),
        ({"protection": "arm", "q": klass}, [row for row in arm if row["class"] == klass]),
    ):
        assert listed(view, "triggers", **given) == expected != []
        assert listed(view, "triggers", offset=1, limit=2, **given) == expected[1:3]
        query = query_of(view, **given)
        totals = triggers.activity(query)
        assert summary(query)["triggers"] == sum(bar["count"] for bar in totals["bars"]) == len(expected)
        by_member = {each["name"]: each["count"] for each in totals["by_member"]}
        assert by_member == Counter(row["member"] for row in expected)


@pytest.mark.parametrize(("gaps", "alerts"), [((0, 5 * S, 10 * S - 1), 1), ((0, 5 * S, 10 * S), 0)])
@pytest.mark.parametrize("start", [0, 7 * S])
def test_a_repeat_is_three_triggers_in_any_ten_seconds(start, gaps, alerts):
    events = [row for gap in gaps for row in tripped(OPEN + start + gap, "MM1")]
    view = Played([*events, *tripped(events[-1]["ts"], "MM1", "QQQ")]).view()
    assert len(alerts_of(view, "repeat")) == alerts


@pytest.mark.parametrize("start", range(0, 10, 3))
def test_a_run_is_one_alert_wherever_the_clock_stands_and_a_quiet_period_ends_it(start):
    seconds = [*range(0, 32, 4), 60, 61, 62]
    events = [row for at in seconds for row in tripped(OPEN + (start + at) * S, "MM1")]
    found = alerts_of(Played(events).view(), "repeat")
    assert [(alert["count"], len(alert["trigger_ids"])) for alert in found] == [(3, 3), (3, 8)]

    events = [row for n in range(8) for row in tripped(OPEN + start * S + n * 500 * MS, f"MM{n}")]
    (storm,) = alerts_of(Played(events).view(), "storm")
    assert (storm["count"], len(storm["firms"]), len(storm["trigger_ids"])) == (4, 8, 8)


def test_a_storm_counts_firms_and_not_mpids():
    events = [
        row for n, mpid in enumerate(("AAA1", "AAA2", "BBB1")) for row in tripped(OPEN + n * 9 * MS, mpid)
    ]
    events += tripped(OPEN + 30 * MS, "CCC1", "QQQ")
    assert alerts_of(Played(events, FIRMS).view(), "storm") == []
    (storm,) = alerts_of(Played([*events, *tripped(OPEN + S, "CCC1")], FIRMS).view(), "storm")
    assert (storm["class"], storm["firms"], len(storm["trigger_ids"])) == ("SPY", ["AAA", "BBB", "CCC"], 4)


def test_stacked_blocks_count_once_in_the_time_blocked():
    kill = {"mpid": "MM1", "by": "help_desk"}
    events = [
        *tripped(OPEN, "MM1", reset_after=None),
        {"type": "kill", "ts": OPEN + 2 * S, **kill},
        {"type": "reset", "protection": "kill", "ts": OPEN + 5 * S, **kill},
        arm_reset(OPEN + 6 * S, "MM1"),
        *tripped(OPEN + 9 * S, "MM1", reset_after=None),
    ]
    view = Played(events).view()

    def measured(since_s, until_s):
        span = {"since": format_ts(OPEN + since_s * S), "until": format_ts(OPEN + until_s * S)}
        return [list(row.values())[1:-1] for row in listed(view, "time-blocked", **span)]

    assert measured(0, 10) == [["SPY", 7_000, 2, 6_000, True], [3_000, 1, 3_000, False]]
    assert measured(4, 8) == [["SPY", 2_000, 1, 2_000, False], [1_000, 1, 1_000, False]]


def test_a_span_takes_only_its_part_of_a_single_block():
    events = [*tripped(OPEN, "MM1", reset_after=5 * S), *tripped(OPEN + 6 * S, "MM1", "QQQ", 2 * S)]
    view = Played(events).view()
    spans = {since: listed(view, "time-blocked", since=format_ts(OPEN + since * S)) for since in (0, 4, 6)}
    assert {
        since: [(row["class"], row["blocked_ms"]) for row in found] for since, found in spans.items()
    } == {
        0: [("SPY", 5_000), ("QQQ", 2_000)],
        4: [("QQQ", 2_000), ("SPY", 1_000)],
        6: [("QQQ", 2_000)],
    }


def test_the_time_blocked_that_is_remembered_follows_every_change(busy_day):
    view, spells = busy_day.without_history(), {}
    for at in range(0, len(busy_day.decisions), 40):
        view.add_rows(rows.rows_of(busy_day.decisions[at : at + 40]))
        found = listed(view, "time-blocked", until=UNTIL)
    for command in (each.decision for each in busy_day.decisions if "seq" in each.decision):
        if (
            command["type"] != "cancel"
            and "standard_quote" in command["covers"]
            and "instrument" not in command
        ):
            key = command["mpid"], *(command.get("classes") or [command.get("class")])
            spells.setdefault(key, {}).setdefault(command["trigger_id"], []).append(command["ts"])
    for row in found:
        bearing = [times for key, own in spells.items() for times in own.values() if bears(key, row)]
        durations = blocked_durations((times[0], [*times, OPEN + 3_600 * S][1]) for times in bearing)
        assert (row["blocked_ms"], row["spells"]) == (round(sum(durations) / MS, 3), len(durations))
    assert len(found) == len({(mpid, klass) for mpid, *classes in spells for klass in classes}) > 3
    assert found == sorted(found, key=lambda row: -row["blocked_ms"])


def bears(key, row):
    return key[0] == row["mpid"] and (key[1] is None or row.get("class") in key[1:])


def story():
    yield from (row for n in range(3) for row in tripped(OPEN + n * S, "OLD"))
    yield from tripped(OPEN + 3 * S, "STILL", reset_after=None)
    yield fill(OPEN + 3 * S + MS, "STILL", "late", 1, 10)
    yield {"type": "rpm_control", "ts": OPEN + 4 * S, "action": "pause", "by": "help_desk", "firm": "OLD"}
    yield from tripped(OPEN + 60 * S, "NEW")


def test_history_expires_but_blocks_and_pauses_in_force_never_do():
    played = Played(story())
    view = played.view()
    needed = view.expire((OPEN + 30 * S) // MS)
    found = everything(view)
    assert [row["mpid"] for row in found["triggers"]] == ["NEW", "STILL"]
    assert [row["mpid"] for row in found["time-blocked"]] == ["STILL", "NEW"]
    assert ([row["firm"] for row in found["pauses"]], found["leaks"], found["alerts"]) == (["OLD"], [], [])

    restarted = played.view([[each] for each in played.decisions if each.written_ms > (OPEN + 30 * S) // MS])
    restarted.add_rows(needed)
    assert everything(restarted) == found


def test_an_old_day_played_today_ages_from_today():
    played, today_ms = Played(story()), OPEN // MS + 30 * 86_400_000
    view = played.view([[each._replace(written_ms=today_ms)] for each in played.decisions])
    view.expire(today_ms - 1)
    assert len(listed(view, "triggers")) == 5


def test_a_stale_row_cannot_undo_an_unblock():
    played = Played(tripped(OPEN, "MM1"))
    (row,) = listed(played.view([played.decisions, played.decisions[:3]]), "triggers")
    assert (row["state"], row["blocked_ms"]) == ("lifted", 1)


def test_a_block_shows_before_its_trigger_and_without_it():
    played = Played(tripped(OPEN, "MM1", reset_after=None))
    view = played.without_history()
    (block,) = listed(view, "blocks")
    assert story_of(view, played, block["trigger_id"])["resets_needed"][0]["mpids"] == ["MM1"]
    view.add_cases_in_force()
    assert [row["state"] for row in listed(view, "triggers")] == ["blocked"]


def test_the_chart_ends_at_the_count_though_evidence_was_omitted():
    rate = {"firm": "MM1", "counts": "orders", "limit": 1_200, "period_ms": 1_000, "action": "block"}
    settings = {"firm": [{"id": "MM1", "mpids": ["MM1"]}], "rpm": [rate]}
    events = [order(OPEN + n, "MM1", f"o{n}") for n in range(1_201)]
    events += [fill(OPEN + MS + n, "MM2", f"f{n}", 1, 1_000) for n in range(1_050)]
    played = Played(events, settings)
    query = query_of(played.view())
    whole = [each.decision for each in played.decisions if each.decision["type"] == "trigger"]
    charts = [triggers.story(query, triggers.case_named(query, each["id"]), each)["steps"] for each in whole]
    assert [(steps[0]["value"], steps[-1]["value"]) for steps in charts] == [(202, 1_201), (5.1, 105)]
    assert {step["share_value"] for step in charts[1]} == {0.1}


def test_a_data_alert_is_shown_with_its_code_its_member_and_the_workers_words():
    events = [fill(OPEN, "ACM1", "f1", 1, 10), fill(OPEN + 1, "ACM1", "f1", 2, 10), order(OPEN, "LONE", "o1")]
    played = Played(events, {"firm": [{"id": "ACME", "mpids": ["ACM1"]}]})
    view = played.view()

    shown = {alert["code"]: alert for alert in listed(view, "alerts")}

    members = {code: alert["member"] for code, alert in shown.items()}
    assert members == {"reused_fill_id": "ACME", "unknown_mpid": "LONE"}
    for alert, *_ in played.decisions:
        assert shown[alert["code"]]["detail"].startswith(alert["code"])
        assert shown[alert["code"]]["detail"].endswith(alert["detail"])
    assert view.known_names().error_for("mpid", "LONE") is None


def test_a_flood_of_data_alerts_is_stored_once_a_minute_and_again_if_it_is_read_again():
    def alert(second):
        return "alerts", {
            "kind": "data",
            "code": "x",
            "partition": 0,
            "id": str(second),
            "ts": OPEN + second * S,
        }

    floods = {}
    assert [second for second in (1, 2, 1, 59, 60, 61) if not app._is_in_flood(alert(second), floods)] == [
        1,
        1,
        60,
    ]


def test_a_further_rpm_rate_has_its_own_cancel_and_the_state_of_the_block_that_it_came_under():
    rate = {"firm": "AAA", "period_ms": 5_000}
    rates = [
        rate | {"counts": "orders", "limit": 1, "action": "block"},
        rate | {"counts": "contracts", "limit": 5, "action": "block_and_cancel"},
    ]
    events = []
    for start, name in ((OPEN, "a"), (OPEN + 10 * S, "b")):
        events += [order(start + n * MS, "AAA1", f"{name}{n}") for n in range(2)]
        events += [
            fill(start + S, "AAA1", name, 6, 10) | {"source": "order", "via": "fix", "ref": f"{name}0"}
        ]
        events += [
            {"type": "reset", "ts": start + 2 * S, "protection": "rpm", "firm": "AAA", "by": "help_desk"}
        ]
    played = Played(events[:-1], FIRMS | {"rpm": rates})
    view = played.view()

    stories = [story_of(view, played, row["trigger_id"]) for row in reversed(listed(view, "triggers"))]

    first, _, third, _ = (each["trigger_id"] for each in stories)
    assert [
        (each["counts"], each["state"], each.get("under"), each["cancelled"]["orders"]) for each in stories
    ] == [
        ("orders", "lifted", None, 0),
        ("contracts", "lifted", first, 2),
        ("orders", "blocked", None, 0),
        ("contracts", "blocked", third, 2),
    ]
    assert [block["trigger_id"] for block in stories[-1]["resets_needed"]] == [third]


def test_a_fill_from_before_the_trigger_is_no_leak_even_in_the_history_of_rules_version_1():
    events = [*tripped(OPEN + S, "MM1", reset_after=None), fill(OPEN + S - 50 * MS, "MM1", "early", 1, 10)]
    played = Played(events, rules=VERSIONS[1])
    assert played.decisions[-1].decision["delay_ns"] == -50 * MS
    view = played.view()
    assert (listed(view, "leaks"), listed(view, "triggers")[0]["leaks"]) == ([], 0)


def test_each_case_is_closed_by_its_own_answer_though_one_event_lifts_many():
    timed = {"arm": [{"mpid": "AAA2", "auto_reset_ms": 500}]}
    blocks = [("AAA1", "SPY"), ("AAA1", "QQQ"), ("AAA2", "SPY"), ("BBB1", "SPY")]
    events = [row for mpid, klass in blocks for row in tripped(OPEN, mpid, klass, None)]
    events += [arm_reset(OPEN + S, "AAA1", operator="gw-1") | {"class": "*"}]
    events += [fill(OPEN + S, "AAA2", "later", 1, 10), {"type": "end_of_day", "ts": OPEN + 2 * S}]
    played = Played(events, FIRMS | timed)
    newer = played.decisions[-1]._replace(decision={"type": "from_a_newer_release"})
    view = played.view([[*played.decisions, newer]])

    found = {(row["mpid"], row["class"]): row.get("reset") for row in listed(view, "triggers")}

    assert [found[each] and (found[each]["type"], found[each].get("operator")) for each in blocks] == [
        *[("reset", "gw-1")] * 2,
        ("tick", None),
        None,
    ]
    assert {row["request"]["type"] for row in listed(view, "requests")} == {"reset", "tick", "end_of_day"}


def moved():
    """AAA1 and AAA2 trigger beside BBB1, and AAA1 then moves to CCC with a block in force."""
    for n, mpid in enumerate(("AAA1", "AAA2", "BBB1", "AAA1")):
        yield from tripped(OPEN + n * 9 * MS, mpid, operator="old-user", note="old note")
    yield from tripped(OPEN + S, "AAA1", "QQQ", None)
    yield fill(OPEN + S + MS, "AAA1", "old fill", 1, 10, "QQQ")
    yield arm_reset(OPEN + S + MS, "AAA1", operator="old-user", by="member", trigger_id="9-9-9") | {
        "class": "QQQ"
    }
    firms = [{"id": "AAA", "mpids": ["AAA2"]}, {"id": "CCC", "mpids": ["AAA1", "CCC1"]}]
    yield change(OPEN + 4 * S, {"firm": firms})
    yield from tripped(OPEN + 5 * S, "AAA1", operator="new-user")


def all_seen(view, played, member):
    names = [each.decision["id"] for each in played.decisions if each.decision["type"] == "trigger"]
    return json.dumps([everything(view, member), [story_of(view, played, name, member) for name in names]])


def test_an_mpids_past_stays_with_its_old_firm_and_its_block_goes_with_it():
    played = Played(moved(), FIRMS)
    view = played.view()

    old, new = (all_seen(view, played, member) for member in ("AAA", "CCC"))

    for secret in ("old-user", "old note", "old fill", f"{OPEN + S}QQQ", '"AAA"'):
        assert (secret in old, secret in new) == (True, False), secret
    assert ("new-user" in old, "new-user" in new) == (False, True)
    (block,) = listed(view, "blocks", "CCC")
    assert (block["class"], "observed" in block, listed(view, "blocks", "AAA")) == ("QQQ", False, [])
    assert story_of(view, played, block["trigger_id"], "CCC")["resets_needed"][0]["mpids"] == ["AAA1"]
    assert [row["member"] for row in listed(view, "triggers", mpid="AAA1")] == ["CCC", "AAA", "AAA", "AAA"]
    # The view has all the settings before any trigger, as it has in a rebuild.
    assert alerts_of(view, "storm") == alerts_of(view, "repeat") == []


def test_a_count_that_spans_a_move_shows_the_new_firm_only_its_own_fills():
    firms = [{"id": "AAA", "mpids": ["AAA2"]}, {"id": "CCC", "mpids": ["AAA1"]}]
    fills = [fill(OPEN + n * 200 * MS, "AAA1", name, 6, 10) for n, name in enumerate(("old", "new"))]
    played = Played([fills[0], change(OPEN + 100 * MS, {"firm": firms}), fills[1]], FIRMS)
    view = played.view()
    (row,) = listed(view, "triggers", "CCC")
    steps = story_of(view, played, row["trigger_id"], "CCC")["steps"]
    assert [(step["id"], step["value"]) for step in steps] == [("new", 120)]


def test_rows_that_overtake_a_move_are_given_to_the_new_firm():
    played = Played(moved(), FIRMS)
    expected, move = everything(played.view(), "CCC"), played.settings.pop()
    view = played.view()
    view.set_settings(*move)
    for name in ("triggers", "requests", "leaks", "time-blocked"):
        assert everything(view, "CCC")[name] == expected[name]


def test_a_firm_that_joins_a_group_is_not_shown_its_past():
    group = {"id": "G", "owner": "AAA", "firms": ["AAA", "BBB"], "basis": "common_ownership"}
    group["ownership_percent"] = 80
    clear = {"type": "rpm_control", "action": "clear", "by": "help_desk", "group": "G"}
    events = [
        clear | {"ts": OPEN, "note": "before"},
        change(OPEN + S, {"group": [group | {"firms": ["AAA", "CCC"]}]}),
        clear | {"ts": OPEN + 2 * S, "note": "after"},
    ]
    view = Played(events, FIRMS | {"group": [group]}).view()
    notes = {
        firm: [row["request"]["note"] for row in listed(view, "requests", firm)] for firm in ("BBB", "CCC")
    }
    assert notes == {"BBB": ["before"], "CCC": ["after"]}


def test_the_rows_of_format_1_are_still_read_and_merge_with_the_same_decisions_read_again():
    played = Played(story())
    expected = everything(played.view())
    for view in (played.without_history(), played.view()):
        for table, _, row in map(json.loads, RELEASED.read_text().splitlines()):
            if f"console.v1.{table}" in topics.FORMAT_1_TABLES:
                view.add_rows([(table, rows.from_format_1(table, row))])
        assert everything(view) == expected


def test_the_records_of_this_format_are_still_read():
    """If they cannot be, raise the number in `topics.GROUP`, and convert them as `from_format_1` does."""
    played, windows = Played(story()), alerts.Windows(RULES)
    view, pieces = played.without_history(), []
    for topic, record in map(json.loads, (FIXTURES / f"{topics.GROUP}.jsonl").read_text().splitlines()):
        if topic == "history":
            view.add_rows(record["rows"])
        else:
            pieces += windows.add(map(alerts.compact, Sightings.from_data(record).triggers))
    assert everything(view) == everything(played.view())
    assert [(piece["mpid"], piece["count"]) for piece in pieces] == [("OLD", 3)]
