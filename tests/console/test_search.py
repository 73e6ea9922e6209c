"""The search, and the Limits list, without Faust or Kafka. The expected values are model-labelled."""

import pytest

from riskfuse._console.lists import LISTS
from riskfuse.schemas.members import Filter
from tests.console.kept import Played, S, listed, query_of, tripped
from tests.streams.worker.test_usage import busy_in, reading, reporter_of
from tests.support.days import OPEN, option
from tests.support.played import MS, fill, order

SETTINGS = {
    "firm": [
        {"id": "MAKER", "mpids": ["MM1", "MM2"]},
        {"id": "TENTH", "mpids": ["MM10"], "clearing_firm": "CLEARER"},
        {"id": "Bank & Co", "mpids": ["BK1"], "clearing_firm": "CLEARER"},
        {"id": "CLEARER", "mpids": ["CL1"]},
    ],
    "group": [
        {
            "id": "POOL",
            "owner": "CLEARER",
            "firms": ["Bank & Co", "TENTH"],
            "basis": "clearing",
            "exclusive_control": "TENTH",
        }
        | {"signed_by": ["CLEARER", "Bank & Co", "TENTH"]}
    ],
    "class": [{"id": "SPX", "roots": ["SPX", "SPXW"]}],
    "ssp": [{"mpid": "MM1"}],
    "firm_protection": [{"firm": "MAKER", "classes": 3, "period_ms": 60_000}],
    "rpm": [{"group": "POOL", "counts": "orders", "limit": 1, "period_ms": 5_000, "action": "block"}],
}


@pytest.fixture(scope="module")
def played():
    events = [fill(OPEN, "MM1", "all of it", 10, 10, "SPXW")]
    for n, (mpid, operator) in enumerate(
        [("MM1", "ann"), ("MM10", "anna"), ("BK1", "gw-1"), *[("MM10", "gw-1")] * 2]
    ):
        events += tripped(OPEN + S + n * 9 * MS, mpid, operator=operator)
    for mpid, klass in (("MM10", "CO"), ("MM1", "SPX"), ("MM2", "QQQ")):
        events += tripped(OPEN + 9 * S, mpid, klass, None)
    return Played([*events, *(order(OPEN + 10 * S + n, "BK1", f"o{n}") for n in range(2))], SETTINGS)


@pytest.fixture(scope="module")
def view(played):
    return played.view()


def blocks(view, search, member=None):
    return [block["protection"] for block in listed(view, "blocks", member, q=search)]


@pytest.mark.parametrize("mpid", ["MM1", "MM2", "MM10", "BK1", "CL1"])
@pytest.mark.parametrize("klass", ["SPX", "QQQ", "IWM", "BRKB1"])
def test_an_mpid_and_a_class_find_the_blocks_that_status_gives(played, view, mpid, klass):
    wanted, engine = Filter(None, mpid, klass), played.engine
    expected = {
        name
        for (_, name), (block, _) in engine.out.issued.items()
        if wanted.admits(block.scope(), engine.settings)
    }
    assert {block["trigger_id"] for block in listed(view, "blocks", q=f"{mpid} {klass}".lower())} == expected


def test_a_class_a_root_or_an_option_finds_every_block_that_covers_it(view):
    assert blocks(view, "MM1 IWM") == blocks(view, f"MM1 {option('IWM')}") == ["firm"]
    assert blocks(view, "IWM") == ["rpm", "firm"]
    padded = option("SPXW").replace("SPXW", "SPXW  ")
    assert blocks(view, "mm1 spxw") == blocks(view, f"mm1 {padded}") == ["firm", "arm", "ssp"]
    assert blocks(view, f"mm1 {option('SPXW', right='P')}") == ["firm", "arm"]
    assert blocks(view, "IWM", "MAKER") == ["firm"]
    assert blocks(view, "nobody") == blocks(view, "MM7") == []
    assert [row.get("class") for row in listed(view, "time-blocked", q="mm2 iwm")] == [None]


def test_a_whole_name_is_preferred_to_a_longer_one(view):
    def mpids(name, search, member=None):
        return {row.get("mpid") for row in listed(view, name, member, q=search)} - {None}

    for name in ("blocks", "triggers", "requests", "time-blocked"):
        assert mpids(name, "mm1") == {"MM1"}
        assert mpids(name, "mm") >= {"MM1", "MM10"}
        assert mpids(name, "mm1", "TENTH") == {"MM10"}  # which does not tell it that MM1 exists
    assert mpids("triggers", "bank & co") == {"BK1"}  # though CO is a class


def test_a_group_is_found_by_its_owner(view):
    for name in ("blocks", "triggers"):
        assert [row["group"] for row in listed(view, name, q="clearer")] == ["POOL"]
        assert [row["group"] for row in listed(view, name, "TENTH", q="clear")] == ["POOL"]
        assert listed(view, name, "TENTH", q="bk1") == []  # a rival's MPID


def test_an_alert_is_found_by_its_mpids_its_firms_and_its_triggers(view):
    def kinds(search):
        return sorted(alert["kind"] for alert in listed(view, "alerts", q=search))

    assert kinds("MM10") == kinds("tenth") == ["repeat", "storm"]
    assert (kinds("BK1"), kinds("MM2")) == (["storm"], [])
    found = {row["trigger_id"]: kinds(row["trigger_id"]) for row in listed(view, "triggers")}
    for alert in listed(view, "alerts"):
        assert {name for name, each in found.items() if alert["kind"] in each} == set(alert["trigger_ids"])


def test_a_request_is_found_by_its_operator_and_a_trigger_by_its_id(view):
    def operators(search):
        return sorted(row["request"]["operator"] for row in listed(view, "requests", q=search))

    assert (operators("ann"), operators("nn"), operators("GW-1 bk1")) == (["ann"], ["ann", "anna"], ["gw-1"])
    for row in listed(view, "triggers"):
        assert listed(view, "triggers", q=row["trigger_id"]) == [row]
        assert row in listed(view, "triggers", q=row["trigger_id"][:-2])


def test_limits_has_every_class_near_its_limit_and_counts_the_rest():
    view = Played([]).view()
    view.set_heartbeat(0, {"state": "protected"}, 0)
    view.set_usage(0, reading(reporter_of(busy_in("MM1", [90] * 8 + [10] * 3) + busy_in("MM2", [20] * 6))))
    assert len(listed(view, "usage", mpid="MM1")) == 8
    givens = {}, {"mpid": "MM1"}, {"q": "mm1 kk"}, {"member": "MM2"}
    assert [LISTS["usage"].about(query_of(view, **given))["left_out"] for given in givens] == [4, 3, 3, 1]
