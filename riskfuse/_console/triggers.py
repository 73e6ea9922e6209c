"""Describes each trigger's history, from the count that caused it to the reset that ended it."""

from collections import Counter
from typing import Final

from riskfuse._console.query import Query
from riskfuse._text import wording
from riskfuse.schemas.blocks_in_force import BlockInForce
from riskfuse.schemas.decisions import Trigger, is_reset_of, read_id
from riskfuse.schemas.events import Record
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.settings.model import NS_PER_MS
from riskfuse.streams.audit.arithmetic import worked_out
from riskfuse.streams.surveillance import cases
from riskfuse.streams.surveillance.cases import Case
from riskfuse.streams.surveillance.index import Entry
from riskfuse.streams.surveillance.rows import without_bookkeeping

SHOWN_MAX: Final = 1_000  # of a story's leaks, and of its refusals

_BARS_MAX: Final = 60
_BAR_SECONDS: Final = (1, 5, 15, 60, 300, 900, 3_600, 6 * 3_600, 86_400)


def case_named(query: Query, name: str) -> Case | None:
    """Returns what the user may see of a case. Of one from before an MPID moved, that is only its block."""
    view = query.view
    in_force, kept = view.blocks.case_of(name), view.history.cases.get(name)
    case = cases.merged(in_force, kept) if kept else None
    if case and cases.has_scope(case) and query.may_see_past(view.history.who_of(case, cases.scope_of(case))):
        return case
    return in_force if in_force and query.may_see(view.blocks.by_trigger[name]) else None


def with_figures(query: Query, block: BlockInForce, case: Case | None) -> Record:
    found = {**block, "mpids": query.owned(block["mpids"])}
    if case is None or "trigger" not in case:
        return found
    trigger = case["trigger"]
    delay_ms = trigger["settings"].get("auto_reset_ms")
    found |= {"ts": trigger["ts"], "lifts_at": trigger["ts"] + delay_ms * NS_PER_MS if delay_ms else None}
    return found | {key: trigger.get(key) for key in ("observed", "limit", "counts")}


def why(case: Case) -> str | None:
    """Returns the trigger in words, or None if only its block has arrived so far."""
    trigger = case.get("trigger")
    return wording.detail(trigger) if trigger and trigger["protection"] in PROTECTIONS else None


def summary(query: Query, case: Case) -> Record:
    history, scope, trigger = query.view.history, cases.scope_of(case), case.get("trigger")
    leaks, began, block = _leaks(query, case), cases.began(case), _block_of(query, case)
    found: Record = {**scope} | {key: trigger and trigger.get(key) for key in ("observed", "limit", "counts")}
    found |= {"trigger_id": case["id"], "ts": began, "why": why(case), "state": "no_block", "mpids": []}
    member = query.user.firm if _is_inherited(query, case) else query.member_in(history.who_of(case, scope))
    found |= {"member": member, "leaks": len(leaks), "leaked_qty": sum(leak.number for leak in leaks)}
    if block is None:
        return found
    found |= {"what": block["what"], "under": None if block["id"] == case["id"] else block["id"]}
    found["mpids"] = [
        mpid for mpid in sorted(block["blocked"]) if query.owns(mpid) or query.owned_then(mpid, case)
    ]
    if block["id"] in query.view.blocks.by_trigger:
        return found | {"state": "blocked"}
    if "lifted" not in block:  # its unblock is on its way here, or was archived before a console read it
        return found | {"state": "lifted"}
    lifted = max(block["lifted"].values())
    ended = {"lifted": {"ts": lifted}, "blocked_ms": round(max(0, lifted - began) / NS_PER_MS, 3)}
    return found | ended | {"state": "lifted", "reset": _request_in(query, history.reset_of(block))}


def _is_inherited(query: Query, case: Case) -> bool:
    return not query.may_see_past(query.view.history.who_of(case, cases.scope_of(case)))


def _request_in(query: Query, answer: Record | None) -> Record | None:
    is_visible = answer is not None and query.may_see_past(query.view.history.who_of(answer, answer))
    return answer["request"] if answer and is_visible else None


def _place(name: str, written_ms: int = 0) -> tuple[int, int, int]:
    """Orders the decisions about one owner, who may have moved to another partition."""
    place = read_id(name)
    return (written_ms, place.event or 0, place.place) if place else (written_ms, 0, 0)


def _rates_of(query: Query, case: Case) -> list[Case]:
    """Returns the RPM trigger that blocked an owner, and then those of its other rates under that block.

    It is empty unless the case is one of them. The engine sends one block for them all, and its commands name
    only the first.
    """
    near = query.view.history.rates_near(case) if cases.is_blocking_rate(case) else []
    rates: list[Case] = []
    for each in sorted(near, key=lambda each: _place(each["id"], each.get("first_ms", 0))):
        has_block = "blocked" in each or each["id"] in query.view.blocks.by_trigger
        if has_block and any(other["id"] == case["id"] for other in rates):
            break
        if has_block:
            rates = [cases.merged(query.view.blocks.case_of(each["id"]), each)]
        elif rates and ("lifted" not in rates[0] or each["first_ms"] <= rates[0]["written_ms"]):
            rates.append(each)
    return rates if any(each["id"] == case["id"] for each in rates) else []


def _block_of(query: Query, case: Case) -> Case | None:
    """Returns the case that has the block in which this trigger ended, if it did end in one."""
    if "blocked" in case:
        return case
    if in_force := query.view.blocks.case_of(case["id"]):
        return in_force
    return next(iter(_rates_of(query, case)), None)


def _cancels(query: Query, case: Case) -> list[int]:
    """Returns the orders in each cancel that the trigger caused, which is the last before it in its event."""
    rates = _rates_of(query, case) or [case]

    def caused_by(name: str) -> str:
        event = name.rpartition("-")[0]
        earlier = (each["id"] for each in reversed(rates) if _place(each["id"]) < _place(name))
        return next((each for each in earlier if each.rpartition("-")[0] == event), rates[0]["id"])

    return [
        int(orders)
        for name, (mpid, orders) in rates[0].get("cancels", {}).items()
        if caused_by(name) == case["id"]
        and query.owned_then(str(mpid), case)
        and not _is_inherited(query, case)
    ]


def _leaks(query: Query, case: Case) -> list[Entry]:
    return [
        leak for leak in query.view.history.leaks.tags.get(case["id"], ()) if query.may_see_past(leak.who)
    ]


def story(query: Query, case: Case, trigger: Trigger | None) -> Record:
    """Returns all that is known of a case. `trigger` is the whole record, with all its evidence."""
    view, found, cancels = query.view, summary(query, case), _cancels(query, case)
    resets = filter(query.may_see, view.blocks.resets_needed(found.get("under") or case["id"]))
    kill = view.history.answer_at(trigger["cause"]) if trigger and trigger["protection"] == "kill" else None
    leaks = map(view.history.leaks.row_of, _leaks(query, case)[:SHOWN_MAX])
    steps, written = _steps(trigger) if trigger else [], {"first_ms": case.get("first_ms")}
    return found | {
        "settings": trigger and trigger["settings"],
        "cause": trigger and trigger["cause"],
        "steps": [step for step in steps if query.owned_then(step["mpid"], written | {"ts": step["ts"]})],
        "evidence_omitted": trigger["evidence_omitted"] if trigger else 0,
        "cancelled": {"commands": len(cancels), "orders": sum(cancels)},
        "asked": _request_in(query, kill),
        "refusals": [without_bookkeeping(answer) for answer in _refusals(query, case, found)],
        "resets_needed": [
            with_figures(query, each, case_named(query, each["trigger_id"])) for each in resets
        ],
        "leaked": [without_bookkeeping(leak) for leak in leaks],
    }


def _steps(trigger: Trigger) -> list[Record]:
    """Returns the evidence, each entry with its own share and with the count after it."""
    if not trigger["evidence"] or trigger["protection"] not in PROTECTIONS:
        return []
    steps: list[Record] = worked_out(trigger)["steps"]
    if not trigger["evidence_omitted"] or "observed" not in trigger:
        return steps
    # The omitted entries added the rest of the count, unless it is netted.
    omitted = trigger["observed"] - steps[-1]["value"]
    return [step | {"value": round(step["value"] + omitted, 4)} for step in steps]


def _refusals(query: Query, case: Case, told: Record) -> list[Record]:
    """Returns the refused resets that named this trigger, or that had its scope while it was in force."""
    history, scope, began = query.view.history, cases.scope_of(case), told["ts"]
    ended = None if told["state"] == "blocked" else told.get("lifted", told)["ts"]
    likely = [
        entry
        for entry in history.refusals_to(scope)
        if case["id"] in entry.tags or (began <= entry.ts and (ended is None or entry.ts <= ended))
    ]
    answers = (
        history.requests.row_of(entry) for entry in likely[-SHOWN_MAX:] if query.may_see_past(entry.who)
    )
    return [
        answer
        for answer in answers
        if answer["request"].get("trigger_id") in (None, case["id"]) and is_reset_of(answer, scope)
    ]


def activity(query: Query) -> Record:
    """Counts the triggers over time, and by member, class and protection."""
    found = query.select(query.view.history.cases)
    oldest, newest = found.times() if found else (0, 0)
    fitting = (s for s in _BAR_SECONDS if newest - oldest < s * 10**9 * (_BARS_MAX - 1))
    bar_s = next(fitting, ((newest - oldest) // (86_400 * 10**9 * (_BARS_MAX - 1)) + 1) * 86_400)
    bar_ns, by_protection = bar_s * 10**9, sorted(found.split("protection").items())
    totals: dict[str, Counter[str | None]] = {key: Counter() for key in ("by_member", "by_class")}
    for who, count in found.counts("who").items():
        totals["by_member"][query.member_in(who)] += count
    for what, count in found.counts("what").items():
        totals["by_class"][what[0] if len(what) == 1 else None] += count
    totals["by_protection"] = Counter({protection: len(part) for protection, part in by_protection})
    return {
        "bar_ms": bar_s * 1000,
        "bars": [
            {"ts": ts, "protection": protection, "count": count}
            for ts in range(oldest - oldest % bar_ns, newest + 1, bar_ns)
            for protection, part in by_protection
            if (count := part.count_within(ts, ts + bar_ns))
        ],
        **{
            key: [{"name": name, "count": n} for name, n in c.most_common() if name]
            for key, c in totals.items()
        },
    }
