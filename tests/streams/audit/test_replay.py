"""`replay` gives what was published, between any two points, and cannot touch a live topic."""

import json
from copy import deepcopy

import pytest

from riskfuse._cli.points import read_bound
from riskfuse.schemas.text import format_ts
from riskfuse.streams.audit.replay import replay
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader
from riskfuse.streams.partition.snapshot import state_part
from riskfuse.streams.topics import DECISIONS, places
from tests.support import played as story
from tests.support.days import OPEN
from tests.support.played import MS, jsonl, run

FROM, TO = OPEN + 6_000 * MS, OPEN + 8_000 * MS


@pytest.fixture(scope="module")
def published(played):
    return played.records()


@pytest.fixture
def replayed(played, capsys):
    return lambda *args: jsonl(capsys, "replay", *args, *played.options)


def by_id(decisions):
    return sorted(decisions, key=lambda decision: decision["id"])


def in_partition(partition, decisions):
    return [decision for decision in decisions if decision["id"].startswith(f"{partition}-")]


def outputs(log, start=(), end=()):
    """And how many entries it took."""
    steps, bounds = [], (read_bound("", [str(point) for point in points], log) for points in (start, end))
    return list(replay(log, *bounds, None, lambda: steps.append(1))), len(steps)


def test_the_whole_journal_prints_the_lines_that_tail_does(played, capsys):
    tailed = run(capsys, "tail", "--from-start", "--exit-at-end", "--format", "jsonl", *played.options).out

    printed = run(capsys, "replay", "--format", "jsonl", *played.options)

    assert sorted(printed.out.splitlines()) == sorted(tailed.splitlines())
    assert f"replayed {len(tailed.splitlines()):,} decisions" in printed.err


def test_partitions_are_interleaved_by_time_in_spite_of_requests_dated_now(replayed):
    decisions = replayed()

    times = [decision["ts"] for decision in decisions if decision["ts"] < format_ts(story.STORIES)]
    assert times == sorted(times)
    assert [d["version"] for d in decisions[:100] if d["ts"] > format_ts(story.END) and "version" in d] == [1]


def test_both_times_are_inclusive(published, replayed):
    times = sorted(decision["ts"] for decision in published if decision["type"] == "trigger")
    first, last = times[40], times[90]

    decisions = replayed("--from", first, "--to", last)

    assert by_id(decisions) == by_id(d for d in published if first <= d["ts"] <= last)


def test_a_request_dated_now_is_left_out_if_the_stretch_begins_after_it(published, replayed):
    decisions = replayed("--from", FROM)

    assert by_id(decisions) == by_id(
        d for d in published if format_ts(FROM) <= d["ts"] <= format_ts(story.END)
    )


def test_input_offsets_are_inclusive_and_leave_out_other_partitions(replayed):
    everything, points, expected = replayed(), [], []
    for partition in (0, 3):
        own = in_partition(partition, everything)
        causes = [decision["cause"] for decision in own]
        triggers = [decision["cause"] for decision in own if decision["type"] == "trigger"]
        first, last = triggers[20], triggers[25]
        points += ["--from", "{topic}:{partition}:{offset}".format(**first)]
        points += ["--to", "{topic}:{partition}:{offset}".format(**last).removeprefix("test-played.")]
        expected += own[causes.index(first) : causes.index(last) + causes.count(last)]

    assert by_id(replayed(*points)) == by_id(expected)


def test_journal_offsets_cut_the_whole_without_gap_or_overlap(history):
    cut = state_part(history.records["snapshots", 1][0].value)["journal_offset"] - 1  # a record's own

    before, after = (
        outputs(history, end=[f"journal:1:{cut}"])[0],
        outputs(history, [f"journal:1:{cut + 1}"])[0],
    )

    assert before
    assert after
    assert before + after == [output for output in outputs(history)[0] if output.partition == 1]


def test_a_time_beside_an_offset_is_for_the_other_partitions(history):
    mixed = outputs(history, [TO, "journal:1:0"])[0]

    assert [o for o in mixed if o.partition == 1] == [o for o in outputs(history)[0] if o.partition == 1]
    assert [o for o in mixed if o.partition != 1] == [
        o for o in outputs(history, [TO])[0] if o.partition != 1
    ]


@pytest.mark.parametrize("points", [([FROM], [TO]), ([story.MOVED_AT], []), (["quotes:1:250"], [])])
def test_it_starts_from_a_snapshot_and_gives_the_same_without_one(history, points):
    bare = deepcopy(history)
    bare.records |= {place: [] for place in places(["snapshots"], 4)}

    (quick, few), (slow, many) = outputs(history, *points), outputs(bare, *points)

    assert quick == slow != []
    assert few < many


def test_a_firm_has_its_mpids_as_they_were_at_the_time_and_its_groups(published, replayed):
    def of_map2(firm):
        return [d["ts"] for d in replayed("--firm", firm, "--from", story.STORIES) if d.get("mpid") == "MAP2"]

    assert max(of_map2("MAPLE")) < format_ts(story.MOVED_AT) < min(of_map2("BIRCHES"))
    rowan = [d for d in published if d.get("mpid") in ("ROW1", "ROW2") or d.get("group") == "G"]
    assert any(decision["type"] == "trigger" and decision.get("group") for decision in rowan)
    assert by_id(replayed("--firm", "ROWAN")) == by_id(rowan)


@pytest.mark.parametrize(
    ("firm", "hint"), [("maple", "did you mean 'MAPLE'?"), ("MAP1", "'MAP1' is an MPID of the firm 'MAPLE'")]
)
def test_an_unknown_firm_is_an_error_and_no_file_is_written(played, capsys, tmp_path, firm, hint):
    arguments = ("--firm", firm, "--from", story.END, "--output", tmp_path / "out")

    printed = run(capsys, "replay", *arguments, *played.options, status=1)

    assert printed.err == f"riskfuse: unknown firm '{firm}'; {hint}\n"
    assert not (tmp_path / "out").exists()


def test_a_known_firm_may_have_no_decisions(replayed):
    assert replayed("--firm", "MAPLE", "--to", OPEN + MS) == []  # before it was listed
    assert replayed("--firm", "LONE", "--from", story.END) == []  # an MPID that no firm lists


def test_it_writes_to_a_file(played, published, capsys, tmp_path):
    path = tmp_path / "out.jsonl"

    assert jsonl(capsys, "replay", "--output", path, *played.options) == []

    assert by_id(map(json.loads, path.read_text().splitlines())) == by_id(published)


def test_it_writes_the_same_bytes_under_another_prefix(played, prefix, capsys):
    def contents(stored):
        by_place = sorted(stored, key=lambda record: record[:3])
        return [(record.topic, record.partition, record.message.key(), record.value) for record in by_place]

    run(capsys, "replay", "--to-prefix", prefix, *played.options)

    with Reader(Cluster(played.cluster.bootstrap, prefix)) as reader:
        assert contents(reader.read_all(places(DECISIONS, 4))) == contents(played.stored(*DECISIONS))
    again = run(capsys, "replay", "--to-prefix", prefix, "--from", story.END, *played.options)
    assert "have been written to before" in again.err


def test_it_refuses_the_topics_of_any_deployment(played, deploy, capsys):
    other = deploy(partitions=1)

    for live in (played.prefix, other.prefix):
        refusal = run(capsys, "replay", "--to-prefix", live, *played.options, status=1).err
        assert f"{live} is a deployment's prefix" in refusal
    assert other.stored("commands") == []


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (("--from", TO, "--to", FROM), "--from: is later than --to"),
        (("--from", "journal:2:9", "--to", "journal:2:8"), "is later than --to in partition 2"),
        (("--to", "journal:2:9", "--to", "quotes:2:8"), "--to: names partition 2 twice"),
        (("--to", FROM, "--to", TO), "--to: takes one time"),
    ],
)
def test_points_that_make_no_stretch_are_refused(played, capsys, points, message):
    assert message in run(capsys, "replay", *points, *played.options, status=1).err
