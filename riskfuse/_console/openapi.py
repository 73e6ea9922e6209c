"""Describes the API as an OpenAPI 3.1 document. The tests validate real answers against it."""

from collections.abc import Sequence
from typing import Final

from riskfuse._console import names, report, requests, settings
from riskfuse._console.auth import ROLES
from riskfuse._console.query import LIMIT_DEFAULT, LIMIT_MAX
from riskfuse.schemas import fields, validation
from riskfuse.schemas.coverage import COVERAGE_STATES
from riskfuse.schemas.events import Record
from riskfuse.schemas.members import MEMBER_TABLES, NAME_KINDS
from riskfuse.schemas.protections import PROTECTIONS, RESETTABLE
from riskfuse.schemas.settings.edits import EDITS_MAX
from riskfuse.schemas.settings.measures import MEASURE_UNITS
from riskfuse.schemas.settings.tables import ALL_TABLES

TEXT: Final[Record] = {"type": "string"}
TIME: Final[Record] = {"type": "string", "format": "date-time"}
WHOLE: Final[Record] = {"type": "integer"}
NUMBER: Final[Record] = {"type": "number"}
FLAG: Final[Record] = {"type": "boolean"}
_NAME: Final = TEXT | {"minLength": 1, "maxLength": fields.NAME_CHARS_MAX}
_COUNT: Final = {"observed": NUMBER, "limit": NUMBER, "counts": TEXT}
_SUMS: Final = "blocks blocked_mpids awaiting_help_desk pauses triggers alerts leaks leaked_qty"

REQUEST_ROUTES: Final = {
    "/api/reset": "reset",
    "/api/rpm": "rpm_control",
    "/api/kill": "kill",
    "/api/settings": "settings",
}

_LISTS: Final = {
    "blocks": ("Block", "The blocks in force, by firm, in the order that they can be reset"),
    "pauses": ("Pause", "The firms and groups whose RPM counting is paused"),
    "usage": ("Window", "How near members are to their limits now, the fullest first"),
    "triggers": ("Trigger", "Each trigger and what became of it, the newest first"),
    "alerts": ("Alert", "Repeat triggers, storms, RPM warnings and data alerts, the newest first"),
    "time-blocked": ("TimeBlocked", "Time in which an MPID could not quote in a class, the longest first"),
    "leaks": ("Leak", "Fills that a block should have prevented, the newest first"),
    "unprotected": (
        "UnprotectedMember",
        "The known members whose partitions are not protecting them, by name",
    ),
    "requests": ("Answer", "Requests with their answers, the newest first"),
}
_REQUEST_SUMMARIES: Final = {
    "reset": (
        "Ask for a block to be lifted. With `class` as *, it is all of the MPID's that can be",
        "protection",
    ),
    "settings": ("Change single fields of the settings; a member, those of its own limits", "edit"),
    "rpm_control": ("Pause, resume or clear RPM counting (Help Desk)", "action"),
    "kill": ("Stop an MPID's or a firm's quotes, orders or both (Help Desk)", ""),
}
_FILTERS: Final = {
    "q": (TEXT, "Names, options, trigger ids or operators, or parts of them. Each word must match"),
    "firm": (TEXT, "Only what affects this firm, its MPIDs or its groups"),
    "mpid": (TEXT, "Only what affects this MPID"),
    "class": (TEXT, "Only what affects this class"),
    "protection": (TEXT | {"enum": list(PROTECTIONS)}, "Only this protection"),
    "since": (TIME, "From this event time. It does not narrow blocks, pauses or usage"),
    "until": (TIME, "Up to this event time. It does not narrow them either"),
}
_PAGING: Final = {
    "limit": (WHOLE | {"minimum": 0, "maximum": LIMIT_MAX}, f"Default: {LIMIT_DEFAULT} in JSON, all in CSV"),
    "offset": (WHOLE | {"minimum": 0}, "How many to skip"),
    "format": (TEXT | {"enum": ["json", "csv"]}, "Default: json"),
}
_TYPED: Final = {
    "kind": (TEXT | {"enum": list(NAME_KINDS)}, "Default: every kind"),
    "q": (TEXT, "Part of the name, in any letter case"),
}
_OWNER: Final[dict[str, tuple[Record, str]]] = dict.fromkeys(names.OWNER_KINDS, (_NAME, "Give exactly one"))
_REFUSALS: Final = {
    "400": "Bad input, or a name that is unknown or surely mistyped; the message says which",
    "401": "No token, or an unknown one",
    "403": "Not allowed to this user or to the console's Kafka credential, or sent by another site",
    "421": "The Host header is not one of the console's",
    "503": "Still starting, the credentials file is broken, or Kafka cannot be reached",
}
_REQUEST_REFUSALS: Final = {
    "413": "The body is too large",
    "415": "The body is not application/json",
    "429": "Too many of this user's requests await answers; it was not sent",
    "504": "No worker answered. The request stays in its topic, and is decided when one runs",
}


def ref(name: str) -> Record:
    return {"$ref": f"#/components/schemas/{name}"}


def array(items: Record) -> Record:
    return {"type": "array", "items": items}


def record(needed: str, /, **properties: Record) -> Record:
    return {"type": "object", "required": needed.split(), "properties": properties}


def _described(schema: Record, description: str) -> Record:
    return schema | {"description": description}


def _one_of(words: Sequence[str]) -> Record:
    return TEXT | {"enum": list(words)}


_NAMES: Final = array(TEXT)
_SCOPE: Final = {
    **dict.fromkeys(("protection", "mpid", "class", "firm", "group", "market", "instrument", "side"), TEXT),
    "classes": _NAMES,
    "member": _described(TEXT, "The firm or group concerned. In history, the one at the time"),
}
_CASE: Final = {
    "trigger_id": TEXT,
    "ts": TIME,
    **_SCOPE,
    **_COUNT,
    "mpids": _NAMES,
    "why": _described(TEXT, "The trigger in words"),
    "what": _described(_one_of(("quotes", "orders")), "What its block stops"),
}
_TRIGGER: Final = _CASE | {
    "state": _one_of(("blocked", "lifted", "no_block")),
    "under": _described(TEXT, "For a further RPM rate: the trigger whose block and state it shares"),
    "lifted": _described(record("ts", ts=TIME), "Left out if the console has not read the unblock"),
    "blocked_ms": NUMBER,
    "reset": ref("Request"),
    "leaks": WHOLE,
    "leaked_qty": WHOLE,
}
_FAULT: Final = {
    "partition": WHOLE,
    "state": _one_of([state for state in COVERAGE_STATES if state != "protected"]),
    "detail": _described(TEXT, "The cause in words, and the cure if it is known"),
    "since": TIME,
}
_FAULTS: Final = {
    "behind": _described(FLAG, "Decisions committed over 5 s ago may be missing"),
    "unprotected": _described(array(ref("Unprotected")), "The faults that affect this user and filter"),
    "warning": _described(TEXT, "A name in the filter, or in a Status the token's firm, may be wrong"),
}
_FIELDS: Final[Record] = {"type": "object"}  # named as in the settings file
_ENTRY: Final = _described(_FIELDS, "The keys that identify the entry, named as in the settings file")
_TOTALS: Final = array(record("name count", name=TEXT, count=WHOLE))

REQUEST_FIELDS: Final = {
    **dict.fromkeys(("mpid", "class", "firm", "group", "instrument"), _NAME),
    "protection": _one_of(RESETTABLE),
    "market": _one_of(validation.MARKETS),
    "side": _one_of(validation.SIDES),
    "action": _one_of(validation.CONTROL_ACTIONS),
    "what": _one_of(validation.KILL_TARGETS),
    "trigger_id": _described(_NAME, "Lift only this trigger's block, never a later one"),
    "id": _described(_NAME, "Sent again with the same id, the request has no second effect"),
    "requested_by": _described(_NAME, "Who asked; for a group's RPM, its owner. A member's is its firm"),
    "note": _described(TEXT | {"maxLength": fields.NOTE_CHARS_MAX}, "Why. It may not be blank"),
    "edit": array(ref("Edit")) | {"minItems": 1, "maxItems": EDITS_MAX},
    "exact_name": _described(FLAG, "Kill this MPID although it looks like a slip for another name"),
}

SCHEMAS: Final = {
    "Error": record(
        "error", error=TEXT, sent=_described(FLAG, "False after a POST's 503 if it surely has no effect")
    ),
    "Cause": record("topic partition offset", topic=TEXT, partition=WHOLE, offset=WHOLE),
    "Status": record(
        "user prefix behind unprotected backlog partitions silent_partitions workers_behind workers_backlog",
        user=record("name role", name=TEXT, role=_one_of(ROLES), firm=TEXT),
        prefix=TEXT,
        as_of=_described(TIME, "Every decision committed before this is included"),
        lag_s=NUMBER,
        backlog=_described(WHOLE, "Offsets that the agents have yet to reach"),
        partitions=WHOLE,
        silent_partitions=_described(array(WHOLE), "Every partition that is unprotected, for any reason"),
        last_heartbeat=_described(TIME, "The newest from a partition whose heartbeats have stopped"),
        workers_behind=FLAG,
        workers_backlog=WHOLE,
        kafka_fault=_described(TEXT, "Why the console cannot reach Kafka. The workers may still be running"),
        waiting=_described(array(ref("Waiting")), "Sent through this console over 1 s ago, and not answered"),
        **_FAULTS,
    ),
    "Unprotected": record(
        "partition state detail members",
        **_FAULT,
        members=_described(_NAMES, "Its firms, and the unlisted MPIDs that the console has seen"),
    ),
    "UnprotectedMember": record("member mpids partition state detail", member=TEXT, mpids=_NAMES, **_FAULT),
    "Protection": record(
        "name title citation statement scope precedence",
        **dict.fromkeys(("name", "title", "citation", "statement"), TEXT),
        scope=_described(_NAMES, "The fields that a reset of it may give"),
        reset_by=_described(_one_of(validation.REQUESTERS), "The least authority that may reset it here"),
        precedence=_described(WHOLE, "Where several blocks cover an entry, the lowest is reset first"),
        unit=_described(TEXT, "What follows its count, unless the record has `counts`"),
        count_units=_described(
            record("", **dict.fromkeys(MEASURE_UNITS, TEXT)),
            "What follows a count whose `counts` could mislead",
        ),
    ),
    "Summary": record(f"{_SUMS} behind unprotected", **_FAULTS, **dict.fromkeys(_SUMS.split(), WHOLE)),
    "Activity": record(
        "bar_ms bars by_member by_class by_protection behind unprotected",
        bar_ms=WHOLE,
        bars=array(record("ts protection count", ts=TIME, protection=TEXT, count=WHOLE)),
        by_member=_TOTALS,
        by_class=_TOTALS,
        by_protection=_TOTALS,
        **_FAULTS,
    ),
    "Block": record(
        "type trigger_id ts protection mpids reset_by after",
        type=TEXT,
        reset_by=_described(_one_of(validation.REQUESTERS), "The least authority that may reset it"),
        requested_by=_described(TEXT, "The group's owner, who must ask"),
        lifts_at=_described(TIME, "When it lifts itself, if it does"),
        after=_described(_NAMES, "The triggers to reset first, in order"),
        warning=_described(TEXT, "It is a kill of a slip for another name, so it stops no listed MPID"),
        **_CASE,
    ),
    "Pause": record(
        "type ts",
        type=TEXT,
        ts=TIME,
        warning=_described(TEXT, "The settings do not list it, so it affects no count"),
        **_SCOPE,
    ),
    "Window": record(
        "ts protection observed limit period_ms used_percent",
        ts=TIME,
        rate=TEXT,
        period_ms=WHOLE,
        used_percent=NUMBER,
        left_out=_described(
            WHOLE, "On an MPID's, firm's or group's fullest: its unlisted windows, all under 50%"
        ),
        **_SCOPE,
        **_COUNT,
    ),
    "Trigger": record("trigger_id ts protection state leaks leaked_qty", **_TRIGGER),
    "Story": record(
        "trigger_id ts protection state steps refusals resets_needed leaked behind unprotected",
        settings=_described({"type": "object"}, "The settings then in force, named as in the settings file"),
        cause=ref("Cause"),
        steps=_described(array(ref("Step")), "The trigger's evidence, the oldest first"),
        evidence_omitted=WHOLE,
        cancelled=record("commands orders", commands=WHOLE, orders=WHOLE),
        asked=_described(ref("Request"), "The request, if it was a kill"),
        refusals=array(ref("Answer")),
        resets_needed=_described(array(ref("Block")), "In order, ending with this trigger's"),
        leaked=_described(array(ref("Leak")), "The first 1,000"),
        **_FAULTS,
        **_TRIGGER,
    ),
    "Step": record(
        "type ts mpid count value",
        ts=TIME,
        count=_described(TEXT, "The exact count of the evidence shown, up to this entry: 33 1/3"),
        value=_described(NUMBER, "The count after this entry, with what the omitted evidence added"),
        share=_described(TEXT, "The percentage that a fill adds to its `bucket`, exactly"),
        share_value=_described(NUMBER, "The same, rounded to four decimals"),
        adds=_described(NUMBER, "What it adds to a limit other than the percentage"),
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
        count=_described(WHOLE, "The triggers of a repeat, or the firms of a storm, in its fullest window"),
        what=TEXT,
        period_ms=WHOLE,
        trigger_ids=_described(_NAMES, "Its latest 1,000, the oldest first"),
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
        delay_ns=_described(WHOLE, "How long after the trigger it traded"),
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
        cause=_described(ref("Cause"), "Where it is stored, once the call that sent it has had its 504"),
        **_SCOPE,
    ),
    "Edit": record(
        "table",
        table=_described(_one_of(list(ALL_TABLES)), f"A member may edit {', '.join(MEMBER_TABLES)}"),
        **dict.fromkeys(("id", "mpid", "class", "firm", "group", "counts"), _NAME),
        set=_described(_FIELDS, "The fields to set. The entry keeps its others, or is made"),
        unset=_NAMES,
        remove=_described(FLAG, "Remove the whole entry"),
    ),
    "Setting": record(
        "table protection entry stored values inherited may_edit",
        table=_one_of(MEMBER_TABLES),
        protection=TEXT,
        member=_SCOPE["member"],
        entry=_ENTRY,
        stored=_described(FLAG, "False for an MPID that has only the venue's ARM defaults"),
        values=_FIELDS,
        inherited=_described(_FIELDS, "For ARM: what is in force but not in this entry, unless it is off"),
        may_edit=FLAG,
    ),
    "SettingChange": record(
        "version ts by table entry field",
        version=WHOLE,
        ts=_described(TIME, "When the broker stored the change, or its sender's time if that is not known"),
        by=_one_of(validation.REQUESTERS),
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
        type=_one_of(settings.FIELD_TYPES),
        choices=_NAMES,
        doc=TEXT,
        identity=_described(FLAG, "It tells one entry from another, so an edit names it and cannot set it"),
        required=FLAG,
    ),
    "Names": record(
        "items total",
        items=array(
            record(
                "kind name",
                kind=_one_of(list(NAME_KINDS)),
                name=TEXT,
                firm=_described(TEXT, "The firm that lists an MPID"),
            )
        ),
        total=_described(WHOLE, f"How many match; only the best {names.OFFERED_MAX} are given"),
    ),
    "Covered": record(
        "kind name listed firms mpids",
        kind=_one_of(names.OWNER_KINDS),
        name=TEXT,
        listed=_described(FLAG, "Whether the settings list it; for an MPID, under a firm"),
        seen=_described(FLAG, "For an MPID: whether a trigger, an alert or a limit in use has named it"),
        mistake=_described(TEXT, "Why a kill, a pause or a clear for this name would get 400"),
        firms=_NAMES,
        mpids=_NAMES,
        other_mpids=_described(_NAMES, "For an MPID: the rest of its firm's"),
        rates=_described(array({"type": "object"}), "Its RPM rates, named as in the settings file"),
        other_rates_of=_described(
            array(record("", firm=TEXT, group=TEXT)), "The other owners whose rates count these MPIDs"
        ),
    ),
    "Answer": record(
        "type id ts request",
        type=_one_of(("ack", "refused")),
        ts=TIME,
        cause=ref("Cause"),
        version=WHOLE,
        repeat=FLAG,
        received_ts=_described(TIME, "When the broker stored the request. `ts` is its sender's time"),
        warning=_described(TEXT, "Only in the answer to a POST: the settings do not have that name"),
        request=ref("Request"),
        **dict.fromkeys(("id", "reason", "detail"), TEXT),
        **_SCOPE,
    ),
}


def document() -> Record:
    paths = {f"/api/{name}": {"get": _list(name, *about)} for name, about in _LISTS.items()}
    narrowing = _in_query({name: (_FILTERS | _PAGING)[name] for name in settings.PARAMETERS})
    named = [{"name": "trigger_id", "in": "path", "required": True, "schema": TEXT}]
    story = _read("story", "One trigger, with its evidence and history", ref("Story"), named)
    story["responses"] |= _errors({"404": "Unknown, expired, or another firm's"})
    events = _read("events", "Server-sent events, each with a Status as its data", ref("Status"), [])
    events["responses"] |= _errors({"429": "This user has too many streams open"})
    events["responses"]["200"] = {
        "description": "`change` when the tables, settings or faults change; otherwise `tick` each second",
        "content": {"text/event-stream": {"schema": TEXT}},
    }
    reads = {
        "/api/triggers/{trigger_id}": story,
        "/api/events": events,
        "/api/status": _read("status", "Who you are, and whether the answers are current", ref("Status"), []),
        "/api/protections": _read("protections", "Each protection and its rule", _page("Protection"), []),
        "/api/summary": _read("summary", "Totals", ref("Summary"), _in_query(_FILTERS)),
        "/api/activity": _read("activity", "Triggers over time", ref("Activity"), _in_query(_FILTERS)),
        "/api/names": _read("names", "Known names; for a member, its own", ref("Names"), _in_query(_TYPED)),
        "/api/covered": _read(
            "covered",
            "What a kill or a pause would cover (not for members)",
            ref("Covered"),
            _in_query(_OWNER),
        ),
        "/api/settings": _read("limits", "The limits in force, by firm", _page("Setting"), narrowing),
        "/api/settings-history": _read(
            "settings_history", "Each changed field, the newest first", _page("SettingChange"), narrowing
        ),
        "/api/settings-tables": _read(
            "settings_tables", "The fields of each limit", ref("SettingsTables"), []
        ),
        "/api/report": _report(),
        "/livez": _probe("live", "The process is serving", {}),
        "/readyz": _probe("ready", "It has caught up since it started", {"503": "Not yet"}),
    }
    paths |= {path: {"get": operation} for path, operation in reads.items()}
    for path, kind in REQUEST_ROUTES.items():
        paths.setdefault(path, {})["post"] = _request(kind)
    about = "Times are UTC. A field with no value is left out. Skip any fields that you do not know."
    return {
        "openapi": "3.1.0",
        "info": {"title": "riskfuse console", "version": "1", "description": about},
        "security": [{"token": []}, {}],
        "paths": paths,
        "components": {
            "schemas": SCHEMAS,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _json(description: str, schema: Record) -> Record:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def _errors(meanings: dict[str, str]) -> Record:
    return {status: _json(meaning, ref("Error")) for status, meaning in meanings.items()}


def _in_query(parameters: dict[str, tuple[Record, str]]) -> list[Record]:
    return [
        {"name": name, "in": "query", "schema": schema, "description": meaning}
        for name, (schema, meaning) in parameters.items()
    ]


def _read(name: str, summary: str, schema: Record, parameters: list[Record]) -> Record:
    responses = {"200": _json(summary, schema)} | _errors(_REFUSALS)
    return {"operationId": name, "summary": summary, "parameters": parameters, "responses": responses}


def _probe(name: str, summary: str, refusals: dict[str, str]) -> Record:
    responses = {"200": _json(summary, record("status", status=TEXT))} | _errors(refusals)
    return {"operationId": name, "summary": summary, "security": [], "responses": responses}


def _page(shape: str) -> Record:
    return record("items total behind unprotected", items=array(ref(shape)), total=WHOLE, **_FAULTS)


def _list(name: str, shape: str, summary: str) -> Record:
    operation = _read(name.replace("-", "_"), summary, _page(shape), _in_query(_FILTERS | _PAGING))
    if name == "usage":
        left_out = _described(WHOLE, "At most this many more windows match, which the workers did not list")
        operation["responses"]["200"]["content"]["application/json"]["schema"]["properties"]["left_out"] = (
            left_out
        )
    operation["responses"]["200"]["content"]["text/csv"] = {"schema": TEXT}
    return operation


def _report() -> Record:
    parameters = {
        "firm": (TEXT, "A member may leave it out, and may give only its own"),
        "since": (TIME, "Default: the start of the history"),
        "until": (TIME, "Default: now"),
        "format": (_one_of(report.FORMATS), "Default: html"),
    }
    operation = _read("report", "A firm's report, as `riskfuse report` makes it", TEXT, _in_query(parameters))
    operation["responses"]["200"]["content"] = {f"text/{form}": {"schema": TEXT} for form in report.FORMATS}
    slow = f"It took over {report.TIME_LIMIT_S} s"
    operation["responses"] |= _errors({"429": "Another report is being made", "504": slow})
    return operation


def _request(kind: str) -> Record:
    summary, needed = _REQUEST_SUMMARIES[kind]
    given = {key: REQUEST_FIELDS[key] for key in (*requests.FIELDS[kind], *requests.AUDIT_FIELDS)}
    body = record(needed, **given) | {"additionalProperties": False}
    answers = {"200": _json("Granted", ref("Answer")), "409": _json("Refused by the engine", ref("Answer"))}
    return {
        "operationId": kind,
        "summary": summary,
        "requestBody": _json("`operator` and `by` come from the credential", body) | {"required": True},
        "responses": answers | _errors(_REFUSALS | _REQUEST_REFUSALS),
    }
