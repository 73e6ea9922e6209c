"""The API as an OpenAPI 3.1 document. The tests hold real answers against it."""

from typing import Final

from riskfuse._console import actions, shapes
from riskfuse._console.query import LIMIT_DEFAULT, LIMIT_MAX, PROTECTIONS
from riskfuse._console.shapes import FLAG, TEXT, TIME, WHOLE, array, record, ref
from riskfuse.schemas.events import Record

ACTIONS: Final = {"/api/reset": "reset", "/api/rpm": "rpm_control", "/api/kill": "kill"}

_LISTS: Final = {
    "blocks": ("Block", "The blocks in force, by firm, in the order that they can be reset"),
    "pauses": ("Pause", "The firms and groups whose RPM counting is paused"),
    "usage": ("Window", "How near members are to their limits now, the fullest first"),
    "triggers": ("Trigger", "Each trigger and what became of it, the newest first"),
    "alerts": ("Alert", "Repeat triggers, storms, RPM warnings and data alerts, the newest first"),
    "time-blocked": ("TimeBlocked", "Time in which an MPID could not quote in a class, the longest first"),
    "leaks": ("Leak", "Fills that a block should have prevented, the newest first"),
    "requests": ("Answer", "Requests with their answers, the newest first"),
}
_ACTIONS: Final = {
    "reset": ("Ask for a block to be lifted", "protection"),
    "rpm_control": ("Pause, resume or clear RPM counting (Help Desk)", "action"),
    "kill": ("Stop an MPID's or a firm's quotes, orders or both (Help Desk)", ""),
}
_FILTERS: Final = {
    "q": (TEXT, "Words that must all occur in the firm, group, MPID, class, instrument or trigger id"),
    "firm": (TEXT, "Only what bears on this firm, its MPIDs or its groups"),
    "mpid": (TEXT, "Only what bears on this MPID"),
    "class": (TEXT, "Only what bears on this class"),
    "protection": (TEXT | {"enum": list(PROTECTIONS)}, "Only this protection"),
    "since": (TIME, "From this event time. It does not narrow blocks, pauses or usage"),
    "until": (TIME, "Up to this event time, likewise"),
}
_PAGING: Final = {
    "limit": (WHOLE | {"minimum": 0, "maximum": LIMIT_MAX}, f"Default: {LIMIT_DEFAULT} in JSON, all in CSV"),
    "offset": (WHOLE | {"minimum": 0}, "How many to pass over"),
    "format": (TEXT | {"enum": ["json", "csv"]}, "Default: json"),
}
_REFUSALS: Final = {
    "400": "Bad input; the message names the field",
    "401": "No token, or an unknown one",
    "403": "Not allowed to this role or to the console's Kafka credential, or sent by another site",
    "421": "The Host header is not one of the console's",
    "503": "Still starting, or Kafka cannot be reached",
}
_ACTION_REFUSALS: Final = {
    "413": "The body is too large",
    "415": "The body is not application/json",
    "429": "Too many of this user's requests await answers; it was not sent",
    "504": "No worker answered. The request stays in its topic, and is decided when one runs",
}


def document() -> Record:
    paths = {f"/api/{name}": {"get": _list(name, *about)} for name, about in _LISTS.items()}
    paths |= {path: {"post": _action(kind)} for path, kind in ACTIONS.items()}
    named = [{"name": "trigger_id", "in": "path", "required": True, "schema": TEXT}]
    story = _read("story", "One trigger, with its evidence and history", "Story", named)
    story["responses"] |= _errors({"404": "Unknown, expired, or another firm's"})
    events = _read("events", "Server-sent events, each with a Status as its data", "Status", [])
    events["responses"] |= _errors({"429": "This user has too many streams open"})
    events["responses"]["200"] = {
        "description": "`change` when the tables or settings have changed; otherwise `tick` each second",
        "content": {"text/event-stream": {"schema": TEXT}},
    }
    reads = {
        "/api/triggers/{trigger_id}": story,
        "/api/events": events,
        "/api/status": _read("status", "Who you are, and whether the answers are current", "Status", []),
        "/api/summary": _read("summary", "Totals", "Summary", _in_query(_FILTERS)),
        "/api/activity": _read("activity", "Triggers over time", "Activity", _in_query(_FILTERS)),
        "/livez": _probe("live", "The process is serving", {}),
        "/readyz": _probe("ready", "It has caught up since it started", {"503": "Not yet"}),
    }
    about = "Times are UTC. A field with no value is left out. Pass over fields that you do not know."
    return {
        "openapi": "3.1.0",
        "info": {"title": "riskfuse console", "version": "1", "description": about},
        "security": [{"token": []}, {}],
        "paths": paths | {path: {"get": operation} for path, operation in reads.items()},
        "components": {
            "schemas": shapes.SCHEMAS,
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


def _read(name: str, summary: str, shape: str, parameters: list[Record]) -> Record:
    responses = {"200": _json(summary, ref(shape))} | _errors(_REFUSALS)
    return {"operationId": name, "summary": summary, "parameters": parameters, "responses": responses}


def _probe(name: str, summary: str, refusals: dict[str, str]) -> Record:
    responses = {"200": _json(summary, record("status", status=TEXT))} | _errors(refusals)
    return {"operationId": name, "summary": summary, "security": [], "responses": responses}


def _list(name: str, shape: str, summary: str) -> Record:
    operation = _read(name.replace("-", "_"), summary, shape, _in_query(_FILTERS | _PAGING))
    page = record("items total behind", items=array(ref(shape)), total=WHOLE, behind=FLAG)
    operation["responses"]["200"] = _json(summary, page)
    operation["responses"]["200"]["content"]["text/csv"] = {"schema": TEXT}
    return operation


def _action(kind: str) -> Record:
    summary, needed = _ACTIONS[kind]
    given = {key: shapes.REQUEST_FIELDS[key] for key in (*actions.FIELDS[kind], *actions.TRAIL)}
    body = record(needed, **given) | {"additionalProperties": False}
    answers = {"200": _json("Granted", ref("Answer")), "409": _json("Refused by the engine", ref("Answer"))}
    return {
        "operationId": kind,
        "summary": summary,
        "requestBody": _json("`operator` and `by` come from the credential", body) | {"required": True},
        "responses": answers | _errors(_REFUSALS | _ACTION_REFUSALS),
    }
