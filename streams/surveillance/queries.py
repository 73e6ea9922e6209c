"""Works out the blocks and pauses in force, and the time spent blocked, from the decisions alone."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from riskfuse.processors.pauses import Pauses
from riskfuse.schemas.blocks_in_force import (
    BlockInForce,
    PauseInForce,
    blocked_durations,
    in_reset_order,
    pause_in_force,
)
from riskfuse.schemas.decisions import Figures
from riskfuse.schemas.events import Record
from riskfuse.schemas.protections import protection_named
from riskfuse.schemas.settings.model import NS_PER_MS, Owner, owner_of
from riskfuse.streams.surveillance import cases
from riskfuse.streams.surveillance.cases import Case
from riskfuse.streams.surveillance.view import View


def blocks_in_force(view: View) -> list[BlockInForce]:
    """Returns one record for each trigger, by firm, and then in the order that they can be reset."""
    blocks = [_described(view.cases[name], view) for name in sorted(view.blocking)]
    return in_reset_order(blocks, view.settings)


def _described(case: Case, view: View) -> BlockInForce:
    scope, trigger = case["scope"], case.get("trigger")
    figures: Figures = trigger or {}
    delay_ms = trigger["settings"].get("auto_reset_ms") if trigger else None
    protection = protection_named(scope["protection"])
    return {
        "type": "blocked",
        "trigger_id": case["id"],
        "ts": cases.began(case),
        **scope,
        "mpids": cases.still_blocked(case),
        "observed": figures.get("observed"),
        "limit": figures.get("limit"),
        "counts": figures.get("counts"),
        "what": case["what"],
        "lifts_at": cases.began(case) + delay_ms * NS_PER_MS if delay_ms else None,
        "reset_by": protection.least_authority(view.settings.exchange.ssp_reset_by),
        "requested_by": view.group_owners.get(scope.get("group") or ""),
        "after": [],
    }


def pauses_in_force(view: View) -> list[PauseInForce]:
    """Replays the pauses and resumes that were granted, in the order that the engine granted them."""
    owners: defaultdict[Owner, Pauses] = defaultdict(Pauses)
    for answer in sorted(view.pauses_and_resumes.values(), key=lambda answer: answer["order"]):
        pauses = owners[owner_of(answer.get("firm"), answer.get("group"))]
        apply = pauses.pause if answer["request"]["action"] == "pause" else pauses.resume
        apply(answer["ts"])
    since = {owner: pauses.paused_at for owner, pauses in owners.items()}
    return [pause_in_force(owner, ts) for owner, ts in sorted(since.items()) if ts is not None]


class _Blocked(NamedTuple):
    start: int
    end: int
    goes_on: bool


def time_blocked(found: Iterable[Case], since: int, until: int) -> list[Record]:
    """Returns how long each MPID could not quote in each class, the longest first.

    A block on all of an MPID's quotes has a row of its own with no class, and also counts in each class
    that has a row. A block on a single side, or on orders alone, does not count.
    """
    intervals: dict[tuple[str, str | None], list[_Blocked]] = {}
    for case in found:
        scope = cases.scope_of(case)
        if case.get("what") != "quotes" or scope.get("instrument"):
            continue
        classes: Sequence[str | None] = scope.get("classes") or (scope.get("class"),)
        for mpid, start in case["blocked"].items():
            lifted = case.get("lifted", {}).get(mpid)
            end = until if lifted is None else max(start, lifted)
            if start <= until and end >= since:
                interval = _Blocked(max(start, since), min(end, until), lifted is None or end > until)
                for klass in classes:
                    intervals.setdefault((mpid, klass), []).append(interval)
    rows = [
        {"mpid": mpid, "class": klass} | _measured(own + (intervals.get((mpid, None), []) if klass else []))
        for (mpid, klass), own in intervals.items()
    ]
    return sorted(rows, key=lambda row: (-row["blocked_ms"], row["mpid"], row["class"] or ""))


def _measured(intervals: list[_Blocked]) -> Record:
    durations = blocked_durations((each.start, each.end) for each in intervals)
    return {
        "blocked_ms": round(sum(durations) / NS_PER_MS, 3),
        "spells": len(durations),
        "longest_ms": round(max(durations) / NS_PER_MS, 3),
        "blocked_now": any(each.goes_on for each in intervals),
    }
