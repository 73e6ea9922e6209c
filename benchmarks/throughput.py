"""Records a second from a backlog, for one process with one processing thread over four partitions.

The backlog is on the broker before the contender starts. Its group's committed offsets are read every
20 ms. The clock starts at the first commit with every partition past the warm-up, and stops at the last
commit before the backlog or the time allowed runs out. Both ends are commits, so a long commit interval
rounds nothing; and the very last commit is left out, as it waits for its interval with no work to do.

No rate is given unless the ARM triggers, up to the offsets committed, are exactly those that the workload
causes. The floor is a baseline that decides nothing.
"""

import time
from collections import Counter
from dataclasses import dataclass
from typing import Final

from benchmarks.feed import Feed, Offsets
from benchmarks.lineup import RISKFUSE, Contender
from benchmarks.plan import Plan
from benchmarks.processes import BenchmarkError
from benchmarks.running import POLL_S, Running
from benchmarks.workload import Trigger

_VISIBLE_WITHIN_S: Final = 10  # Faust may commit an offset before it has sent the command


@dataclass(frozen=True)
class Rate:
    per_s: float
    records: int  # that were timed
    seconds: float
    triggers: int | None = None  # that were compared
    sides_per_s: float | None = None
    commit_ms: int | None = None
    later_per_s: float | None = None  # over the later half; well above `per_s` if the warm-up was too short


def by_partition(offsets: Offsets) -> Counter[int]:
    totals: Counter[int] = Counter()
    for (_, partition), offset in offsets.items():
        totals[partition] += offset
    return totals


def measure(contender: Contender, feed: Feed, warm_up: int, plan: Plan, processes: int = 1) -> Rate:
    """riskfuse runs to the end of the backlog, so that the replay has the whole journal."""
    is_ours = contender is RISKFUSE
    commit_ms = min(contender.commit_ms, plan.commit_ms_max)
    warm = by_partition(feed.offsets_after(min(warm_up, contender.warm_up_max or warm_up)))
    with Running(contender, feed, commit_ms, processes) as running:
        commits, offsets = _watch(running, warm, feed.length, float("inf") if is_ours else plan.timed_s)
        triggers = _agreed(running, feed, offsets) if contender.decides else None
    if len(commits) > 2 and commits[-1][1] == feed.length:
        commits.pop()
    if len(commits) < 2:
        raise BenchmarkError(
            "the backlog ran out within one commit of the warm-up, so nothing could be timed"
        )
    records, seconds = commits[-1][1] - commits[0][1], commits[-1][0] - commits[0][0]
    sides = (
        records / seconds * feed.recording.sides_a_record(range(warm_up, feed.length)) if is_ours else None
    )
    middle = commits[(len(commits) - 1) // 2]
    later = (commits[-1][1] - middle[1]) / (commits[-1][0] - middle[0])
    return Rate(records / seconds, records, seconds, triggers, sides, None if is_ours else commit_ms, later)


def _watch(
    running: Running, warm: Counter[int], length: int, timed_s: float
) -> tuple[list[tuple[float, int]], Offsets]:
    """The time and the records done at each commit after the warm-up, and the last offsets."""
    commits: list[tuple[float, int]] = []
    while True:
        offsets = running.offsets()
        now, done = time.monotonic(), by_partition(offsets)
        if done >= warm and (not commits or done.total() > commits[-1][1]):
            commits.append((now, done.total()))
            if done.total() >= length or now >= commits[0][0] + timed_s:
                return commits, offsets
        time.sleep(POLL_S)


def _agreed(running: Running, feed: Feed, offsets: Offsets) -> int:
    """Returns the number of triggers."""
    wanted = feed.within(offsets, feed.recording.triggers_in(range(feed.length)))
    if not wanted:
        raise BenchmarkError("the records that it processed have no trigger to check")
    found: list[Trigger] = []
    deadline = time.monotonic() + _VISIBLE_WITHIN_S
    while time.monotonic() < deadline:
        found += feed.within(offsets, list(filter(None, map(running.trigger_in, running.stops(0.1)))))
        if sorted(found) == wanted:
            return len(found)
    missing, extra = Counter(wanted) - Counter(found), Counter(found) - Counter(wanted)
    raise BenchmarkError(
        f"its triggers differ: {missing.total()} of {len(wanted)} are missing and {extra.total()} are extra, "
        f"such as {min([*missing, *extra], key=lambda trigger: trigger[2])}"
    )
