"""The one definition of whether a partition is protecting its members."""

import pytest

from riskfuse.schemas.coverage import Coverage, coverage_of

OLD = {"ts": 7, "lag": 0, "state": None, "since": None, "detail": None}
WELL = OLD | {"state": "protected"}
PARKED = OLD | {"state": "parked", "since": 5, "detail": "input is lost"}


@pytest.mark.parametrize(
    ("heartbeat", "age_s", "expected"),
    [
        (WELL, 2.9, ("protected",)),
        (WELL | {"lag": 10**6}, 0, ("protected",)),  # today's worker judges its lag in time
        (None, 0, ("silent", "no heartbeat has been seen")),
        (WELL, 3, ("silent", "no heartbeat for 3 s", 7)),
        (WELL, -60, ("silent", "its last heartbeat is dated 60 s ahead, so a clock is wrong", 7)),
        (PARKED, 2, ("parked", "input is lost", 5)),
        (PARKED, 9, ("silent", "no heartbeat for 9 s; it was parked: input is lost", 5)),
        (PARKED | {"state": "behind", "detail": "slow"}, 0, ("behind", "slow", 5)),
        (PARKED | {"state": "novel", "detail": "new"}, 0, ("blind", "novel: new", 5)),
        (OLD | {"lag": 50_000}, 0, ("protected",)),
        (OLD | {"lag": 50_001}, 0, ("behind", "50,001 records are waiting")),
    ],
)
def test_coverage(heartbeat, age_s, expected):
    assert coverage_of(heartbeat, age_s) == Coverage(*expected)
