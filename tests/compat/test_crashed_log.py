"""A log that 0.1.0 wrote, and that ends in a crash, is verified, explained and continued by today's code."""

import json

import pytest

from tests.compat import ANSWERS, CRASHED, RELEASED
from tests.compat.answers import ask_released, check_same
from tests.compat.deployments import CRASH_AT, abort_open_transactions, crash, play_and_crash
from tests.faults.evidence import await_sharing, check_journal_has_each_input_once, restores
from tests.support.played import MS, fill, jsonl, order

RECORDED = [json.loads(line) for line in ANSWERS.read_text().splitlines()]


@pytest.mark.parametrize("asked", RECORDED, ids=lambda asked: " ".join(asked["question"]))
def test_the_exported_log_gives_the_answers_that_the_release_gave(capsys, asked):
    check_same(capsys, asked, "--files", CRASHED)


@pytest.mark.compat
def test_the_recorded_answers_are_the_releases_own():
    assert ask_released("--files", CRASHED) == RECORDED


@pytest.mark.compat
def test_the_log_is_audited_and_continued_on_a_broker(set_up_by, capsys):
    deployment = set_up_by(RELEASED)
    play_and_crash(deployment)
    abort_open_transactions(deployment)
    verified, *others = ask_released(*deployment.options)
    for asked in (verified, *others):
        check_same(capsys, asked, *deployment.options)
    assert verified["answer"][-1]["snapshots"] >= 2
    before = deployment.records()
    crash(deployment)  # so that today's worker is the one to meet the open transaction

    worker = deployment.worker()
    await_sharing(deployment, [worker])
    deployment.wait()

    assert any(0 < replayed < entry for entry, replayed in restores(worker).values())
    check_goes_on(deployment, before)
    check_verifies(deployment, capsys)
    for asked in others:
        if asked["question"][0] == "status":
            check_same(capsys, asked, *deployment.options)
    worker.kill()
    await_sharing(deployment, [deployment.worker()])  # from a journal that both releases have written
    check_verifies(deployment, capsys)


def check_goes_on(deployment, before):
    """The counts, blocks and settings from before the crash are in force, whatever today's rules version."""
    kills = {d["id"] for d in before if (d["type"], d.get("protection")) == ("trigger", "kill")}
    deployment.publish([fill(CRASH_AT + 5 * MS, "HALF", "h2", 6, 10), order(CRASH_AT + 6 * MS, "YEW1", "o3")])
    deployment.wait()
    deployment.cli("reset", "kill", "--firm", "YEW", "--by", "help_desk")
    deployment.wait()

    after = {decision["id"]: decision for decision in deployment.records()}
    assert [after.pop(decision["id"]) for decision in before] == before
    new = sorted(
        (d["type"], d.get("mpid"), d.get("observed")) for d in after.values() if d["type"] == "trigger"
    )
    assert new == [("trigger", "HALF", 120), ("trigger", "LOST", 120)]
    assert {"reject", "unblock"} == {d["type"] for d in after.values() if d.get("trigger_id") in kills}


def check_verifies(deployment, capsys):
    summary = jsonl(capsys, "verify", *deployment.options)[-1]
    assert (summary["complete"], summary["decisions"]) == (True, len(deployment.records()))
    check_journal_has_each_input_once(deployment)
