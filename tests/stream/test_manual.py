"""The README's commands and the integration guide's example, run as they are written."""

import re
import shlex
from pathlib import Path

from schemas import wire

ROOT = Path(__file__).resolve().parents[2]


def test_the_readmes_commands(deployment):
    lines = re.findall(r"^riskfuse ([a-z].*)$", "".join(blocks("README.md", "sh")), re.MULTILINE)
    outputs = {}
    for line in lines[1:]:  # the first needs no broker, and has tests of its own
        args = [ROOT / arg if "/" in arg else arg for arg in shlex.split(line)]
        if args[-1] == "&":
            deployment.worker()
        else:
            outputs[args[0]] = deployment.cli(*args).stdout

    assert list(outputs) == ["init", "settings", "publish", "wait", "tail", "status", "verify"]
    assert set(re.findall(r"  trigger  (\w+)", outputs["tail"])) == {"arm", "class", "firm", "ssp", "rpm"}


def test_the_example_of_framing(monkeypatch):
    (code,) = [block for block in blocks("docs/integration.md", "python") if "fastavro" in block]
    monkeypatch.chdir(ROOT)
    names = {}

    exec(code, names)

    fill = wire.decode_event(names["value"])
    assert (fill.qty, fill.source, fill.market) == (60, "quote", "simple")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
