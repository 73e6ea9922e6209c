"""Partitions that pass state among themselves decide as one engine does, and lose nothing on the way."""

import random
from collections import Counter

import pytest

from riskfuse.streams.partition import state_machine
from tests.streams.partition.network import Network
from tests.streams.partition.reshuffles import (
    OWNERS,
    lasting_order,
    mpid_resets,
    owner_resets,
    reshuffled_day,
)
from tests.support.days import CLASSES, MPIDS, OPEN, option
from tests.support.deployment import decided_alone, substance
from tests.support.played import BEYOND_MIAX

EVENTS = 600
SEEDS = [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 100))]
CLOSE = {"ts": OPEN + 60 * 10**9}

# A request with an id is remembered by its unit, so a unit that was lost would answer it afresh.
MARKERS = [
    *({"type": "reset", "protection": "arm", "mpid": mpid, "class": CLASSES[0]} for mpid in MPIDS),
    *({"type": "rpm_control", "by": "help_desk", "action": "resume"} | owner for owner in OWNERS),
]


@pytest.fixture(autouse=True)
def handovers_in_several_parts(monkeypatch):
    monkeypatch.setattr(state_machine, "PART_BYTES", 600)


@pytest.mark.parametrize("seed", SEEDS)
def test_with_prompt_relays_the_partitions_decide_as_one_engine(seed):
    rng, rows = random.Random(seed), list(reshuffled_day(seed, EVENTS, busts=True))
    network = Network(partitions := rng.choice((2, 3, 4, 7)))
    for row in rows:
        network.send(row, rng.randrange(partitions) if rng.random() < 0.1 else None)
        network.settle()
        if rng.random() < 0.03:
            network.reload(rng.randrange(partitions))

    found, expected = substance(d for _, d in network.decisions), substance(decided_alone({}, rows))
    assert (found - expected, expected - found) == ({}, {})
    assert {"settings", "handover", "forward"} <= set(network.relayed)


@pytest.mark.parametrize("seed", SEEDS)
def test_with_any_delays_nothing_is_lost_doubled_or_left_blocked(seed):
    rng = random.Random(seed)
    network = Network(rng.choice((2, 3, 4, 7)), rules=1 if seed % 3 == 0 else None)
    first = [*(row | {"id": "marker"} for row in MARKERS), *(lasting_order(m, f"lasting.{m}") for m in MPIDS)]
    rows = [*(row | {"ts": OPEN} for row in first), *reshuffled_day(seed, EVENTS)]

    most_held = _play_with_delays(network, rows, rng)
    for last in (owner_resets(), mpid_resets(), first[: len(MARKERS)]):
        rows += (last := [row | CLOSE for row in last])
        for row in last:
            network.send(row)
        network.settle()

    assert most_held
    assert not any(each.held for each in network.machines)
    for each in network.machines:
        assert all(network.home(unit) == each.partition for unit, _ in each.engine.states())
    _check_requests_and_orders(network, rows)
    _check_unblocks(network)


def _play_with_delays(network, rows, rng):
    """Returns the most records that one partition held back."""
    partitions, most_held = range(len(network.machines)), 0
    for number, row in enumerate(rows):
        if not number % 40:  # now one partition lags far behind, now another
            paces = [rng.choice((0.01, 0.3, 1)) for _ in partitions]
        misrouted = row["type"] != "settings" and rng.random() < 0.1  # changes build on one another
        network.send(row, rng.choice(partitions) if misrouted else None)
        for partition in rng.choices(partitions, k=3 * len(partitions)):
            if rng.random() < paces[partition]:
                rng.choice((network.write, network.read))(partition)
        if rng.random() < 0.03:
            network.reload(rng.choice(partitions))
        units = [unit for each in network.machines for unit, _ in each.engine.states()]
        assert len(units) == len(set(units)), "two partitions hold one unit"
        most_held = max(most_held, *(len(each.held) for each in network.machines))
    network.settle()
    return most_held


def _check_requests_and_orders(network, rows):
    answers = [d for _, d in network.decisions if d["type"] in ("ack", "refused")]
    answered = ["reset", "kill", "rpm_control", "settings"]
    answered += ["end_of_day"] if network.machines[0].engine.rules.answers_end_of_day else []
    requests = [row for row in rows if row["type"] in answered]
    assert len({answer["cause"]["offset"] for answer in answers}) == len(answers) == len(requests)
    if network.machines[0].engine.rules.version == 1:  # later versions forget the answers each day
        assert sum(answer["repeat"] for answer in answers) == len(MARKERS)
    assert all(a["type"] == "ack" for a in answers if a["request"]["type"] == "settings")

    flows = [flow for each in network.machines for flow in each.engine.order_flows.values()]
    fates = [name for flow in flows for name in flow.orders.open]
    fates += [d.get("ref") or "" for _, d in network.decisions if d["type"] == "reject"]
    fates += [name for _, d in network.decisions if d["type"] == "cancel" for name in d["refs"]]
    sent = [row["id"] for row in rows if row.get("id", "").startswith("lasting")]
    assert Counter(name for name in fates if name.startswith("lasting")) == Counter(sent)


def _check_unblocks(network):
    told = {}
    for partition, decision in network.decisions:
        if decision["type"] in ("block", "unblock"):
            told.setdefault((decision["mpid"], decision["trigger_id"]), []).append(
                (decision["type"], partition)
            )
    assert told
    for block, commands in told.items():
        issuer = commands[0][1]
        assert commands == [("block", issuer), ("unblock", issuer)], block


def test_an_order_held_across_the_end_of_the_day_expires_with_it():
    network = Network(4)
    order = {"type": "order", "mpid": "LONE", "via": "fix", "instrument": option(), "side": "buy", "size": 1}
    network.send({"type": "settings", "ts": OPEN, "set": {"firm": [{"id": "ALDER", "mpids": ["LONE"]}]}})
    network.send(order | {"ts": OPEN + 1, "id": "yesterday"})
    network.send({"type": "end_of_day", "ts": OPEN + 2})
    network.send(order | {"ts": OPEN + 3, "id": "today"})
    state_machine = network.machines[network.home(("orders", "LONE"))]
    assert state_machine.held

    network.settle()

    assert list(state_machine.engine.order_flow("LONE").orders.open) == ["today"]


@pytest.mark.parametrize("scope", [{"reason": "halt"}, {"reason": "mass_cancel", "mpid": "LONE"}], ids=str)
@pytest.mark.parametrize("more", [[], ["held"]], ids=["alone", "after a held order"])
def test_a_purge_reaches_orders_that_are_on_their_way_to_another_partition(scope, more):
    network = Network(4)
    order = {"type": "order", "mpid": "LONE", "via": "fix", "instrument": option(), "side": "buy", "size": 1}
    network.send(order | {"ts": OPEN, "id": "moving"})
    network.send({"type": "settings", "ts": OPEN, "set": {"firm": [{"id": "ALDER", "mpids": ["LONE"]}]}})
    for _ in range(3):  # all learn of the change, but no handover is written
        network.write(0)
    for partition in range(4):
        network.read(partition)
    home = network.machines[network.home(("orders", "LONE"))]
    for name in more:
        network.send(order | {"ts": OPEN + 1, "id": name})
    network.send(
        {"type": "purge", "ts": OPEN + 2, "what": "both", "class": CLASSES[0]} | scope, home.partition
    )
    network.send(order | {"ts": OPEN + 3, "id": "later"})
    assert "LONE" not in home.engine.order_flows

    network.settle()

    assert list(home.engine.order_flow("LONE").orders.open) == ["later"]


def test_a_kills_reset_that_overtakes_its_block_leaves_nothing_blocked():
    network, kill = Network(4), {"ts": OPEN + 1, "firm": "YEW", "by": "help_desk"}
    network.send({"type": "settings", "ts": OPEN, "set": BEYOND_MIAX})
    network.settle()
    owner = network.machines[network.home(("escalation", "YEW"))]
    network.send(kill | {"type": "kill", "what": "orders"})
    network.send(kill | {"type": "reset", "protection": "kill"})
    owner.relays.reverse()  # as when the block goes round by a partition that the orders have just left

    network.settle()

    assert network.relayed[-2:] == ["lift", "engage"]
    assert not any(each.out.issued for each in network.machines)
