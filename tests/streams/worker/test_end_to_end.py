"""The commands, on a real broker, decide what one engine alone decides."""

import json

import pytest

from riskfuse.schemas.routes import partition_of
from tests.support.days import FIRMS, OPEN, SETTINGS, day, option, write_events, write_settings
from tests.support.deployment import decided_alone, substance

ROWS = [*day(3_000), {"type": "end_of_day", "ts": OPEN + 60 * 10**9}, *day(1_000, 2, OPEN + 61 * 10**9)]


def test_the_day_reaches_every_partition_and_protection():
    assert {partition_of(firm, 4) for firm in FIRMS} == {0, 1, 2, 3}
    fired = {d["protection"] for d in decided_alone(SETTINGS, ROWS) if d["type"] == "block"}
    assert fired == {"arm", "class", "firm", "ssp", "rpm"}


def test_a_backlog_is_decided_as_the_file_is(deployment):
    deployment.set_up(SETTINGS)
    deployment.publish_file(ROWS)
    deployment.worker()
    deployment.cli("wait")

    decisions = deployment.jsonl("tail", "--from-start", "--exit-at-end")

    assert substance(decisions) == substance(decided_alone(SETTINGS, ROWS))
    assert len({decision["id"] for decision in decisions}) == len(decisions)
    seen = set()
    for decision in decisions:
        seen.add(decision["id"])
        assert decision.get("trigger_id", decision["id"]) in seen, "a trigger is printed before its commands"
    for partition in range(4):
        seqs = [d["seq"] for d in decisions if "seq" in d and d["id"].startswith(f"{partition}-")]
        assert seqs == list(range(1, len(seqs) + 1))


@pytest.mark.slow
def test_a_file_published_to_running_workers_is_decided_as_the_file_is(deployment):
    deployment.worker()
    deployment.worker()
    deployment.apply_settings(SETTINGS)
    deployment.publish(ROWS)
    deployment.wait()

    assert substance(deployment.records()) == substance(decided_alone(SETTINGS, ROWS))


def test_a_restarted_worker_goes_on_with_its_windows_and_blocks(deployment):
    deployment.set_up(SETTINGS)
    for start in range(0, 3_000, 1_000):
        deployment.publish(ROWS[start : start + 1_000])
        worker = deployment.worker()
        deployment.wait()
        worker.kill() if start else worker.stop()

    assert substance(deployment.records()) == substance(decided_alone(SETTINGS, ROWS[:3_000]))


def test_settings_in_a_file_take_effect_at_their_place(deployment):
    looser = {"arm": [{"mpid": mpid, "percent": 300} for mpid in FIRMS["HAZEL"] + FIRMS["ELDER"]]}
    rows = [*ROWS[:1_000], {"type": "settings", "ts": ROWS[1_000]["ts"], "set": looser}, *ROWS[1_000:2_000]]
    expected = substance(decided_alone(SETTINGS, rows))
    assert expected != substance(decided_alone(SETTINGS, ROWS[:2_000]))
    deployment.worker()
    deployment.apply_settings(SETTINGS)

    deployment.publish_file(rows)
    deployment.wait()

    assert substance(deployment.records()) == expected


def test_settings_apply_sends_the_difference_and_show_reads_back(deployment, tmp_path):
    deployment.worker()
    first = write_settings(tmp_path / "first.toml", SETTINGS)
    smaller = {"firm": SETTINGS["firm"][:1], "class": [{"id": "SPX", "roots": ["SPX", "SPXW"]}]}
    second = write_settings(tmp_path / "second.toml", smaller)

    (answer,) = deployment.jsonl("settings", "apply", first, "--operator", "desk-7", "--note", "go live")
    assert (answer["type"], answer["version"]) == ("ack", 1)
    assert answer["request"] == {"type": "settings", "operator": "desk-7", "note": "go live"}
    assert "nothing to change" in deployment.cli("settings", "apply", first).stderr
    empty = write_settings(tmp_path / "empty.toml", {})
    assert "--remove-all" in deployment.cli("settings", "apply", empty, status=1).stderr
    deployment.cli("settings", "apply", second)

    assert deployment.cli("settings", "show").stdout == "# Version 2\n" + second.read_text()
    assert list(deployment.records("settings")[1]["set"]) == ["class"]
    routes = {s.message.key(): s.value for s in deployment.stored("routes")}
    live = {key.decode() for key, value in routes.items() if value is not None}
    assert live == {"firm:ALDER", "mpid:ALD1", "mpid:ALD2", "root:SPX", "root:SPXW"}


def test_reset_prints_the_answer_and_exits_by_it(deployment):
    deployment.worker()
    fill = {"type": "execution", "ts": OPEN, "mpid": "LONE", "side": "buy", "qty": 6, "size": 10}
    deployment.publish([fill | {"id": str(strike), "instrument": option(strike=strike)} for strike in (1, 2)])
    deployment.wait()
    scope = ("reset", "arm", "--mpid", "LONE", "--class", "SPY")

    (granted,) = deployment.jsonl(*scope, "--id", "R1")
    (again,) = deployment.jsonl(*scope, "--id", "R1")
    (refused,) = deployment.jsonl(*scope, status=1)
    (paused,) = deployment.jsonl("rpm", "pause", "--firm", "LONE")

    assert [(a["type"], a["repeat"]) for a in (granted, again, paused)] == [
        ("ack", False),
        ("ack", True),
        ("ack", False),
    ]
    assert refused["reason"] == "not_engaged"
    assert [c["type"] for c in deployment.records("commands")] == ["block", "cancel", "unblock"]
    assert "--side does not apply to arm" in deployment.cli(*scope, "--side", "buy", status=2).stderr


def test_with_no_worker_requests_and_wait_say_so(deployment, tmp_path):
    settings = write_settings(tmp_path / "settings.toml", SETTINGS)

    assert (
        "no worker answered"
        in deployment.cli("settings", "apply", settings, "--timeout", 0.2, status=1).stderr
    )
    assert "is `riskfuse worker` running?" in deployment.cli("wait", "--timeout", 0.2, status=1).stderr

    deployment.worker()
    deployment.wait()
    assert deployment.jsonl("settings", "show")[0]["version"] == 1


def test_a_bad_row_publishes_nothing(deployment, tmp_path):
    events = write_events(tmp_path / "events.jsonl", [*ROWS[:5], ROWS[0] | {"size": -1}])

    assert "events.jsonl:6: size" in deployment.cli("publish", events, status=1).stderr
    assert deployment.stored("quotes", "orders", "executions") == []


def test_tail_of_the_inputs_reads_back_as_a_file(deployment):
    deployment.publish([ROWS[0] | {"price": "1.05"}])

    (line,) = deployment.cli(
        "tail", "quotes", "--from-start", "--exit-at-end", "--format", "jsonl"
    ).stdout.splitlines()

    row = json.loads(line)
    assert row["price"] == "1.05"
    assert {key: row[key] for key in ROWS[0] if key != "ts"} == {
        k: v for k, v in ROWS[0].items() if k != "ts"
    }


def test_init_is_safe_to_repeat_and_refuses_another_count(deployment):
    assert "already there" in deployment.cli("init").stdout
    assert "have 4 partitions, not 8" in deployment.cli("init", "--partitions", 8, status=1).stderr
