"""Which members a partition's fault affects. The expected values are model-labelled."""

import pytest

from riskfuse.schemas.coverage import PROTECTED, Coverage
from riskfuse.schemas.members import Filter
from riskfuse.schemas.routes import partition_of
from riskfuse.schemas.settings.checks import settings_from
from riskfuse.schemas.unprotected import Placement

SETTINGS = {
    "firm": [{"id": "ELM", "mpids": ["ELM1"]}, {"id": "YEW", "mpids": ["YEW1"]}],
    "group": [
        {"id": "WOOD", "owner": "ELM", "firms": ["ELM", "YEW"]}
        | {"basis": "common_ownership", "ownership_percent": 80}
    ],
}
ELMS, YEWS = partition_of("ELM", 4), partition_of("YEW", 4)  # the group takes YEW's orders to ELM's
LONER = next(name for name in "ABCDEFGH" if partition_of(name, 4) == YEWS)
EMPTY = min({0, 1, 2, 3} - {ELMS, YEWS})


@pytest.mark.parametrize(
    ("faulty", "firm", "mpid", "members"),
    [
        (ELMS, None, None, [["ELM", "YEW"]]),
        (YEWS, None, None, [[LONER, "YEW"]]),
        (EMPTY, None, None, [[]]),  # an MPID that has not been seen may be there
        (ELMS, None, "YEW1", [["YEW"]]),
        (YEWS, "YEW", None, [["YEW"]]),
        (YEWS, None, LONER, [[LONER]]),
        (YEWS, "ELM", None, []),
    ],
)
def test_a_fault_affects_the_members_whose_quotes_or_orders_go_there(faulty, firm, mpid, members):
    coverages = dict.fromkeys(range(4), PROTECTED) | {faulty: Coverage("blind", "hidden")}
    placement = Placement(settings_from(SETTINGS), 4)

    found = placement.unprotected(coverages, Filter(firm, mpid, None), ["YEW1", LONER])

    assert [fault["members"] for fault in found] == members
