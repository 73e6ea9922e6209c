"""librdkafka's calls block, so the event loop hands them to a thread."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from riskfuse.streams.background import Background

T = TypeVar("T")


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
