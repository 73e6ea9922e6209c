"""A running partition that cannot see its input, or is behind it, says so, and one member delays no other."""

import time
from itertools import pairwise

import pytest

from riskfuse.schemas.avro import wire
from riskfuse.streams.worker.merge import DECISIONS_MAX
from tests.faults.evidence import await_sharing, check_sound, rigged
from tests.faults.lone import ROWS
from tests.faults.members import (
    EARLY,
    LATE,
    OTHER,
    STRUCK,
    await_block,
    await_states,
    blocked,
    connect,
    encoded,
    sweep,
)
from tests.faults.rig import STRUCK as RIG_STRUCK
from tests.support.days import OPEN, option
from tests.support.deployment import until
from tests.support.monitored import Monitored
from tests.support.played import MS

slow = pytest.mark.slow


def transactional_sender(deployment):
    sender = deployment.cluster.producer("sender")
    sender.init_transactions()
    return sender


def begin(sender, deployment, row):
    sender.begin_transaction()
    sender.produce(deployment.cluster.name("executions"), encoded(row), partition=0)
    sender.flush()


@pytest.mark.parametrize("ending", ["abort", pytest.param("commit", marks=slow)])
def test_an_open_transaction_is_reported_and_its_hidden_fills_count_afterwards(deploy, ending):
    deployment = deploy(2)
    monitored, sender = Monitored(deployment), transactional_sender(deployment)
    with connect(deployment) as gateway:
        await_states(gateway, {})

        begin(sender, deployment, sweep(EARLY))
        deployment.publish([sweep(STRUCK)])

        words = await_states(gateway, {0: "blind"})[0]
        assert f"an open transaction hides {deployment.prefix}.executions[0] from offset 0" in words
        assert gateway.silent_partitions(mpid=OTHER) == []
        monitored.await_unready("partition 0: blind: an open transaction")
        assert monitored.total("riskfuse_partition_state", state="blind", partition="0") == 1
        assert [beat for beat in deployment.records("heartbeats") if beat["partition"] == 0][-1]["lag"] == 2

        # The other topics go on, and the member's quotes run far past the resend window.
        quote = {"type": "quote", "mpid": STRUCK, "instrument": option(), "side": "buy", "size": 10}
        kill = {"type": "kill", "mpid": LATE, "what": "quotes", "by": "help_desk"}
        deployment.publish([quote | {"ts": OPEN + 120_000 * MS}, kill | {"ts": OPEN + 120_001 * MS}])
        await_block(deployment, LATE)

        getattr(sender, f"{ending}_transaction")()

        await_states(gateway, {})
    assert sorted(blocked(deployment)) == sorted([LATE, STRUCK, *[EARLY] * (ending == "commit")])
    monitored.await_ready()


@slow
def test_a_senders_short_transactions_are_no_fault(lone):
    sender = transactional_sender(lone)
    Monitored(lone).await_ready()

    for number in range(25):  # for twice the longest delay, one is nearly always open
        begin(sender, lone, sweep(EARLY, OPEN + number) | {"id": str(number)})
        time.sleep(0.2)
        sender.commit_transaction()

    beats = lone.records("heartbeats")
    assert any(beat["lag"] for beat in beats)
    assert "blind" not in {beat["state"] for beat in beats}


@slow
def test_a_partition_that_is_behind_says_so_until_it_has_caught_up(lone, gate):
    monitored = Monitored(lone, "--crawl", "--gate", gate, module="tests.faults.rig")
    with connect(lone) as gateway:
        await_states(gateway, {})

        lone.publish(ROWS)  # an old day, and far too few records to be judged by their number

        assert "records behind" in await_states(gateway, {0: "behind"})[0]
        monitored.await_unready("partition 0: behind")
        assert monitored.total("riskfuse_input_delay_seconds") >= 2
        gate.unlink()
        await_states(gateway, {})


def test_a_block_and_the_heartbeats_do_not_wait_for_a_snapshot(lone, gate):
    held = ("--strike", "snapshot:written", "--action", "hold", "--gate", gate, "--snapshot-every", 1)
    lone.publish([sweep(EARLY)])
    rigged(lone, *held).await_log(RIG_STRUCK)

    lone.publish([sweep(LATE)])

    await_block(lone, LATE)
    with connect(lone) as gateway:
        await_states(gateway, {})
    assert lone.stored("snapshots") == []
    gate.unlink()
    until(lambda: lone.stored("snapshots"), "the snapshot")


@slow
def test_a_flood_from_a_blocked_member_is_committed_in_small_batches(lone):
    lone.publish([sweep(EARLY), *flood(EARLY, 20), sweep(LATE, OPEN + MS)])

    lone.worker()

    check_sound(lone)
    assert blocked(lone) == [EARLY, LATE]
    decided = [0, *(wire.decode(batch.value)[1]["decided"] for batch in lone.stored("journal"))]
    assert decided[-1] > 10 * DECISIONS_MAX
    assert (
        max(after - before for before, after in pairwise(decided)) <= DECISIONS_MAX + 1_000
    )  # one more record


def flood(mpid, records):
    sides = [{"instrument": option(strike=strike), "side": "buy", "size": 10} for strike in range(1, 1_001)]
    return [{"type": "quote", "ts": OPEN + 1 + n, "mpid": mpid, "sides": sides} for n in range(records)]


def largest_settings_change():
    """Valid, with no base_version, and padded to the last byte by its note."""

    def change(firms, note):
        listed = [{"id": f"F{n:063d}", "mpids": [f"M{n:063d}"]} for n in range(firms)]
        return encoded({"type": "settings", "ts": OPEN, "set": {"firm": listed}, "note": "x" * note})

    each = len(change(2, 70)) - len(change(1, 70))
    firms = (wire.EVENT_BYTES_MAX - len(change(1, 70)) - 4) // each + 1
    value = change(firms, 70 + wire.EVENT_BYTES_MAX - len(change(firms, 70)))
    assert len(value) == wire.EVENT_BYTES_MAX
    return value


@slow
def test_a_settings_change_of_exactly_the_largest_size_is_granted_everywhere(deploy):
    deployment = deploy(2)
    await_sharing(deployment, [worker := deployment.worker()])

    deployment.produce("admin", 0, largest_settings_change())

    deployment.wait()
    deployment.publish([sweep(OTHER)])
    check_sound(deployment)
    assert deployment.records("notices")[0]["type"] == "ack"
    assert blocked(deployment) == [OTHER]
    assert "parked" not in worker.log
