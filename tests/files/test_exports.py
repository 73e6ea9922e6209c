"""The manual's recipes, as they are written, on made-up files in the brokers' and vendors' layouts."""

import re
import shlex
from pathlib import Path

import pytest

from riskfuse._files import text_rows
from tests import ROOT
from tests.files.samples import CALL, T0

EXPORTS = Path(__file__).parent / "exports"
_SECTION = (ROOT / "docs/files.md").read_text().partition("\n## Recipes\n")[2].partition("\n## ")[0]
RECIPES = dict(re.findall(r"^    riskfuse run (\S+) (.*)$", _SECTION.replace("\\\n", ""), re.MULTILINE))


@pytest.mark.parametrize("name", sorted(path.name for path in EXPORTS.iterdir()))
def test_a_recipe(read, name):
    fills = read((EXPORTS / name).read_bytes(), *shlex.split(RECIPES[name]))
    assert [(f.ts - T0, f.mpid, f.instrument, f.qty, f.size, abs(f.price)) for f in fills] == [
        (0, "MM1", CALL, 6, None, 425_000_000),
        (2 * 10**9, "MM1", "SPY260116P00592500", 2, None, 110_000_000),
    ]
    is_vendors = name in ("opra.csv", "trades.csv", "datashop.csv")
    assert [fill.side for fill in fills] == ["sell", "sell" if is_vendors else "buy"]


def test_the_table_that_only_selects_may_stand_far_down(read, monkeypatch, capsys):
    monkeypatch.setattr(text_rows, "TITLE_LINES_MAX", 1)
    assert len(read((EXPORTS / "statement.csv").read_bytes(), *shlex.split(RECIPES["statement.csv"]))) == 2
    assert "skipped 4 lines above the header" in capsys.readouterr().err
