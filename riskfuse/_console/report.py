"""Serves a firm's report as a download. It makes one at a time, in a child process.

A report replays the journal. On a thread it would take the interpreter from the agents, and the console would
fall behind.
"""

import asyncio
import logging
import os
import pickle
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Final

from aiohttp import web

from riskfuse._console import report_job
from riskfuse._console.auth import Refusal, User
from riskfuse._console.query import Query, check_parameters
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.surveillance.view import View

PARAMETERS: Final = ("firm", "since", "until", "format")
FORMATS: Final = ("html", "csv")
TIME_LIMIT_S: Final = 600

_log = logging.getLogger(__name__)


class Reports:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._is_busy = False

    async def download(self, view: View, user: User, given: Mapping[str, str]) -> web.Response:
        check_parameters(given, PARAMETERS)
        query = Query(view, user, {key: value for key, value in given.items() if key != "format"})
        query.check_names()  # which refuses a member any firm but its own
        if (firm := user.firm or given.get("firm")) is None:
            raise BadInputError("firm", "missing")
        if query.until is not None and query.since > query.until:
            raise BadInputError("since", "is later than until")
        form = fields.choice("format", given.get("format", "html"), FORMATS)
        if self._is_busy:
            raise Refusal(429, "another report is being made; try again when it is done")
        at = self._cluster
        connection = at.bootstrap, at.prefix, at.properties, at.registry
        self._is_busy = True
        try:
            body = await _made(
                report_job.Job(connection, firm, query.since or None, query.until, form), query
            )
        finally:
            self._is_busy = False
        headers = {"Content-Disposition": f'attachment; filename="riskfuse-report.{form}"'}
        return web.Response(body=body, content_type=f"text/{form}", charset="utf-8", headers=headers)


async def _made(job: report_job.Job, query: Query) -> bytes:
    """The job goes by a pipe, which keeps the Kafka credential out of the process list."""
    pipe, path = asyncio.subprocess.PIPE, {"PYTHONPATH": os.pathsep.join(sys.path)}
    child = await asyncio.create_subprocess_exec(
        *report_job.COMMAND, stdin=pipe, stdout=pipe, stderr=pipe, env=os.environ | path
    )
    try:
        body, said = await asyncio.wait_for(child.communicate(pickle.dumps(job)), TIME_LIMIT_S)
    except TimeoutError:
        raise Refusal(504, f"the report took over {TIME_LIMIT_S} s; ask for a shorter period") from None
    finally:
        with suppress(ProcessLookupError):
            child.kill()
    if child.returncode == 0:
        return body
    cause = said.decode(errors="replace").strip().rpartition("\n")[2] or f"exit status {child.returncode}"
    _log.warning("the report on %r failed: %r", job.firm, cause)
    if child.returncode == report_job.DENIED:
        raise Refusal(403, "for reports, the console's Kafka credential needs `riskfuse acls auditor` too")
    # A fault in the history may quote another firm's record.
    raise Refusal(503, f"the report could not be made: {'ask the Help Desk' if query.user.firm else cause}")
