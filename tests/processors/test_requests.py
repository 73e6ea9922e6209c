import pytest

from riskfuse.schemas.errors import BadInputError
from tests.processors.market import ABC, DEF, Market, fields, rate, told


def test_the_answer_echoes_the_request():
    market = Market()
    market.sweep()
    asked = {"id": "r", "by": "member", "requested_by": "MAKER", "operator": "pat", "note": "hedged"}
    _, ack = market.reset("arm", **asked)
    assert fields([ack], "type", "mpid", "class") == [("ack", "MM1", "XYZ")]
    assert ack["request"] == {"type": "reset"} | asked


@pytest.mark.parametrize(
    ("protection", "reason"),
    [
        ("arm", "not_engaged"),
        ("ssp", "not_engaged"),
        ("class", "help_desk_only"),
        ("firm", "help_desk_only"),
        ("rpm", "help_desk_only"),
    ],
)
def test_resets_when_nothing_is_blocked(protection, reason):
    market = Market()
    assert told(market.reset(protection, by="member")) == [f"refused {reason}"]
    assert told(market.reset(protection, by="help_desk")) == ["refused not_engaged"]


def test_who_may_control_what():
    market = Market()
    assert told(market.control("pause", by="member")) == ["refused help_desk_only"]
    assert told(market.control("pause", group="NONE")) == ["refused not_engaged"]
    assert told(market.control("pause", firm="NONE")) == ["ack"]


def test_a_reset_that_names_its_trigger_lifts_no_later_block():
    market = Market()
    first = market.sweep()[0]["id"]
    assert told(market.reset("arm", trigger_id=first)) == ["unblock arm", "ack"]
    market.sweep()
    assert told(market.reset("arm", trigger_id=first)) == ["refused not_engaged"]
    assert told(market.quote(5)) == ["reject arm"]


@pytest.mark.parametrize(("blocked_at_first", "answer"), [(True, "ack"), (False, "refused")])
def test_a_resent_request_gets_its_first_answer_and_does_nothing(blocked_at_first, answer):
    market = Market()
    if blocked_at_first:
        market.sweep()
    assert fields(market.reset("arm", id="r")[-1:], "type", "repeat") == [(answer, False)]
    market.sweep()
    assert fields(market.reset("arm", id="r"), "type", "repeat") == [(answer, True)]
    assert told(market.quote(5)) == ["reject arm"]


def test_ids_are_kept_apart_by_requester_and_subject():
    market = Market(rpm=[rate()])
    market.reset("arm", id="r")
    others = [
        market.reset("arm", id="r", by="member"),
        market.reset("arm", id="r", mpid="MM2"),
        market.reset("firm", id="r"),
        market.reset("rpm", id="r"),
        market.send({"type": "settings", "id": "r", "set": {"venue": "emerald"}}),
    ]
    assert [answer["repeat"] for (answer,) in others] == [False] * 5
    assert market.reset("arm", id="r")[0]["repeat"]


def test_the_last_ten_thousand_ids_are_kept():
    market = Market()
    for n in range(10_001):
        market.reset("arm", id=f"r{n}")
    assert market.reset("arm", id="r1")[0]["repeat"]
    assert not market.reset("arm", id="r0")[0]["repeat"]


def test_the_answer_to_a_control_names_its_action():
    (ack,) = Market().control("clear")
    assert (ack["firm"], ack["request"]) == (
        "MAKER",
        {"type": "rpm_control", "by": "help_desk", "action": "clear"},
    )


def test_a_kill_that_reuses_a_resets_id_kills():
    market = Market()
    market.reset("arm", id="1")

    decided = market.send({"type": "kill", "mpid": "MM1", "what": "quotes", "id": "1", "by": "help_desk"})

    assert told(decided) == ["trigger kill", "block kill", "cancel kill", "ack"]


def test_an_id_is_a_repeat_only_with_the_same_type_action_and_scope():
    market = Market(rpm=[rate()])

    def ask():
        return [
            market.reset("arm", "XYZ", id="r"),
            market.reset("arm", "ABC", id="r"),
            market.reset("class", "XYZ", id="r"),
            market.reset("ssp", id="r"),
            market.reset("ssp", id="r", side="buy"),
            market.control("pause", id="r"),
            market.control("resume", id="r"),
            market.send({"type": "settings", "id": "r", "set": {"venue": "emerald"}}),
            market.send({"type": "settings", "id": "r", "set": {"venue": "miax"}}),
        ]

    first = ask()
    market.driver.reload()
    again = ask()
    market.end_of_day()

    assert [[answer["repeat"] for (answer,) in each] for each in (first, again, ask())] == [
        [False] * 9,
        [True] * 9,
        [False] * 9,
    ]


@pytest.mark.parametrize(
    "request_",
    [
        {"type": "reset", "protection": "arm", "mpid": "NOBODY", "class": "XYZ"},
        {"type": "reset", "protection": "firm", "firm": "NOBODY"},
        {"type": "reset", "protection": "rpm", "group": "NOBODY", "by": "help_desk"},
        {"type": "rpm_control", "action": "pause", "firm": "NOBODY"},
        {"type": "kill", "firm": "NOBODY"},
    ],
    ids=lambda request: request.get("protection", request["type"]),
)
def test_a_refused_request_leaves_no_state_for_an_unknown_name(request_):
    market = Market()

    assert market.send(request_, id="r")[0]["type"] == "refused"
    assert b"NOBODY" not in market.driver.saved()


def test_one_reset_lifts_every_arm_block_that_could_be_lifted_alone():
    market = Market(class_protection=[{"mpid": "MM1", "class": "XYZ", "triggers": 3, "period_ms": 60_000}])
    for _ in range(3):
        market.reset("arm")
        market.sweep()
    market.sweep(instrument=DEF)
    market.sweep(instrument=ABC)
    market.sweep(instrument=ABC, mpid="MM2")

    *unblocks, ack = market.reset("arm", "*", by="member")

    assert fields(unblocks, "type", "mpid", "class") == [("unblock", "MM1", "DEF"), ("unblock", "MM1", "ABC")]
    assert (ack["class"], ack["detail"]) == (
        "*",
        "2 blocks lifted; 1 more must wait for a reset by the Help Desk",
    )
    assert told(market.reset("arm", "*")) == ["refused class_protection_engaged"]
    assert told(market.reset("class", "*", by="member")) == ["refused help_desk_only"]
    assert told(market.reset("class", "*")) == ["unblock class", "ack"]
    assert told(market.reset("arm", "*")) == ["unblock arm", "ack"]
    assert told(market.reset("arm", "*")) == ["refused not_engaged"]


def test_a_reset_without_its_class_is_not_one_of_all_classes():
    with pytest.raises(BadInputError, match="class: missing"):
        Market().reset("arm", None)


def test_in_version_1_a_star_is_only_a_name():
    market = Market(rules=1)
    market.sweep()

    assert told(market.reset("arm", "*")) == ["refused not_engaged"]
