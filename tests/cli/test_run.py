import argparse
import gzip
import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from riskfuse._cli import main, settings
from riskfuse._text.terminal import Printer, print_table
from tests import ROOT
from tests.files.samples import FILL, QUOTE, T0, jsonl

EXAMPLES = ROOT / "examples"
RISKFUSE = [sys.executable, "-m", "riskfuse"]
SWEEP = [QUOTE, FILL | {"qty": 6}, FILL | {"id": "Y", "qty": 6}]
SWEEP_TABLE = """\
TIME (UTC)       TYPE     RULE   WHO          SCOPE                    DETAIL
2026-01-05
14:30:00.000000  trigger  arm    MM1          SPY                      120% of a 105% limit in 1 s, 2 fills
14:30:00.000000  block    arm    MM1          SPY                      no quotes until reset (trigger 0-3-0)
14:30:00.000000  cancel   arm    MM1          SPY                      pull resting quotes
2026-01-06
14:30:00.000000  reject   arm    MM1          SPY260116C00600000 buy   standard quote sent while blocked
"""


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    return Terminal()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs rows and settings, and returns the exit status and both outputs."""
    monkeypatch.chdir(tmp_path)

    def run(rows, *options, settings='venue = "miax"'):
        Path("e.jsonl").write_text(jsonl(*rows))
        Path("s.toml").write_text(settings)
        return main(["run", "e.jsonl", "--settings", "s.toml", *options]), *capsys.readouterr()

    return run


def example(name, *options, capsys):
    settings = str(EXAMPLES / "settings.toml")
    assert main(["run", str(EXAMPLES / name), "--settings", settings, "--format", "jsonl", *options]) == 0
    out, err = capsys.readouterr()
    assert "riskfuse: warning" not in err
    return [json.loads(line) | {"cause": None} for line in out.splitlines()]


def test_the_examples_agree_and_trigger_every_protection(capsys):
    decisions = example("events.jsonl", capsys=capsys)
    assert {d["protection"] for d in decisions if d["type"] == "trigger"} == {
        "arm",
        "class",
        "firm",
        "ssp",
        "rpm",
    }
    assert example("events.csv", capsys=capsys) == decisions


@pytest.mark.parametrize(
    ("arguments", "protection"),
    [(["orders.fix"], "rpm"), (["drop-copy.fix", "--fix-mpid=57", "--fix-fills=quote"], "arm")],
)
def test_the_fix_examples_trigger_as_the_same_events_do_in_json(capsys, arguments, protection):
    def first_trigger(*arguments):
        decisions = example(*arguments, capsys=capsys)
        trigger = next(d for d in decisions if d["type"] == "trigger" and d["protection"] == protection)
        return trigger | {"id": None}

    assert first_trigger(*arguments) == first_trigger("events.jsonl")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({}, "note: e.jsonl: 1 fill, first on line 3: taken for a resend, as"),
        ({"leaves": 2}, "note: e.jsonl: 1 fill, first on line 3: taken for a resend, as"),
        ({"qty": 2}, "warning: 1 reused_fill_id data alert, first at e.jsonl:3"),
        ({"ts": T0 + 60 * 10**9}, None),
        ({"side": "sell"}, None),
    ],
)
def test_a_fill_that_the_rules_drop_as_a_resend_is_reported(run, change, said):
    err = run([QUOTE, FILL, FILL | change])[2]
    assert said in err if said else "resend" not in err
    assert ("resend" in err) == ("resend" in (said or ""))


def test_a_resend_that_differs_from_the_first_fill_is_warned_of(run):
    err = run([QUOTE, FILL | {"price": 1}, FILL | {"price": 2}])[2]
    assert "warning: e.jsonl: 1 fill, first on line 3: taken for a resend by its id, yet unlike" in err


def test_resends_are_reported_by_the_window_in_the_settings(run):
    rows = [QUOTE, FILL, FILL | {"ts": T0 + 90 * 10**9}]
    assert "taken for a resend" in run(rows, settings="[exchange]\nresend_window_ms = 120000")[2]


@pytest.mark.parametrize(
    ("entry", "warning"),
    [
        ('[[arm]]\nmpid = "MM1"\nclass = "spy"', "no root is spelt spy; did you mean SPY?"),
        ('[[arm]]\nmpid = "MM1"\nclass = "spxw"', "no root is spelt spxw; did you mean SPX?"),
        ('[[arm]]\nmpid = "MM1"\nclass = "BRK.B"', "no root is spelt BRK.B; did you mean BRKB?"),
        (
            '[[firm_protection]]\nfirm = "F"\nclasses = 1\nperiod_ms = 1000\nonly = ["SPXW"]',
            "SPXW is only a root; its class is SPX",
        ),
    ],
)
def test_a_limit_on_a_class_that_no_option_has_is_warned_of(run, entry, warning):
    listed = '[[class]]\nid = "SPX"\nroots = ["SPX", "SPXW"]\n[[firm]]\nid = "F"\nmpids = ["MM1"]\n'

    assert warning in run([QUOTE], settings=listed + entry)[2]


def test_the_table_and_the_summary(run):
    status, out, err = run([*SWEEP, QUOTE | {"ts": T0 + 86_400 * 10**9}])
    assert status == 0
    assert out == SWEEP_TABLE
    assert err.splitlines()[1:4] == [
        "4 events, 4 decisions",
        "         arm  class  firm  ssp  rpm  total",
        "trigger    1                             1",
    ]


def test_a_decision_in_json_has_its_time_and_cause(run):
    trigger = json.loads(run(SWEEP, "--format", "jsonl")[1].splitlines()[0])
    assert (trigger["ts"], trigger["observed"]) == ("2026-01-05T14:30:00.000000000Z", 120)
    assert trigger["cause"] == {"file": "e.jsonl", "line": 3}


def test_a_bad_row_stops_the_run_before_any_decision(run):
    rows = [*SWEEP, QUOTE | {"side": "up"}]
    cause = "side: must be one of buy, sell, not 'up'; say which with --map side:'up'=VALUE"
    assert run(rows) == (1, "", f"riskfuse: e.jsonl:4: {cause}\n")
    status, out, _ = run(rows, "--skip-bad")
    assert (status, out.count(" trigger ")) == (0, 1)


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        (QUOTE, "s.toml: ssp(mpid=MM1): no firm lists this MPID"),
        (QUOTE | {"mpid": "mm1"}, "the events name an unknown MPID 'mm1'; did you mean 'MM1'?"),
        (
            {"type": "rpm_control", "ts": T0, "action": "resume", "by": "help_desk", "firm": "ACME"},
            "the events name an unknown firm 'ACME'",
        ),
        (FILL | {"size": None}, "1 unknown_size data alert, first at e.jsonl:1: "),
        (
            {"type": "settings", "ts": T0, "set": {"arm": [{"mpid": "MM1", "percent": 5}]}},
            "1 refused settings change, first at e.jsonl:1: arm(mpid=MM1).percent",
        ),
    ],
)
def test_warnings(run, row, warning):
    status, _, err = run([row], settings='[[ssp]]\nmpid = "MM1"')
    assert status == 0
    assert f"riskfuse: warning: {warning}" in err


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        ([], 2, "usage:"),
        (["--version"], 0, "riskfuse 0."),
        (["run", "x", "--timezone", "Mars/Olympus"], 2, "unknown time zone"),
        (["run", "x", "--encoding", "hex"], 2, "unknown text encoding"),
        (["run", "no\nsuch"], 1, "riskfuse: no\\nsuch: No such file or directory\n"),
    ],
)
def test_exit_statuses(capsys, arguments, status, said):
    assert main(arguments) == status
    assert said in "".join(capsys.readouterr())


def test_settings_check_says_what_the_file_holds(capsys):
    assert settings.check(argparse.Namespace(file=str(EXAMPLES / "settings.toml"))) == 0
    assert "valid for miax, with 2 [[firm]], 1 [[arm]]" in capsys.readouterr().out


def test_gzip_on_standard_input_in_an_ascii_locale_without_loading_kafka():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "riskfuse", "run", "-"],
        input=gzip.compress(jsonl(*(row | {"mpid": "Zoë"} for row in SWEEP)).encode("utf-16")),
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        check=True,
    )
    assert b"trigger  arm    Zo\\xeb" in done.stdout
    assert b"riskfuse.processors" in done.stderr  # not its modules, which compiled code loads unlisted
    assert b"confluent_kafka" not in done.stderr
    assert b"faust" not in done.stderr


@pytest.mark.parametrize(("interrupt", "status"), [(False, 141), (True, 130)])
def test_a_closed_pipe_and_ctrl_c_are_quiet(tmp_path, interrupt, status):
    (tmp_path / "e").write_text(jsonl(*SWEEP, *[QUOTE] * 3_000))  # more rejects than a pipe holds
    with subprocess.Popen(
        [*RISKFUSE, "run", tmp_path / "e"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A shell starts background jobs with Ctrl-C ignored, and their children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as process:
        process.stdout.readline()
        if interrupt:
            process.send_signal(signal.SIGINT)
            process.stdout.read()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", status)


def test_progress_is_shown_only_on_a_terminal(run, terminal, monkeypatch):
    monkeypatch.setattr("riskfuse._text.terminal._EVERY_S", 0)
    assert "read" not in run([QUOTE] * 1_000)[2]
    monkeypatch.setattr(sys, "stderr", terminal)
    run([QUOTE] * 1_000)
    assert "read 1,000 rows, 100% of e.jsonl\r\x1b[K" in terminal.getvalue()


def test_colour_gives_way_to_no_color(terminal, monkeypatch):
    alert, plain = {"type": "alert", "ts": T0, "code": "c", "detail": "\x1b[2J\n"}, Terminal()
    Printer(out=terminal).print(alert)
    monkeypatch.setenv("NO_COLOR", "1")
    Printer(out=plain).print(alert)
    assert "\x1b[33m" in terminal.getvalue()
    assert "\x1b" not in plain.getvalue()
    assert plain.getvalue().endswith("c: \\x1b[2J\\n\n")


def test_a_record_of_another_type_is_printed_as_pairs(capsys):
    Printer().print({"type": "dead_letter", "cause": "is null", "value": b"\xc3", "offset": 3, "key": None})
    assert (
        capsys.readouterr().out.splitlines()[1].strip() == 'dead_letter  cause="is null" value="c3" offset=3'
    )


def test_a_whole_table_is_aligned(capsys):
    print_table(["WHO", "N"], [["MAKER\t", 1200], ["B", None], ["C", 7]])
    assert capsys.readouterr().out == "WHO          N\nMAKER\\t  1,200\nB\nC            7\n"
