"""A case is one trigger and the commands that it caused. Each decision adds a part to the case's row."""

import operator
from collections.abc import Callable
from typing import Any, Final, NotRequired, TypedDict, cast

from riskfuse.schemas.decisions import Cause, Command, Scope, Trigger
from riskfuse.schemas.events import Fields, FlowName, Record
from riskfuse.schemas.instruments import flow_of
from riskfuse.schemas.protections import ProtectionName

# The order of these fields is part of the keys that are stored.
SCOPE: Final = ("mpid", "class", "classes", "firm", "group", "market", "instrument", "side")

_FIELDS: Final = ("protection", *SCOPE)
_MERGES: Final[dict[str, Callable[[Any, Any], object]]] = {
    **dict.fromkeys(("blocked", "lifted", "cancels"), operator.or_),
    **dict.fromkeys(("ts", "written_ms", "carried_ms"), max),
    "first_ms": min,
}


class CaseScope(Scope):
    protection: ProtectionName


class Case(TypedDict):
    """The decisions arrive in any order, so any of the optional parts may be missing."""

    id: str  # the trigger's
    ts: int  # of the latest decision
    trigger: NotRequired[Trigger]
    first_ms: NotRequired[int]  # when its earliest part was written,
    written_ms: NotRequired[int]  # and its latest
    carried_ms: NotRequired[int]  # when it was last stored again whole, because it had outlived its parts
    stored: NotRequired[dict[str, int]]  # the trigger's partition and offset
    scope: NotRequired[CaseScope]  # the block's
    what: NotRequired[FlowName]
    blocked: NotRequired[dict[str, int]]  # when each MPID was blocked
    lifted: NotRequired[dict[str, int]]
    lifted_by: NotRequired[Cause]
    cancels: NotRequired[dict[str, list[str | int]]]  # each cancel's MPID and number of orders, by its id


def with_last_evidence(trigger: Trigger) -> Trigger:
    """Returns a copy with only the newest evidence. The rest is read from the topic when somebody asks."""
    evidence = trigger["evidence"]
    omitted = trigger["evidence_omitted"] + len(evidence[:-1])
    return trigger | {"evidence": evidence[-1:], "evidence_omitted": omitted}


def trigger_part(trigger: Trigger, partition: int, offset: int, written_ms: int) -> Case:
    return {
        "id": trigger["id"],
        "ts": trigger["ts"],
        "first_ms": written_ms,
        "written_ms": written_ms,
        "trigger": with_last_evidence(trigger),
        "stored": {"partition": partition, "offset": offset},
    }


def command_part(command: Command, written_ms: int) -> Case:
    mpid, ts = command["mpid"], command["ts"]
    part: Case = {"id": command["trigger_id"], "ts": ts, "first_ms": written_ms, "written_ms": written_ms}
    if command["type"] == "block":
        return part | {
            "scope": block_scope(command),
            "what": flow_of(command["covers"]),
            "blocked": {mpid: ts},
        }
    if command["type"] == "unblock":
        return part | {"lifted": {mpid: ts}, "lifted_by": command["cause"]}
    return part | {"cancels": {command["id"]: [mpid, len(command.get("refs") or ())]}}


def block_scope(command: Command) -> CaseScope:
    scope = scope_in(command)
    if command.get("firm") or command.get("group"):
        del scope["mpid"]  # each of the firm's or the group's MPIDs has a command of its own
    return scope


def scope_in(record: Fields) -> CaseScope:
    return cast(CaseScope, {key: record[key] for key in _FIELDS if key in record and record[key] is not None})


def merged(case: Case | None, part: Case) -> Case:
    """Returns the union of the two. Their order, and a part that is already there, make no difference."""
    if case is None:
        return part
    old, new = cast(Record, case), cast(Record, part)
    return cast(
        Case,
        old
        | new
        | {key: _MERGES[key](old[key], new[key]) for key in _MERGES.keys() & old.keys() & new.keys()},
    )


def has_scope(case: Fields) -> bool:
    """Says whether the trigger or a block has arrived. `scope_of` and `began` need one of the two."""
    return "trigger" in case or "blocked" in case


def scope_of(case: Fields) -> CaseScope:
    """Returns the block's scope, or else the trigger's."""
    return case.get("scope") or scope_in(case["trigger"])


def began(case: Fields) -> int:
    ts: int = case["trigger"]["ts"] if "trigger" in case else min(case["blocked"].values())
    return ts


def is_blocking_rate(case: Case) -> bool:
    """Says whether it is an RPM trigger that blocks, or would if its owner were not blocked already."""
    action = case["trigger"]["settings"].get("action") if "trigger" in case else None
    return scope_of(case)["protection"] == "rpm" and action != "notify"
