"""The helpers that wait, and the thread that no error can end."""

import pytest

from riskfuse.streams.errors import UnavailableError, is_unavailable
from riskfuse.streams.kafka.threads import THREAD_ERRORS, Repeating, wait_until
from tests.support.deployment import PATIENCE_S, until


def giving(*outcomes):
    remaining = list(outcomes)

    def job():
        outcome = remaining.pop(0) if remaining else None
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    job.remaining = remaining
    return job


def test_wait_until_retries_only_the_errors_that_it_is_told_to_and_only_in_time():
    assert wait_until(giving(0, UnavailableError(), 7), PATIENCE_S, is_unavailable, 0) == 7
    assert wait_until(giving(0, 7), -1) == 0
    with pytest.raises(KeyError):
        wait_until(giving(KeyError(), 7), PATIENCE_S, is_unavailable)
    with pytest.raises(UnavailableError):
        wait_until(giving(UnavailableError(), 7), -1, is_unavailable)


def test_a_repeating_thread_counts_and_logs_its_errors_and_goes_on(caplog):
    job = giving(KeyError("a"), KeyError("a"), None, KeyError("a"), None)

    thread = Repeating("under-test", job, 0.001)
    until(lambda: not job.remaining, "every run")
    thread.close()

    assert THREAD_ERRORS.pop("under-test") == 3
    assert caplog.text.count("the under-test thread failed") == 2  # a repeat is not logged
