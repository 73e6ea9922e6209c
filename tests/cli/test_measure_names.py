"""`delta`, `vega` and `notional` are explained wherever they are shown."""

import pytest

from riskfuse._cli import main
from tests.support.days import write_events, write_settings
from tests.whatif.rows import arm, hit


@pytest.mark.parametrize(
    ("name", "unit", "meaning"),
    [
        ("delta", "10 delta (net contracts) in 1 s", "a count of contracts, not the Greek: bought calls"),
        ("vega", "10 vega (net contracts) in 1 s", "a count of contracts, not the Greek: contracts bought"),
        ("notional", "20 notional (premium, no multiplier) in 1 s", "without the contract multiplier"),
    ],
)
def test_a_name_comes_with_what_it_counts(tmp_path, capsys, name, unit, meaning):
    events = write_events(tmp_path / "day.jsonl", [hit(0, 10, price="2.00")])
    settings = write_settings(tmp_path / "now.toml", arm(**{name: 5}))

    def printed(*args):
        assert main([str(arg) for arg in args]) == 0
        return " ".join(capsys.readouterr().out.split())

    assert meaning in (tmp_path / "now.toml").read_text()  # as `settings show` prints it
    assert meaning in printed("settings", "check", settings)
    assert meaning in printed("settings", "set", "--help")
    assert meaning in printed("whatif", "--help")
    assert unit in printed("run", events, "--settings", settings)
