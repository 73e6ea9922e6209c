"""ARM as a Faust agent over an in-memory table with its changelog.

It runs at least once, which is Faust's default and its quicker mode. So its commands are in no
transaction and are visible at once, which favours it in the latency test. Its exactly-once mode would
not change that, as output to a topic that the app does not consume bypasses the transaction.

Every write to the table is a record to produce, so it gains most from a producer that lingers; but its
commands wait in the same producer. The linger is therefore a hundredth of the commit interval: long for
throughput, short for latency.
"""

import sys
from collections.abc import AsyncIterable
from typing import Any

import faust
from faust.app.base import BootStrategy

from benchmarks.contenders.plain_arm import decide


class _NoWeb(BootStrategy):
    enable_web = False


class _App(faust.App):
    BootStrategy = _NoWeb


class _TableStore:
    def __init__(self, table: Any) -> None:
        self.get, self.set = table.get, table.__setitem__


def main(bootstrap: str, topic: str, name: str, commit_ms: str, folder: str) -> None:
    app = _App(
        name,
        broker=f"kafka://{bootstrap}",
        datadir=folder,
        store="memory://",
        web_enabled=False,
        web_bind="127.0.0.1",
        topic_disable_leader=True,
        topic_allow_declare=False,
        broker_commit_interval=int(commit_ms) / 1_000,
        stream_buffer_maxsize=16_384,
        producer_max_batch_size=262_144,
        producer_linger=int(commit_ms) / 100_000,
        cython_optimizations=True,
    )
    events = app.topic(topic, key_type=bytes, value_type=bytes, value_serializer="raw")
    commands = app.topic(f"{name}.commands", value_serializer="raw")
    changelog = app.topic(f"{name}.changelog", key_serializer="json", value_serializer="json")
    store = _TableStore(app.Table("arm", changelog_topic=changelog))

    async def arm(values: AsyncIterable[bytes]) -> None:
        async for value in values:
            if command := decide(value, store):
                await commands.send(value=command)

    app.agent(events)(arm)
    worker = faust.Worker(app, loglevel="error", quiet=True)
    worker.spinner = None  # it turns on debug logging, to have something to spin for
    worker.execute_from_commandline()


if __name__ == "__main__":
    main(*sys.argv[1:])
