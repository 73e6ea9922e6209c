"""The JSON Schemas of the API's records. Fields are named as in the decisions and `riskfuse status`."""

from collections.abc import Sequence
from typing import Final

from riskfuse._console.users import ROLES
from riskfuse.schemas import fields, validation
from riskfuse.schemas.events import Record

TEXT: Final[Record] = {"type": "string"}
TIME: Final[Record] = {"type": "string", "format": "date-time"}
WHOLE: Final[Record] = {"type": "integer"}
NUMBER: Final[Record] = {"type": "number"}
FLAG: Final[Record] = {"type": "boolean"}


def ref(name: str) -> Record:
    return {"$ref": f"#/components/schemas/{name}"}


def array(items: Record) -> Record:
    return {"type": "array", "items": items}


def record(needed: str, /, **properties: Record) -> Record:
    return {"type": "object", "required": needed.split(), "properties": properties}


def _said(schema: Record, description: str) -> Record:
    return schema | {"description": description}


def _one_of(words: Sequence[str]) -> Record:
    return TEXT | {"enum": list(words)}


_NAME: Final = TEXT | {"minLength": 1, "maxLength": fields.NAME_CHARS_MAX}
_NAMES: Final = array(TEXT)
_SCOPE: Final = {
    **dict.fromkeys(("protection", "mpid", "class", "firm", "group", "market", "instrument", "side"), TEXT),
    "classes": _NAMES,
    "member": _said(TEXT, "The firm or group concerned, by the settings now in force"),
}
_COUNT: Final = {"observed": NUMBER, "limit": NUMBER, "counts": TEXT}
_CASE: Final = {
    "trigger_id": TEXT,
    "ts": TIME,
    **_SCOPE,
    **_COUNT,
    "mpids": _NAMES,
    "why": _said(TEXT, "The trigger in words"),
    "what": _said(_one_of(("quotes", "orders")), "What its block stops"),
}
_TRIGGER: Final = _CASE | {
    "state": _one_of(("blocked", "lifted", "no_block")),
    "lifted": record("ts", ts=TIME),
    "blocked_ms": NUMBER,
    "reset": ref("Request"),
    "leaks": WHOLE,
    "leaked_qty": WHOLE,
}
_TOTALS: Final = array(record("name count", name=TEXT, count=WHOLE))
_SUMS: Final = "blocks blocked_mpids awaiting_help_desk pauses triggers alerts leaks leaked_qty"

REQUEST_FIELDS: Final = {
    **dict.fromkeys(("mpid", "class", "firm", "group", "instrument"), _NAME),
    "protection": _one_of(validation.RESETTABLE),
    "market": _one_of(validation.MARKETS),
    "side": _one_of(validation.SIDES),
    "action": _one_of(validation.CONTROL_ACTIONS),
    "what": _one_of(validation.KILL_TARGETS),
    "trigger_id": _said(_NAME, "Lift only this trigger's block, never a later one"),
    "id": _said(_NAME, "Sent again with the same id, the request has no second effect"),
    "requested_by": _said(_NAME, "Who asked; for a group's RPM, its owner. A member's is its firm"),
    "note": TEXT | {"maxLength": fields.NOTE_CHARS_MAX},
}

SCHEMAS: Final = {
    "Error": record("error", error=TEXT),
    "Cause": record("topic partition offset", topic=TEXT, partition=WHOLE, offset=WHOLE),
    "Status": record(
        "user prefix behind backlog partitions silent_partitions workers_behind workers_backlog",
        user=record("name role", name=TEXT, role=_one_of(ROLES), firm=TEXT),
        prefix=TEXT,
        behind=_said(FLAG, "Decisions committed over 5 s ago may be missing"),
        as_of=_said(TIME, "Every decision committed before this is included"),
        lag_s=NUMBER,
        backlog=_said(WHOLE, "Offsets that the agents have yet to reach"),
        partitions=WHOLE,
        silent_partitions=_said(array(WHOLE), "Those with no worker's heartbeat in 5 s"),
        last_heartbeat=_said(TIME, "The newest from a silent partition"),
        workers_behind=FLAG,
        workers_backlog=WHOLE,
    ),
    "Summary": record(f"{_SUMS} behind", behind=FLAG, **dict.fromkeys(_SUMS.split(), WHOLE)),
    "Activity": record(
        "bar_ms bars by_member by_class by_protection behind",
        bar_ms=WHOLE,
        bars=array(record("ts protection count", ts=TIME, protection=TEXT, count=WHOLE)),
        by_member=_TOTALS,
        by_class=_TOTALS,
        by_protection=_TOTALS,
        behind=FLAG,
    ),
    "Block": record(
        "type trigger_id ts protection mpids reset_by after",
        type=TEXT,
        reset_by=_said(_one_of(validation.REQUESTERS), "The least authority that may reset it"),
        requested_by=_said(TEXT, "The group's owner, who must ask"),
        lifts_at=_said(TIME, "When it lifts itself, if it does"),
        after=_said(_NAMES, "The triggers to reset first, in order"),
        **_CASE,
    ),
    "Pause": record("type ts", type=TEXT, ts=TIME, **_SCOPE),
    "Window": record(
        "ts protection observed limit period_ms used_percent",
        ts=TIME,
        rate=TEXT,
        period_ms=WHOLE,
        used_percent=NUMBER,
        **_SCOPE,
        **_COUNT,
    ),
    "Trigger": record("trigger_id ts protection state leaks leaked_qty", **_TRIGGER),
    "Story": record(
        "trigger_id ts protection state steps refusals resets_needed leaked behind",
        settings=_said({"type": "object"}, "Those in force, named as in the settings file"),
        cause=ref("Cause"),
        steps=_said(array(ref("Step")), "The trigger's evidence, the oldest first"),
        evidence_omitted=WHOLE,
        cancelled=record("commands orders", commands=WHOLE, orders=WHOLE),
        asked=_said(ref("Request"), "For a kill"),
        refusals=array(ref("Answer")),
        resets_needed=_said(array(ref("Block")), "In order, ending with this trigger's"),
        leaked=_said(array(ref("Leak")), "The first 1,000"),
        behind=FLAG,
        **_TRIGGER,
    ),
    "Step": record(
        "type ts mpid count value",
        ts=TIME,
        count=_said(TEXT, "Of the evidence shown, up to this entry, exactly: 33 1/3"),
        value=_said(NUMBER, "The count after this entry, with what the omitted evidence added"),
        share=_said(TEXT, "The percentage that a fill adds to its `bucket`, exactly"),
        adds=_said(NUMBER, "What it adds to a limit other than the percentage"),
        weight=NUMBER,
        qty=WHOLE,
        size=WHOLE,
        **dict.fromkeys(("type", "id", "trigger_id", "bucket"), TEXT),
        **_SCOPE,
    ),
    "Alert": record(
        "ts kind detail",
        ts=TIME,
        kind=_one_of(("repeat", "storm", "warning", "data")),
        count=WHOLE,
        what=TEXT,
        period_ms=WHOLE,
        trigger_ids=_NAMES,
        firms=_NAMES,
        percent=NUMBER,
        cause=ref("Cause"),
        **dict.fromkeys(("id", "detail", "code", "ref"), TEXT),
        **_SCOPE,
        **_COUNT,
    ),
    "TimeBlocked": record(
        "mpid blocked_ms spells longest_ms blocked_now",
        blocked_ms=NUMBER,
        spells=WHOLE,
        longest_ms=NUMBER,
        blocked_now=FLAG,
        **_SCOPE,
    ),
    "Leak": record(
        "id ts trigger_id mpid execution_id qty delay_ns",
        ts=TIME,
        qty=WHOLE,
        delay_ns=_said(WHOLE, "How long after the trigger it traded"),
        **dict.fromkeys(("type", "id", "trigger_id", "execution_id"), TEXT),
        **_SCOPE,
    ),
    "Request": record(
        "type",
        **dict.fromkeys(("type", "by", "action", "what", "trigger_id", "id"), TEXT),
        **dict.fromkeys(("requested_by", "operator", "note"), TEXT),
    ),
    "Answer": record(
        "type id ts request",
        type=_one_of(("ack", "refused")),
        ts=TIME,
        cause=ref("Cause"),
        version=WHOLE,
        repeat=FLAG,
        request=ref("Request"),
        **dict.fromkeys(("id", "reason", "detail"), TEXT),
        **_SCOPE,
    ),
}
