"""Lists by name the members whose partitions are not protecting them."""

from typing import Final

from riskfuse._console.query import Query
from riskfuse.schemas.events import Record

COLUMNS: Final = "member mpids state detail since partition"


def find(query: Query) -> list[Record]:
    """Returns a row for each member and fault. A firm in a group has two partitions, and so may have two."""
    rows = []
    for fault in query.unprotected():
        shared = {key: value for key, value in fault.items() if key != "members"}
        for member in fault["members"]:
            mpids = query.settings.mpids.get(member)
            if query.admits({"mpid" if mpids is None else "firm": member}):
                rows.append(shared | {"member": member, "mpids": [member] if mpids is None else mpids})
    return sorted(rows, key=lambda row: (row["member"], row["partition"]))
