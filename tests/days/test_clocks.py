"""Requests whose times disagree with their places: days that were ended today, and requests dated back."""

import time
import uuid

import pytest

from riskfuse.schemas.text import format_ts
from tests.days.week import DATES, DAY_NS
from tests.support.days import OPEN
from tests.support.deployment import Deployment
from tests.support.played import BEYOND_MIAX, MS, arm_reset, change, fill, jsonl, order, run

KILLED_AT = OPEN + 3 * DAY_NS


def burst(ts, klass):
    return [fill(ts, "LONE", f"{klass}-{n}", 6, 10, klass) for n in (1, 2)]


@pytest.fixture(scope="module")
def clocks(broker, tmp_path_factory):
    """Four past days are played, and then one is live. YEW's orders are not with its quotes."""
    deployment = Deployment(
        broker.bootstrap, f"test-{uuid.uuid4().hex[:12]}", tmp_path_factory.mktemp("c"), 2
    )

    def send(*rows):
        deployment.publish(rows)
        deployment.wait()

    try:
        worker = deployment.worker()
        send(change(OPEN, BEYOND_MIAX))
        for number, klass in enumerate(("GLD", "IWM", "QQQ")):
            send(*burst(OPEN + number * DAY_NS, klass), {"type": "end_of_day", "ts": time.time_ns()})
        send(order(KILLED_AT + 9 * MS, "YEW1", "ahead"))
        send({"type": "kill", "ts": KILLED_AT, "firm": "YEW"})
        send(*burst(time.time_ns(), "SPY"))
        deployment.blocked_at = time.time_ns()
        send(arm_reset(KILLED_AT, "LONE"))
        send({"type": "end_of_day", "ts": KILLED_AT})  # whose checkpoint has only the false dates
        worker.stop()
        yield deployment
    finally:
        deployment.close()
        deployment.delete_topics()


def test_a_range_holds_its_days_though_they_were_all_ended_today(clocks, capsys, tmp_path):
    day = "--from", DATES[1], "--to", DATES[1], *clocks.options

    *partitions, _ = jsonl(capsys, "verify", *day)
    run(capsys, "export", tmp_path, *day)

    assert sum(each["triggers"] for each in partitions) == 2
    assert [each["checkpoints"] for each in partitions] == [2, 2]
    assert [each["class"] for each in jsonl(capsys, "status", "--files", tmp_path)[:-1]] == ["GLD", "IWM"]


def test_a_kill_is_reported_though_the_other_partition_had_run_ahead(clocks, capsys):
    found = jsonl(capsys, "report", "--firm", "YEW", "--to", KILLED_AT + MS, *clocks.options)

    blocks = [(each["what"], each["mpids"], each["origin"]) for each in found if each["type"] == "blocked"]
    assert blocks == [("quotes", ["YEW1"], "found"), ("orders", ["YEW1"], "found")]


def test_a_reset_that_was_dated_back_ends_its_block_when_it_was_received(clocks, capsys):
    def block_in(*command):
        (block,) = [each for each in jsonl(capsys, *command, *clocks.options) if each.get("class") == "SPY"]
        return block

    at, report = clocks.blocked_at, ("report", "--firm", "LONE", "--from", clocks.blocked_at)

    assert block_in("status", "--at", at)["type"] == "blocked"
    assert "until" not in block_in(*report, "--to", at)
    ended = block_in(*report)
    assert (ended["until"]["ts"], ended["blocked_ms"] > 0) == (format_ts(KILLED_AT), True)


def test_the_history_of_a_played_day_says_what_it_leaves_out(clocks, capsys):
    said = run(capsys, "settings", "history", "--from", DATES[0], "--to", DATES[0], *clocks.options)

    assert (said.out, "leaves out 1 change dated within the range" in said.err) == ("", True)
