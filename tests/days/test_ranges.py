"""Reading some of the days, from the broker, from archives and from both."""

import shutil
import uuid
from copy import deepcopy

import pytest

from riskfuse._cli.points import read_bound
from riskfuse.streams.audit.archive import archive, last_days
from riskfuse.streams.audit.history import open_history
from riskfuse.streams.audit.verify import verify, verify_range
from riskfuse.streams.log import Keyed
from riskfuse.streams.partition import checkpoints
from riskfuse.streams.partition.checkpoints import NewCheckpoint
from riskfuse.streams.partition.state_machine import StateMachine
from tests import FIXTURES
from tests.days.week import DATES, close, live, opening, trading
from tests.support.deployment import Deployment
from tests.support.played import Copy, jsonl, run

EVENTS = 90  # of each day; the member's first change comes later


@pytest.fixture(scope="module")
def week(broker, tmp_path_factory):
    """Three days and a morning. Two of the days have been archived, each into a folder of its own."""
    folder = tmp_path_factory.mktemp("week")
    deployment = Deployment(broker.bootstrap, f"test-{uuid.uuid4().hex[:12]}", folder, 2)
    try:
        worker = deployment.worker("--snapshot-every", 20)
        live(deployment, opening())
        for number in range(4):
            live(deployment, [*trading(number)[:EVENTS], close(number)][: EVENTS + (number < 3)])
        worker.stop()
        deployment.copy, deployment.archives = Copy(deployment), folder / "archives"
        for date in DATES[1:3]:
            with open_history(deployment.cluster, exact=True) as log:
                cuts = last_days(log, [read_bound("", [date], log).time] * 2)
                archive(deployment.cluster, log, cuts, deployment.archives, lambda: None)
        yield deployment
    finally:
        deployment.close()
        deployment.delete_topics()


def one_day(log, number):
    return [
        read_bound("--from", [DATES[number]], log),
        read_bound("--to", [f"{DATES[number]}T15:00:00"], log),
    ]


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_range_reads_no_batch_or_decision_of_another_day(week, number):
    log, read = deepcopy(week.copy), []
    real = log.read_keyed
    log.read_keyed = lambda place, *span: (read.append((place, r.offset)) or r for r in real(place, *span))
    log.last = week.copy.last

    totals = list(verify_range(log, *one_day(log, number), lambda: None))

    assert sum(each["entries"] for each in totals) == EVENTS + 2 * (number < 3)
    assert {each["after_ts"] for each in totals} == {close(number - 1)["ts"]}
    assert {each["until_ts"] for each in totals} == {close(number)["ts"] if number < 3 else None}
    notices = {offset for place, offset in read if place == ("notices", 0)}
    assert len(notices) == totals[0]["notices"] > 0


def test_a_changed_decision_is_found_in_its_own_day_and_in_no_other(week):
    log = deepcopy(week.copy)
    start = list(checkpoints.checkpoints(log, 0))[-1]["ends"]["commands"]
    records = log.records["commands", 0]
    records.remove(next(record for record in records if record.offset >= start))

    found = [verify_range(log, *one_day(log, number), lambda: None) for number in range(4)]

    kinds = [[each.get("kind") for each in day if each["type"] != "partition"] for day in found]
    assert kinds == [[], ["missing"], [], []]


def test_the_days_add_up_to_the_whole_from_any_source(week, capsys, monkeypatch, tmp_path):
    whole = sum(verify(week.copy, partition)[-1]["entries"] for partition in range(2))
    monkeypatch.setenv("RISKFUSE_ARCHIVE", str(week.archives))
    assert jsonl(capsys, "verify", *week.options)[-1]["entries"] == whole

    run(capsys, "export", tmp_path / "early", "--to", f"{DATES[1]}T15:00:00", *week.options)
    run(capsys, "export", tmp_path / "late", "--from", DATES[2], *week.options)

    parts = [jsonl(capsys, "verify", "--files", tmp_path / name)[-1] for name in ("early", "late")]
    assert [part["complete"] for part in parts] == [True, False]
    assert sum(part["entries"] for part in parts) == whole
    assert jsonl(capsys, "verify", "--files", tmp_path)[-1]["entries"] == whole
    at = "status", "--at", f"{DATES[1]}T14:30:00.2Z"
    assert (
        jsonl(capsys, *at, "--files", week.archives, *week.options)[:-1]
        == jsonl(capsys, *at, *week.options)[:-1]
        != []
    )


@pytest.mark.parametrize(
    "command",
    ["status --at", "replay --from", "replay --to", "verify --from", "verify --to", "export x --from"],
)
def test_a_point_in_an_archived_day_is_refused_without_the_archive(week, capsys, command):
    said = run(capsys, *command.split(), DATES[0], *week.options, status=1).err

    assert "has no history before 2026-01-06T20:30:00.000000000Z. Add the archives" in said


def test_a_report_says_when_a_trigger_is_in_an_archive_and_uses_the_archive(week, capsys):
    command = "report", "--firm", "OAK", *week.options

    without = " ".join(run(capsys, *command, "--from", DATES[3]).out.split())
    block, summary = jsonl(capsys, *command, "--from", DATES[3], "--archive", week.archives)

    assert "OAK1 GLD 120% against a limit of 105% 2026-01-05T14:30:00.000Z still in force" in without
    assert "Its trigger lies before the history at hand" in without
    assert "add their archive with --archive DIR" in without
    assert ([step["id"] for step in block["steps"]], summary["verified"]) == (["first", "second"], True)
    assert "history at hand begins at 2026-01-06T20:30" in run(capsys, *command, "--format", "csv").err
    assert "has no history before" in run(capsys, *command, "--from", DATES[0], status=1).err


def test_a_missing_archive_or_another_deployments_is_refused(week, capsys, tmp_path):
    first, _ = sorted(week.archives.iterdir())

    def refusal(*options):
        return run(capsys, "verify", *options, *week.options, status=1).err

    assert "no archive that was given has offsets" in refusal("--archive", first)
    assert "has no archive of the deployment" in refusal("--archive", FIXTURES / "export-v1")
    assert "two deployments" in refusal("--files", first, "--files", FIXTURES / "export-v1")
    assert "is no folder that" in refusal("--archive", tmp_path / "mistyped")
    assert "is no folder that" in refusal("--files", tmp_path)


def test_an_archive_that_differs_from_kafka_is_no_reason_to_delete(week, capsys, tmp_path):
    with open_history(week.cluster, exact=True) as log:
        cuts = last_days(log, [read_bound("", [DATES[3]], log).time] * 2)
    name = f"{week.prefix}-{DATES[2]}-{sum(cut['journal_offset'] for cut in cuts)}"
    shutil.copytree(max(week.archives.iterdir()), tmp_path / name)
    before = week.records()

    said = run(capsys, "archive", tmp_path, "--before", DATES[3], *week.options, status=1).err

    assert "nothing was deleted from Kafka" in said
    assert "it differs from Kafka at" in said
    assert week.records() == before


def test_every_checkpoint_is_found_beyond_those_that_one_record_lists(week, monkeypatch):
    monkeypatch.setattr(checkpoints, "_LISTED_MAX", 3)
    log, machine, written = deepcopy(week.copy), StateMachine("test", 0, 1), []
    journal = log.records["journal", 0] = []
    for number in range(8):
        machine.day_end = number
        records, own = NewCheckpoint(machine, [0] * 6).records(len(journal), {}, written)
        journal += [Keyed(len(journal) + n, None, record) for n, record in enumerate(records)]
        written.insert(0, own | {"journal_offset": len(journal)})
        log.limits["journal", 0] = 0, len(journal)
        assert list(checkpoints.checkpoints(log, 0)) == written

    log.cut_start(("journal", 0), 3)

    assert [each["day_ts"] for each in checkpoints.checkpoints(log, 0)] == [7, 6, 5, 4, 3, 2]
