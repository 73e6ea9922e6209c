"""Compares the engine with the naive model, under each rules version, on random trading days.

RISKFUSE_TEST_DAYS=5000 searches for longer.
"""

import os
from collections import Counter

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from riskfuse.processors import saved_state
from tests.processors.model.compare import Translator, first_difference, shortest_report
from tests.processors.model.strategies import TRADES, Character, characters, trading_day

DAYS = int(os.environ.get("RISKFUSE_TEST_DAYS", "12"))
EVENTS_A_DAY = 250
LATE = [0.05, 0.2, 0.5]
CHANGES = [0.02, 0.06, 0.15]

# Shrinking a seed only gives another day; shortest_report shrinks the day itself.
search = settings(
    max_examples=DAYS, deadline=None, derandomize="CI" in os.environ, phases=[Phase.reuse, Phase.generate]
)


def assert_engine_agrees(character):
    day_settings, events, _ = trading_day(character, EVENTS_A_DAY)
    if first_difference(day_settings, events, character.rules):
        pytest.fail(shortest_report(day_settings, events, character.rules), pytrace=False)


@pytest.mark.parametrize(
    "trade", [["quotes", "meo"], ["orders"], ["all"]], ids=["quoting", "orders", "mixed"]
)
@pytest.mark.parametrize(
    "kind",
    [
        {"late": [0], "changes": [0]},
        {"late": [0, *LATE], "changes": [0], "skewed": [False, True]},
        {"late": [0, *LATE], "changes": CHANGES, "skewed": [False, True]},
        {"late": [0, *LATE], "changes": [0, *CHANGES], "skewed": [False, True], "rules": [1]},
    ],
    ids=["in order", "late and skewed events", "settings changes", "rules version 1"],
)
@search
@given(data=st.data())
def test_the_engine_decides_as_the_model_does(trade, kind, data):
    assert_engine_agrees(data.draw(characters(trade, **kind)))


@search
@given(
    characters(list(TRADES), [0, *LATE], [0, *CHANGES], [False, True], [1, 2, 2]),
    st.sampled_from([3, 10, 40]),
)
def test_saving_and_loading_changes_no_later_decision(character, every):
    day_settings, events, _ = trading_day(character, EVENTS_A_DAY)
    steady, restarted = (Translator(day_settings, character.rules) for _ in range(2))
    for index, event in enumerate(events):
        if index % every == 0:
            restarted.driver.reload()
        assert restarted.send(event) == steady.send(event)
    assert restarted.driver.saved() == steady.driver.saved()


@search
@given(characters(list(TRADES), [0, *LATE], [0, *CHANGES], [False, True], [1, 2, 2]))
def test_a_captured_state_is_not_changed_by_the_events_that_follow(character):
    day_settings, events, _ = trading_day(character, EVENTS_A_DAY)
    played, captures = Translator(day_settings, character.rules), []
    for index, event in enumerate(events):
        if index % 25 == 0:
            captures.append((saved_state.capture(played.driver.engine), played.driver.saved()))
        played.send(event)
    for captured, saved_then in captures:
        assert b"".join(saved_state.lines_of(captured)) == saved_then


def test_the_random_days_reach_every_outcome():
    """Agreement would mean little on days where nothing happens."""
    seen = Counter()
    for seed in range(100):
        trade = list(TRADES)[seed % 4]
        character = Character(
            seed, "sapphire", trade, mpids=1 + seed % 3, roots=1 + seed % 5 // 2, late=0.2, changes=0.06
        )
        _, events, decided = trading_day(character, EVENTS_A_DAY)
        for event, decisions in zip(events, decided, strict=True):
            for d in decisions:
                seen[d["type"], d.get("code") or d.get("reason") or d.get("protection")] += 1
                seen.update(
                    (d["type"], extra) for extra in ("refs", "classes", "group", "repeat") if d.get(extra)
                )
                seen[d["type"], event["type"]] += 1
                seen[d["type"], "*"] += event.get("class") == "*"
                seen[d["type"], "corrected"] += any("reported_qty" in e for e in d.get("evidence", ()))
    wanted = [
        *(
            (kind, protection)
            for kind in ("trigger", "block", "cancel", "unblock", "reject", "leak")
            for protection in ("arm", "class", "firm", "ssp", "rpm")
        ),
        *(
            ("alert", code)
            for code in ("stale_fill", "late_event", "unknown_size", "unknown_remainder", "incomplete_order")
        ),
        *(("alert", code) for code in ("clock_skew", "unknown_mpid", "reused_fill_id")),
        *(("refused", why) for why in ("help_desk_only", "owner_only", "not_engaged", "repeat")),
        *(("refused", f"{protection}_protection_engaged") for protection in ("firm", "class")),
        *(("refused", f"{fault}_settings") for fault in ("invalid", "stale")),
        *(("block", extra) for extra in ("classes", "group", "settings")),
        *(("ack", extra) for extra in ("repeat", "rpm_control", "settings")),
        *((kind, "bust") for kind in ("trigger", "ack")),
        ("trigger", "corrected"),
        ("unblock", "*"),
        ("cancel", "refs"),
        ("warning", "rpm"),
    ]
    assert {outcome: seen[outcome] for outcome in wanted if seen[outcome] < 10} == {}
