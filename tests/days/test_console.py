"""After `archive` or `import`, a console has every block and pause in force, and can reset the blocks."""

import pytest

from tests.console.running import Console
from tests.days.week import DATES, close, live, opening
from tests.support.days import OPEN
from tests.support.deployment import until
from tests.support.played import MS, arm_reset, fill, run


def archived(deployment, folder, capsys):
    live(deployment, [close(0)])
    until(lambda: deployment.stored("blocks") and deployment.stored("usage"), "the worker's lists")
    run(capsys, "archive", folder, "--before", DATES[1], *deployment.options)
    assert deployment.records() == []


def check_in_force_and_reset(console):
    (block,) = console.catch_up().items("blocks")
    assert (block["mpid"], block["class"], console.get("blocks")["behind"]) == ("OAK1", "GLD", False)
    assert [pause["firm"] for pause in until(lambda: console.items("pauses"), "the pause")] == ["HAZEL"]
    story = f"triggers/{block['trigger_id']}"
    (needed,) = console.get(story)["resets_needed"]
    console.post("reset", {key: needed[key] for key in ("protection", "mpid", "class", "trigger_id")})
    assert console.catch_up().items("blocks") == []
    assert console.get(story)["reset"]["trigger_id"] == block["trigger_id"]


def test_a_new_console_after_an_archive(deploy, tmp_path, capsys):
    deployment = deploy(1)
    deployment.worker()
    live(deployment, opening())
    archived(deployment, tmp_path / "archives", capsys)
    check_in_force_and_reset(Console(deployment))


@pytest.mark.slow
def test_a_console_that_was_down_is_rebuilt_or_follows_an_import(deploy, successor, tmp_path, capsys):
    old = deploy(2)
    old.worker()
    live(old, [*opening(), *(fill(OPEN, "LIFTED", name, 6, 10) for name in "ab")])
    Console(old).catch_up().process.stop()
    live(old, [arm_reset(OPEN + MS, "LIFTED")])
    archived(old, tmp_path / "archives", capsys)

    console = Console(old).catch_up()
    lifted, lasting = (console.items("triggers", mpid=mpid)[0] for mpid in ("LIFTED", "OAK1"))
    assert (lifted["state"], "lifted" in lifted, lasting["state"]) == ("lifted", False, "blocked")
    story = console.get(f"triggers/{lasting['trigger_id']}")
    assert (story["evidence_omitted"], story["steps"][0]["value"]) == (1, 120)

    console.process.stop()
    run(capsys, "export", tmp_path / "backup", "--from", DATES[1], *old.options)
    check_in_force_and_reset(Console(old, "--rebuild"))

    run(capsys, "import", tmp_path / "backup", "--partitions", 5, *successor.options)
    successor.worker()
    check_in_force_and_reset(Console(successor))
