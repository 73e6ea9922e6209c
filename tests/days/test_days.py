"""Several days on a real broker, through archives, kills and a move to more partitions."""

import signal

from riskfuse import Gateway
from tests.days.week import DATES, close, live, opening, trading
from tests.faults.damage import recreate
from tests.support.deployment import decided_alone, substance, until
from tests.support.played import jsonl, run

KILLED = -signal.SIGKILL


def blocks_at_a_gateway(deployment):
    with Gateway(deployment.cluster.bootstrap, prefix=deployment.prefix) as gateway:
        return {(block["mpid"], block["trigger_id"]): block for block in gateway.blocks()}


def without_broker_times(decisions):
    return [{key: value for key, value in each.items() if key != "received_ts"} for each in decisions]


def test_days_with_an_archive_and_a_move_in_mid_day_are_decided_as_by_one_engine(
    deploy, successor, tmp_path, capsys
):
    old, archives, backup = deploy(2), tmp_path / "archives", tmp_path / "backup"
    before = [*opening(), *trading(0), close(0), *trading(1), close(1)]
    morning, afternoon = trading(2)[:250], [*trading(2)[250:], close(2), *trading(3)]
    worker = old.worker("--snapshot-every", 100)
    live(old, before)
    blocks = blocks_at_a_gateway(old)
    (lasting,) = (trigger_id for mpid, trigger_id in blocks if mpid == "OAK1")
    explained = jsonl(capsys, "explain", lasting, *old.options)

    (archived,) = jsonl(capsys, "archive", archives, "--before", DATES[2], *old.options)
    assert archived["until_ts"].startswith(DATES[1])
    assert old.records() == []
    assert blocks_at_a_gateway(old) == blocks
    assert "Add the archives" in run(capsys, "explain", lasting, *old.options, status=1).err
    assert jsonl(capsys, "explain", lasting, "--archive", archives, *old.options) == explained
    worker.kill()
    worker = old.worker()
    live(old, morning)

    run(capsys, "export", backup, "--from", DATES[2], *old.options)
    worker.stop()
    (imported,) = jsonl(capsys, "import", backup, "--partitions", 5, *successor.options)
    blocks, restated = blocks_at_a_gateway(old), blocks_at_a_gateway(successor)
    assert (imported["blocks"], imported["pauses"]) == (len({name for _, name in blocks}), 1)
    assert restated.keys() == blocks.keys()
    assert all(block["restated"] for block in restated.values())
    successor.worker()
    when = {"ts": afternoon[-1]["ts"], "mpid": "OAK1"}
    reset = {"type": "reset", "protection": "arm", "class": "GLD", "trigger_id": lasting} | when
    afternoon += [reset, {"type": "kill", "what": "orders"} | when, close(3)]
    live(successor, afternoon)

    decided = jsonl(capsys, "replay", "--archive", archives, *old.options)
    decided += [decision for decision in successor.records() if not decision.get("restated")]
    # One engine gives other ids, so it is told to reset whichever block there is.
    alone = decided_alone(
        {}, [row | {"trigger_id": None} if row is reset else row for row in (*before, *morning, *afternoon)]
    )
    found, expected = substance(without_broker_times(decided)), substance(alone)
    assert (found - expected, expected - found) == ({}, {})
    assert len({decision["id"] for decision in decided}) == len(decided)
    last = [(d["type"], d.get("refs")) for d in successor.records("commands") if d["mpid"] == "OAK1"]
    assert sorted(last) == [("block", None), ("block", None), ("cancel", ["lasting"]), ("unblock", None)]
    assert {"bust", "end_of_day"} <= {d.get("request", {}).get("type") for d in decided}

    for summary in (
        jsonl(capsys, "verify", "--archive", archives, *old.options)[-1],
        jsonl(capsys, "verify", *successor.options)[-1],
    ):
        assert (summary["differences"], summary["complete"]) == (0, True)
    changes = [[s.message.key(), s.value] for s in old.stored("settings")]
    assert [[s.message.key(), s.value] for s in successor.stored("settings")][: len(changes)] == changes
    assert f"imported from {old.prefix}" in run(capsys, "explain", lasting, *successor.options, status=1).err


def test_a_checkpoint_that_a_killed_worker_had_yet_to_write_is_written_by_the_next(deploy, capsys):
    deployment = deploy(1)
    deployment.publish([*opening()[1:], close(0), *trading(1)[:50]])
    at = "worker.checkpoints.CheckpointWriter.write:1"
    assert deployment.worker("--die-at", at, module="tests.days.dying").exit_status() == KILLED
    deployment.worker()
    deployment.wait()

    totals, _ = jsonl(capsys, "verify", "--from", DATES[1], *deployment.options)

    assert (totals["after_ts"][:10], totals["entries"]) == (DATES[0], 50)


STEPS = {
    "audit.export.write_file:5": 0,
    "audit.archive._verify:2": 0,
    "audit.archive.delete_records:1": 0,
    "audit.archive.delete_records:2": 1,
}


def test_an_archive_that_is_killed_at_each_step_loses_nothing_and_is_finished_by_the_next(
    deploy, tmp_path, capsys
):
    deployment, folder = deploy(2), tmp_path / "archives"
    worker = deployment.worker()
    live(deployment, [*opening(), *trading(0)[:90], close(0), *trading(1)[:90]])
    published, command = deployment.records(), ("archive", folder, "--before", DATES[1])
    whole = jsonl(capsys, "verify", *deployment.options)[-1]

    for step, has_deleted in STEPS.items():
        deployment.cli(*command, "--die-at", step, module="tests.days.dying", status=KILLED)
        assert (deployment.records() != published) == has_deleted
        assert jsonl(capsys, "verify", "--archive", folder, *deployment.options)[-1] == whole
    assert "Archived the days up to 2026-01-05T20:30" in run(capsys, *command, *deployment.options).out

    assert len(list(folder.iterdir())) == 1
    assert all(deployment.cluster.starts([("journal", 0), ("journal", 1), ("internal", 1)]).values())
    assert jsonl(capsys, "verify", "--archive", folder, *deployment.options)[-1] == whole
    assert not jsonl(capsys, "verify", *deployment.options)[-1]["complete"]
    assert "nothing to archive" in run(capsys, *command, *deployment.options).err
    findings = deployment.jsonl("doctor")
    assert not [each for each in findings if "first records are gone" in str(each)]

    # The block lists are a cache, which the manual says may be deleted.
    blocks = blocks_at_a_gateway(deployment)
    worker.stop()
    recreate(deployment, "blocks")
    deployment.worker()
    until(lambda: len({stored.partition for stored in deployment.stored("blocks")}) == 2, "new lists")
    assert blocks_at_a_gateway(deployment) == blocks


def test_days_that_do_not_verify_stay_in_kafka(deploy, tmp_path, capsys):
    deployment, topic = deploy(1), "commands"
    deployment.worker()
    live(deployment, opening()[1:])
    deployment.produce(topic, 0, b"forged")
    live(deployment, [close(0)])

    said = run(capsys, "archive", tmp_path / "a", "--before", DATES[1], *deployment.options, status=1).err

    assert f"does not verify at {deployment.prefix}.{topic}[0] offset" in said
    assert not any(deployment.cluster.starts([("journal", 0), ("triggers", 0), (topic, 0)]).values())
