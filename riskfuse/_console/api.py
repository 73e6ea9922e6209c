"""Serves the console's routes, which docs/console.md and `openapi` describe."""

import asyncio
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from importlib import resources
from itertools import islice
from typing import Final

from aiohttp import web

from riskfuse._console import names, openapi, report, requests, settings, triggers
from riskfuse._console.auth import Guard, Refusal, add_headers
from riskfuse._console.kafka_probe import KafkaProbe
from riskfuse._console.lists import LISTS, summary
from riskfuse._console.query import LIMIT_DEFAULT, Query, check_parameters
from riskfuse._console.sender import RequestSender
from riskfuse._files.values import read_json
from riskfuse._text.spreadsheet import csv_header, csv_rows
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import shown
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.settings.measures import MEASURE_UNITS
from riskfuse.schemas.text import format_ts, text_form
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.threads import T
from riskfuse.streams.surveillance.evidence import TriggerReader
from riskfuse.streams.surveillance.service import Surveillance
from riskfuse.streams.surveillance.view import View

BODY_BYTES_MAX: Final = 32 << 10  # the longest note and names, every character escaped
STREAMS_MAX: Final = 64  # for each user

_TICK_S: Final = 1
_GATHER_S: Final = 0.02  # one event's decisions arrive a moment apart
_CSV_ROWS: Final = 500  # between turns of the event loop, which the agents share
_TYPES: Final = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}


class Api:
    def __init__(self, cluster: Cluster, surveillance: Surveillance, guard: Guard) -> None:
        self._cluster = cluster
        self._surveillance = surveillance
        self._guard = guard
        self._sender = RequestSender(cluster)
        self._probe = KafkaProbe(cluster)
        self._reports = report.Reports(cluster)
        self._settings_history = settings.SettingsHistory(cluster)
        self._evidence = TriggerReader(cluster)
        self._streams: dict[asyncio.Event, str] = {}  # each with its user's name
        self._was_current = False

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard.middleware()], client_max_size=BODY_BYTES_MAX)
        app.on_response_prepare.append(add_headers)
        app.cleanup_ctx.append(self._probe.running)
        get, post = app.router.add_get, app.router.add_post
        for file in (resources.files("riskfuse._console") / "static").iterdir():
            path = "/" if file.name == "index.html" else f"/static/{file.name}"
            if kind := _TYPES.get(file.name.rpartition(".")[2]):
                get(path, partial(_fixed, file.read_bytes(), kind))
        get("/openapi.json", partial(_fixed, json.dumps(openapi.document()).encode(), "application/json"))
        get("/livez", partial(_fixed, b'{"status": "ok"}', "application/json"))
        get("/readyz", self._ready)
        get("/api/status", self._status)
        get("/api/events", self._events, allow_head=False)
        get("/api/protections", self._protections)
        get("/api/summary", self._summary)
        get("/api/activity", self._activity)
        get("/api/triggers/{trigger_id}", self._story)
        get("/api/names", partial(self._lookup, names.offered))
        get("/api/covered", partial(self._lookup, names.covered))
        get("/api/settings", self._settings)
        get("/api/settings-history", self._settings_changes)
        get("/api/settings-tables", partial(self._lookup, settings.tables))
        get("/api/report", self._report, allow_head=False)
        for name in LISTS:
            get(f"/api/{name}", partial(self._list, name))
        for path, kind in openapi.REQUEST_ROUTES.items():
            post(path, partial(self._request, kind))
        return app

    def on_change(self) -> None:
        for stream in self._streams:
            stream.set()

    def _view(self) -> View:
        if not self._surveillance.loaded:
            raise Refusal(503, "the console is still reading its tables")
        return self._surveillance.view

    def _unfiltered(self, request: web.Request) -> Query:
        return Query(self._view(), self._guard.user_of(request), {})

    def _query(self, request: web.Request) -> Query:
        query = Query(self._view(), self._guard.user_of(request), request.query)
        query.check_names()
        return query

    def _answer(self, query: Query, body: Record) -> web.Response:
        """Returns a JSON answer, with every reason not to take it for an all clear."""
        faults = {"behind": query.view.health()["behind"], "unprotected": query.unprotected()}
        return web.json_response(text_form(body | faults | {"warning": query.name_warning()}))

    async def _ready(self, _request: web.Request) -> web.Response:
        """Stays ready once it has caught up: a console that falls behind must be reachable to say so."""
        self._was_current = self._was_current or self._view().is_current()
        if not self._was_current:
            raise Refusal(503, "the console is catching up")
        return web.json_response({"status": "ok"})

    def _state(self, request: web.Request) -> Record:
        query = self._unfiltered(request)
        health = query.view.health()
        health |= {key: health[key] and format_ts(health[key]) for key in ("as_of", "last_heartbeat")}
        health |= {"unprotected": query.unprotected(), "warning": query.unknown_firm()}
        health |= {"waiting": self._sender.waiting(query), "kafka_fault": self._probe.fault_for(query)}
        return text_form(health | {"prefix": self._cluster.prefix, "user": query.user._asdict()})

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response(self._state(request))

    async def _events(self, request: web.Request) -> web.StreamResponse:
        """Streams events that tell the page when to ask again. The token is checked for each event."""
        state, name, changed = self._state(request), self._guard.user_of(request).name, asyncio.Event()
        if list(self._streams.values()).count(name) >= STREAMS_MAX:
            raise Refusal(429, f"you have {STREAMS_MAX} streams open")
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        self._streams[changed], kind = name, "change"
        try:
            await response.prepare(request)
            while True:
                await response.write(f"event: {kind}\ndata: {json.dumps(state)}\n\n".encode())
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), _TICK_S)
                    await asyncio.sleep(_GATHER_S)
                kind, state = "change" if changed.is_set() else "tick", self._state(request)
                changed.clear()
        except (Refusal, ConnectionError):
            return response
        finally:
            del self._streams[changed]

    async def _protections(self, request: web.Request) -> web.Response:
        venues_choice = self._view().settings.exchange.ssp_reset_by
        rows = [
            {"name": name, "title": row.title, "citation": row.citation, "statement": row.statement}
            | {"scope": list(row.scope), "precedence": row.precedence, "unit": row.unit}
            | {"count_units": MEASURE_UNITS if name == "arm" else None}
            | {"reset_by": row.reset_by and row.least_authority(venues_choice)}
            for name, row in PROTECTIONS.items()
        ]
        return self._answer(self._unfiltered(request), {"items": rows, "total": len(rows)})

    async def _summary(self, request: web.Request) -> web.Response:
        query = self._query(request)
        return self._answer(query, summary(query))

    async def _activity(self, request: web.Request) -> web.Response:
        query = self._query(request)
        return self._answer(query, triggers.activity(query))

    async def _story(self, request: web.Request) -> web.Response:
        query, name = self._query(request), request.match_info["trigger_id"]
        if (case := triggers.case_named(query, name)) is None:
            raise Refusal(404, f"no trigger {shown(name)} is here; `riskfuse explain` finds older ones")
        trigger = await self._evidence.trigger_of(case)
        return self._answer(query, triggers.story(query, triggers.case_named(query, name) or case, trigger))

    async def _list(self, name: str, request: web.Request) -> web.StreamResponse:
        query, listing = self._query(request), LISTS[name]
        found = listing.find(query)
        if query.format == "json":
            items = list(listing.page(query, found, LIMIT_DEFAULT if query.limit is None else query.limit))
            return self._answer(query, {"items": items, "total": len(found)} | listing.about(query))
        rows, columns = map(text_form, listing.page(query, found, query.limit)), listing.columns.split()
        headers = {"Content-Disposition": f'attachment; filename="riskfuse-{name}.csv"'}
        if unprotected := query.unprotected():  # a CSV file has no place for it
            headers["Riskfuse-Unprotected"] = ",".join(str(each["partition"]) for each in unprotected)
        response = web.StreamResponse(headers=headers | {"Content-Type": "text/csv; charset=utf-8"})
        with suppress(ConnectionError):
            await response.prepare(request)
            await response.write(csv_header(columns))
            while lines := csv_rows(islice(rows, _CSV_ROWS), columns, plain_ids=query.format == "csv"):
                await response.write(lines)
                await asyncio.sleep(0)
        return response

    def _known_user(self, request: web.Request) -> Query:
        query = self._unfiltered(request)
        query.check_names()
        return query

    async def _lookup(
        self, find: Callable[[Query, Mapping[str, str]], Record], request: web.Request
    ) -> web.Response:
        """Answers a route that takes parameters of its own, and not the lists' filters."""
        return web.json_response(text_form(find(self._known_user(request), request.query)))

    def _page(self, query: Query, found: list[T], describe: Callable[[Query, T], Record]) -> web.Response:
        page = found[query.offset :][: LIMIT_DEFAULT if query.limit is None else query.limit]
        return self._answer(query, {"items": [describe(query, row) for row in page], "total": len(found)})

    async def _settings(self, request: web.Request) -> web.Response:
        check_parameters(request.query, settings.PARAMETERS)
        query = self._query(request)
        return self._page(query, settings.find_entries(query), settings.described_entry)

    async def _settings_changes(self, request: web.Request) -> web.Response:
        check_parameters(request.query, settings.PARAMETERS)
        query = self._query(request)
        return self._page(query, await self._settings_history.changes(query), settings.described_change)

    async def _report(self, request: web.Request) -> web.Response:
        return await self._reports.download(self._view(), self._guard.user_of(request), request.query)

    async def _request(self, kind: str, request: web.Request) -> web.Response:
        if request.content_type != "application/json":  # which no form on another site can send
            raise Refusal(415, "the body must be application/json")
        try:
            body = read_json((await request.read()).decode())
        except UnicodeDecodeError:
            raise BadInputError("body", "is not UTF-8") from None
        query = self._known_user(request)
        asked = requests.request_from(kind, body, query)
        answer = await self._sender.ask(asked, query.user)
        answer |= {"warning": requests.name_warning(asked, answer, query)}
        return web.json_response(text_form(answer), status=200 if answer["type"] == "ack" else 409)


async def _fixed(body: bytes, kind: str, _request: web.Request) -> web.Response:
    return web.Response(body=body, content_type=kind, charset="utf-8")
