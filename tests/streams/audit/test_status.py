"""`status` tells what the commands have blocked, and its advice lifts it."""

import re
import shlex
import time
from copy import deepcopy

import pytest

from riskfuse.schemas.members import Filter
from riskfuse.schemas.routes import partition_of
from riskfuse.schemas.text import format_ts
from riskfuse.streams.audit.ranges import Bound, Offset, Time, state_at
from riskfuse.streams.audit.status import Status, read_status
from riskfuse.streams.topics import ADMIN
from tests.support import played as story
from tests.support.days import OPEN, SETTINGS
from tests.support.deployment import until
from tests.support.played import MS, ODD_FIRM, jsonl, run


def in_force(commands):
    """As a gateway would have it."""
    lifted = {(c["trigger_id"], c["mpid"]) for c in commands if c["type"] == "unblock"}
    return {(c["trigger_id"], c["mpid"]) for c in commands if c["type"] == "block"} - lifted


def of_type(kind, records):
    return [record for record in records if record["type"] == kind]


def blocked(records):
    return {(block["trigger_id"], mpid) for block in of_type("blocked", records) for mpid in block["mpids"]}


@pytest.fixture
def status(played, capsys):
    return lambda *args: jsonl(capsys, "status", *args, *played.options)


def test_it_lists_the_blocks_that_a_gateway_holds(played, status):
    records = status()

    assert blocked(records) == in_force(played.records("commands"))
    assert {block["protection"] for block in of_type("blocked", records)} == {
        "arm",
        "class",
        "firm",
        "ssp",
        "rpm",
    }
    assert [pause["firm"] for pause in of_type("paused", records)] == ["HAZEL"]
    assert of_type("window", records) == []


def test_stacked_blocks_come_in_the_order_of_their_resets(played, status, capsys):
    blocks = of_type("blocked", status("--mpid", "MAP1", "--class", "SPY"))

    firm, klass, arm = blocks
    assert [(b["protection"], b["observed"], b["limit"], b["reset_by"]) for b in blocks] == [
        ("firm", 2, 2, "help_desk"),
        ("class", 3, 3, "help_desk"),
        ("arm", 120, 105, "member"),
    ]
    assert [block["after"] for block in blocks] == [[], [], [firm["trigger_id"], klass["trigger_id"]]]
    assert (
        "MAP1, SPY: Aggregate Risk Manager (ARM)\n"
        "  why    120% against a limit of 105%\n"
        f"  since  2026-01-05T14:31:07.020Z, trigger {arm['trigger_id']}\n"
        f"  lift   by the member or the Help Desk, after resetting {' and '.join(arm['after'])}\n"
        f"         riskfuse reset arm --mpid MAP1 --class SPY --trigger-id {arm['trigger_id']} --bootstrap "
    ) in run(capsys, "status", "--firm", "MAPLE", *played.options).out


def test_a_firm_is_shown_with_its_mpids_and_quoted(status):
    (block,) = of_type("blocked", status("--firm", ODD_FIRM))

    assert (block["mpids"], block["counts"], block["observed"]) == (["ONE1", "ONE2"], "orders", 4)
    assert shlex.split(block["command"])[:5] == ["riskfuse", "reset", "rpm", "--firm", ODD_FIRM]


def test_it_says_plainly_when_nothing_is_blocked(played, capsys):
    printed = run(capsys, "status", "--mpid", "MAP2", "--at", story.END, *played.options).out
    assert printed.startswith("Nothing that matches is blocked as of 2026-01-05T14:31:11.000Z.\n")
    assert run(capsys, "status", "--at", "2026-01-05T14:00:00Z", *played.options).out == (
        "Nothing is blocked as of 2026-01-05T14:00:00.000Z.\n\nEvery window is empty.\n"
    )


@pytest.mark.parametrize("ts", [OPEN + 2_000 * MS, OPEN + 7_777 * MS, story.ARM_AT - 1, story.ARM_AT])
def test_at_a_time_it_has_the_commands_up_to_that_time(played, status, ts):
    commands = [command for command in played.records("commands") if command["ts"] <= format_ts(ts)]

    assert blocked(status("--at", ts)) == in_force(commands)


def test_at_an_input_offset_it_takes_in_that_record_and_that_partition_alone(played, status):
    (trigger,) = [trigger for trigger in played.records("triggers") if trigger.get("mpid") == "MAP2"]
    topic, partition, offset = trigger["cause"].values()

    before, after = (status("--at", f"{topic}:{partition}:{at}") for at in (offset - 1, offset))

    assert blocked(after) - blocked(before) == {(trigger["id"], "MAP2")}
    assert after[-1]["partitions"] == [partition]
    assert [w["observed"] for w in of_type("window", before) if w.get("mpid") == "MAP2"] == [50]


def test_windows_show_their_use_of_each_limit_and_slide(status):
    def windows(*args):
        found = of_type("window", status(*args))
        return [(w["protection"], w["observed"], w["limit"], w["used_percent"]) for w in found]

    assert windows("--windows", "--mpid", "MAP2") == [("arm", 45, 100, 45)]
    assert windows("--at", story.END + 400 * MS, "--mpid", "MAP2") == [("arm", 20, 100, 20)]
    assert windows("--at", story.STACKED_AT + 11 * MS, "--firm", "MAPLE") == [
        ("class", 2, 3, 66.7),
        ("firm", 1, 2, 50),
    ]
    assert windows("--at", story.RPM_AT + MS, "--mpid", "ONE2") == [("rpm", 2, 3, 66.7)]


def test_a_block_is_listed_while_its_mpid_is_between_partitions(played, history):
    (move,) = [notice for notice in played.records("notices") if notice.get("version") == 4]
    points = {0: Offset(ADMIN, move["cause"]["offset"]), partition_of("MAPLE", 4): Time(story.MOVED_AT)}
    machines = [state_at(history, p, points.get(p, Time(story.MOVED_AT - 1)), lambda: None) for p in range(4)]
    assert not any("MAP2" in machine.engine.quote_flows for machine in machines)

    (block,) = Status(machines, Filter("BIRCHES", None, None), {}, {}).blocks()

    assert (block["protection"], block["mpid"]) == ("arm", "MAP2")


def test_snapshots_change_nothing(history):
    bare = deepcopy(history)
    bare.records["snapshots", 0] = []

    for point in (None, Time(OPEN + 5_000 * MS), Offset(None, history.records["journal", 0][-3].offset)):
        quick, slow = [], []
        states = [
            list(state_at(log, 0, point, lambda steps=steps: steps.append(1)).save())
            for log, steps in ((history, quick), (bare, slow))
        ]
        assert states[0] == states[1]
        assert len(quick) < len(slow)


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ("noon", "--at: must be ISO 8601"),
        ("commands:0:1", "--at: topic: must be one of journal"),
        ("journal:4:1", "--at: partition: must be a whole number from 0 to 3"),
    ],
)
def test_a_bad_point_is_refused(played, capsys, point, message):
    assert message in run(capsys, "status", "--at", point, *played.options, status=1).err


@pytest.mark.parametrize(
    ("option", "name", "message"),
    [
        ("--firm", "birches", "unknown firm 'birches'; did you mean 'BIRCHES'?"),
        ("--firm", "MAP2", "'MAP2' is an MPID of the firm 'BIRCHES'"),
        ("--mpid", "map1", "unknown MPID 'map1'; did you mean 'MAP1'?"),
        ("--mpid", "", "unknown MPID ''"),
    ],
)
def test_an_unknown_name_is_refused(played, capsys, option, name, message):
    printed = run(capsys, "status", option, name, *played.options, status=1)

    assert (printed.out, message in printed.err) == ("", True), printed.err


def test_an_unknown_class_never_looks_clean_and_hides_no_firm_wide_block(played, capsys):
    message, options = "unknown class 'spy'; did you mean 'SPY'?", ("--class", "spy", *played.options)

    assert message in run(capsys, "status", "--firm", "BIRCHES", *options, status=1).err
    printed = run(capsys, "status", "--firm", "MAPLE", *options)
    assert f"warning: {message}" in printed.err
    assert "Firm Protection" in printed.out


def test_an_unlisted_mpid_is_known_once_it_has_traded_but_not_from_a_refused_reset(deploy, capsys):
    deployment = deploy(partitions=1)
    deployment.worker()
    deployment.publish([{"type": "end_of_day", "ts": OPEN}])
    deployment.wait()
    typo = story.arm_reset(story.END, "lone") | {"class": "spy"}
    traded = [story.fill(story.END, "LONE", "a", 1, 10), story.order(story.END, "BROKER", "b")]
    deployment.publish([*traded, typo, typo | {"mpid": "LONE"}])
    deployment.wait()

    for option, name in (("--mpid", "LONE"), ("--firm", "LONE"), ("--mpid", "BROKER"), ("--class", "SPY")):
        assert jsonl(capsys, "status", option, name, *deployment.options)[-1]["blocks"] == 0
    for option, name in (("--mpid", "lone"), ("--firm", "lone"), ("--class", "spy")):
        assert "did you mean" in run(capsys, "status", option, name, *deployment.options, status=1).err


def test_a_corrupt_journal_leaves_the_other_partitions_readable(history):
    def read():
        return read_status(history, Bound(None, {}), Filter(None, None, None), lambda: None)

    whole, damaged = read().blocks(), partition_of("MAPLE", 4)
    history.records["snapshots", damaged] = []
    history.records["journal", damaged][0] = history.records["journal", damaged][0]._replace(value=b"corrupt")

    state = read()

    assert list(state.unreadable) == [damaged]
    assert state.blocks() == [b for b in whole if not b["trigger_id"].startswith(f"{damaged}-")] != whole


def lift_a_storm_by_its_summary(deployment, capsys):
    later, classes = story.END + 1_000 * MS, [f"C{letter}" for letter in "ABCDEFGHIJKL"]
    storm = [story.fill(later, m, k + n, 6, 10, k) for m in ("MAP1", "HAZ2") for k in classes for n in "ab"]
    storm += [story.fill(later, "ALD2", klass, 1, 1, klass) | {"kind": "ioc"} for klass in classes]
    deployment.publish([*storm, {"type": "kill", "ts": later + MS, "mpid": "HAZ2"}])
    deployment.wait()

    def rows(*options):
        lines = run(capsys, "status", *options, *deployment.options).out.splitlines()
        return [line.split("  riskfuse ") for line in lines if "  riskfuse " in line]

    summary = rows()

    assert [re.split("  +", about)[:3] for about, _ in summary] == [
        ["ALD2", "ssp", "12"],
        ["HAZ2", "kill", "2"],
        ["HAZ2", "arm", "12"],
        ["firm MAPLE", "firm", "1"],
        ["MAP1", "arm", "2"],
    ]
    assert summary[2][1].startswith("reset arm --mpid HAZ2 --all-classes --bootstrap")
    assert len(rows("--all")) == jsonl(capsys, "status", *deployment.options)[-1]["blocks"] == 29
    for _, command in summary:
        run(capsys, *shlex.split(command))


@pytest.mark.slow
def test_the_printed_commands_lift_everything_and_a_dead_worker_is_told(deploy, capsys):
    deployment = deploy(partitions=1)
    printed = run(capsys, "status", *deployment.options)
    assert printed.out == (
        "No block was found, but members in partition 0 are NOT PROTECTED.\n\n"
        "Partition 0 is not protecting its members\n"
        "  who    none known, but a new MPID may be sent there\n"
        "  why    silent: no heartbeat has been seen\n"
    )
    assert printed.err == "riskfuse: warning: members unprotected in partition 0 (silent)\n"
    worker = deployment.worker()
    settings = [story.change(OPEN, SETTINGS), story.change(OPEN, story.STORY_SETTINGS)]
    arm = [story.fill(story.END, "-it's", name, 6, 10) for name in "ab"]
    ssp = story.fill(story.END, "ALD2", "c", 1, 1) | {"kind": "ioc"}
    group = [story.order(story.END, "ROW1", str(number)) for number in range(23)]
    deployment.publish([*settings, *story.after_the_move(), *arm, ssp, *group])
    deployment.wait()
    records = jsonl(capsys, "status", *deployment.options)[:-1]
    assert len(records) == 9

    for record in records:
        run(capsys, *shlex.split(record["command"])[1:])
    lift_a_storm_by_its_summary(deployment, capsys)
    deployment.wait()

    clear = "Nothing is blocked.\n", ""
    until(lambda: run(capsys, "status", *deployment.options) == clear, "an all clear")
    worker.kill()
    until(lambda: "silent: no heartbeat for" in run(capsys, "status", *deployment.options).out, "a warning")
    (fault,) = jsonl(capsys, "status", "--mpid", "MAP1", *deployment.options)[-1]["unprotected"]
    assert (fault["partition"], fault["state"], fault["members"]) == (0, "silent", ["MAPLE"])
    assert jsonl(capsys, "status", "--at", time.time_ns(), *deployment.options)[-1]["unprotected"] != []
    assert jsonl(capsys, "status", "--at", story.END, *deployment.options)[-1]["unprotected"] == []
