"""The shapes of the API's bodies and answers, as the JSON Schemas of its OpenAPI document."""

from collections.abc import Sequence
from typing import Final

from riskfuse._console import names, settings
from riskfuse._console.auth import ROLES
from riskfuse.schemas import fields, validation
from riskfuse.schemas.coverage import COVERAGE_STATES
from riskfuse.schemas.events import Record
from riskfuse.schemas.members import MEMBER_TABLES, NAME_KINDS
from riskfuse.schemas.protections import RESETTABLE
from riskfuse.schemas.settings.edits import EDITS_MAX
from riskfuse.schemas.settings.measures import MEASURE_UNITS
from riskfuse.schemas.settings.tables import ALL_TABLES

TEXT: Final[Record] = {"type": "string"}
TIME: Final[Record] = {"type": "string", "format": "date-time"}
WHOLE: Final[Record] = {"type": "integer"}
NUMBER: Final[Record] = {"type": "number"}
FLAG: Final[Record] = {"type": "boolean"}
NAME: Final = TEXT | {"minLength": 1, "maxLength": fields.NAME_CHARS_MAX}
_COUNT: Final = {"observed": NUMBER, "limit": NUMBER, "counts": TEXT}
_SUMS: Final = "blocks blocked_mpids awaiting_help_desk pauses triggers alerts leaks leaked_qty"


def ref(name: str) -> Record:
    return {"$ref": f"#/components/schemas/{name}"}


def array(items: Record) -> Record:
    return {"type": "array", "items": items}


def record(needed: str, /, **properties: Record) -> Record:
    return {"type": "object", "required": needed.split(), "properties": properties}


def described(schema: Record, description: str) -> Record:
    return schema | {"description": description}


def one_of(words: Sequence[str]) -> Record:
    return TEXT | {"enum": list(words)}


_NAMES: Final = array(TEXT)
_SCOPE: Final = {
    **dict.fromkeys(("protection", "mpid", "class", "firm", "group", "market", "instrument", "side"), TEXT),
    "classes": _NAMES,
    "member": described(TEXT, "The firm or group concerned. In history, the one at the time"),
}
_CASE: Final = {
    "trigger_id": TEXT,
    "ts": TIME,
    **_SCOPE,
    **_COUNT,
    "mpids": _NAMES,
    "why": described(TEXT, "The trigger in words"),
    "what": described(one_of(("quotes", "orders")), "What its block stops"),
}
_TRIGGER: Final = _CASE | {
    "state": one_of(("blocked", "lifted", "no_block")),
    "under": described(TEXT, "For a further RPM rate: the trigger whose block and state it shares"),
    "lifted": described(record("ts", ts=TIME), "Left out if the console has not read the unblock"),
    "blocked_ms": NUMBER,
    "reset": ref("Request"),
    "leaks": WHOLE,
    "leaked_qty": WHOLE,
}
_FAULT: Final = {
    "partition": WHOLE,
    "state": one_of([state for state in COVERAGE_STATES if state != "protected"]),
    "detail": described(TEXT, "The cause in words, and the cure if it is known"),
    "since": TIME,
}
FAULTS: Final = {
    "behind": described(FLAG, "Decisions committed over 5 s ago may be missing"),
    "unprotected": described(array(ref("Unprotected")), "The faults that affect this user and filter"),
    "warning": described(TEXT, "A name in the filter, or in a Status the token's firm, may be wrong"),
}
_FIELDS: Final[Record] = {"type": "object"}  # named as in the settings file
_ENTRY: Final = described(_FIELDS, "The keys that identify the entry, named as in the settings file")
_TOTALS: Final = array(record("name count", name=TEXT, count=WHOLE))

REQUEST_FIELDS: Final = {
    **dict.fromkeys(("mpid", "class", "firm", "group", "instrument"), NAME),
    "protection": one_of(RESETTABLE),
    "market": one_of(validation.MARKETS),
    "side": one_of(validation.SIDES),
    "action": one_of(validation.CONTROL_ACTIONS),
    "what": one_of(validation.KILL_TARGETS),
    "trigger_id": described(NAME, "Lift only this trigger's block, never a later one"),
    "id": described(NAME, "Sent again with the same id, the request has no second effect"),
    "requested_by": described(NAME, "Who asked; for a group's RPM, its owner. A member's is its firm"),
    "note": described(TEXT | {"maxLength": fields.NOTE_CHARS_MAX}, "Why. It may not be blank"),
    "edit": array(ref("Edit")) | {"minItems": 1, "maxItems": EDITS_MAX},
    "exact_name": described(FLAG, "Kill this MPID although it looks like a slip for another name"),
}

SCHEMAS: Final = {
    "Error": record(
        "error", error=TEXT, sent=described(FLAG, "False after a POST's 503 if it surely has no effect")
    ),
    "Cause": record("topic partition offset", topic=TEXT, partition=WHOLE, offset=WHOLE),
    "Status": record(
        "user prefix behind unprotected backlog partitions silent_partitions workers_behind workers_backlog",
        user=record("name role", name=TEXT, role=one_of(ROLES), firm=TEXT),
        prefix=TEXT,
        as_of=described(TIME, "Every decision committed before this is included"),
        lag_s=NUMBER,
        backlog=described(WHOLE, "Offsets that the agents have yet to reach"),
        partitions=WHOLE,
        silent_partitions=described(array(WHOLE), "Every partition that is unprotected, for any reason"),
        last_heartbeat=described(TIME, "The newest from a partition whose heartbeats have stopped"),
        workers_behind=FLAG,
        workers_backlog=WHOLE,
        kafka_fault=described(TEXT, "Why the console cannot reach Kafka. The workers may still be running"),
        waiting=described(array(ref("Waiting")), "Sent through this console over 1 s ago, and not answered"),
        **FAULTS,
    ),
    "Unprotected": record(
        "partition state detail members",
        **_FAULT,
        members=described(_NAMES, "Its firms, and the unlisted MPIDs that the console has seen"),
    ),
    "UnprotectedMember": record("member mpids partition state detail", member=TEXT, mpids=_NAMES, **_FAULT),
    "Protection": record(
        "name title citation statement scope precedence",
        **dict.fromkeys(("name", "title", "citation", "statement"), TEXT),
        scope=described(_NAMES, "The fields that a reset of it may give"),
        reset_by=described(one_of(validation.REQUESTERS), "The least authority that may reset it here"),
        precedence=described(WHOLE, "Where several blocks cover an entry, the lowest is reset first"),
        unit=described(TEXT, "What follows its count, unless the record has `counts`"),
        count_units=described(
            record("", **dict.fromkeys(MEASURE_UNITS, TEXT)),
            "What follows a count whose `counts` could mislead",
        ),
    ),
    "Summary": record(f"{_SUMS} behind unprotected", **FAULTS, **dict.fromkeys(_SUMS.split(), WHOLE)),
    "Activity": record(
        "bar_ms bars by_member by_class by_protection behind unprotected",
        bar_ms=WHOLE,
        bars=array(record("ts protection count", ts=TIME, protection=TEXT, count=WHOLE)),
        by_member=_TOTALS,
        by_class=_TOTALS,
        by_protection=_TOTALS,
        **FAULTS,
    ),
    "Block": record(
        "type trigger_id ts protection mpids reset_by after",
        type=TEXT,
        reset_by=described(one_of(validation.REQUESTERS), "The least authority that may reset it"),
        requested_by=described(TEXT, "The group's owner, who must ask"),
        lifts_at=described(TIME, "When it lifts itself, if it does"),
        after=described(_NAMES, "The triggers to reset first, in order"),
        warning=described(TEXT, "It is a kill of a slip for another name, so it stops no listed MPID"),
        **_CASE,
    ),
    "Pause": record(
        "type ts",
        type=TEXT,
        ts=TIME,
        warning=described(TEXT, "The settings do not list it, so it affects no count"),
        **_SCOPE,
    ),
    "Window": record(
        "ts protection observed limit period_ms used_percent",
        ts=TIME,
        rate=TEXT,
        period_ms=WHOLE,
        used_percent=NUMBER,
        left_out=described(
            WHOLE, "On an MPID's, firm's or group's fullest: its unlisted windows, all under 50%"
        ),
        **_SCOPE,
        **_COUNT,
    ),
    "Trigger": record("trigger_id ts protection state leaks leaked_qty", **_TRIGGER),
    "Story": record(
        "trigger_id ts protection state steps refusals resets_needed leaked behind unprotected",
        settings=described({"type": "object"}, "The settings then in force, named as in the settings file"),
        cause=ref("Cause"),
        steps=described(array(ref("Step")), "The trigger's evidence, the oldest first"),
        evidence_omitted=WHOLE,
        cancelled=record("commands orders", commands=WHOLE, orders=WHOLE),
        asked=described(ref("Request"), "The request, if it was a kill"),
        refusals=array(ref("Answer")),
        resets_needed=described(array(ref("Block")), "In order, ending with this trigger's"),
        leaked=described(array(ref("Leak")), "The first 1,000"),
        **FAULTS,
        **_TRIGGER,
    ),
    "Step": record(
        "type ts mpid count value",
        ts=TIME,
        count=described(TEXT, "The exact count of the evidence shown, up to this entry: 33 1/3"),
        value=described(NUMBER, "The count after this entry, with what the omitted evidence added"),
        share=described(TEXT, "The percentage that a fill adds to its `bucket`, exactly"),
        share_value=described(NUMBER, "The same, rounded to four decimals"),
        adds=described(NUMBER, "What it adds to a limit other than the percentage"),
        weight=NUMBER,
        qty=WHOLE,
        size=WHOLE,
        **dict.fromkeys(("type", "id", "trigger_id", "bucket"), TEXT),
        **_SCOPE,
    ),
    "Alert": record(
        "ts kind detail",
        ts=TIME,
        kind=one_of(("repeat", "storm", "warning", "data")),
        count=described(WHOLE, "The triggers of a repeat, or the firms of a storm, in its fullest window"),
        what=TEXT,
        period_ms=WHOLE,
        trigger_ids=described(_NAMES, "Its latest 1,000, the oldest first"),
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
        delay_ns=described(WHOLE, "How long after the trigger it traded"),
        **dict.fromkeys(("type", "id", "trigger_id", "execution_id"), TEXT),
        **_SCOPE,
    ),
    "Request": record(
        "type",
        **dict.fromkeys(("type", "by", "action", "what", "trigger_id", "id"), TEXT),
        **dict.fromkeys(("requested_by", "operator", "note"), TEXT),
    ),
    "Waiting": record(
        "ts request",
        ts=TIME,
        request=ref("Request"),
        cause=described(ref("Cause"), "Where it is stored, once the call that sent it has had its 504"),
        **_SCOPE,
    ),
    "Edit": record(
        "table",
        table=described(one_of(list(ALL_TABLES)), f"A member may edit {', '.join(MEMBER_TABLES)}"),
        **dict.fromkeys(("id", "mpid", "class", "firm", "group", "counts"), NAME),
        set=described(_FIELDS, "The fields to set. The entry keeps its others, or is made"),
        unset=_NAMES,
        remove=described(FLAG, "Remove the whole entry"),
    ),
    "Setting": record(
        "table protection entry stored values inherited may_edit",
        table=one_of(MEMBER_TABLES),
        protection=TEXT,
        member=_SCOPE["member"],
        entry=_ENTRY,
        stored=described(FLAG, "False for an MPID that has only the venue's ARM defaults"),
        values=_FIELDS,
        inherited=described(_FIELDS, "For ARM: what is in force but not in this entry, unless it is off"),
        may_edit=FLAG,
    ),
    "SettingChange": record(
        "version ts by table entry field",
        version=WHOLE,
        ts=described(TIME, "When the broker stored the change, or its sender's time if that is not known"),
        by=one_of(validation.REQUESTERS),
        **dict.fromkeys(("id", "requested_by", "operator", "note", "table", "protection", "field"), TEXT),
        member=_SCOPE["member"],
        entry=_ENTRY,
        old={"description": "Left out if it was not set"},
        new={"description": "Left out if it is no longer set"},
    ),
    "SettingsTables": record(
        "items",
        items=array(
            record("table protection fields", table=TEXT, protection=TEXT, fields=array(ref("Field")))
        ),
    ),
    "Field": record(
        "name type doc identity required",
        name=TEXT,
        type=one_of(settings.FIELD_TYPES),
        choices=_NAMES,
        doc=TEXT,
        identity=described(FLAG, "It tells one entry from another, so an edit names it and cannot set it"),
        required=FLAG,
    ),
    "Names": record(
        "items total",
        items=array(
            record(
                "kind name",
                kind=one_of(list(NAME_KINDS)),
                name=TEXT,
                firm=described(TEXT, "The firm that lists an MPID"),
            )
        ),
        total=described(WHOLE, f"How many match; only the best {names.OFFERED_MAX} are given"),
    ),
    "Covered": record(
        "kind name listed firms mpids",
        kind=one_of(names.OWNER_KINDS),
        name=TEXT,
        listed=described(FLAG, "Whether the settings list it; for an MPID, under a firm"),
        seen=described(FLAG, "For an MPID: whether a trigger, an alert or a limit in use has named it"),
        mistake=described(TEXT, "Why a kill, a pause or a clear for this name would get 400"),
        firms=_NAMES,
        mpids=_NAMES,
        other_mpids=described(_NAMES, "For an MPID: the rest of its firm's"),
        rates=described(array({"type": "object"}), "Its RPM rates, named as in the settings file"),
        other_rates_of=described(
            array(record("", firm=TEXT, group=TEXT)), "The other owners whose rates count these MPIDs"
        ),
    ),
    "Answer": record(
        "type id ts request",
        type=one_of(("ack", "refused")),
        ts=TIME,
        cause=ref("Cause"),
        version=WHOLE,
        repeat=FLAG,
        received_ts=described(TIME, "When the broker stored the request. `ts` is its sender's time"),
        warning=described(TEXT, "Only in the answer to a POST: the settings do not have that name"),
        request=ref("Request"),
        **dict.fromkeys(("id", "reason", "detail"), TEXT),
        **_SCOPE,
    ),
}
