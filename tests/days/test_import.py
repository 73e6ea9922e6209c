"""`riskfuse import`, from an export that release 0.1.0 wrote."""

import shutil
import signal

from tests import FIXTURES
from tests.support.played import jsonl, run

EXPORT = FIXTURES / "export-v1"


def in_force(capsys, *options):
    """The blocks, the pauses and the windows."""
    found = jsonl(capsys, "status", "--windows", *options)[:-1]
    return sorted(str(each | {"command": None}) for each in found)


def test_an_export_of_0_1_0_goes_on_with_its_state_and_its_trigger_ids(successor, capsys):
    command = "import", EXPORT, "--partitions", 5
    at = "kafka.producer.TransactionalProducer._produce:9"
    successor.cli(*command, "--die-at", at, module="tests.days.dying", status=-signal.SIGKILL)
    assert "has no" in successor.cli("worker", status=1).stderr

    said = run(capsys, *command, *successor.options).out

    assert "with 5 partitions" in said
    assert in_force(capsys, *successor.options) == in_force(capsys, "--files", EXPORT)
    assert "is in use" in run(capsys, *command, *successor.options, status=1).err
    successor.worker()
    reset = "reset", "firm", "--firm", "MAPLE", "--trigger-id", "1-161-3", "--by", "help_desk"
    (answer,) = jsonl(capsys, *reset, *successor.options)
    assert (answer["type"], int(answer["id"].split("-")[1]) > 10**12) == ("ack", True)
    successor.wait()
    assert [c["type"] for c in successor.records("commands") if c["trigger_id"] == "1-161-3"] == [
        "block",
        "unblock",
    ]
    assert jsonl(capsys, "verify", *successor.options)[-1]["decisions"] == len(successor.records())
    earlier = run(capsys, "verify", "--to", "2026-01-04", *successor.options, status=1).err
    assert "It was imported from fixture" in earlier
    *blocks, summary = [
        r for r in jsonl(capsys, "report", "--firm", "MAPLE", *successor.options) if "field" not in r
    ]
    assert {block["origin"] for block in blocks} == {"before_history"}
    assert [block["trigger_id"] for block in blocks if "reset" in block] == ["1-161-3"]
    assert (summary["blocks"], summary["verified"], bool(summary["history_begins"]["imported_from"])) == (
        4,
        True,
        True,
    )


def test_a_damaged_export_is_refused_before_anything_is_written(successor, tmp_path, capsys):
    damaged = shutil.copytree(EXPORT, tmp_path / "damaged") / "rejects-1.avro"  # which no import needs
    data = damaged.read_bytes()
    damaged.write_bytes(data[:-40] + bytes([data[-40] ^ 1]) + data[-39:])

    said = run(capsys, "import", damaged.parent, *successor.options, status=1).err

    assert f"{damaged} is corrupt" in said
    assert successor.cluster.partition_counts() == {}


def test_empty_topics_are_taken_only_if_they_have_the_partitions_asked_for(deploy, capsys):
    empty = deploy(3)

    assert "have 3 partitions, not 2" in run(capsys, "import", EXPORT, *empty.options, status=1).err
    run(capsys, "import", EXPORT, "--partitions", 3, *empty.options)

    assert in_force(capsys, *empty.options) == in_force(capsys, "--files", EXPORT)


def test_a_prefix_with_unread_input_is_in_use(deploy, capsys):
    used = deploy(2)
    used.produce("orders", 1, b"an order")

    assert (
        f"as {used.prefix}.orders has records" in run(capsys, "import", EXPORT, *used.options, status=1).err
    )
    assert used.stored("journal", "commands", "settings", "schemas") == []
