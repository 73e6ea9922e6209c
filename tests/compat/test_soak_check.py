"""0.1.0 leaves members unprotected without saying so, which shows that the soak's check can fail."""

from contextlib import closing

import pytest

from tests.compat import RELEASED
from tests.faults.hazards import Hazards

pytestmark = pytest.mark.compat


@pytest.mark.parametrize(("hazard", "clock"), [("open transaction", "true"), ("skewed clocks", "fast")])
def test_the_released_worker_fails_it(set_up_by, hazard, clock):
    with (
        closing(Hazards(set_up_by(RELEASED), seed=1, module=RELEASED)) as hazards,
        pytest.raises(AssertionError, match=f"neither blocked nor reported.*'{clock}', hazard='{hazard}'"),
    ):
        hazards.play(hazard, [clock])
