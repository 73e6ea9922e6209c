"""What release 0.2.0 archived must open in every later one. After that release, never write it again.

`python -m tests.days.test_stored HOST:PORT` wrote the fixture: an import, and then two archived days.
"""

import sys
import tempfile
from pathlib import Path

from tests import FIXTURES
from tests.days.week import DATES, close, live, opening, trading
from tests.support.deployment import Deployment
from tests.support.played import jsonl

ARCHIVES = FIXTURES / "archives-v2"


def write_fixture(bootstrap):
    with tempfile.TemporaryDirectory() as folder:
        deployment = Deployment(bootstrap, "fixture-2", Path(folder), partitions=1)
        try:
            deployment.cli("import", FIXTURES / "export-v1", "--partitions", 1)
            deployment.worker("--snapshot-every", 60)
            live(deployment, opening()[1:])
            for number in (1, 2):
                halt = {"type": "purge", "ts": close(number)["ts"], "reason": "halt", "class": "SPY"}
                live(deployment, [*trading(number)[:120], halt | {"what": "quotes"}, close(number)])
                deployment.cli("archive", ARCHIVES, "--before", DATES[number + 1])
        finally:
            deployment.close()
            deployment.delete_topics()


def test_each_day_verifies_alone_and_with_the_other(capsys):
    (*_, first), (totals, second), (_, both) = (
        jsonl(capsys, "verify", "--files", ARCHIVES, *options)
        for options in (["--to", f"{DATES[1]}T15:00:00"], ["--from", DATES[2]], [])
    )

    assert (totals["after_ts"], totals["checkpoints"]) == ("2026-01-06T20:30:00.000000000Z", 1)
    assert (first["entries"], second["entries"]) == (126, 122)
    assert (both["decisions"], both["complete"]) == (first["decisions"] + second["decisions"], True)


def test_the_blocks_and_settings_of_the_release_before_are_still_there(capsys):
    blocks = jsonl(capsys, "status", "--files", ARCHIVES, "--firm", "MAPLE")
    changes = jsonl(capsys, "settings", "history", "--files", ARCHIVES)

    assert [block["trigger_id"] for block in blocks[:-1]] == ["1-161-3", "1-159-3", "1-159-0", "1-161-0"]
    assert [change["new"] for change in changes if change["by"] == "member"] == [111, 112]


if __name__ == "__main__":
    write_fixture(*sys.argv[1:])
