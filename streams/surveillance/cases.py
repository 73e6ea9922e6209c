"""A case is one trigger and the commands that it caused. Each decision adds a part to the case's row."""

from typing import Final, NotRequired, TypedDict, cast

from riskfuse.schemas.decisions import Cause, Command, Scope, Trigger
from riskfuse.schemas.events import Fields, FlowName, Record
from riskfuse.schemas.instruments import flow_of
from riskfuse.schemas.protections import ProtectionName

# The order of these fields is part of the keys that are stored.
SCOPE: Final = ("mpid", "class", "classes", "firm", "group", "market", "instrument", "side")


class CaseScope(Scope):
    protection: ProtectionName


class Case(TypedDict):
    """The decisions arrive in any order, so any of the optional parts may be missing."""

    id: str  # the trigger's
    ts: int  # of the latest decision
    trigger: NotRequired[Trigger]
    stored: NotRequired[dict[str, int]]  # the trigger's partition and offset
    scope: NotRequired[CaseScope]  # the block's
    what: NotRequired[FlowName]
    blocked: NotRequired[dict[str, int]]  # when each MPID was blocked
    lifted: NotRequired[dict[str, int]]
    lifted_by: NotRequired[Cause]
    cancels: NotRequired[dict[str, list[str | int]]]  # each cancel's MPID and number of orders, by its id


def without_nulls(record: Fields) -> Record:
    """Returns a copy without the null fields, which are most of a decision's."""
    return {key: _without_nulls(value) for key, value in record.items() if value is not None}


def _without_nulls(value: object) -> object:
    if isinstance(value, list):
        return [_without_nulls(item) for item in value]
    return without_nulls(value) if isinstance(value, dict) else value


def with_last_evidence(trigger: Trigger) -> Trigger:
    """Returns a copy with only the newest evidence. The rest is read from the topic when somebody asks."""
    evidence = trigger["evidence"]
    omitted = trigger["evidence_omitted"] + len(evidence[:-1])
    return cast(Trigger, without_nulls({**trigger, "evidence": evidence[-1:], "evidence_omitted": omitted}))


def trigger_part(trigger: Trigger, partition: int, offset: int) -> Case:
    stored = {"partition": partition, "offset": offset}
    return {
        "id": trigger["id"],
        "ts": trigger["ts"],
        "trigger": with_last_evidence(trigger),
        "stored": stored,
    }


def command_part(command: Command) -> Case:
    mpid, ts = command["mpid"], command["ts"]
    part: Case = {"id": command["trigger_id"], "ts": ts}
    if command["type"] == "block":
        scope = _scope_in(command)
        if command.get("firm") or command.get("group"):
            del scope["mpid"]  # each of the firm's or the group's MPIDs has a command of its own
        return part | {"scope": scope, "what": flow_of(command["covers"]), "blocked": {mpid: ts}}
    if command["type"] == "unblock":
        return part | {"lifted": {mpid: ts}, "lifted_by": command["cause"]}
    return part | {"cancels": {command["id"]: [mpid, len(command.get("refs") or ())]}}


def _scope_in(decision: Fields) -> CaseScope:
    return cast(CaseScope, without_nulls({key: decision.get(key) for key in ("protection", *SCOPE)}))


def merged(case: Case | None, part: Case) -> Case:
    """Returns the union of the two. Their order, and a part that is already there, make no difference."""
    if case is None:
        return part
    old, new = cast(Record, case), cast(Record, part)
    maps = {key: old[key] | new[key] for key in ("blocked", "lifted", "cancels") if key in old and key in new}
    return cast(Case, old | new | maps | {"ts": max(case["ts"], part["ts"])})


def still_blocked(case: Fields) -> list[str]:
    """Returns the MPIDs that the case has blocked and that have not been unblocked."""
    return sorted(case.get("blocked", {}).keys() - case.get("lifted", {}).keys())


def scope_of(case: Case) -> CaseScope:
    """Returns the block's scope, or else the trigger's. The case must have one of the two."""
    return case.get("scope") or _scope_in(case["trigger"])


def began(case: Case) -> int:
    return case["trigger"]["ts"] if "trigger" in case else min(case["blocked"].values())
