"""`riskfuse run --stream`, as a program at the other end of a pipe uses it."""

import json
import os
import subprocess
import threading
from pathlib import Path

import pytest

from riskfuse._cli import main
from tests.cli.test_run import EXAMPLES, RISKFUSE, SWEEP
from tests.files.samples import QUOTE, T0, jsonl
from tests.support.deployment import PATIENCE_S


def test_each_line_is_answered_before_the_next_is_sent():
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [*RISKFUSE, "run", "-", "--stream", "--skip-bad"]
    with subprocess.Popen(command, text=True, env=buffered, **pipes) as process:
        watchdog = threading.Timer(PATIENCE_S, process.kill)
        watchdog.start()

        def ask(line):
            print(line, file=process.stdin, flush=True)
            records = [json.loads(process.stdout.readline())]
            while records[-1]["type"] != "done":
                records.append(json.loads(process.stdout.readline()))
            return [record["type"] for record in records[:-1]], records[-1]

        try:
            assert ask(json.dumps(SWEEP[0])) == ([], {"type": "done", "line": 1})
            assert ask("") == ([], {"type": "done", "line": 2})
            assert ask("{")[1]["error"].startswith("not valid JSON")
            assert ask(json.dumps(SWEEP[1] | {"ts": T0 + 1, "desk": 1})) == ([], {"type": "done", "line": 4})
            assert ask(json.dumps(SWEEP[2]))[0] == ["trigger", "block", "cancel"]  # it is dated earlier
            out, err = process.communicate()
        finally:
            watchdog.cancel()
    assert (process.returncode, out, err.count("-:4: ignored 'desk'")) == (0, "", 1)
    assert "skipped 1 bad row of 4" in err


@pytest.mark.parametrize("form", ["jsonl", "table"])
def test_it_decides_a_file_in_order_as_a_plain_run_does(form, capsys):
    def output(*more):
        files = [str(EXAMPLES / "events.jsonl"), "--settings", str(EXAMPLES / "settings.toml")]
        assert main(["run", *files, "--format", form, *more]) == 0
        out, err = capsys.readouterr()
        return [line for line in out.splitlines() if '"done"' not in line], err

    assert output("--stream") == output()


def test_a_bad_line_is_answered_and_ends_the_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("e").write_text(jsonl(QUOTE | {"side": "short"}, QUOTE))
    assert main(["run", "e", "--stream"]) == 1
    out, err = capsys.readouterr()
    cause = "side: must be one of buy, sell, not 'short'; say which with --map side:'short'=VALUE"
    assert (json.loads(out), err) == (
        {"type": "done", "line": 1, "error": cause},
        f"riskfuse: e:1: {cause}\n",
    )
    assert main(["run", "e", "e", "--stream"]) == 2
