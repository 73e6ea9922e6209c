"""Members edit their own limits, field by field, and nothing else."""

import json

import pytest

from riskfuse import Engine
from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.settings.edits import edit_of
from riskfuse.streams.audit.settings_history import field_changes, versions_from
from riskfuse.streams.log import Keyed
from tests import FIXTURES
from tests.processors.market import ARM, FIRMS, OPEN_NS, Market, fields, rate, told
from tests.streams.partition.network import Network
from tests.support.driver import event_of
from tests.support.played import jsonl

GROUP = {"id": "G", "owner": "BROKER", "firms": ["MAKER", "BROKER"], "basis": "common_ownership"}
SETTINGS = {
    "firm": FIRMS,
    "group": [GROUP | {"ownership_percent": 80}],
    "arm": [{"mpid": "MM1", "percent": 150, "period_ms": 2000}],
    "rpm": [rate(id="burst")],
}
MM1 = {"table": "arm", "mpid": "MM1"}
TIGHTER = MM1 | {"set": {"percent": 120}}
GROUP_RATE = edit_of("rpm", {"group": "G", "counts": "orders", "limit": 5, "period_ms": 9, "action": "block"})


def change(*edits, **more):
    return {"type": "settings", "ts": OPEN_NS, "requested_by": "MAKER", "edit": list(edits), **more}


@pytest.fixture
def market():
    return Market(**SETTINGS)


def rows(market, table):
    return market.driver.engine.settings.rows(table)


def test_an_edit_keeps_the_other_fields_and_holds_from_its_place(market):
    assert market.fill(13, size=10) == []

    (answer,) = market.send(change(TIGHTER))

    assert answer["detail"] == "arm(mpid=MM1).percent: 150 -> 120"
    assert (answer["version"], answer["request"]["by"]) == (2, "member")
    assert rows(market, "arm") == [{"mpid": "MM1", "percent": 120, "period_ms": 2000}]
    assert told(market.fill(1, size=100)) == ARM


def test_unsetting_goes_back_to_the_default_and_the_last_field_takes_its_entry(market):
    market.send(change(MM1 | {"unset": ["percent", "netting"]}))
    assert rows(market, "arm") == [{"mpid": "MM1", "period_ms": 2000}]

    market.send(change(MM1 | {"unset": ["period_ms"]}))
    assert rows(market, "arm") == []


@pytest.mark.parametrize(
    ("table", "entry", "firm"),
    [
        ("arm", {"mpid": "MM2", "class": "XYZ", "weights": {"firm": 1.5}}, "MAKER"),
        ("arm", {"mpid": "LONE", "percent": 100}, "LONE"),
        ("class_protection", {"mpid": "MM1", "triggers": 3, "period_ms": 1000}, "MAKER"),
        ("firm_protection", {"firm": "MAKER", "classes": 1, "period_ms": 1000, "only": ["XYZ"]}, "MAKER"),
        ("ssp", {"mpid": "MM2"}, "MAKER"),
        ("rpm", rate(warn_at=[50, 87.5]), "MAKER"),
        ("rpm", {"group": "G", "counts": "orders", "limit": 5, "period_ms": 9, "action": "warn"}, "BROKER"),
    ],
)
def test_a_member_adds_and_removes_each_of_its_own_entries(market, table, entry, firm):
    before, edit = rows(market, table), edit_of(table, entry)
    value = wire.encode_event(event_of(change(edit)))
    assert wire.decode_event(value) == wire.decode_stored_event(value) == event_of(change(edit))

    assert told(market.send(change(edit, requested_by=firm))) == ["ack"]
    assert rows(market, table) == [*before, entry]

    assert told(market.send(change(edit | {"set": {}, "remove": True}, requested_by=firm))) == ["ack"]
    assert rows(market, table) == before


@pytest.mark.parametrize(
    ("edit", "more", "reason", "said"),
    [
        (edit_of("exchange", {"arm_percent_min": 1}), {}, "help_desk_only", "may change exchange"),
        (edit_of("firm", {"id": "MAKER", "mpids": ["BD1"]}), {}, "help_desk_only", "may change firm"),
        (edit_of("group", {"id": "G", "owner": "MAKER"}), {}, "help_desk_only", "may change group"),
        (edit_of("class", {"id": "X", "roots": ["XYZ"]}), {}, "help_desk_only", "may change class"),
        (edit_of("ssp", {"mpid": "BD1"}), {}, "owner_only", "not belong to MAKER, whose MPIDs are MM1, MM2"),
        (edit_of("ssp", {"mpid": "MAKER"}), {}, "owner_only", "whose MPIDs are MM1, MM2"),
        (
            edit_of("firm_protection", {"firm": "BROKER"}, remove=True),
            {},
            "owner_only",
            "only its own firm's",
        ),
        (GROUP_RATE, {}, "owner_only", "which owns no group"),
        (GROUP_RATE, {"requested_by": None}, "owner_only", "requested_by is missing"),
        (GROUP_RATE, {"requested_by": "MM1"}, "owner_only", "MM1, which owns no group"),
        (edit_of("ssp", {"mpid": "MM1"}), {"base_version": 0}, "stale_settings", "version 1 is in force"),
        (edit_of("arm", {"mpid": "MM2", "percent": 99}), {}, "invalid_settings", "must be from 100 to"),
        (edit_of("rpm", rate(period_ms=10_001)), {}, "invalid_settings", "from 1 to 10000, not 10001"),
        (
            edit_of("arm", {"mpid": "MM1", "class": "xyz", "percent": 100}),
            {},
            "invalid_settings",
            "mean XYZ?",
        ),
        (edit_of("arm", {"mpid": "MM2"}, ["percent"]), {}, "invalid_settings", "there is no such entry"),
        (
            edit_of("rpm", {"firm": "MAKER", "counts": "orders", "limit": 9}),
            {},
            "invalid_settings",
            "needs period_ms, action too; did you mean rpm(firm=MAKER, counts=orders, id=burst)?",
        ),
    ],
)
def test_a_change_that_is_not_the_members_to_make_is_refused_whole(market, edit, more, reason, said):
    before = market.driver.engine.settings

    (answer,) = market.send(change(edit, TIGHTER), **more)

    assert answer["reason"] == reason
    assert said in answer["detail"]
    assert market.driver.engine.settings is before


def test_the_help_desk_edits_any_table(market):
    edits = edit_of("exchange", {"arm_percent_min": 50}), MM1 | {"set": {"percent": 60}}

    (answer,) = market.send(change(*edits), by="help_desk", requested_by=None)

    assert answer["detail"] == "exchange.arm_percent_min: unset -> 50; arm(mpid=MM1).percent: 150 -> 60"


def test_only_the_help_desk_gives_an_owner_many_rates(market):
    edits = [edit_of("rpm", rate(id=str(number))) for number in range(17)]

    assert told(market.send(change(*edits[:15]))) == ["ack"]
    assert told(market.send(change(edits[15]))) == ["refused invalid_settings"]
    assert told(market.send(change(edits[15]), by="help_desk")) == ["ack"]
    assert told(market.send(change(edit_of("rpm", rate(id="0", limit=7))))) == ["ack"]


def test_nobody_uses_up_anothers_id(market):
    asked = [{"requested_by": "BROKER"}, {}, {"by": "help_desk"}, {}]

    answers = [market.send(change(TIGHTER), id="1", **more)[0] for more in asked]

    assert fields(answers, "type", "repeat") == [("refused", False), *[("ack", False)] * 2, ("ack", True)]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (change(MM1 | {"set": {"percnt": 1}}), "edit[0]: unknown key 'percnt'; did you mean 'percent'?"),
        (change(MM1 | {"percent": 120}), "edit[0]: unknown key 'percent'"),
        (change(MM1), "edit[0]: names no field to set or unset"),
        (change(MM1 | {"set": {"percent": None}}), "edit[0].percent: must be a number"),
        (change(MM1 | {"set": {"class": "XYZ"}}), "edit[0].class: identifies the entry"),
        (change(TIGHTER | {"unset": ["percent"]}), "cannot be both set and unset"),
        (change(TIGHTER | {"remove": True}), "edit[0].remove: takes no fields"),
        (change({"table": "firm_protection", "firm": "F", "unset": ["classes"]}), "has no default"),
        (change({"table": "rpm", "counts": "orders", "remove": True}), "give either firm or group"),
        (change({"table": "ssp"}), "edit[0].mpid: missing"),
        (change(TIGHTER, TIGHTER), "edit[1]: arm(mpid=MM1) is edited twice"),
        (change(*[TIGHTER] * 101), "edit: may hold at most 100 items"),
        (change(TIGHTER, set={"venue": "sapphire"}), "edit: cannot be in the same change as set"),
        (change(by="member", set={"venue": "sapphire"}), "only the Help Desk may use set and remove"),
    ],
)
def test_a_malformed_edit_is_bad_input(given, said):
    with pytest.raises(BadInputError) as raised:
        Engine().apply(given)

    assert said in str(raised.value)


def test_a_file_holds_an_edit_and_the_end_of_the_day_with_its_operator(tmp_path, capsys):
    edit = json.dumps([{"table": "arm", "mpid": "LONE", "set": {"percent": 120.5}}]).replace('"', '""')
    path = tmp_path / "events.csv"
    path.write_text(
        "type,ts,requested_by,edit,operator\n"
        f'settings,{OPEN_NS},LONE,"{edit}",ann\nend_of_day,{OPEN_NS},,,desk-1\n'
    )

    edited, ended = jsonl(capsys, "run", path)

    assert edited["detail"] == "arm(mpid=LONE).percent: unset -> 120.5"
    assert (ended["type"], ended["request"]) == ("ack", {"type": "end_of_day", "operator": "desk-1"})


def test_every_partition_gets_an_edit_and_one_answers_for_it_and_for_the_day():
    network = Network(3)
    network.send({"type": "settings", "ts": OPEN_NS, "set": SETTINGS})
    network.send(change(TIGHTER), partition=2)
    network.settle()
    network.send({"type": "end_of_day", "ts": OPEN_NS})

    assert [machine.engine.settings.arm_rule("MM1", "").percent for machine in network.machines] == [120] * 3
    assert [(at, answer["type"]) for at, answer in network.decisions] == [(0, "ack")] * 3


def test_the_history_tells_a_firm_only_of_what_bears_on_it():
    def granted(version, key, **given):
        event = event_of({"type": "settings", "ts": OPEN_NS, "base_version": version, **given})
        return Keyed(version, key, wire.encode_event(event))

    records = [
        granted(0, None, set={"firm": FIRMS, "ssp": [{"mpid": "BD1"}], "venue": "emerald"}),
        granted(1, b'{"by":"member","received_ts":7}', set={"arm": [{"mpid": "MM1", "percent": 120}]}),
    ]

    found = list(field_changes(versions_from(records), "MAKER"))

    assert fields(found, "version", "by", "received_ts", "table", "field", "old", "new") == [
        (1, "help_desk", None, "venue", "venue", "miax", "emerald"),
        (1, "help_desk", None, "firm", "mpids", None, ["MM1", "MM2"]),
        (2, "member", 7, "arm", "percent", None, 120),
    ]


def test_the_settings_topic_keeps_the_schema_that_0_1_0_reads():
    released = json.loads((FIXTURES / "formats-v1/schemas/settings.avsc").read_text())

    assert wire.HEADERS["settings"] == wire.header_of(released)
