"""A member and the Help Desk change the settings on a real broker, and an auditor reads what they did."""

import shlex
import time

import pytest

from riskfuse import Publisher
from riskfuse._files.settings import read_setting
from riskfuse._files.times import read_time
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.settings.tables import TABLES
from tests import FIXTURES
from tests.support.days import OPEN, write_settings
from tests.support.deployment import PATIENCE_S, Deployment
from tests.support.played import ARM_AT, MS, fill, jsonl, run

SETTINGS = {
    "firm": [{"id": "ACME", "mpids": ["AC1"]}, {"id": "OTHER", "mpids": ["OT1"]}],
    "arm": [{"mpid": "AC1", "percent": 150, "period_ms": 2_000}],
}


class Site(Deployment):
    """The Help Desk applies a file, a fill of a past day is played, and ACME backdates a tighter limit."""

    def play(self):
        self.worker()
        self.apply_settings(SETTINGS)
        self.publish([fill(OPEN, "AC1", "f1", 11, 10)])
        self.wait()
        self.before_the_edit = time.time_ns()
        time.sleep(0.002)  # the broker's clock counts milliseconds
        member = ("--by", "member", "--operator", "ann", "--ts", OPEN - MS)
        (self.edited,) = self.jsonl("settings", "set", "arm", "--mpid", "AC1", "percent=120", *member)
        self.wait()
        self.publish([fill(OPEN + 10 * MS, "AC1", "f2", 2, 10)])
        self.wait()


@pytest.fixture(scope="module")
def site(broker, tmp_path_factory):
    site = Site(broker.bootstrap, "test-settings", tmp_path_factory.mktemp("settings"), 2)
    try:
        site.play()
        yield site
    finally:
        site.close()
        site.delete_topics()


@pytest.fixture
def settings(site, capsys):
    def settings(command, status=0):
        return run(capsys, "settings", *shlex.split(command), *site.options, status=status)

    return settings


def test_a_members_edit_goes_on_control_and_explain_names_who_set_each_field(site, capsys):
    (trigger,) = site.records("triggers")

    (story,) = jsonl(capsys, "explain", trigger["id"], *site.options)

    assert site.edited["cause"]["topic"] == "test-settings.control"
    percent, period = (setting["set_by"] for setting in story["settings"][:2])
    assert (trigger["limit"], period["by"]) == (120, "help_desk")
    assert (percent["by"], percent["operator"], percent["requested_by"]) == ("member", "ann", "ACME")
    assert percent["received_ts"] == site.edited["received_ts"]


def test_a_backdated_change_was_not_in_force_before_it_was_received(site, settings):
    received = site.edited["received_ts"]
    points = [site.before_the_edit, received, OPEN - MS, OPEN + MS, OPEN + 10 * MS, "admin:0:0"]

    assert [settings(f"show --at {point}").out.split()[2] for point in points] == list("120121")


def test_the_history_has_both_times_on_the_broker_and_in_an_export(site, settings, capsys, tmp_path):
    run(capsys, "export", tmp_path, *site.options)
    ranged = f"history --firm ACME --from {site.before_the_edit} --to {site.edited['received_ts']}"

    (change,) = jsonl(capsys, "settings", *ranged.split(), "--files", tmp_path)

    assert (change["entry"], change["field"], change["old"], change["new"]) == (
        {"mpid": "AC1"},
        "percent",
        150,
        120,
    )
    assert read_time(change["ts"]) == OPEN - MS
    head, line = settings(ranged).out.splitlines()
    assert head.startswith("Version 2, made at 2026-01-05T14:29:59.999Z (received 20")
    assert head.endswith("by the member (entered by ann, for ACME)")
    assert line == "  arm(mpid=AC1).percent: 150 -> 120"
    assert "AC1" not in settings("history --firm OTHER").out
    assert "did you mean 'ACME'?" in settings("history --firm ACEM", status=1).err


def test_the_history_that_0_1_0_stored_is_the_help_desks(capsys):
    export = ("--files", FIXTURES / "export-v1")

    changes = jsonl(capsys, "settings", "history", *export)

    assert {(change["by"], change.get("received_ts")) for change in changes} == {("help_desk", None)}
    assert jsonl(capsys, "settings", "show", "--at", ARM_AT, *export)[0]["version"] == 3


@pytest.mark.parametrize(
    ("command", "status", "said"),
    [
        ("amr --mpid AC1 percent=120", 1, "unknown table 'amr'; did you mean 'arm'?"),
        ("arm --mpid AC1 percnt=120", 1, "unknown key 'percnt'; did you mean 'percent'?"),
        ("arm --mpid AC1 --unset percnt", 1, "did you mean 'percent'?"),
        ("arm --mpid ac1 percent=120", 1, "nothing was sent: unknown MPID 'ac1'; did you mean 'AC1'?"),
        ("arm --mpid NEW percent=99 --unlisted", 1, "percent: must be from 100 to"),
        ("firm --firm ACNE mpids=AC2", 1, "nothing was sent: unknown firm 'ACNE'; did you mean 'ACME'?"),
        ("arm --mpid AC1 --firm OTHER --by member percent=120", 1, "does not belong to OTHER"),
        ("exchange --by member arm_percent_min=1", 1, "help_desk_only"),
        ("arm --mpid AC1 percent=", 2, "to unset a field, give --unset KEY"),
        ("arm --mpid AC1 percent=120 percent=130", 2, "'percent' is given twice"),
        ("ssp --mpid AC1 --class SPY", 2, "--class does not apply to ssp"),
    ],
)
def test_a_mistake_changes_nothing_and_says_why(settings, command, status, said):
    printed = settings(f"set {command}", status)

    assert said in printed.out + printed.err


def test_apply_undoes_a_members_change_only_if_told_to(site, settings):
    path = write_settings(site.path(".toml"), SETTINGS | {"ssp": [{"mpid": "OT1"}]})
    undoing = "arm(mpid=AC1).percent: 120 -> 150, which undoes version 2, made at"
    other = "ssp(mpid=OT1).enabled: false -> true"

    first, second = settings(f"diff {path}").out.splitlines()
    assert (first.startswith(undoing), second) == (True, other)
    assert undoing in settings(f"apply {path}", status=1).err
    assert settings("show").out.startswith("# Version 2")

    assert settings(f"apply {path} --keep-members").out.splitlines()[0] == other
    assert "percent = 120" in settings("show").out

    assert undoing in settings(f"apply {path} --force").out
    assert settings("show").out == "# Version 4\n" + path.read_text()


def test_a_gateway_sends_an_edit_and_the_end_of_the_day_and_the_record_verifies(site, capsys):
    edit = {"type": "settings", "ts": OPEN, "requested_by": "OTHER"}
    edit["edit"] = [{"table": "arm", "mpid": "OT1", "set": {"percent": 100, "weights": {"firm": 2}}}]

    with Publisher(site.cluster.bootstrap, prefix=site.prefix) as publisher:
        rows = edit | {"id": "e"}, edit | {"id": "e"}, {"type": "end_of_day", "ts": OPEN + 20 * MS}
        answers = [publisher.request(row, timeout=PATIENCE_S) for row in rows]

    assert [(each["type"], each["repeat"]) for each in answers] == [
        ("ack", False),
        ("ack", True),
        ("ack", False),
    ]
    assert jsonl(capsys, "verify", *site.options)[-1]["differences"] == 0


@pytest.mark.parametrize(
    ("table", "key", "text", "value"),
    [
        ("arm", "netting", "None", "none"),
        ("arm", "reset_on_quote", "true", True),
        ("arm", "weights", "{firm=1.5}", {"firm": 1.5}),
        ("rpm", "id", "7", "7"),
        ("rpm", "warn_at", "80", [80]),
        ("rpm", "warn_at", "50, 87.5", [50, 87.5]),
        ("firm", "mpids", "A1,22", ["A1", "22"]),
        ("firm", "mpids", '["A,1"]', ["A,1"]),
    ],
)
def test_a_value_is_read_with_or_without_tomls_punctuation(table, key, text, value):
    assert read_setting(key, text, TABLES[table].checks[key]) == value


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("50,x", r"warn_at\[1\]: must be a number .*, not 'x'"),
        ("[80]\nother = 1", "must be a list"),
        ("[" * 5_000, "must be a list"),
        ("1" * 100_001, "at most 100,000 characters"),
    ],
    ids=lambda text: text[:12],
)
def test_a_value_that_cannot_be_read_is_refused(text, said):
    with pytest.raises(BadInputError, match=said):
        read_setting("warn_at", text, TABLES["rpm"].checks["warn_at"])
