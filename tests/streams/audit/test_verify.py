"""`verify` passes what the workers wrote, and names what anybody else did to it."""

import threading

import pytest
from confluent_kafka import TopicPartition

from riskfuse.schemas.avro import wire
from riskfuse.streams.audit.verify import verify
from riskfuse.streams.log import Keyed
from riskfuse.streams.partition import snapshot
from riskfuse.streams.partition.snapshot import read_snapshot, snapshot_ends
from tests.support.days import OPEN, SETTINGS, day, option
from tests.support.deployment import until
from tests.support.played import fill, jsonl, run

COMMANDS, SNAPSHOTS = ("commands", 1), ("snapshots", 1)


def difference(history):
    (found,) = [found for found in verify(history, 1) if found["type"] == "difference"]
    return found


def fields_of(record):
    return wire.decode(record.value)[1]


def altered(record, **fields):
    schema, stored = wire.decode(record.value)
    return record._replace(value=wire.encode(schema, stored | fields))


def test_what_the_workers_wrote_passes(played, capsys):
    *partitions, summary = jsonl(capsys, "verify", *played.options)

    assert [found["partition"] for found in partitions] == [0, 1, 2, 3]
    assert summary["decisions"] == len(played.records()) > 1_000
    assert summary["snapshots"] == len(played.stored("snapshots")) > 8
    assert (summary["differences"], summary["complete"]) == (0, True)
    assert f"Verified: {summary['decisions']:,} decisions" in run(capsys, "verify", *played.options).out


def test_a_changed_command_is_named_with_its_fields(history):
    true = history.records[COMMANDS][5]
    history.records[COMMANDS][5] = altered(true, mpid="EVIL")

    found = difference(history)

    assert (found["topic"], found["partition"], found["offset"]) == ("test-played.commands", 1, true.offset)
    assert (found["kind"], found["id"]) == ("changed", fields_of(true)["id"])
    assert found["fields"] == [{"field": "mpid", "published": "EVIL", "rebuilt": fields_of(true)["mpid"]}]


def test_a_changed_key_is_a_difference(history):
    history.records[COMMANDS][5] = history.records[COMMANDS][5]._replace(key=None)

    assert [field["field"] for field in difference(history)["fields"]] == ["key"]


@pytest.mark.parametrize("index", [0, 5, -1])
def test_a_missing_command_is_named(history, index):
    gone = history.records[COMMANDS].pop(index)

    found = difference(history)

    assert (found["kind"], found["id"]) == ("missing", fields_of(gone)["id"])


@pytest.mark.parametrize("index", [3, 5])
def test_a_repeated_command_is_named_with_its_first_offset(history, index):
    records = history.records[COMMANDS]
    records.insert(6, records[index]._replace(offset=records[6].offset))

    found = difference(history)

    assert (found["kind"], found["id"]) == ("repeated", fields_of(records[index])["id"])
    assert found["detail"].endswith(f"offset {records[index].offset}")


@pytest.mark.parametrize("name", ["1-1-0", "1-999999-0", "mine", None])
def test_a_forged_command_among_true_ones_is_named(history, name):
    records = history.records[COMMANDS]
    records.insert(6, altered(records[6], id=name) if name else records[6]._replace(value=b"junk"))

    found = difference(history)

    assert (found["kind"], found["id"], found["offset"]) == ("forged", name, records[6].offset)


def test_decisions_newer_than_the_journal_are_no_difference(history):
    first, end = history.limits[COMMANDS]
    history.records[COMMANDS].append(
        altered(history.records[COMMANDS][-1], id="1-999999-0")._replace(offset=end)
    )
    history.limits[COMMANDS] = first, end + 1

    assert [found["type"] for found in verify(history, 1)] == ["partition"]
    history.settled[COMMANDS] = end + 1
    assert difference(history)["kind"] == "forged"


def test_a_corrupt_snapshot_is_said_to_be_a_cache(history):
    history.records[SNAPSHOTS][1] = altered(history.records[SNAPSHOTS][1], data=b"rot")

    found = difference(history)

    assert (found["kind"], found["offset"]) == ("corrupt", history.records[SNAPSHOTS][1].offset)
    assert "only a cache" in found["detail"]
    assert "delete the topic test-played.snapshots" in found["detail"]


def state_without_blocks(history):
    offset, head = next(snapshot_ends(history, 1))
    machine = read_snapshot(history, 1, offset, head).machine()
    machine.out.issued.popitem()
    (part,) = snapshot.save(machine, head["positions"]).parts(head["journal_offset"])
    return offset, part


def test_a_sound_snapshot_of_the_wrong_state_is_named(history):
    offset, part = state_without_blocks(history)
    history.records[SNAPSHOTS][-1] = Keyed(offset, None, part)

    found = difference(history)

    assert (found["topic"], found["offset"], found["kind"]) == ("test-played.snapshots", offset, "changed")
    assert [field["field"] for field in found["fields"]] == ["digest"]


@pytest.mark.parametrize("lie", [{"positions": [0] * 6}, {"journal_offset": 10**6}])
def test_a_snapshot_that_would_go_on_from_the_wrong_place_is_named(history, lie):
    history.records[SNAPSHOTS][-1] = altered(history.records[SNAPSHOTS][-1], **lie)

    assert difference(history)["offset"] == history.records[SNAPSHOTS][-1].offset


def test_a_checkpoint_cannot_slip_in_another_state(history):
    place, (_, part) = ("journal", 1), state_without_blocks(history)
    end = history.limits[place][1]
    history.records[place].append(Keyed(end, None, part))
    history.limits[place] = 0, end + 1

    found = difference(history)

    assert (found["topic"], found["offset"], found["kind"]) == ("test-played.journal", end, "changed")


def test_what_retention_removed_is_not_forgery_and_the_rest_is_checked(history):
    kept = len(history.records[COMMANDS]) - 10
    history.cut_start(COMMANDS, history.records[COMMANDS][10].offset)
    history.cut_start(SNAPSHOTS, history.records[SNAPSHOTS][1].offset)

    commands, snapshots, totals = verify(history, 1)

    assert (commands["type"], commands["decisions"], snapshots["type"]) == ("removed", 10, "removed")
    assert totals["commands"] == kept
    del history.records[COMMANDS][3]
    assert difference(history)["kind"] == "missing"


def test_running_workers_raise_no_alarm_and_do_not_hide_a_forgery(deploy, capsys):
    deployment = deploy(partitions=1)
    deployment.worker("--snapshot-every", 300)
    deployment.apply_settings(SETTINGS)
    enough, seen = threading.Event(), set()

    def rows():
        for row in day(100_000):
            if enough.wait(0.002):
                return
            yield row

    def has_seen_growth():
        seen.add(jsonl(capsys, "verify", *deployment.options)[-1]["decisions"])
        return len(seen) == 6

    publishing = threading.Thread(target=deployment.publish, args=[rows()])
    publishing.start()
    try:
        until(has_seen_growth, "six passes, each over more decisions")
    finally:
        enough.set()
        publishing.join()
    deployment.wait()
    true = deployment.stored("commands")[-1]
    deployment.produce("commands", 0, altered(Keyed(0, None, true.value), id="0-999999-0").value)

    printed = run(capsys, "verify", *deployment.options, status=1).out

    forged = deployment.stored("commands")[-1].offset
    assert f"{deployment.prefix}.commands[0] offset {forged}: forged decision 0-999999-0" in printed


def test_block_lists_are_checked_and_retention_is_told(deploy, capsys):
    deployment = deploy(partitions=1)
    worker = deployment.worker()
    deployment.apply_settings({"ssp": [{"mpid": "LONE"}]})
    used_up = fill(OPEN, "LONE", "f", 1, 1) | {"kind": "ioc"}
    deployment.publish(used_up | {"instrument": option(strike=strike)} for strike in range(1, 601))
    deployment.wait()
    worker.stop()
    triggers = TopicPartition(deployment.cluster.name("triggers"), 0, deployment.stored("triggers")[7].offset)
    deployment.cluster.admin.delete_records([triggers])[triggers].result()

    removed, totals, summary = jsonl(capsys, "verify", *deployment.options)
    assert (removed["type"], removed["decisions"], summary["complete"]) == ("removed", 7, False)
    assert totals["block_lists"] == 1

    listed = Keyed(0, b"1", deployment.stored("blocks")[-1].value)
    deployment.produce("blocks", 0, altered(listed, blocks=fields_of(listed)["blocks"][1:]).value, b"1")
    printed = run(capsys, "verify", *deployment.options, status=1).out
    assert "retention has removed" in printed
    assert "it is not the blocks in force" in printed


def test_other_words_in_an_answer_are_no_difference_but_another_code_is(history):
    records = history.records["notices", 1]
    index = next(i for i, record in enumerate(records) if fields_of(record)["type"] == "ack")
    records[index] = altered(records[index], detail="an earlier release put it differently")
    assert [found["type"] for found in verify(history, 1)] == ["partition"]

    records[index] = altered(records[index], reason="not_engaged")
    assert "reason" in [field["field"] for field in difference(history)["fields"]]
