"""A settings change that moves a firm to another partition loses no count, open order or block."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from riskfuse.schemas.routes import partition_of
from tests.faults.evidence import await_sharing, check_sound, rigged, uncommitted
from tests.faults.rig import STRUCK
from tests.support.days import FIRMS, OPEN, option, write_settings
from tests.support.deployment import until

slow = pytest.mark.slow

RATES = [
    {"firm": "HAZEL", "counts": "orders", "limit": 3, "period_ms": 10_000, "action": "block"},
    {"firm": "HAZEL", "counts": "contracts", "limit": 5, "period_ms": 10_000, "action": "block_and_cancel"},
]
APART = {"firm": [{"id": firm, "mpids": mpids} for firm, mpids in FIRMS.items()], "rpm": RATES}
HOME, THERE, FURTHER = (partition_of(firm, 4) for firm in ("HAZEL", "CEDAR", "ELDER"))


def joined_to(firm):
    """A group takes the least of its firms' ids as its key, so this moves HAZEL."""
    owned = {"basis": "common_ownership", "ownership_percent": 80}
    return {"group": [{"id": "G", "owner": firm, "firms": [firm, "HAZEL"]} | owned]}


def order(number):
    interest = {"instrument": option(), "side": "buy", "size": 10}
    return {"type": "order", "ts": OPEN + number, "mpid": "HAZ1", "id": f"o{number}", "via": "fix"} | interest


def fill(number):
    return order(number) | {"type": "execution", "id": f"f{number}", "source": "order", "ref": "o1", "qty": 3}


def block_hazel(deployment):
    """Leaves it with four open orders, and one fill short of its second rate."""
    assert len({0, HOME, THERE, FURTHER}) == 4
    deployment.apply_settings(APART)
    deployment.publish([*map(order, range(1, 5)), fill(5)])
    deployment.wait()
    assert [command["type"] for command in deployment.records("commands")] == ["block", "block"]


def check_hazel_came_whole(deployment, partition):
    """Its second fill and a fifth order have been published since the move."""
    deployment.wait()
    deployment.cli("reset", "rpm", "--firm", "HAZEL", "--by", "help_desk")
    check_sound(deployment)
    commands = [c for c in deployment.records("commands") if c["protection"] == "rpm"]
    assert len({command["trigger_id"] for command in commands}) == 1
    assert sorted(
        (c["mpid"], c["type"], int(c["id"].split("-")[0]), c.get("refs") or []) for c in commands
    ) == [
        ("HAZ1", "block", HOME, []),
        ("HAZ1", "cancel", partition, ["o1", "o2", "o3", "o4"]),
        ("HAZ1", "unblock", HOME, []),
        ("HAZ2", "block", HOME, []),
        ("HAZ2", "cancel", partition, []),
        ("HAZ2", "unblock", HOME, []),
    ]
    assert [reject["ref"] for reject in deployment.records("rejects")] == ["o7"]


def test_a_kill_while_a_blocked_firm_is_handed_over_holds_up_only_that_firm(deployment, gate):
    worker = rigged(
        deployment, "--strike", "departure:written", "--partition", HOME, "--action", "hold", "--gate", gate
    )
    gate.unlink()
    block_hazel(deployment)
    gate.touch()
    earlier = worker.log.count(STRUCK)
    deployment.publish([{"type": "settings", "ts": OPEN + 5, "set": joined_to("CEDAR")}])
    worker.await_log(STRUCK, earlier + 1)
    assert uncommitted(deployment, "internal")

    assert partition_of("ROWAN", 4) == THERE
    neighbour = {"type": "execution", "mpid": "ROW1", "side": "buy", "qty": 6, "size": 10}
    fills = [neighbour | {"ts": OPEN + n, "id": str(n), "instrument": option(strike=n)} for n in (8, 9)]
    deployment.publish([fill(6), order(7), *fills])
    until(lambda: any(t.get("mpid") == "ROW1" for t in deployment.records("triggers")), "ROWAN's trigger")
    assert deployment.records("rejects") == []
    worker.kill()
    deployment.worker()

    check_hazel_came_whole(deployment, THERE)


@slow
@pytest.mark.parametrize(
    ("strike", "partition"),
    [("departure:committed", HOME), ("arrival:written", THERE), ("arrival:committed", THERE)],
)
def test_a_kill_later_in_the_hand_over(deployment, strike, partition):
    first = deployment.worker()
    block_hazel(deployment)
    first.stop()
    doomed = rigged(deployment, "--strike", strike, "--partition", partition)

    deployment.publish([{"type": "settings", "ts": OPEN + 5, "set": joined_to("CEDAR")}, fill(6), order(7)])

    doomed.await_log(STRUCK)
    deployment.worker()
    check_hazel_came_whole(deployment, THERE)


@pytest.mark.parametrize(("second", "partition"), [("ELDER", FURTHER), pytest.param(None, HOME, marks=slow)])
def test_a_second_move_before_the_first_is_done(deployment, gate, second, partition):
    first = deployment.worker()
    block_hazel(deployment)
    first.stop()
    rigged(deployment, "--strike", "restore", "--partition", HOME, "--action", "hold", "--gate", gate)
    onward = {"set": joined_to(second)} if second else {"remove": [{"table": "group", "id": "G"}]}
    change = {"type": "settings", "ts": OPEN + 5}

    deployment.publish([change | {"set": joined_to("CEDAR")}, fill(6), change | onward, order(7)])
    assert len(deployment.records("commands")) == 2
    gate.unlink()

    check_hazel_came_whole(deployment, partition)


@slow
def test_two_settings_files_applied_at_once_take_effect_one_after_the_other(deployment):
    first = deployment.worker()
    block_hazel(deployment)
    first.stop()
    files = {
        firm: write_settings(deployment.path(".toml"), APART | joined_to(firm)) for firm in ("CEDAR", "ELDER")
    }

    with ThreadPoolExecutor() as pool:
        apply = ("settings", "apply", "--timeout", 120)
        asked = {firm: pool.submit(deployment.jsonl, *apply, file) for firm, file in files.items()}
        until(lambda: len(deployment.stored("admin")) == 3, "both to ask on the strength of version 1")
        await_sharing(deployment, [deployment.worker()])
        by_version = {answer.result()[0]["version"]: firm for firm, answer in asked.items()}

    assert by_version.keys() == {2, 3}
    assert [n["reason"] for n in deployment.records("notices") if n["type"] == "refused"] == [
        "stale_settings"
    ]
    assert deployment.cli("settings", "show").stdout == "# Version 3\n" + files[by_version[3]].read_text()
    deployment.publish([fill(6), order(7)])
    check_hazel_came_whole(deployment, partition_of(by_version[3], 4))
