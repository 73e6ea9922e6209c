"""Describes the API's routes as an OpenAPI 3.1 document. The tests validate real answers against it."""

from typing import Final

from riskfuse._console import names, report, requests, settings
from riskfuse._console.openapi_shapes import (
    FAULTS,
    NAME,
    REQUEST_FIELDS,
    SCHEMAS,
    TEXT,
    TIME,
    WHOLE,
    array,
    described,
    one_of,
    record,
    ref,
)
from riskfuse._console.query import LIMIT_DEFAULT, LIMIT_MAX, LIST_FORMATS
from riskfuse.schemas.events import Record
from riskfuse.schemas.members import NAME_KINDS
from riskfuse.schemas.protections import PROTECTIONS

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
    "format": (one_of(LIST_FORMATS), "Default: json. spreadsheet is CSV with a ' before ids such as 1-8-0"),
}
_TYPED: Final = {
    "kind": (TEXT | {"enum": list(NAME_KINDS)}, "Default: every kind"),
    "q": (TEXT, "Part of the name, in any letter case"),
}
_OWNER: Final[dict[str, tuple[Record, str]]] = dict.fromkeys(names.OWNER_KINDS, (NAME, "Give exactly one"))
_REFUSALS: Final = {
    "400": "Bad input, or a name that is unknown or surely mistyped; the message says which",
    "401": "No token, or an unknown one",
    "403": "Denied to this user, to a token for an unknown firm, to another site, or by Kafka",
    "421": "The Host header is not one of the console's",
    "503": "Still starting, the credentials file is broken, or Kafka cannot be reached",
}
_REQUEST_REFUSALS: Final = {
    "413": "The body is too large",
    "415": "The body is not application/json",
    "429": "Too many of this user's requests await answers; it was not sent",
    "504": "No worker answered. The request stays in its topic, and is decided when one runs",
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
    return record("items total behind unprotected", items=array(ref(shape)), total=WHOLE, **FAULTS)


def _list(name: str, shape: str, summary: str) -> Record:
    operation = _read(name.replace("-", "_"), summary, _page(shape), _in_query(_FILTERS | _PAGING))
    if name == "usage":
        left_out = described(WHOLE, "At most this many more windows match, which the workers did not list")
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
        "format": (one_of(report.FORMATS), "Default: html"),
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
