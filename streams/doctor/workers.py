"""Checks that workers are running, and that every partition is protecting its members."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import Final

from riskfuse.schemas.coverage import CoverageState, coverage_of
from riskfuse.streams.doctor.findings import AS_OPERATOR, Finding, Level
from riskfuse.streams.doctor.topics import served_topics
from riskfuse.streams.kafka.admin import Absent, operations
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.groups import describe_group
from riskfuse.streams.kafka.reader import KafkaLog
from riskfuse.streams.log import last_heartbeat
from riskfuse.streams.topics import WORKER_GROUP

FIXES: Final[dict[CoverageState, str]] = {
    "silent": "start a worker, or read the workers' logs; a partition is also silent while it is restored",
    "parked": "fix the cause that is given, and restart the worker",
    "blind": "end the open transaction, or restart the broker that is down",
    "behind": "wait for it to catch up, add a worker, or stop the member that is flooding it",
}


def examine(cluster: Cluster) -> Iterator[Finding]:
    group = describe_group(cluster, WORKER_GROUP)
    members = 0 if isinstance(group, Absent) else len(group.members)
    if group is Absent.HIDDEN:
        yield Finding("unchecked", "workers", "this credential may not describe their group", AS_OPERATOR)
    elif members:
        yield Finding("ok", "workers", f"{members} in the group")
    else:
        detail = "no worker is running, so nobody is protected"
        yield Finding("warning", "workers", detail, "start `riskfuse worker`")
    # Scripts run doctor between `init` and the first worker, so silence alone is then no fault.
    yield from _coverage(cluster, "fault" if members else "warning")


def _coverage(cluster: Cluster, level_if_silent: Level) -> Iterator[Finding]:
    topic = served_topics(cluster).get("heartbeats")
    if topic is None or "Read" not in (operations(topic) or {"Read"}):
        detail = "the heartbeats cannot be read, so some partitions may be unprotected"
        fix = "see that the topic is served, and use a credential with what `riskfuse acls operator` prints"
        yield Finding("unchecked", "coverage", detail, fix)
        return
    with closing(KafkaLog(cluster, len(topic.partitions))) as log:
        for partition in range(log.partitions):
            heartbeat = last_heartbeat(log, partition)
            coverage = coverage_of(heartbeat, time.time() - heartbeat["ts"] / 1e9 if heartbeat else 0)
            subjects = (f"partition {partition}",)
            if coverage.is_protected:
                yield Finding("ok", "coverage", "its members are protected", None, subjects)
            else:
                level = level_if_silent if coverage.state == "silent" else "fault"
                detail = f"its members are unprotected ({coverage})"
                yield Finding(level, "coverage", detail, FIXES[coverage.state], subjects)
