"""Runs blocking Kafka calls on other threads."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


class Background:
    """Not a ThreadPoolExecutor, which would hold the process open for a job stuck on a dead broker."""

    def __init__(self, name: str) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        threading.Thread(target=self._run, name=name, daemon=True).start()

    def submit(self, job: Callable[[], T]) -> "Future[T]":
        future: Future[T] = Future()
        self._jobs.put((job, future))
        return future

    def close(self) -> None:
        self._jobs.put(None)

    def _run(self) -> None:
        for job, future in iter(self._jobs.get, None):
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)


async def awaited(thread: Background, job: Callable[[], T]) -> T:
    """A job cannot be called back, so it runs on if its caller is cancelled."""
    return await asyncio.shield(asyncio.wrap_future(thread.submit(job)))


async def aside(job: Callable[[], T]) -> T:
    """Not `asyncio.to_thread`, whose thread would hold the process open while it waits on a dead broker."""
    thread = Background("console-job")
    try:
        return await awaited(thread, job)
    finally:
        thread.close()
