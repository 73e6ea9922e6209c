"""The README's commands and the integration guide's example, run as they are written."""

import re
import shlex
from itertools import takewhile

import pytest

from riskfuse._cli import _parser
from riskfuse.schemas.avro import wire
from tests import ROOT

PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]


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


def test_the_example_of_publishing(deploy, capsys):
    (code,) = [block for block in blocks("docs/integration.md", "python") if "not counted:" in block]
    deployment = deploy(1)
    deployment.worker().await_log("running")
    place = f'"{deployment.cluster.bootstrap}", prefix="{deployment.prefix}"'

    local, replaced = re.subn(r'"127.0.0.1:9092", prefix="riskfuse"', place, code)
    assert replaced == 1

    exec(local, {})

    assert f"  # {capsys.readouterr().out}" in code
    assert [stored.topic for stored in deployment.stored("quotes", "executions")] == ["quotes", "executions"]


def test_the_example_of_framing(monkeypatch):
    (code,) = [block for block in blocks("docs/integration.md", "python") if "fastavro" in block]
    monkeypatch.chdir(ROOT)
    names = {}

    exec(code, names)

    fill = wire.decode_event(names["value"])
    assert (fill.qty, fill.source, fill.market) == (60, "quote", "simple")


@pytest.mark.parametrize("page", PAGES)
def test_every_command_shown_parses(page):
    """Most are also run: the runbook's by test_runbook.py, and the rest by their subjects' tests."""
    text, parser = (ROOT / page).read_text().replace("\\\n", " "), _parser()

    for line in re.findall(r"^ *(?:\$ )?riskfuse ([a-z-]+(?: .*)?)$", "".join(code_in(text)), re.MULTILINE):
        words = list(
            takewhile(lambda word: word not in ("|", "&", "&&", ">", ">>"), shlex.split(line, comments=True))
        )
        if words != ["--version"]:
            assert parser.parse_args(words).func, line


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text())
    targets = [((ROOT / page).parent / file if file else ROOT / page, anchor) for file, anchor in links]

    assert [
        (to, anchor) for to, anchor in targets if not to.exists() or (anchor and anchor not in anchors(to))
    ] == []


def test_every_alert_of_the_rules_is_listed():
    source = "".join(path.read_text() for path in (ROOT / "processors").glob("*.py"))
    codes = set(re.findall(r'\.alert\(\s*"(\w+)"', source))

    assert "stale_fill" in codes
    assert codes - set(re.findall(r"`(\w+)`", (ROOT / "docs/topics.md").read_text())) == set()


def anchors(path):
    titles = re.findall(r"^#+ (.*)$", path.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def code_in(text):
    """Shell blocks, and indented ones."""
    return re.findall(r"```sh\n(.*?)```", text, re.DOTALL) + re.findall(r"^    .*\n", text, re.MULTILINE)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
