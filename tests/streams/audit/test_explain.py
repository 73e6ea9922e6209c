"""`explain` tells a trigger's whole story, and every figure in it can be checked by hand."""

import re
from fractions import Fraction

import pytest

from riskfuse.processors.outbox import EVIDENCE_MAX
from riskfuse.schemas.text import format_ts, text_form
from riskfuse.streams.audit.arithmetic import exact, worked_out
from riskfuse.streams.audit.explain import explain
from riskfuse.streams.errors import StreamError
from tests.support import played as story
from tests.support.days import OPEN
from tests.support.played import MS, ODD_FIRM, jsonl, run


@pytest.fixture(scope="module")
def published(played):
    return played.records()


def find(published, kind, **fields):
    return [d for d in published if d["type"] == kind and fields.items() <= d.items()]


def told(history, name):
    return text_form(explain(history, name, lambda: None))


def ids(decisions):
    return [decision["id"] for decision in decisions]


def test_an_arm_trigger_is_worked_out_exactly_with_who_set_what(published, history):
    (trigger,) = find(published, "trigger", mpid="MAP2")

    tale = told(history, trigger["id"])

    assert [(step["id"], step["share"], step["count"]) for step in tale["steps"]] == [
        ("f1", "66 2/3", "66 2/3"),
        ("f2", "33 1/3", "33 1/3"),
        ("f3", "16 2/3", "50"),
        ("f4", "50", "100"),
    ]
    assert [
        (s["name"], s["value"], s.get("entry"), s.get("set_by", {}).get("operator")) for s in tale["settings"]
    ] == [
        ("percent", 100, "[[arm]] MAP2", "desk-1"),
        ("period_ms", 2_000, "[[arm]] MAP2 SPY", "desk-2"),
        ("netting", "by_type", None, None),
        ("reset_on_quote", False, None, None),
    ]


def test_the_story_follows_a_block_to_another_partition(published, history):
    (trigger,) = find(published, "trigger", mpid="MAP2")

    tale = told(history, trigger["id"])

    assert [command["type"] for command in tale["commands"]] == ["block", "cancel", "unblock"]
    assert [leak["execution_id"] for leak in tale["leaks"]] == ["f5", "f6"]
    assert [refusal["request"]["operator"] for refusal in tale["refused"]] == ["gw-1"]
    assert (tale["reset"]["request"]["operator"], tale["still_blocked"]) == ("gw-2", [])
    assert tale["reset"]["id"].split("-")[0] != trigger["id"].split("-")[0]


def test_it_reads_as_plain_words_with_users_text_escaped(played, published, capsys):
    (unblock,) = find(published, "unblock", mpid="MAP2")

    printed = " ".join(run(capsys, "explain", unblock["id"], *played.options).out.split())
    printed = re.sub(r"\(received \S+Z\)", "(received NOW)", printed)

    for phrase in (
        f"{unblock['id']} belongs to trigger {unblock['trigger_id']}.",
        "The rule: MIAX Rule 612;",
        "percent 100 [[arm]] MAP2, set at 2026-01-05T14:31:00.000Z (received NOW) in version 2",
        "in version 2 by the Help Desk (entered by desk-1, note",
        "netting by_type venue default",
        "f3 SPY260116P00600000 buy 1 6 16.6667 50",
        "|66.6667 - 33.3333| + |66.6667 - 0| = 100%. That is equal to or above the limit of 100%.",
        "The figures are rounded here, and were compared exactly.",
        "(entered by gw-1). It was refused: no such block is in force (not_engaged).",
        "At 2026-01-05T14:31:05.000Z (received NOW) the member asked for a reset (entered by gw-2, note",
        'note "checked\\x1b[2J")',
    ):
        assert phrase in printed


def test_a_second_rate_shares_the_block_that_is_still_in_force(played, published, history, capsys):
    first, second = find(published, "trigger", firm=ODD_FIRM)

    tale = told(history, second["id"])

    assert (tale["on_top_of"], tale["still_blocked"]) == (first["id"], ["ONE1", "ONE2"])
    assert [command["type"] for command in tale["commands"]] == ["block", "block", "cancel", "cancel"]
    assert [reject["ref"] for reject in tale["rejects"]] == ["o4"]
    assert (
        "The block is still in force on ONE1, ONE2."
        in run(capsys, "explain", second["id"], *played.options).out
    )


@pytest.mark.parametrize(
    "kind",
    [
        {"protection": "arm", "mpid": "ALD1"},
        {"protection": "arm", "mpid": "BIR1"},
        {"protection": "class"},
        {"protection": "firm"},
        {"protection": "ssp"},
        {"protection": "rpm", "group": "G"},
        {"protection": "rpm", "firm": "HAZEL"},
    ],
    ids=str,
)
def test_each_kind_of_story_agrees_with_what_was_published(played, published, capsys, kind):
    trigger = find(published, "trigger", **kind)[0]
    under = [decision for decision in published if decision.get("trigger_id") == trigger["id"]]

    (tale,) = jsonl(capsys, "explain", trigger["id"], *played.options)

    assert sorted(ids(tale["commands"] + tale["rejects"] + tale["leaks"])) == sorted(ids(under))
    assert [step["ts"] for step in tale["steps"]] == [counted["ts"] for counted in trigger["evidence"]]
    unblocks = find(under, "unblock")
    assert tale.get("reset", {}).get("cause") == (unblocks[0]["cause"] if unblocks else None)
    in_force = {setting["name"]: setting["value"] for setting in tale["settings"]}
    assert {k: v for k, v in trigger["settings"].items() if v != []}.items() <= in_force.items()
    if "observed" in trigger:
        count = sum(map(Fraction, tale["steps"][-1]["count"].split()))
        assert float(count) == pytest.approx(trigger["observed"], abs=0.0001)
    assert tale["rule"] in run(capsys, "explain", trigger["id"], *played.options).out


def test_every_refusal_under_a_block_is_told_and_no_other(published, history):
    trigger = next(
        tale["trigger"]
        for refusal in find(published, "refused", reason="firm_protection_engaged")
        for arm in find(published, "trigger", protection="arm", mpid=refusal["mpid"])
        if refusal["id"] in ids((tale := told(history, arm["id"]))["refused"])
    )
    tale = told(history, trigger["id"])
    until = tale.get("reset", {}).get("ts", format_ts(story.END))

    scope = {key: trigger[key] for key in ("protection", "mpid", "class")}
    during = [r for r in find(published, "refused", **scope) if trigger["ts"] <= r["ts"] <= until]
    assert ids(tale["refused"]) == ids(during)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("0-999999-0", "there is no decision 0-999999-0 in test-played.journal[0]"),
        ("0-5-77", "there is no decision 0-5-77"),
        ("7-1-0", "test-played has no partition 7"),
        ("0-1-0", "0-1-0 is of type ack, and belongs to no trigger"),
        ("ACME", "'ACME' is no trigger's id"),
    ],
)
def test_an_id_that_leads_to_no_trigger_is_an_error(played, capsys, name, message):
    assert message in run(capsys, "explain", name, *played.options, status=1).err


def test_a_settings_topic_that_falls_short_is_an_error_and_not_a_venue_default(published, history):
    (trigger,) = find(published, "trigger", mpid="MAP2")
    del history.records["settings", 0][1:]

    with pytest.raises(StreamError, match="does not hold the changes"):
        told(history, trigger["id"])


def test_all_that_was_counted_is_listed_also_after_a_snapshot(deploy, capsys):
    deployment, count = deploy(partitions=1), EVIDENCE_MAX + 50
    fills = [story.fill(OPEN + n * MS // 2, "LONE", str(n), 1, 1_000) for n in range(count)]
    deployment.worker("--snapshot-every", 100)
    for part in (fills[:500], fills[500:]):
        deployment.publish(part)
        deployment.wait()
    (trigger,) = deployment.records("triggers")
    assert trigger["evidence_omitted"] == 50
    assert deployment.records("snapshots")[0]["applied"] < count

    (tale,) = jsonl(capsys, "explain", trigger["id"], *deployment.options)

    assert ids(tale["steps"]) == ids(fills)
    assert tale["steps"][-1]["count"] == "105"


@pytest.mark.parametrize(
    ("number", "text"),
    [
        (0, "0"),
        (100, "100"),
        ("25/2", "12.5"),
        ("1/3", "1/3"),
        (f"{10**13 + 1}/{3 * 10**13}", "0.333333333333..."),
    ],
)
def test_shares_are_written_exactly_while_that_is_legible(number, text):
    assert exact(Fraction(number)) == text


def test_a_running_count_is_never_rounded_up_to_the_limit():
    fills = [story.fill(0, "MM1", name, qty, 3_000_000) for name, qty in (("a", 2_999_999), ("b", 1))]
    trigger = {"protection": "arm", "limit": 100.0, "settings": {"netting": "none"}, "evidence": fills}

    steps = worked_out(trigger)["steps"]

    assert [(step["count"], step["value"]) for step in steps] == [("99 29999/30000", 99.9999), ("100", 100)]
