"""When a batch commits, with the clock in the test's hands."""

import pytest

from riskfuse.streams.worker.commit_policy import CommitPolicy, Holding

BLOCK, UNBLOCK, NOTICE, INPUT = Holding.BLOCK, Holding.UNBLOCK, Holding.NOTICE, Holding.INPUT


def wait_ms(last, holding, lag):
    pace = CommitPolicy()
    pace.note_commit(last, 0.0)
    return next((ms for ms in range(1_000) if pace.is_due(holding, lag, ms / 1_000 + 1e-9)), None)


@pytest.mark.parametrize(
    ("last", "holding", "lag", "ms"),
    [
        (INPUT, BLOCK, 0, 0),
        (INPUT, UNBLOCK, 0, 0),
        (INPUT, NOTICE, 0, 20),
        (INPUT, INPUT, 0, 100),
        (INPUT, Holding.NOTHING, 0, None),
        (UNBLOCK, UNBLOCK, 0, 0),
        # Just after a block, the way is kept clear for the next.
        (BLOCK, BLOCK, 1_999, 0),
        (BLOCK, UNBLOCK, 0, 100),
        (BLOCK, NOTICE, 0, 100),
        # Behind, only the first block of a burst goes by itself.
        (INPUT, BLOCK, 2_000, 0),
        (INPUT, BLOCK, 300_000, 0),
        (BLOCK, BLOCK, 2_000, 100),
        (BLOCK, BLOCK, 300_000, 300),
        (INPUT, UNBLOCK, 2_000, 100),
    ],
)
def test_how_long_after_the_last_commit_a_batch_waits(last, holding, lag, ms):
    assert wait_ms(last, holding, lag) == ms
