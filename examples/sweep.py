"""Plays one sweep three ways, and prints the contracts that traded before the market maker was stopped.

    python examples/sweep.py [HOST:PORT [PREFIX]]

The first way needs nothing. The others need the address of a broker, with `riskfuse worker` running on it.

A market maker offers 10 contracts in each of 200 calls, and a buyer takes 6 from one of them every
millisecond. The default ARM limit is 105% in a second, so the second fill triggers it. A broker that has
just started is many times slower than a warm one, so run this several times.
"""

import sys
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Any

from riskfuse import Engine, Event, Gateway, Publisher, Quote

CALLS = [f"SPY260116C{strike * 1000:08}" for strike in range(500, 700)]
SIZE, QTY = 10, 6
PACE_NS = 1_000_000
PATIENCE_S = 60

Records = list[Mapping[str, Any]]


def sweep(
    rules: Engine | Gateway,
    send: Callable[[Event], object],
    poll: Callable[[float], Records],
    is_suspended: Callable[[Quote], object],
) -> int:
    """Plays the exchange's part, and returns the contracts that traded."""
    mpid = f"MM-{uuid.uuid4().hex[:8]}"  # a new one, as the last is still blocked
    book = {call: Quote(mpid=mpid, instrument=call, side="sell", size=SIZE) for call in CALLS}

    def take_cancels(wait_s: float) -> None:
        for cancel in (record for record in poll(wait_s) if record["type"] == "cancel"):
            for quote in [quote for quote in book.values() if rules.covers(cancel, quote)]:
                del book[quote.instrument]

    for call in CALLS:
        send(Event.quote(ts=time.time_ns(), mpid=mpid, instrument=call, side="sell", size=SIZE))
    time.sleep(0.3)  # the quotes rest before the buyer comes
    start, traded = time.time_ns(), 0
    for number, call in enumerate(CALLS):
        ts = start + number * PACE_NS
        time.sleep(max(0, ts - time.time_ns()) / 1e9)
        take_cancels(0)
        if call in book and not is_suspended(book[call]):
            traded += QTY
            send(Event.execution(ts=ts, mpid=mpid, id=f"T{number}", instrument=call, side="sell", qty=QTY))
    wait_for(lambda: take_cancels(0.1), lambda: not book, "no cancel came")
    return traded


def wait_for(step: Callable[[], object], is_done: Callable[[], bool], failure: str) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not is_done():
        if time.monotonic() > deadline:
            sys.exit(f"{failure}; is `riskfuse worker` running?")
        step()


def in_process() -> int:
    engine = Engine()
    decided: Records = []

    def poll(_: float) -> Records:
        records, decided[:] = decided[:], []
        return records

    return sweep(engine, lambda event: decided.extend(engine.apply(event)), poll, lambda _: False)


def on_kafka(holds: bool, bootstrap: str, prefix: str = "riskfuse") -> int:
    with (
        Gateway(bootstrap, prefix=prefix, holds=holds) as gateway,
        Publisher(bootstrap, prefix=prefix) as out,
    ):
        wait_for(lambda: gateway.poll(0.1), lambda: not gateway.silent_partitions(), "no heartbeat came")
        sweep(gateway, out.send, gateway.poll, gateway.suspended_by)  # a rehearsal opens every connection
        return sweep(gateway, out.send, gateway.poll, gateway.suspended_by)


if __name__ == "__main__":
    print(f"{'unprotected':20}{len(CALLS) * QTY:5} contracts")
    print(f"{'in-process':20}{in_process():5} contracts")
    if sys.argv[1:]:
        print(f"{'with holds':20}{on_kafka(True, *sys.argv[1:3]):5} contracts")
        print(f"{'with commands alone':20}{on_kafka(False, *sys.argv[1:3]):5} contracts")
