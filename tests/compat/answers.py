"""Puts an auditor's questions to 0.1.0, and checks that today's code gives the same answers."""

import json
import subprocess
import sys

from tests.compat import RELEASED
from tests.compat.deployments import CRASH_AT
from tests.support import played

PROTECTIONS = {"arm", "class", "firm", "ssp", "rpm", "kill", "disconnect"}

_ENGLISH = "detail"  # a release may reword it


def ask_released(*where):
    """Returns each question, as a command's arguments, with the lines that 0.1.0 answers.

    `where` are the options that name the log.
    """

    def ask(*question):
        command = [sys.executable, "-m", RELEASED, *map(str, (*question, *where)), "--format", "jsonl"]
        printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        return {"question": list(map(str, question)), "answer": list(map(json.loads, printed.splitlines()))}

    triggers = [d for d in ask("replay")["answer"] if d["type"] == "trigger"]
    latest = {trigger["protection"]: trigger["id"] for trigger in triggers}
    assert latest.keys() == PROTECTIONS
    (moved,) = [trigger["id"] for trigger in triggers if trigger.get("mpid") == "MAP2"]
    return [
        ask("verify"),
        ask("replay", "--from", played.STORIES),
        ask("status", "--at", played.ARM_AT - played.MS, "--mpid", "MAP2"),
        ask("status", "--at", played.MOVED_AT + played.MS, "--firm", "BIRCHES"),
        ask("status", "--at", CRASH_AT),
        *(ask("explain", trigger_id) for trigger_id in (moved, *latest.values())),
    ]


def check_same(capsys, asked, *where):
    assert asked["answer"]
    today = played.jsonl(capsys, *asked["question"], *where)
    kinds = {line["type"] for line in asked["answer"]}
    # A later release may add kinds of line to a report, but no decision to a replay.
    kept = [line for line in today if line["type"] in kinds or asked["question"][0] == "replay"]

    assert _as_then(kept, asked["answer"]) == _as_then(asked["answer"], asked["answer"]), asked["question"]


def _as_then(now, then):
    """Leaves out the English, and the fields that 0.1.0's answer does not have."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: _as_then(now[key], then[key]) for key in now.keys() & then.keys() - {_ENGLISH}}
    if isinstance(now, list) and isinstance(then, list):
        return [*map(_as_then, now, then), *now[len(then) :]]
    return now
