"""Time spent blocked, by MPID and class. A block does not excuse a market maker from quoting.

Blocks stack, so a moment under several counts once. A block on all of an MPID's quotes counts in each
class, and has a row of its own with no class. One on a single side, or on orders alone, does not count.
"""

from collections.abc import Iterable

from riskfuse.schemas.events import Record
from riskfuse.streams.surveillance import cases

Spell = tuple[int, int, bool]
"""Start, end, and whether it goes on."""


def time_blocked(found: Iterable[Record], since: int, until: int) -> list[Record]:
    """The longest first."""
    spells: dict[tuple[str, str | None], list[Spell]] = {}
    for case in found:
        scope = cases.scope_of(case)
        if case.get("what") != "quotes" or scope.get("instrument"):
            continue
        for mpid, start in case["blocked"].items():
            lifted = case.get("lifted", {}).get(mpid)
            end = until if lifted is None else max(start, lifted)
            if start <= until and end >= since:
                spell = max(start, since), min(end, until), lifted is None or end > until
                for klass in scope.get("classes") or [scope.get("class")]:
                    spells.setdefault((mpid, klass), []).append(spell)
    rows = [
        {"mpid": mpid, "class": klass} | _measured(own + (spells.get((mpid, None), []) if klass else []))
        for (mpid, klass), own in spells.items()
    ]
    return sorted(rows, key=lambda row: (-row["blocked_ms"], row["mpid"], row["class"] or ""))


def _measured(spells: list[Spell]) -> Record:
    merged: list[list[int]] = []
    for start, end, _ in sorted(spells):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([start, end])
    lengths = [end - start for start, end in merged]
    return {
        "blocked_ms": round(sum(lengths) / 10**6, 3),
        "spells": len(merged),
        "longest_ms": round(max(lengths) / 10**6, 3),
        "blocked_now": any(goes_on for _, _, goes_on in spells),
    }
