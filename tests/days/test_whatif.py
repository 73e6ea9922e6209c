"""`whatif` on a journal that begins at a checkpoint."""

import pytest

from tests.support.played import jsonl, run
from tests.whatif.rows import QQQ, arm, fill, hit, quote


@pytest.mark.slow
def test_it_begins_with_the_checkpoints_settings_and_quotes_and_reports_its_blocks(
    deploy, successor, tmp_path, capsys
):
    first = deploy(1)
    first.worker()
    first.apply_settings(arm(150))
    first.publish([quote(0, 10), hit(1, 200, QQQ)])
    first.wait()
    run(capsys, "export", tmp_path / "export", *first.options)
    run(capsys, "import", tmp_path / "export", "--partitions", 5, *successor.options)
    successor.worker()
    successor.publish([fill(5_000, 4), fill(5_001, 4)])
    successor.wait()

    records = jsonl(capsys, "settings", "review", *successor.options)

    (limit,) = (each for each in records if each["type"] == "limit")
    assert (limit["limit"], limit["peak"]["observed"]) == (150, 80)
    assert [each["detail"] for each in records if each["type"] == "caution"] == [
        "the input begins with 1 block in force, which no simulation has"
    ]
