"""Finds repeat triggers and storms, with sliding windows of event time over tallies one period long.

A window that ends in one tally reaches back only into the one before. So a trigger, however late it comes,
can change just two alerts, and each is recomputed from the tallies.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Final, NamedTuple, TypedDict

from riskfuse.schemas.decisions import Trigger
from riskfuse.schemas.events import Record
from riskfuse.streams.surveillance.cases import SCOPE

TALLY_MAX: Final = 500  # a tally keeps this many of the earliest triggers of its subject and period

_NO_TALLY: Final[Record] = {"triggers": []}


class AlertRule(NamedTuple):
    least: int
    period_s: int


class AlertRules(NamedTuple):
    repeat: AlertRule  # triggers of one protection and scope
    storm: AlertRule  # firms that trigger ARM in one class


class Sighting(TypedDict):
    """A trigger, as it is sent to the agent that counts one subject: a repeated scope, or a class."""

    id: str
    ts: int
    mpid: str | None
    subject: Record


def sightings(trigger: Trigger) -> Iterator[tuple[str, Sighting]]:
    """Yields the key and the sighting for each subject that a trigger counts toward."""
    scope = {key: trigger.get(key) for key in ("protection", "what", *SCOPE) if trigger.get(key) is not None}
    subjects = [{"kind": "repeat"} | scope]
    if trigger["protection"] == "arm":
        subjects.append({"kind": "storm", "protection": "arm", "class": trigger["class"]})
    for subject in subjects:
        sighting = Sighting(id=trigger["id"], ts=trigger["ts"], mpid=trigger.get("mpid"), subject=subject)
        yield json.dumps(list(subject.values())), sighting


def _rule_of(sighting: Sighting, rules: AlertRules) -> AlertRule:
    return rules.storm if sighting["subject"]["kind"] == "storm" else rules.repeat


def key_of(subject: str, sighting: Sighting, rules: AlertRules, periods_on: int = 0) -> str:
    period_s = _rule_of(sighting, rules).period_s
    return f"{subject}/{period_s}/{sighting['ts'] // (period_s * 10**9) + periods_on}"


def tallied(tally: Record | None, sighting: Sighting) -> Record:
    entry = [sighting["ts"], sighting["id"], sighting["mpid"]]
    others = [each for each in (tally["triggers"] if tally else []) if each[1] != sighting["id"]]
    triggers = sorted([*others, entry])[:TALLY_MAX]
    return (tally or {}) | {"triggers": triggers}


def alerts(
    subject: str,
    sighting: Sighting,
    tallies: Mapping[str, Record],
    rules: AlertRules,
    firm_of: Callable[[str], str],
) -> Iterator[tuple[str, Record]]:
    """Yields an alert for each of the two periods that a sighting affects, if it has a full enough window."""
    rule, by_firm = _rule_of(sighting, rules), sighting["subject"]["kind"] == "storm"
    keys = [key_of(subject, sighting, rules, on) for on in (-1, 0, 1)]
    before, own, after = (tallies.get(key, _NO_TALLY)["triggers"] for key in keys)
    for key, earlier, ending in ((keys[1], before, own), (keys[2], own, after)):
        triggers = earlier + ending
        names = [firm_of(mpid) if by_firm else name for _, name, mpid in triggers]
        count, window = _fullest([each[0] for each in triggers], names, len(earlier), rule.period_s * 10**9)
        if count >= rule.least:
            found = {"ts": triggers[window][-1][0], "count": count, "period_ms": rule.period_s * 1000}
            found["trigger_ids"] = [name for _, name, _ in triggers[window]]
            yield (
                key,
                sighting["subject"] | found | ({"firms": sorted(set(names[window]))} if by_firm else {}),
            )


def _fullest(times: list[int], names: list[str], first_end: int, period_ns: int) -> tuple[int, slice]:
    """Finds the window with the most distinct names. As in the rules, an entry one period old has left it."""
    best, start = (0, slice(0)), 0
    inside: Counter[str] = Counter()
    for end, name in enumerate(names):
        inside[name] += 1
        while times[start] <= times[end] - period_ns:
            inside[names[start]] -= 1
            if not inside[names[start]]:
                del inside[names[start]]
            start += 1
        if end >= first_end and len(inside) > best[0]:
            best = len(inside), slice(start, end + 1)
    return best
