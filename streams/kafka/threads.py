"""Waits for Kafka: polls until a deadline, and runs blocking calls on other threads."""

import asyncio
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, Final, TypeVar

T = TypeVar("T")

THREAD_ERRORS: Final[Counter[str]] = Counter()
"""How often the job of each `Repeating` thread in this process has failed, by the thread's name."""

_log = logging.getLogger(__name__)


def wait_until(
    condition: Callable[[], T],
    timeout_s: float,
    retry_on: Callable[[Exception], bool] = lambda _: False,
    every_s: float = 0.05,
) -> T:
    """Calls `condition` until it returns a true value or the time is up, and returns its last value.

    An error that `retry_on` accepts counts as a false value, and is raised only when the time is up.
    """
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            if (value := condition()) or time.monotonic() > deadline:
                return value
        except Exception as error:
            if not retry_on(error) or time.monotonic() > deadline:
                raise
        time.sleep(every_s)


class Background:
    """Runs jobs in order on one daemon thread.

    A ThreadPoolExecutor would hold the process open for a job that is stuck on a dead broker.
    """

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
            if not future.set_running_or_notify_cancel():
                continue
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)


class Repeating:
    """Runs a job at once and then at intervals, on a daemon thread that no error can end.

    An error that the job does not handle is counted in `THREAD_ERRORS`, and logged unless it is a repeat.
    """

    def __init__(self, name: str, job: Callable[[], None], every_s: float) -> None:
        THREAD_ERRORS.setdefault(name, 0)
        self._closed = threading.Event()
        threading.Thread(target=self._run, args=(name, job, every_s), name=name, daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _run(self, name: str, job: Callable[[], None], every_s: float) -> None:
        logged = None
        while not self._closed.is_set():
            try:
                job()
                logged = None
            except Exception as error:
                THREAD_ERRORS[name] += 1
                if logged != repr(error):
                    _log.exception("the %s thread failed, and will try again: %r", name, error)
                logged = repr(error)
            self._closed.wait(every_s)


async def awaited(thread: Background, job: Callable[[], T]) -> T:
    """Runs a job on `thread` and awaits it. The job runs to its end even if the caller is cancelled."""
    return await asyncio.shield(asyncio.wrap_future(thread.submit(job)))


async def aside(job: Callable[[], T]) -> T:
    """Runs a job on a new daemon thread. `asyncio.to_thread` would hold the process open on a dead broker."""
    thread = Background("console-job")
    try:
        return await awaited(thread, job)
    finally:
        thread.close()
