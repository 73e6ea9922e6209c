"""An export answers as the broker does, and a damaged one never passes for a shorter history.

tests/fixtures/export-v1 holds the stored formats to account: journal, snapshots, decisions and the files
themselves. If a test of it fails, a deployment's stored history would fail in the same way. To add the
fixture of a new format, with any broker, as from `riskfuse broker`:

    python -m tests.streams.audit.test_export 127.0.0.1:9092 export-v2
"""

import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import fastavro
import pytest

from riskfuse.processors import saved_state
from riskfuse.schemas.avro import wire
from riskfuse.streams.audit.export import ExportedHistory, export, read_header, write_file
from riskfuse.streams.errors import UnavailableError
from riskfuse.streams.partition.rebuild import Rebuild
from tests import FIXTURES
from tests.support import played as story
from tests.support.deployment import Deployment
from tests.support.played import Copy, jsonl, play, run

FIXTURE = FIXTURES / "export-v1"


def write_fixture(bootstrap, name):
    os.environ["LOGNAME"] = "desk"  # the operator of `settings apply`
    with tempfile.TemporaryDirectory() as folder:
        deployment = Deployment(bootstrap, "fixture", Path(folder), partitions=2)
        try:
            play(deployment, 240)
            worker = deployment.worker()
            deployment.publish([story.change(story.END, story.BEYOND_MIAX), *story.beyond_miax(story.END)])
            deployment.wait()
            worker.stop()
            export(Copy(deployment), FIXTURE.with_name(name))
        finally:
            deployment.close()
            deployment.delete_topics()


@pytest.fixture
def files(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "export")


def test_the_fixture_verifies(capsys):
    summary = jsonl(capsys, "verify", "--files", FIXTURE)[-1]

    assert summary["complete"]
    assert summary["decisions"] > 50
    assert summary["snapshots"] >= 4


def test_the_fixture_restores_from_its_snapshots_as_from_its_journal():
    log, entries, engines = ExportedHistory(FIXTURE), [], []
    for partition in range(log.partitions):
        whole, restored = Rebuild(log, partition), Rebuild(log, partition)
        for entry in whole.entries():
            whole.machine.apply(entry)
            entries.append(entry)
        restored.start_from_snapshot(lambda head: head["newest_ts"] < story.STORIES)
        restored.run()
        assert 0 < restored.snapshot_applied < restored.machine.applied
        assert saved_state.are_equal(restored.machine.capture(), whole.machine.capture())
        engines.append(restored.machine.engine)

    assert any(entry.relay and entry.relay["kind"] == "handover" for entry in entries)
    assert [entry.remark[0] for entry in entries if entry.remark] == ["unreadable"]
    assert all(engine.out.issued for engine in engines)
    assert any(flow.orders.open for engine in engines for flow in engine.order_flows.values())


def test_any_avro_reader_can_decode_the_files_from_their_metadata():
    with (FIXTURE / "commands-1.avro").open("rb") as file:
        reader = fastavro.reader(file)
        record = next(reader)

    schema = json.loads(reader.metadata["riskfuse.schemas"])[record["value"][2:10].hex()]
    assert schema["name"] == "Command"
    assert record["key"].decode() == wire.decode(record["value"])[1]["mpid"]
    facts = [reader.metadata[f"riskfuse.{name}"] for name in ("format", "prefix", "partitions", "first")]
    assert facts == ["1", "fixture", "2", "0"]


def without_coverage(printed):
    """Leaves out what `status` says of the stopped worker, which depends on when it is asked."""
    return re.sub(r", but members in [^.]*|\nPartition \d is not protecting.*\n(  .*\n)+", "", printed)


def test_the_four_commands_print_from_files_what_they_do_from_the_broker(played, capsys, tmp_path):
    (unblock,) = [c for c in played.records("commands") if (c["type"], c["mpid"]) == ("unblock", "MAP2")]
    assert "wrote 33 files" in run(capsys, "export", tmp_path / "new", *played.options).err

    for command in (
        ["verify"],
        ["status", "--windows"],
        ["status", "--at", story.ARM_AT],
        ["replay", "--from", story.OPEN + 7_000 * story.MS, "--format", "jsonl"],
        ["explain", unblock["id"]],
    ):
        from_files = run(capsys, *command, "--files", tmp_path / "new").out
        from_broker = run(capsys, *command, *played.options).out
        from_broker = from_broker.replace(f" --bootstrap {played.cluster.bootstrap}", "")
        assert without_coverage(from_files) == without_coverage(from_broker)


def test_any_stretch_is_found_among_many_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("riskfuse.streams.audit.export._BLOCK_BYTES", 500)
    export(ExportedHistory(FIXTURE), tmp_path)
    log, place = ExportedHistory(tmp_path), ("commands", 1)
    end = log.bounds(place)[1]
    records = list(ExportedHistory(FIXTURE).read(place, 0, end))
    with (tmp_path / "commands-1.avro").open("rb") as file:
        assert len(list(fastavro.block_reader(file))) > 3

    for cut in range(end + 1):
        before = [record for record in records if record[0] < cut]
        assert list(log.read(place, cut, end)) == records[len(before) :]
        assert list(log.read(place, 0, cut)) == before
        assert log.last(place, cut) == (before[-1] if before else None)


def test_a_failed_export_leaves_no_file(tmp_path):
    steps = iter(range(100))

    def step():
        if next(steps, None) is None:
            assert list(tmp_path.iterdir())
            assert not list(tmp_path.glob("*.avro"))
            raise UnavailableError("the broker went away")

    with pytest.raises(UnavailableError):
        export(ExportedHistory(FIXTURE), tmp_path, step)

    assert list(tmp_path.iterdir()) == []


def test_an_export_is_never_written_over(files, capsys):
    assert "export to a new folder" in run(capsys, "export", files, "--files", FIXTURE, status=1).err


def cut_between_blocks(path):
    """Leaves what is, to Avro, a sound file."""
    os.truncate(path, read_header(path).length)


def replacing(old, new):
    def damage(path):
        assert old in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(old, new, 1))

    return damage


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[-40] ^= 1
    path.write_bytes(data)


def write_foreign(path):
    with path.open("wb") as file:
        fastavro.writer(file, {"type": "record", "name": "Other", "fields": []}, [{}])


def take_from_another_export(path):
    facts = read_header(path).facts
    write_file(path, facts._replace(ts=facts.ts + 1), [])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (Path.unlink, "is missing"),
        (cut_between_blocks, "is truncated: it has"),
        (lambda path: os.truncate(path, 100), "is truncated, or is no Avro container file"),
        (lambda path: path.write_text("ts,type\n"), "is no Avro container file"),
        (flip_a_bit, "is corrupt"),
        (replacing(b"riskfuse.first\x020", b"riskfuse.first\x021"), "is corrupt"),
        (replacing(b"riskfuse.format\x021", b"riskfuse.format\x022"), "written by a newer release"),
        (write_foreign, "was not written by `riskfuse export`"),
        (take_from_another_export, "is from another export"),
        (lambda path: shutil.copy(path.with_name("journal-0.avro"), path), "was written as journal-0.avro"),
    ],
)
def test_a_damaged_file_is_named(files, capsys, damage, message):
    damage(files / "journal-1.avro")

    printed = run(capsys, "status", "--files", files, status=1)

    assert "journal-1.avro" in printed.err
    assert message in printed.err
    assert printed.out == "" or "partition 1 cannot be read" in printed.out.splitlines()[0]


def test_a_folder_that_is_no_export_is_an_error(tmp_path, capsys):
    assert "is no folder that" in run(capsys, "verify", "--files", tmp_path / "nowhere", status=1).err


if __name__ == "__main__":
    write_fixture(*sys.argv[1:])
