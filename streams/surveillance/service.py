"""Runs the Faust app beside the mirror, in a process that also serves the page."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.surveillance.app import SurveillanceOptions, create_app
from riskfuse.streams.surveillance.faust_fixes import App
from riskfuse.streams.surveillance.mirror import Mirror
from riskfuse.streams.surveillance.view import View

_STOP_S: Final = 5  # leaving the group takes a moment; past this the broker is away, and nothing is lost
_WATCH_S: Final = 0.25


class Surveillance:
    """Runs the agents and the mirror together, until it is cancelled or either of them fails."""

    def __init__(self, cluster: Cluster, partitions: int, options: SurveillanceOptions) -> None:
        self.view = View(partitions)
        self.loaded = False  # until then, nothing may read the view
        self._cluster = cluster
        self._options = options
        self._mirror = Mirror(cluster, self.view)
        self._app = create_app(cluster, options, self.view, self._mirror.blocks_are_current.wait)

    async def run(self, on_change: Callable[[], None]) -> None:
        _silence_faust()
        await self._mirror.load()
        self.view.expire(self._options.kept_from_ms())
        self.loaded = True
        jobs = (self._run_faust(), self._mirror.follow_workers(on_change), self._mirror.follow_history())
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            with suppress(Exception):
                await asyncio.wait_for(asyncio.gather(self._app.stop(), self._mirror.close()), _STOP_S)

    async def _run_faust(self) -> None:
        app = self._app
        starting = asyncio.create_task(app.start())
        while not app.failure.done():
            await asyncio.wait([app.failure], timeout=_WATCH_S)
            if error := app.crash_reason or (starting.done() and starting.exception()):
                app.fail(error)
        error = app.failure.result()
        cause = self._cluster.properties.masked(f"{type(error).__name__}: {error}")
        raise StreamError(f"the console's agents stopped, with Kafka at {self._cluster.bootstrap}: {cause}")


def _silence_faust() -> None:
    """Turns off Faust's logs, which list offsets and every retry. We report a failure in one line."""
    for name in ("faust", "mode", "aiokafka", App.__module__):  # a subclass logs under its own module
        logging.getLogger(name).setLevel(logging.CRITICAL)
