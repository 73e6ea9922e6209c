import gc
import json

import pytest

from riskfuse._cli import main
from tests.support.days import write_events, write_settings


@pytest.fixture(autouse=True)
def _collector_restored():
    thresholds = gc.get_threshold()
    yield
    gc.set_threshold(*thresholds)


class Result:
    def __init__(self, out, err):
        self.out, self.err = out, err

    def all(self, kind=None):
        records = [json.loads(line) for line in self.out.splitlines()]
        return [record for record in records if kind in (None, record["type"])]

    def one(self, kind):
        (record,) = self.all(kind)
        return record


@pytest.fixture
def cli(capsys):
    def cli(*args, status=0):
        exit_status = main([str(arg) for arg in args])
        result = Result(*capsys.readouterr())
        assert exit_status == status, result.err
        return result

    return cli


@pytest.fixture
def inputs(tmp_path):
    """Saves rows and settings, and returns the arguments that name them."""

    def inputs(rows, settings, against=None):
        args = [write_events(tmp_path / "day.jsonl", rows)]
        args += ["--settings", write_settings(tmp_path / "now.toml", settings)]
        return (
            args if against is None else [*args, "--against", write_settings(tmp_path / "new.toml", against)]
        )

    return inputs


@pytest.fixture
def whatif(cli, inputs):
    def whatif(rows, settings, against=None, *more, **how):
        return cli("whatif", *inputs(rows, settings, against), "--format", "jsonl", *more, **how)

    return whatif


@pytest.fixture
def review(cli, inputs):
    def review(rows, settings, *more, **how):
        return cli("settings", "review", *inputs(rows, settings), "--format", "jsonl", *more, **how)

    return review
