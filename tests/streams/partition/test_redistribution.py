"""State that is dealt out to another number of partitions goes on as one engine does."""

import random

import pytest

from riskfuse.schemas.decisions import read_id
from riskfuse.streams.errors import StreamError
from riskfuse.streams.partition.redistribution import redistributed
from tests.streams.partition.network import Network
from tests.streams.partition.reshuffles import reshuffled_day
from tests.support.days import FIRMS, OPEN, SETTINGS
from tests.support.deployment import decided_alone, substance
from tests.support.played import BEYOND_MIAX, change


def moved(old, partitions):
    """Returns a network that goes on from `old` through saved states, and its restated blocks."""
    new = Network(partitions)
    new.machines = redistributed(old.machines, "sim", partitions)
    restated = [(machine.partition, block) for machine in new.machines for block in machine.take_decisions()]
    for partition in range(partitions):
        new.reload(partition)
    return new, restated


def settled(partitions, *rows):
    network = Network(partitions)
    for row in rows:
        network.send(row)
        network.settle()
    return network


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(s, marks=pytest.mark.slow) for s in range(4, 100))]
)
def test_after_moves_at_any_time_the_partitions_decide_as_one_engine(seed):
    rng, rows = random.Random(seed), list(reshuffled_day(seed, 500))
    network, decisions, in_force, restatements = Network(2), [], {}, 0
    for row in rows:
        network.send(row)
        network.settle()
        for partition, decision in network.decisions:
            name = decision.get("mpid"), decision.get("trigger_id")
            if decision["type"] == "block":
                in_force[name] = partition
            elif decision["type"] == "unblock":
                assert in_force.pop(name) == partition  # or a gateway could read the unblock first
            decisions.append(decision)
        network.decisions.clear()
        if rng.random() < 0.01:
            network, restated = moved(network, rng.choice((1, 2, 3, 5, 7)))
            homes = {(block["mpid"], block["trigger_id"]): partition for partition, block in restated}
            assert (homes.keys(), len(restated)) == (in_force.keys(), len(in_force))
            assert all(block["restated"] for _, block in restated)
            in_force, restatements = homes, restatements + len(restated)

    found, expected = substance(decisions), substance(decided_alone({}, rows))
    assert (found - expected, expected - found) == ({}, {})
    assert len({decision["id"] for decision in decisions}) == len(decisions)
    assert restatements


def test_new_ids_stay_clear_of_those_that_the_old_deployment_may_give_after_its_export():
    old = settled(2, change(OPEN, SETTINGS))
    old.machines[1].out.events = 10**12 - 1
    new, _ = moved(old, 2)

    new.send({"type": "kill", "ts": OPEN, "mpid": "LONE"})

    assert min(read_id(decision["id"]).event for _, decision in new.decisions) == 2 * 10**12 + 1


def test_a_settings_change_that_one_partition_lacks_is_refused():
    network = Network(2)
    network.send(change(OPEN, SETTINGS))

    with pytest.raises(StreamError, match="a settings change had not reached every partition"):
        moved(network, 3)


def test_a_handover_on_its_way_is_refused():
    network = settled(2, change(OPEN, SETTINGS))
    away = next(firm for firm in FIRMS if network.home(("escalation", firm)) == 1)
    home = next(firm for firm in FIRMS if network.home(("escalation", firm)) == 0)
    firms = [{"id": away, "mpids": []}, {"id": home, "mpids": FIRMS[home] + FIRMS[away]}]
    network.send(change(OPEN, {"firm": firms}))
    network.write(0)
    network.read(1)

    with pytest.raises(StreamError, match="partition 0 was waiting for the state of a firm"):
        moved(network, 3)


@pytest.mark.parametrize("is_reset", [False, True])
def test_a_kill_or_its_reset_that_has_reached_one_of_two_partitions_is_refused(is_reset):
    kill = {"type": "kill", "ts": OPEN, "firm": "YEW"}
    network = settled(2, change(OPEN, BEYOND_MIAX), *[kill][:is_reset])
    network.send(kill | {"type": "reset", "protection": "kill", "by": "help_desk"} if is_reset else kill)

    with pytest.raises(StreamError, match="on YEW1 was half engaged or half lifted"):
        moved(network, 3)
