"""Members on known partitions of two, and what a gateway is told about them."""

from itertools import count

from riskfuse import Gateway
from riskfuse.schemas.avro import wire
from riskfuse.schemas.routes import partition_of
from tests.support.days import OPEN
from tests.support.deployment import until
from tests.support.driver import event_of
from tests.support.played import fill


def _on(partition):
    return (name for number in count() if partition_of(name := f"MM{number}", 2) == partition)


_first = _on(0)
EARLY, STRUCK, LATE = next(_first), next(_first), next(_first)  # on partition 0
OTHER = next(_on(1))


def sweep(mpid, ts=OPEN):
    """One fill, with the MPID as its id, that triggers ARM by itself."""
    return fill(ts, mpid, mpid, 11, 10)


def encoded(row):
    return wire.encode_event(event_of(row))


def blocked(deployment):
    return [command["mpid"] for command in deployment.records("commands") if command["type"] == "block"]


def await_block(deployment, mpid):
    until(lambda: mpid in blocked(deployment), f"the block of {mpid}")


def connect(deployment):
    """It allows a long silence, so that only what a heartbeat says makes a partition unprotected."""
    return Gateway(deployment.cluster.bootstrap, prefix=deployment.prefix, silent_after=3_600)


def await_states(gateway, expected):
    """Polls until exactly these partitions are unprotected, in these states. Returns what is said of them."""

    def states():
        gateway.poll(0.05)
        return {p: words.partition(":")[0] for p, words in gateway.unprotected_partitions().items()}

    until(lambda: states() == expected, f"the gateway to see {expected}")
    assert gateway.silent_partitions() == sorted(expected)
    return gateway.unprotected_partitions()
