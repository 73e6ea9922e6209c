"""Waits until the workers have decided, and made visible, all that was published."""

import time
from collections.abc import Callable
from typing import Final

from riskfuse.streams import topics
from riskfuse.streams.cluster import Cluster, Place, StreamError, UnavailableError
from riskfuse.streams.group_offsets import offsets_of
from riskfuse.streams.membership import GROUP

# A record may be forwarded, be granted, set off a handover, a lift and a release. The bound is for a
# producer that never stops writing to the wrong partition.
_RELAY_ROUNDS_MAX: Final = 8
_POLL_S: Final = 0.02


def wait_until_processed(cluster: Cluster, timeout_s: float) -> None:
    deadline = time.monotonic() + timeout_s
    partitions = topics.check(cluster)

    def reach(targets: dict[Place, int], offsets: Callable[[list[Place]], dict[Place, int]]) -> None:
        while True:
            reached = offsets(list(targets))
            short = {place: end - reached[place] for place, end in targets.items() if reached[place] < end}
            if not short:
                return
            if time.monotonic() > deadline:
                topic, partition = max(short, key=short.__getitem__)
                raise StreamError(
                    f"after {timeout_s:g} s about {sum(short.values()):,} records remain, most in "
                    f"{cluster.name(topic)}[{partition}]; is `riskfuse worker` running?"
                )
            time.sleep(_POLL_S)

    def processed(places: list[Place]) -> dict[Place, int]:
        while True:
            try:
                return committed(places)
            except UnavailableError:  # the group is moving to another broker
                if time.monotonic() > deadline:
                    raise
                time.sleep(_POLL_S)

    # A commit returns a moment before its records are visible, so ends are taken with open transactions.
    with offsets_of(cluster, GROUP) as committed:
        reach(cluster.ends(topics.places(topics.SOURCES, partitions), with_open=True), processed)
        internal, relayed = topics.places(["internal"], partitions), None
        for _ in range(_RELAY_ROUNDS_MAX):
            if relayed == (relayed := cluster.ends(internal, with_open=True)):
                break
            reach(relayed, processed)
    written = topics.places([*topics.DECISIONS, "dead-letters", "journal"], partitions)
    reach(cluster.ends(written, with_open=True), cluster.ends)
