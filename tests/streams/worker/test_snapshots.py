"""When a snapshot is due."""

from concurrent.futures import wait
from types import SimpleNamespace

import pytest

from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.worker.context import WorkerOptions
from riskfuse.streams.worker.snapshots import SnapshotWriter


@pytest.mark.parametrize(
    ("urgent", "lag", "mebibytes"), [(False, 0, 16), (True, 0, 20), (False, 1_999, 16), (False, 2_000, 64)]
)
def test_it_waits_for_a_batch_with_no_command_and_for_the_catching_up_but_not_for_ever(
    monkeypatch, urgent, lag, mebibytes
):
    monkeypatch.setattr(SnapshotWriter, "_fenced_producer", lambda _: None)
    writer = SnapshotWriter(SimpleNamespace(options=WorkerOptions()), StateMachine("test", 0, 1), 0, None)
    wait([writer._writing])

    writer.count((mebibytes << 20) - 1)
    assert not writer.is_due(urgent, lag)
    writer.count(1)
    assert writer.is_due(urgent, lag)
    writer.close()
