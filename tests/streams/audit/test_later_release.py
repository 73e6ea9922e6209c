"""A later release, with other schemas, words, checks and rules, answers for the history that 0.1.0 stored."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests import FIXTURES, ROOT

EXPORT = FIXTURES / "export-v1"
NEW_FIELD = '"fields": [{"name": "added", "type": ["null", "long"], "default": null}, '


def edit(path, old, new):
    text = path.read_text()
    assert old in text, f"{path.name} has changed, so this test no longer alters it"
    path.write_text(text.replace(old, new, 1))


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    folder = tmp_path_factory.mktemp("later")
    package = shutil.copytree(ROOT / "riskfuse", folder / "riskfuse", ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("command", "trigger", "answer", "reset"):
        edit(package / "schemas" / f"{name}.avsc", '"unknown", "arm"', '"unknown", "newcomer", "arm"')
    for name in ("command", "execution", "settings", "block_list", "private/batch", "private/state_part"):
        edit(package / "schemas" / f"{name}.avsc", '"fields": [', NEW_FIELD)
    edit(package / "processors/resets.py", 'granted("block lifted" if', 'granted("it has been lifted" if')
    edit(package / "schemas/fields.py", "NAME_CHARS_MAX: Final = 128", "NAME_CHARS_MAX: Final = 2")
    edit(package / "processors/versions.py", "\n\n\ndef latest", "\nVERSIONS[99] = Rules(99)\n\n\ndef latest")
    return folder


def run(folder, *arguments):
    command = [sys.executable, "-m", "riskfuse", *arguments, "--files", EXPORT, "--format", "jsonl"]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr + done.stdout
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_it_verifies_everything(later):
    *partitions, summary = run(later, "verify")

    assert summary["complete"]
    assert summary["decisions"] == len(run(ROOT, "replay")) > 0
    assert all(partition["snapshots"] for partition in partitions)


def test_it_replays_the_same_decisions_in_its_own_words(later):
    theirs, ours = run(later, "replay"), run(ROOT, "replay")

    assert "it has been lifted" in [decision.get("detail") for decision in theirs]
    assert [d | {"detail": ""} for d in theirs] == [d | {"detail": ""} for d in ours]


def test_it_explains_a_trigger_and_gives_the_status_at_that_time(later):
    trigger = next(decision for decision in run(ROOT, "replay") if decision["type"] == "trigger")

    (story,) = run(later, "explain", trigger["id"])
    status = run(later, "status", "--at", trigger["ts"])

    assert (story["trigger"]["id"], story["trigger"]["ts"]) == (trigger["id"], trigger["ts"])
    assert trigger["id"] in [record.get("trigger_id") for record in status]
