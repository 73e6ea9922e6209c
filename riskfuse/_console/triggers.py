"""Describes each trigger's history, from the count that caused it to the reset that ended it."""

from collections import Counter
from fractions import Fraction
from typing import Final

from riskfuse._console.query import Query
from riskfuse._text import wording
from riskfuse.schemas.decisions import Trigger, is_reset_of
from riskfuse.schemas.events import Record
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.settings.model import NS_PER_MS
from riskfuse.streams.audit.arithmetic import worked_out
from riskfuse.streams.surveillance import cases
from riskfuse.streams.surveillance.cases import Case
from riskfuse.streams.surveillance.queries import blocks_in_force
from riskfuse.streams.surveillance.tables import without_bookkeeping

LEAKS_SHOWN: Final = 1_000

_BARS_MAX: Final = 60
_BAR_SECONDS: Final = (1, 5, 15, 60, 300, 900, 3_600, 6 * 3_600, 86_400)


def scope_of(case: Case) -> Record:
    """Returns the fields that searches, filters and a member's token are matched against."""
    scope = {**cases.scope_of(case), "trigger_id": case["id"]}
    return scope | {"mpids": sorted(case["blocked"])} if "blocked" in case else scope


def find(query: Query) -> list[Case]:
    """Returns the cases that match, the newest first."""
    found = (
        c for c in query.view.cases.values() if query.in_time(cases.began(c)) and query.admits(scope_of(c))
    )
    return sorted(found, key=lambda case: (cases.began(case), case["id"]), reverse=True)


def why(case: Case) -> str | None:
    """Returns the trigger in words, or None if only its block has arrived so far."""
    trigger = case.get("trigger")
    return wording.detail(trigger) if trigger and trigger["protection"] in PROTECTIONS else None


def summary(query: Query, case: Case) -> Record:
    scope, trigger, began = scope_of(case), case.get("trigger"), cases.began(case)
    leaks = _leaks(query, case)
    found = scope | {key: trigger and trigger.get(key) for key in ("observed", "limit", "counts")}
    found |= {"ts": began, "member": query.member_of(scope), "why": why(case), "state": "no_block"}
    found |= {"mpids": query.owned(scope.get("mpids", ()))}
    found |= {"leaks": len(leaks), "leaked_qty": sum(leak["qty"] for leak in leaks)}
    if "blocked" not in case:
        return found
    found["what"] = case["what"]
    if cases.still_blocked(case):
        return found | {"state": "blocked"}
    lifted = max(case["lifted"].values())
    ended = {"lifted": {"ts": lifted}, "blocked_ms": round(max(0, lifted - began) / NS_PER_MS, 3)}
    return found | ended | {"state": "lifted", "reset": query.view.request_at(case["lifted_by"])}


def _leaks(query: Query, case: Case) -> list[Record]:
    return [leak for leak in query.view.leaks.get(case["id"], {}).values() if query.owns(leak["mpid"])]


def story(query: Query, case: Case, trigger: Trigger | None) -> Record:
    """Returns all that is known of a case. `trigger` is the whole record, with all its evidence."""
    cancels = [int(orders) for mpid, orders in case.get("cancels", {}).values() if query.owns(str(mpid))]
    in_force = {block["trigger_id"]: block for block in blocks_in_force(query.view)}
    own = in_force.get(case["id"])
    resets = [in_force[name] for name in (*own["after"], case["id"])] if own else []
    asked = query.view.request_at(trigger["cause"]) if trigger and trigger["protection"] == "kill" else None
    leaks = sorted(_leaks(query, case), key=lambda leak: leak["ts"])[:LEAKS_SHOWN]
    return summary(query, case) | {
        "settings": trigger and trigger["settings"],
        "cause": trigger and trigger["cause"],
        "steps": [step for step in _steps(trigger) if query.owns(step["mpid"])] if trigger else [],
        "evidence_omitted": trigger["evidence_omitted"] if trigger else 0,
        "cancelled": {"commands": len(cancels), "orders": sum(cancels)},
        "asked": asked,
        "refusals": [without_bookkeeping(answer) for answer in _refusals(query, case)],
        "resets_needed": [block | {"mpids": query.owned(block["mpids"])} for block in resets],
        "leaked": [without_bookkeeping(leak) for leak in leaks],
    }


def _steps(trigger: Trigger) -> list[Record]:
    """Returns the evidence with its running `count` as exact text, such as 33 1/3, and as a `value`."""
    if not trigger["evidence"] or trigger["protection"] not in PROTECTIONS:
        return []
    steps: list[Record] = worked_out(trigger)["steps"]
    values = [float(sum(map(Fraction, step["count"].removesuffix("...").split()))) for step in steps]
    if trigger["evidence_omitted"]:  # the omitted entries added the rest of the count, unless it is netted
        values = [value + trigger["observed"] - values[-1] for value in values]
    return [step | {"value": round(value, 4)} for step, value in zip(steps, values, strict=True)]


def _refusals(query: Query, case: Case) -> list[Record]:
    """Returns the refused resets that named this trigger, or that had its scope while it was in force."""
    scope, began = cases.scope_of(case), cases.began(case)
    ended = None if cases.still_blocked(case) else max(case.get("lifted", {}).values(), default=began)

    def is_about_case(answer: Record) -> bool:
        named = answer["request"].get("trigger_id")
        meanwhile = began <= answer["ts"] and (ended is None or answer["ts"] <= ended)
        return (named == case["id"] or (named is None and meanwhile)) and is_reset_of(answer, scope)

    refused = (answer for answer in query.view.requests.values() if answer["type"] == "refused")
    return sorted(filter(is_about_case, refused), key=lambda answer: answer["order"])


def activity(query: Query) -> Record:
    """Counts the triggers over time, and by member, class and protection."""
    found = [(cases.began(case), cases.scope_of(case)) for case in find(query)]
    span_ns = found[0][0] - found[-1][0] if found else 0
    fitting = (s for s in _BAR_SECONDS if span_ns < s * 10**9 * (_BARS_MAX - 1))
    bar_s = next(fitting, (span_ns // (86_400 * 10**9 * (_BARS_MAX - 1)) + 1) * 86_400)
    bars = Counter((ts - ts % (bar_s * 10**9), scope["protection"]) for ts, scope in found)
    totals: dict[str, Counter[str | None]] = {
        "by_member": Counter(query.member_of(scope) for _, scope in found),
        "by_class": Counter(query.class_of(scope) for _, scope in found),
        "by_protection": Counter(scope["protection"] for _, scope in found),
    }
    return {
        "bar_ms": bar_s * 1000,
        "bars": [
            {"ts": ts, "protection": protection, "count": n} for (ts, protection), n in sorted(bars.items())
        ],
        **{
            key: [{"name": name, "count": n} for name, n in c.most_common() if name]
            for key, c in totals.items()
        },
    }
