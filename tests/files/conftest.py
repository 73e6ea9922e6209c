import argparse

import pytest

from riskfuse._cli.event_files import add_event_file_options, events_from


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stream(tmp_path):
    """Saves text or bytes as the file `events`, and starts to read it with the given arguments."""

    def stream(content, *arguments):
        (tmp_path / "events").write_bytes(content.encode() if isinstance(content, str) else content)
        parser = argparse.ArgumentParser()
        add_event_file_options(parser)
        return events_from(parser.parse_args(["events", *arguments]))

    return stream


@pytest.fixture
def read(stream):
    return lambda *arguments: [event for event, _ in stream(*arguments)]
