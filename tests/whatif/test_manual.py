"""The commands of docs/whatif.md, run as they are written."""

import shlex
import shutil
import subprocess
import sys
from collections import Counter

import pytest

from tests import ROOT
from tests.docs.test_manual import blocks
from tests.support.days import write_settings
from tests.whatif.rows import FIRMS, arm, rpm


@pytest.fixture(autouse=True)
def _three_days(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(ROOT / "tests/fixtures/export-v1", tmp_path / "tests/fixtures/export-v1")
    monkeypatch.chdir(tmp_path)
    _, script, _, output = blocks("docs/whatif.md", "sh")[0].split()
    with (tmp_path / output).open("w") as file:
        subprocess.run([sys.executable, script], stdout=file, check=True)


def test_the_examples_print_what_the_manual_shows(cli):
    examples = blocks("docs/whatif.md", "console")

    for example in examples:
        command, *shown = example.replace("\\\n", "").splitlines()
        printed = iter(cli(*shlex.split(command)[2:]).out.splitlines())
        assert [line for line in shown if line != "..." and line not in printed] == []
    assert len(examples) == 4


@pytest.mark.slow
def test_run_keeps_to_the_budget_as_recommended_and_breaks_it_one_step_tighter(cli, tmp_path):
    def worst_days(settings):
        decided = cli("run", "days.csv", "--settings", settings, "--format", "jsonl").all("trigger")
        days = Counter((each.get("mpid") or each["firm"], each["ts"][:10]) for each in decided)
        return [
            max((n for (who, _), n in days.items() if who == name), default=0) for name in ("MM1", "BROKER")
        ]

    def settings(name, percent, orders):
        both = FIRMS | arm(percent, period_ms=1000, auto_reset_ms=2000) | rpm(orders)
        return write_settings(tmp_path / name, both)

    ask = "--periods", "1s", "--max-triggers", 2, "--write-settings", "best.toml", "--format", "jsonl"
    result = cli("whatif", "days.csv", "--settings", settings("now.toml", 105, 4), "--mpid", "MM1", *ask)
    best = result.one("recommendation")
    tighter = max((c for c in result.all("cell") if c["limit"] < best["limit"]), key=lambda c: c["limit"])
    ask = "--firm", "BROKER", "--periods", "1s", "--write-settings", "both.toml", "--format", "jsonl"
    rate = cli("whatif", "days.csv", "--settings", "best.toml", *ask).one("recommendation")

    assert worst_days("both.toml") == [best["worst_day"], 0]
    assert worst_days(settings("tighter.toml", tighter["limit"], rate["limit"] - 1)) == [
        tighter["worst_day"],
        1,
    ]
    assert best["worst_day"] <= 2 < tighter["worst_day"]
