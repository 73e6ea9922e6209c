"""Finds out whether Kafka answers. Without it, a lost broker would look like a loss of every worker."""

import time
from collections.abc import AsyncIterator
from contextlib import closing
from typing import Final

from aiohttp import web

from riskfuse._console.query import Query
from riskfuse.schemas.coverage import SILENT_AFTER_S
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.threads import Repeating

_EVERY_S: Final = 0.5
_LOST_AFTER_S: Final = SILENT_AFTER_S - 1  # so that it is known before any partition is called silent


class KafkaProbe:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._answered_at = time.monotonic()
        self._error: str | None = None

    async def running(self, _app: web.Application) -> AsyncIterator[None]:
        with closing(Repeating("console-probe", self._ask, _EVERY_S)):
            yield

    def _ask(self) -> None:
        try:
            self._cluster.ping()
        except StreamError as error:
            self._error = str(error)
        else:
            self._answered_at, self._error = time.monotonic(), None

    def fault_for(self, query: Query) -> str | None:
        """Returns the cause, if Kafka has not answered lately. While heartbeats come, it is only slow."""
        if time.monotonic() - self._answered_at < _LOST_AFTER_S:
            return None
        if not any(coverage.state == "silent" for coverage in query.view.coverages().values()):
            return None
        if query.user.firm is not None:
            return "Kafka does not answer"
        return self._error or f"Kafka at {self._cluster.bootstrap} does not answer"
