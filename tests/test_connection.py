"""Where the commands find Kafka."""

import argparse
from pathlib import Path

import pytest

from riskfuse._cli import main
from riskfuse._cli.connection import add_connection_options, cluster_from

EXAMPLE = Path(__file__).resolve().parents[1] / "deploy" / "riskfuse.toml"


def cluster(*args):
    parser = argparse.ArgumentParser()
    add_connection_options(parser)
    return cluster_from(parser.parse_args(args))


def test_a_flag_wins_over_a_variable_and_that_over_the_file(monkeypatch, tmp_path):
    config = tmp_path / "config.toml"
    config.write_text('bootstrap = "file:1"\nprefix = "file"\n[properties]\na.b = true\n"c.d" = 1\ne.f = 1\n')
    monkeypatch.setenv("RISKFUSE_CONFIG", str(config))
    assert (cluster().bootstrap, cluster().prefix) == ("file:1", "file")

    for name, value in {"BOOTSTRAP": "variable:1", "PREFIX": "variable", "X_C_D": "2", "X_E_F": "2"}.items():
        monkeypatch.setenv(f"RISKFUSE_{name}", value)
    chosen = cluster("--prefix", "flag", "-X", "e.f=3=3")

    assert (chosen.bootstrap, chosen.prefix) == ("variable:1", "flag")
    assert chosen.properties == {"a.b": "true", "c.d": "2", "e.f": "3=3"}


def test_the_example_is_valid():
    example = cluster("--config", str(EXAMPLE))

    assert example.properties == {"client.id": "riskfuse", "security.protocol": "plaintext"}


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--prefix", "a b"], "prefix: must be 1 to 200 letters"),
        (["-X", "isolation.level=read_uncommitted"], "isolation.level: cannot be set"),
        (["-X", "no.such.thing=1"], 'No such configuration property: "no.such.thing"'),
        (["--config", "absent.toml"], "absent.toml: No such file"),
    ],
)
def test_a_bad_option_is_one_line(args, message, capsys):
    assert main(["init", *args]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_misspelt_key_is_not_passed_over(tmp_path, capsys):
    (tmp_path / "config.toml").write_text('prefx = "live"')

    assert main(["init", "--config", str(tmp_path / "config.toml")]) == 1
    assert "did you mean 'prefix'?" in capsys.readouterr().err
