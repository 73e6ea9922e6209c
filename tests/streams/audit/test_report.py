"""`report` gives every block on a firm in a range, as `explain` would, and nothing of any other firm."""

import csv
import io
import json
import re
import time
from html.parser import HTMLParser
from unittest.mock import patch

import pytest

from riskfuse._text.report import cautions, report_html
from riskfuse._text.report_csv import report_csv
from riskfuse.schemas.text import format_ts, text_form
from riskfuse.streams.audit import triggers
from riskfuse.streams.audit.explain import explain
from riskfuse.streams.audit.ranges import OPEN_END, Bound, Time
from riskfuse.streams.audit.report import read_report
from tests import FIXTURES
from tests.support import played as story
from tests.support.days import FIRMS, OPEN
from tests.support.deployment import Deployment
from tests.support.played import MS, ODD_FIRM, Copy, arm_reset, change, fill, order, run

S = 1_000 * MS
MARKUP = "<script>alert(1)</script>"
NOW = time.time_ns() // S * S - 60 * S  # the second history is live, so the broker's clock bears on it


def bound(ts):
    return OPEN_END if ts is None else Bound(Time(ts), {})


def report(history, firm, start=None, end=None):
    """Verifying would double the time, so only the tests that are about it do so."""
    with patch("riskfuse.streams.audit.report.verify_range", return_value=[]):
        return read_report(history, firm, bound(start), bound(end))


def everything_in(found):
    """The report in each of its forms."""
    lines = json.dumps([text_form(record) for record in found.records()])
    return "\n".join((lines, report_html(found), report_csv(found).decode()))


def ids(records, key="id"):
    return [record[key] for record in records]


@pytest.fixture(scope="module")
def published(played):
    return played.records()


@pytest.mark.parametrize(
    ("firm", "start", "end"),
    [("ALDER", None, None), ("BIRCH", 3 * S, 5 * S), ("ROWAN", 6 * S, 6 * S), ("CEDAR", 9 * S, None)],
)
def test_it_lists_the_blocks_that_a_gateway_held_at_any_time_in_the_range(
    history, published, firm, start, end
):
    start, end = (None if at is None else OPEN + at + 500 for at in (start, end))
    first, last = format_ts(start or 0), format_ts(end or story.END)
    own = [each for each in published if each.get("mpid") in FIRMS[firm] and each["ts"] <= last]
    lifted = {(each["trigger_id"], each["mpid"]): each["ts"] for each in own if each["type"] == "unblock"}
    held = {(each["trigger_id"], each["mpid"]): each["ts"] for each in own if each["type"] == "block"}
    expected = {
        key: (since, lifted.get(key)) for key, since in held.items() if lifted.get(key, last) >= first
    }
    leaks = [each["id"] for each in own if each["type"] == "leak" and each["ts"] >= first]

    found = report(history, firm, start, end)

    blocks = [text_form(block) for block in found.blocks]
    assert expected
    assert expected == {
        (block["trigger_id"], spell["mpid"]): (spell["since"]["ts"], spell.get("until", {}).get("ts"))
        for block in blocks
        for spell in block["spells"]
    }
    assert sorted(leak["id"] for block in blocks for leak in block["leaks"]) == sorted(leaks)
    assert {block["origin"] for block in blocks} == {"found"}


def test_each_block_is_told_as_explain_tells_it_though_the_journal_is_read_once(history, monkeypatch):
    steps = []
    found = read_report(history, "ALDER", step=lambda: steps.append(1))
    monkeypatch.setattr(triggers, "_GAP_EVENTS", 50)
    carried = report(history, "ALDER", story.END).blocks  # whose triggers are looked up afterwards

    assert len(found.blocks) > 20
    assert found.summary["verified"]
    assert len(steps) < 2 * 3_200  # once for the report, and once to verify it
    samples = {(b["protection"], b["until"] is None, bool(b["refused"])): b for b in found.blocks}.values()
    for block in samples:
        told = explain(history, block["trigger_id"], lambda: None)
        for key in ("trigger", "rule", "steps", "reset", "refused", "leaks"):
            assert block[key] == told[key], key
        assert ids(block["settings"], "value") == ids(told["settings"], "value")
        assert block["rejects"] == len(told["rejects"])
    assert carried
    assert ids(carried, "steps") == [block["steps"] for block in found.blocks if block["until"] is None]


def test_a_block_that_moves_with_its_mpid_is_split_between_the_firms(history):
    old, new = (report(history, firm, story.STORIES, story.RESET_AT + S) for firm in ("MAPLE", "BIRCHES"))

    (before,), (after,) = old.blocks, new.blocks
    assert before["trigger_id"] == after["trigger_id"]
    assert (ids(before["steps"]), ids(before["leaks"], "execution_id")) == (["f1", "f2", "f3", "f4"], ["f5"])
    assert (before["until"]["how"], before["until"]["ts"], before["reset"]) == ("left", story.MOVED_AT, None)
    assert (after["origin"], after["since"]["how"], after["since"]["ts"]) == (
        "other_firm",
        "joined",
        story.MOVED_AT,
    )
    assert (ids(after["leaks"], "execution_id"), after["reset"]["request"]["operator"]) == (["f6"], "gw-2")
    assert re.findall(r"BIRCHES|\bf6\b|gw-\d", everything_in(old)) == []
    assert re.findall(r"MAPLE|MAP1|\bf[1-5]\b|desk-2", everything_in(new)) == []


def test_a_firms_own_count_keeps_what_an_mpid_added_before_it_left(history):
    *_, block = report(history, "MAPLE", story.STACKED_AT).blocks

    assert (block["protection"], block["steps"][0]["mpid"], block["withheld"]) == ("firm", "MAP2", 0)


def test_after_the_move_only_the_new_firm_has_the_block(history):
    start, end = story.MOVED_AT + 2 * MS, story.RESET_AT - S

    assert report(history, "MAPLE", start, end).blocks == []
    (block,) = report(history, "BIRCHES", start, end).blocks
    assert (block["origin"], block["since"]["how"], block["until"]) == ("other_firm", "joined", None)
    assert report(history, "BIRCHES", None, story.MOVED_AT - 1).blocks == []


def test_a_groups_block_shows_only_the_firms_own_orders(history, published):
    found = report(history, "ROWAN")

    block = next(block for block in found.blocks if block["group"] == "G")
    (trigger,) = [each for each in published if each["id"] == block["trigger_id"]]
    own = [counted for counted in trigger["evidence"] if counted["mpid"] in FIRMS["ROWAN"]]
    assert (ids(block["steps"]), block["mpids"]) == (ids(own), FIRMS["ROWAN"])
    assert block["withheld"] == len(trigger["evidence"]) - len(own) > 0
    others = [mpid for firm, mpids in FIRMS.items() if firm != "ROWAN" for mpid in mpids]
    assert re.findall("|".join([*others, "ALDER", "MAPLE"]), everything_in(found)) == []


def test_a_second_rate_is_told_with_the_block_that_it_came_on_top_of(history):
    for start in (None, story.END):
        (block,) = report(history, ODD_FIRM, start).blocks

        (further,) = block["further"]
        assert (block["counts"], further["trigger"]["counts"], ids(further["steps"])) == (
            "orders",
            "contracts",
            ["x1"],
        )


def test_the_settings_changes_are_the_firms_own_in_the_range(history):
    changes = report(history, "MAPLE", story.STORIES + MS, story.END).changes

    assert [(c["version"], c["operator"], c["field"], c["old"], c["new"]) for c in changes] == [
        (3, "desk-2", "period_ms", None, 2_000),
        (4, None, "mpids", ["MAP1", "MAP2"], ["MAP1"]),
    ]


def test_a_difference_is_told_without_the_record_that_differs(history):
    records = history.records["commands", 0]
    records[3] = records[3]._replace(value=records[4].value)

    found = read_report(history, "BIRCHES")

    place = {"topic": "test-played.commands", "partition": 0, "offset": records[3].offset}
    assert not found.summary["verified"]
    assert [{key: each[key] for key in each.keys() - {"kind"}} for each in found.summary["differences"]] == [
        place
    ]
    assert "NOT VERIFIED: test-played.commands[0]" in report_html(found)


def test_decisions_lost_to_retention_are_not_called_verified(history):
    history.cut_start(("commands", 0), history.records["commands", 0][5].offset)

    summary = read_report(history, "BIRCHES").summary

    assert (summary["verified"], summary["differences"]) == (False, [])
    assert next(cautions(summary)).startswith("NOT FULLY VERIFIED: test-played.commands[0]")


@pytest.fixture
def cli(capsys):
    """The command line, on the history that 0.1.0 exported."""
    return lambda *args, status=0: run(
        capsys, "report", *args, "--files", FIXTURES / "export-v1", status=status
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--firm", "maple"], "unknown firm 'maple'; did you mean 'MAPLE'?"),
        (["--firm", "MAPEL"], "did you mean 'MAPLE'?"),
        (["--firm", "MAP1"], "'MAP1' is an MPID of the firm 'MAPLE'"),
        (["--firm", "G"], "'G' is a group"),
        (["--firm", "MAPLE", "--from", "2026-01-06", "--to", "2026-01-05"], "--from: is later than --to"),
    ],
)
def test_a_slip_is_refused_and_is_no_all_clear(cli, options, message):
    printed = cli(*options, status=1)

    assert (printed.out, message in printed.err) == ("", True), printed.err


def test_a_range_in_which_the_firm_did_nothing_is_no_plain_all_clear(cli):
    printed = cli("--firm", "MAPLE", "--from", "2025-01-05", "--to", "2025-01-06").out

    assert "No block was found, but see below." in printed
    assert "The firm sent nothing in this range." in printed


def test_the_table_reads_as_plain_words(cli):
    printed = " ".join(cli("--firm", "MAPLE", "--from", "2026-01-05T14:31:00Z").out.split())

    for phrase in (
        "7 blocks were in force, and 4 were still in force at the end. 1 fill, of 1 contract, traded",
        "Verified: every decision",
        "[[arm]] MAP2 SPY period_ms unset 2000",
        "|66.6667 - 33.3333| + |66.6667 - 0| = 100%.",
        "MAP2 was blocked from 2026-01-05T14:31:01.000Z. It left the firm at 2026-01-05T14:31:03.000Z, still",
        "MAP1 was blocked from 2026-01-05T14:31:07.000Z until 2026-01-05T14:31:07.001Z, for 1 ms.",
    ):
        assert phrase in printed


def stories():
    """Each list is processed before the next is sent."""
    firms = {"OAK": ["OAK1", "OAK2"], "ASH": ["ASH1", "ROVER"], "CLEARER": []}
    rows = [{"id": firm, "mpids": mpids, "clearing_firm": "CLEARER"} for firm, mpids in firms.items()]
    group = {"id": "CLEARED", "owner": "CLEARER", "firms": ["ASH"], "basis": "clearing"}
    group |= {"signed_by": ["CLEARER", "ASH"], "exclusive_control": "ASH"}
    rate = {"group": "CLEARED", "counts": "orders", "limit": 1, "period_ms": 1_000, "action": "block"}
    settings = {
        "firm": rows,
        "group": [group],
        "rpm": [rate],
        "arm": [{"mpid": "OAK2", "auto_reset_ms": 200}],
    }
    yield [change(NOW, settings, operator="desk-1", note="ASH is in trouble")]
    yield [change(NOW, {"arm": [{"mpid": "ROVER", "period_ms": 9_000}]}, operator="ash-desk", note="ours")]
    yield [fill(NOW + S, "ROVER", "ash-fill", 6, 10), *(order(NOW + S, "ASH1", f"ash-{n}") for n in "ab")]
    moved = [rows[0] | {"mpids": ["OAK1", "OAK2", "ROVER"]}, rows[1] | {"mpids": ["ASH1"]}]
    yield [change(NOW - 86_400 * S, {"firm": moved}, operator="desk-1")]  # dated back
    refused = {"type": "reset", "ts": NOW + 2 * S, "protection": "rpm", "group": "CLEARED"}
    yield [refused | {"requested_by": "ASH", "operator": "ash-desk"}, refused | {"requested_by": "CLEARER"}]
    yield [fill(NOW + 3 * S, "ROVER", "1-8-0", 6, 10)]
    yield [fill(NOW + 4 * S, "OAK2", name, 6, 10, "QQQ") for name in "ab"]
    yield [fill(NOW + 5 * S, "OAK1", name, 6, 10) for name in (MARKUP, "=1+1")]
    yield [{"type": "kill", "ts": NOW + 6 * S, "mpid": "OAK2", "operator": "gw-1", "note": MARKUP}]
    yield [arm_reset(NOW + 7 * S, "OAK1", operator="@gw-2", note="dated back\x1b[2J")]


@pytest.fixture(scope="module")
def live(broker, tmp_path_factory):
    deployment = Deployment(broker.bootstrap, f"test-report-{NOW}", tmp_path_factory.mktemp("live"), 2)
    try:
        deployment.worker()
        for rows in stories():
            deployment.publish(rows)
            deployment.wait()
        return Copy(deployment)
    finally:
        deployment.close()
        deployment.delete_topics()


def test_kills_and_timed_blocks_are_blocks(live):
    _, _, timed, _, *kills = report(live, "OAK").blocks

    assert (timed["reset"]["request"]["type"], timed["blocked_ms"]) == ("tick", 200)
    assert [(kill["what"], kill["asked_by"]["request"]["operator"], kill["until"]) for kill in kills] == [
        ("quotes", "gw-1", None),
        ("orders", "gw-1", None),
    ]
    assert timed["trigger_id"] in ids(
        report(live, "OAK", NOW + 4_100 * MS, NOW + 4_150 * MS).blocks, "trigger_id"
    )
    assert timed["trigger_id"] not in ids(report(live, "OAK", NOW + 4_201 * MS).blocks, "trigger_id")


def test_a_reset_that_was_dated_back_hides_no_block(live):
    (block,) = [block for block in report(live, "OAK", NOW + 30 * S).blocks if block["mpid"] == "OAK1"]

    assert block["reset"]["ts"] == NOW + 7 * S < NOW + 60 * S <= block["reset"]["received_ts"]
    assert "OAK1" not in ids(report(live, "OAK", time.time_ns()).blocks, "mpid")


def test_a_count_that_came_with_an_mpid_shows_none_of_its_old_firms_fills_or_names(live):
    found = report(live, "OAK")

    old_groups, block, *_ = found.blocks
    assert (old_groups["origin"], old_groups["since"]["ts"]) == ("other_firm", NOW + S)
    assert (block["mpid"], ids(block["steps"]), block["withheld"]) == ("ROVER", ["1-8-0"], 1)
    assert {each["name"]: each["set_by"] for each in block["settings"]}["period_ms"] == {"version": 2}
    assert re.findall(r"ASH|CLEARED|\bash-|\bours\b", everything_in(found)) == []


def test_a_groups_owner_sees_that_the_group_was_blocked_and_no_more(live):
    found = report(live, "CLEARER")

    (block,) = found.blocks
    assert (block["group"], block["mpids"], block["steps"], block["withheld"]) == ("CLEARED", [], [], 2)
    assert [refusal["request"]["requested_by"] for refusal in block["refused"]] == ["CLEARER"]
    assert re.findall(r"ASH1|ROVER|\bash-", everything_in(found)) == []


def test_users_text_stays_text_in_html(live):
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.update([tag, *dict(attributes)])
    parser.handle_data = texts.append

    parser.feed(page := report_html(report(live, "OAK")))

    assert tags.isdisjoint({"script", "link", "img", "src"})
    assert MARKUP in texts
    assert 'note "dated back\\x1b[2J"' in "".join(texts)
    assert set(re.findall(r'href="#(.*?)"', page)) == set(re.findall(r' id="(.*?)"', page)) != set()


def test_the_csv_has_each_part_as_a_row_and_no_cell_becomes_a_formula_or_a_date(live):
    found = report(live, "OAK")

    rows = list(csv.DictReader(io.StringIO(report_csv(found).decode("utf-8-sig"), newline="")))

    def column(kind, name):
        return [row[name] for row in rows if row["type"] == kind]

    assert column("summary", "verified") == ["true"]
    assert column("block", "trigger_id") == [f"'{block['trigger_id']}" for block in found.blocks]
    assert column("counted", "id") == ["'1-8-0", "a", "b", MARKUP, "'=1+1"]
    assert column("counted", "count") == ["120", "60", "120", "60", "120"]
    assert (column("reset", "operator"), column("kill", "operator")) == (["", "'@gw-2"], ["gw-1", "gw-1"])
    assert column("reset", "received_ts")[1] == format_ts(found.blocks[3]["reset"]["received_ts"])
    assert "auto_reset_ms" in set(column("setting", "setting")) & set(column("settings_change", "setting"))


@pytest.mark.parametrize(
    ("form", "start"), [("html", "<!doctype html>"), ("csv", '\ufeff"type"'), ("jsonl", "{")]
)
def test_each_format_is_printed(cli, form, start):
    assert cli("--firm", "YEW", "--format", form).out.startswith(start)
