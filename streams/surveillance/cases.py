"""A case is one trigger and the commands that it caused. Its row is the union of a part for each decision."""

from typing import Final

from riskfuse.schemas.events import Record
from riskfuse.schemas.instruments import flow_of

SCOPE: Final = ("mpid", "class", "classes", "firm", "group", "market", "instrument", "side")

_MAPS: Final = ("blocked", "lifted", "cancels")


def present(record: Record) -> Record:
    """Without its nulls, which are most of a decision's fields."""
    return {key: _present(value) for key, value in record.items() if value is not None}


def _present(value: object) -> object:
    if isinstance(value, list):
        return [_present(item) for item in value]
    return present(value) if isinstance(value, dict) else value


def brief(trigger: Record) -> Record:
    """With only its newest evidence. The rest stays in the topic, and is read when somebody asks."""
    evidence = trigger["evidence"]
    omitted = trigger["evidence_omitted"] + len(evidence[:-1])
    return present(trigger | {"evidence": evidence[-1:], "evidence_omitted": omitted})


def part_of(decision: Record, partition: int, offset: int) -> Record:
    if decision["type"] == "trigger":
        stored = {"partition": partition, "offset": offset}
        return {"id": decision["id"], "ts": decision["ts"], "trigger": brief(decision), "stored": stored}
    mpid, ts = decision["mpid"], decision["ts"]
    scope = present({key: decision.get(key) for key in ("protection", *SCOPE)})
    if decision.get("firm") or decision.get("group"):
        del scope["mpid"]  # there is a command for each of the owner's
    part = {"id": decision["trigger_id"], "ts": ts}
    if decision["type"] == "block":
        return part | {"scope": scope, "what": flow_of(decision["covers"]), "blocked": {mpid: ts}}
    if decision["type"] == "unblock":
        return part | {"lifted": {mpid: ts}, "lifted_by": decision["cause"]}
    return part | {"cancels": {decision["id"]: [mpid, len(decision.get("refs") or ())]}}


def joined(case: Record | None, part: Record) -> Record:
    """The order of the two, and a part that is there already, make no difference."""
    if case is None:
        return part
    maps = {key: case.get(key, {}) | part.get(key, {}) for key in _MAPS if key in case or key in part}
    return case | part | maps | {"ts": max(case["ts"], part["ts"])}


def still_blocked(case: Record) -> list[str]:
    return sorted(case.get("blocked", {}).keys() - case.get("lifted", {}).keys())


def scope_of(case: Record) -> Record:
    """From a block if there is one, as that can arrive before its trigger. Empty until either has."""
    if "scope" in case:
        scope: Record = case["scope"]
        return scope
    return {key: value for key, value in case.get("trigger", {}).items() if key in ("protection", *SCOPE)}


def began(case: Record) -> int:
    ts: int = (
        case["trigger"]["ts"] if "trigger" in case else min(case.get("blocked", {0: case["ts"]}).values())
    )
    return ts
