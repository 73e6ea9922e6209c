"""On a real broker, a request with a mistyped name or a used id never looks like one that worked."""

import json
import time

import pytest

from riskfuse._cli.requests import _is_answer_to
from riskfuse._files.times import read_time
from riskfuse.processors.engine import Engine
from riskfuse.schemas.avro import wire
from riskfuse.schemas.routes import partition_of
from tests.support.days import OPEN, option, write_events, write_settings
from tests.support.deployment import Deployment
from tests.support.driver import event_of
from tests.support.played import run

SETTINGS = {
    "class": [{"id": "SPX", "roots": ["SPX", "SPXW"]}],
    "firm": [{"id": "ACME", "mpids": ["AC1", "AC2"]}],
    "group": [
        {
            "id": "FAMILY",
            "owner": "ACME",
            "firms": ["ACME"],
            "basis": "common_ownership",
            "ownership_percent": 80,
        }
    ],
    "rpm": [{"firm": "ACME", "counts": "orders", "limit": 100, "period_ms": 1_000, "action": "block"}],
}


@pytest.fixture(scope="module")
def site(broker, tmp_path_factory):
    deployment = Deployment(broker.bootstrap, "test-requests", tmp_path_factory.mktemp("requests"), 2)
    try:
        deployment.worker()
        deployment.apply_settings(SETTINGS)
        yield deployment
    finally:
        deployment.close()
        deployment.delete_topics()


@pytest.fixture
def ask(site, capsys):
    """Returns the answers that a command printed, and its standard error."""

    def ask(command, *more, status=0):
        printed = run(capsys, *command.split(), *more, "--format", "jsonl", *site.options, status=status)
        return [json.loads(line) for line in printed.out.splitlines()], printed.err

    return ask


@pytest.mark.parametrize(
    ("command", "answers", "said"),
    [
        ("kill both --firm acme", ["refused"], "unknown firm 'acme'; did you mean 'ACME'?"),
        ("kill both --firm AC1", ["refused"], "'AC1' is an MPID of the firm 'ACME'"),
        (
            "kill both --mpid ac1",
            ["ack"],
            "no listed MPID was stopped: unknown MPID 'ac1'; did you mean 'AC1'?",
        ),
        (
            "kill both --mpid ACME",
            ["ack"],
            "no listed MPID was stopped: unknown MPID 'ACME'; 'ACME' is a firm",
        ),
        ("rpm pause --firm acme", [], "nothing was sent: unknown firm 'acme'; did you mean 'ACME'?"),
        ("rpm clear --firm AC1", [], "nothing was sent: unknown firm 'AC1'; 'AC1' is an MPID"),
        ("rpm resume --firm ACNE", ["ack"], "no listed firm's counting was resumed: unknown firm 'ACNE'"),
        ("rpm pause --group family", ["refused"], "unknown group 'family'; did you mean 'FAMILY'?"),
        ("reset arm --mpid ac2 --class SPY", ["refused"], "unknown MPID 'ac2'; did you mean 'AC2'?"),
        ("reset arm --mpid AC2 --class SPXW", ["refused"], "'SPXW' is a root of the class 'SPX'"),
        ("reset arm --mpid AC2 --class spy", ["refused"], "nothing was lifted. Names are case-sensitive"),
        ("reset rpm --firm ACEM --by help_desk", ["refused"], "unknown firm 'ACEM'; did you mean 'ACME'?"),
    ],
)
def test_a_mistyped_name_fails_and_the_nearest_is_suggested(ask, command, answers, said):
    printed, err = ask(command, status=1)

    assert [answer["type"] for answer in printed] == answers
    assert said in err


def test_an_unlisted_mpid_is_killed_with_a_warning(ask, site):
    _, err = ask("kill quotes --mpid AC9")

    site.wait()
    assert "warning: the kill is in force, but no firm lists this MPID" in err
    assert [c["type"] for c in site.records("commands") if c["mpid"] == "AC9"] == ["block", "cancel"]
    assert ask("reset kill --mpid AC9 --by help_desk")[1] == ""


@pytest.mark.parametrize(("command", "status"), [("kill orders --mpid AC8", 0), ("reset ssp --mpid AC2", 1)])
def test_a_request_without_by_is_the_members_and_says_so(ask, command, status):
    (answer,), err = ask(command, status=status)

    assert answer["request"]["by"] == "member"
    assert "warning: --by was not given, so this is recorded as the member's own request" in err


def test_the_end_of_the_day_is_answered_once_with_its_operator(site, capsys):
    run(capsys, "end-of-day", "--operator", "desk-1", "--note", "late", *site.options)
    site.wait()

    (answer,) = [each for each in site.records("notices") if each.get("detail") == "the day has ended"]
    assert answer["request"] == {"type": "end_of_day", "operator": "desk-1", "note": "late"}
    assert answer["received_ts"]


def test_an_rpm_control_is_quiet_only_for_a_listed_firm(ask):
    assert ask("rpm clear --firm ACME")[1] == ""
    assert "warning: no count was affected" in ask("rpm clear --firm ZZZ")[1]


def test_a_repeat_says_that_nothing_was_done(ask):
    (first,), quiet = ask("kill orders --firm ACME --by member --id twice")
    (again,), err = ask("kill orders --firm ACME --id twice")

    assert (first["repeat"], quiet, again["repeat"]) == (False, "", True)
    assert "warning: nothing was done this time" in err


def test_a_kill_works_after_a_reset_has_used_its_id(ask, site):
    ask("reset arm --mpid AC1 --class SPY --id 1", status=1)

    (answer,), err = ask("kill quotes --mpid AC1 --by member --id 1")

    site.wait()
    assert (answer["type"], answer["repeat"], err) == ("ack", False, "")
    blocks = [c for c in site.records("commands") if c["type"] == "block" and "standard_quote" in c["covers"]]
    assert "AC1" in [block["mpid"] for block in blocks]


def test_settings_that_a_used_id_kept_out_of_force_are_a_failure(ask, site):
    changed = write_settings(site.path(".toml"), SETTINGS | {"ssp": [{"mpid": "AC1"}]})
    ask("settings apply --id s1", changed)
    ask("settings apply", write_settings(site.path(".toml"), SETTINGS))

    (answer,), err = ask("settings apply --id s1", changed, status=1)

    assert answer["repeat"]
    assert f"{changed} is not in force; apply it again with another --id" in err


def test_the_brokers_time_is_recorded_beside_a_backdated_request_even_if_it_is_forwarded(ask, site):
    reset = {"type": "reset", "ts": OPEN, "protection": "arm", "mpid": "AC1", "class": "IWM", "id": "old"}
    change = {"type": "settings", "ts": OPEN, "id": "old"}
    began = time.time_ns() - 10**6
    site.produce("control", 1 - partition_of("ACME", 2), wire.encode_event(event_of(reset)))
    site.produce("admin", 1, wire.encode_event(event_of(change)))
    ended = time.time_ns()
    site.wait()

    answers = [each for each in site.records("notices") if each.get("request", {}).get("id") == "old"]
    assert len(answers) == 2
    for record in (*answers, site.records("settings")[-1]):
        assert read_time(record["ts"]) == OPEN
        assert began <= read_time(record["received_ts"]) <= ended
    assert ask("verify")[0][-1]["differences"] == 0


def test_publish_warns_of_names_that_are_slips(site, capsys):
    quote = {"type": "quote", "ts": OPEN, "instrument": option(), "side": "buy", "size": 1}
    rows = [quote | {"mpid": mpid} for mpid in ("AC2", "ac2", "LONE")]
    path = write_events(site.path(".jsonl"), [*rows, {"type": "kill", "ts": OPEN, "firm": "Acme"}])

    assert run(capsys, "publish", path, *site.options).err.splitlines() == [
        "riskfuse: warning: the events name an unknown firm 'Acme'; did you mean 'ACME'?",
        "riskfuse: warning: the events name an unknown MPID 'ac2'; did you mean 'AC2'?",
        "riskfuse: published 4 events",
    ]


def test_an_answer_is_matched_only_to_its_own_request():
    """A 0.1.0 worker answers any request that reuses an id with the first request's answer."""
    reset = {"type": "reset", "ts": OPEN, "protection": "arm", "mpid": "AC1", "class": "SPY"}
    kill = {"type": "kill", "ts": OPEN, "mpid": "AC1", "what": "quotes"}
    rows = [reset, reset | {"class": "QQQ"}, reset | {"trigger_id": "0-1-0"}, kill, kill | {"what": "orders"}]

    for row in rows:
        decided = Engine().decide(event_of(row), {"topic": "control", "partition": 0, "offset": 0})[-1]
        answer = wire.decode(wire.encode("answer", decided))[1]
        assert [other for other in rows if _is_answer_to(event_of(other), answer)] == [row]
