"""The soak's check of bursts. tests/compat/test_soak_check.py shows that it fails on a worker with faults."""

from contextlib import closing

import pytest

from tests.faults.bursts import GRACE_S, Burst
from tests.faults.hazards import HAZARDS, Hazards


def watched(states):
    """A burst after one poll a second, at which it was P(rotected), U(nprotected) or B(locked)."""
    burst = Burst("M1", 0, "true", "none")
    for second, state in enumerate(states):
        burst.observe(second, state == "B", state == "P")
    return burst


@pytest.mark.parametrize("states", ["PB", "PPPUUUUUUUUUUPPB", "UUUUUUUUUU"])
def test_a_burst_may_wait_while_its_partition_is_reported(states):
    watched(states).check()


@pytest.mark.parametrize("states", ["{}", "{}B", "{}UB", "UU{}"])
def test_a_long_all_clear_fails_whatever_comes_before_or_after(states):
    with pytest.raises(AssertionError, match="neither blocked nor reported as unprotected for 6"):
        watched(states.format("P" * int(GRACE_S + 2))).check()


@pytest.mark.slow
@pytest.mark.parametrize("hazard", HAZARDS)
def test_every_burst_is_blocked_or_reported(deploy, hazard):
    with closing(Hazards(deploy(2), seed=1)) as hazards:
        hazards.play(hazard)

    reported = [burst for burst in hazards.witness.bursts if burst.hazard == hazard and burst.was_reported]
    assert reported or hazard not in ("open transaction", "parked partition")
