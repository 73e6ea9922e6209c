"""Finds the settings that were in force at a point in the history.

A time goes by the broker's clock, so that no sender can backdate a change. But the broker's clock says
nothing of a past day that was played later. For a time before the first change was received, the answer is
the version that decided the last quote, order or fill up to that time.
"""

from collections.abc import Callable

from riskfuse.schemas.settings.model import Settings
from riskfuse.streams.audit.ranges import Time, entries_to
from riskfuse.streams.audit.settings_history import time_of, versions_in
from riskfuse.streams.audit.triggers import rebuild_from
from riskfuse.streams.log import Log
from riskfuse.streams.partition.state_machine import is_market_event


def received_by(log: Log, ts: int) -> Settings | None:
    """Returns the last version that had been received by this time, or None if it is before the first."""
    settings = None
    for version in versions_in(log):
        if time_of(version.trail) > ts:
            return settings
        settings = version.settings
    return settings or Settings()


def deciding_at(log: Log, ts: int, step: Callable[[], None]) -> Settings:
    """Returns the newest version that decided a quote, order or fill up to this time."""
    found = [_deciding_in(log, partition, ts, step) for partition in range(log.partitions)]
    return max(found, key=lambda settings: settings.version)


def _deciding_in(log: Log, partition: int, ts: int, step: Callable[[], None]) -> Settings:
    # A snapshot that ends in a request may hold a change which has decided nothing yet.
    rebuild = rebuild_from(log, partition, lambda machine: machine.market_ts <= ts and not machine.request_ts)
    settings = rebuild.machine.engine.settings
    for entry, _ in entries_to(rebuild, Time(ts)):
        rebuild.machine.apply(entry)
        rebuild.machine.take_decisions()
        step()
        if is_market_event(entry):
            settings = rebuild.machine.engine.settings
    return settings
