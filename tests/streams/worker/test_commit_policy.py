"""When a batch commits, with the clock in the test's hands."""

import pytest

from riskfuse.streams.worker.commit_policy import CommitPolicy, Urgency

BLOCK, UNBLOCK, NOTICE, INPUT = Urgency.BLOCK, Urgency.UNBLOCK, Urgency.NOTICE, Urgency.INPUT


def wait_ms(last, urgency, lag):
    policy = CommitPolicy()
    policy.note_commit(last, 0.0)
    return next((ms for ms in range(1_000) if policy.is_due(urgency, lag, ms / 1_000 + 1e-9)), None)


@pytest.mark.parametrize(
    ("last", "urgency", "lag", "ms"),
    [
        (INPUT, BLOCK, 0, 0),
        (INPUT, UNBLOCK, 0, 0),
        (INPUT, NOTICE, 0, 20),
        (INPUT, INPUT, 0, 100),
        (INPUT, Urgency.NOTHING, 0, None),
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
def test_how_long_after_the_last_commit_a_batch_waits(last, urgency, lag, ms):
    assert wait_ms(last, urgency, lag) == ms
