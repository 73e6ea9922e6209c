"""Finds repeat triggers and storms, with windows that slide by event time.

A window ends at each trigger. One alert is a *run* of windows that are full enough, each ending less than a
period after the one before. No clock boundary comes into that. A new trigger can only lengthen a run or join
two, so the agents report pieces of runs, and their union is the same in any order.
"""

import json
import sys
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any, Final, NamedTuple

from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.settings.model import NS_PER_MS
from riskfuse.streams.surveillance.cases import SCOPE
from riskfuse.streams.surveillance.index import shared

RUN_KINDS: Final = ("repeat", "storm")
TRIGGERS_MAX: Final = 1_000  # an alert lists this many of its latest triggers

_REPEAT_FIELDS: Final = ("protection", "what", *SCOPE, "moved_to")


class AlertRule(NamedTuple):
    least: int
    period_s: int


class AlertRules(NamedTuple):
    repeat: AlertRule  # triggers of one protection and scope
    storm: AlertRule  # firms that trigger ARM in one class


class Sighting(NamedTuple):
    """A trigger, as it is counted."""

    ts: int
    id: str
    repeat: str  # its subjects, as `subject_of` writes them. To save memory, the class is only in `storm`
    storm: str | None
    firm: str | None  # at the time, for a storm


def subject_of(kind: str, record: Fields) -> str:
    """Returns, as JSON, what the triggers of one alert have in common."""
    keys = _REPEAT_FIELDS if kind == "repeat" else ("protection", "class")
    return json.dumps({"kind": kind} | {key: record[key] for key in keys if record.get(key) is not None})


@lru_cache(8_192)  # more than there are classes
def storm_in(klass: str | None) -> str:
    return subject_of("storm", {"protection": "arm", "class": klass})


def sighting_of(trigger: Fields, moved_to: str | None, firm: str | None) -> Sighting:
    """An MPID's triggers under two firms have different subjects, so neither firm is shown the other's."""
    storm = storm_in(trigger.get("class")) if trigger["protection"] == "arm" else None
    repeat = subject_of("repeat", {**trigger, "moved_to": moved_to} | ({"class": None} if storm else {}))
    return Sighting(trigger["ts"], trigger["id"], repeat, storm, firm)


def compact(values: Iterable[Any]) -> Sighting:
    """Makes a sighting from its JSON array, sharing what its case or other sightings also hold."""
    ts, name, *common = values
    return Sighting(shared(ts), shared(name), *(text and sys.intern(text) for text in common))


class _Window(NamedTuple):
    """A window that is full enough, by its first and last places among its subject's sightings."""

    run: int
    start: int
    end: int
    names: int


class Windows:
    """The recent sightings of each subject, in order of event time."""

    def __init__(self, rules: AlertRules, known: Iterable[Sighting] = ()) -> None:
        self._rules = rules
        # By storm subject, and then by repeat subject, or by None for the storm itself.
        self._sightings: defaultdict[str | None, dict[str | None, Sequence[Sighting]]] = defaultdict(dict)
        self._insert(sorted(known, key=lambda sighting: sighting.ts))

    def _insert(self, sightings: Iterable[Sighting]) -> dict[tuple[str | None, str | None], list[Sighting]]:
        added = defaultdict(list)
        for sighting in sightings:
            for repeat in (sighting.repeat, None) if sighting.storm else (sighting.repeat,):
                subjects = self._sightings[sighting.storm]
                known = subjects.setdefault(repeat, (sighting,))  # most have one, and a tuple is smaller
                at = bisect_left(known, sighting[:2])
                if at == len(known) or known[at].id != sighting.id:
                    subjects[repeat] = known = known if isinstance(known, list) else list(known)
                    known.insert(at, sighting)
                added[sighting.storm, repeat].append(sighting)
        return added

    def add(self, sightings: Iterable[Sighting]) -> Iterator[Record]:
        """Counts the sightings, and yields the pieces of runs that they change."""
        for (storm, repeat), new in self._insert(sightings).items():
            known, by_firm = self._sightings[storm][repeat], repeat is None
            rule = self._rules.storm if by_firm else self._rules.repeat
            if len(known) >= rule.least:
                for _, run in groupby(_full_windows(known, new, rule, by_firm), lambda window: window.run):
                    subject = json.loads(storm or "{}") | json.loads(repeat or "{}")
                    yield subject | _piece(known, list(run), new, rule, by_firm)


def _full_windows(
    known: Sequence[Sighting], new: list[Sighting], rule: AlertRule, by_firm: bool
) -> Iterator[_Window]:
    """Slides over every window that holds a new sighting. As in the rules, one a period old has left it."""
    period_ns, (first, *_, last) = rule.period_s * 10**9, sorted([each.ts for each in (new[0], *new)])
    start, run, ended = bisect_left(known, (first - period_ns + 1,)), 0, first
    inside: Counter[str | None] = Counter()
    for end in range(start, bisect_left(known, (last + period_ns,))):
        ts = known[end].ts
        inside[known[end].firm if by_firm else known[end].id] += 1
        while known[start].ts <= ts - period_ns:
            inside[name := known[start].firm if by_firm else known[start].id] -= 1
            if not inside[name]:
                del inside[name]
            start += 1
        if ts >= first and len(inside) >= rule.least:
            run, ended = run + (ts - ended >= period_ns), ts
            yield _Window(run, start, end, len(inside))


def _piece(
    known: Sequence[Sighting], run: list[_Window], new: list[Sighting], rule: AlertRule, by_firm: bool
) -> Record:
    listed = known[run[0].start : run[-1].end + 1]
    if min(window.names for window in run) - len(new) >= rule.least:  # the others have been reported
        listed = [each for each in new if listed[0].ts <= each.ts <= listed[-1].ts]
    return {
        "period_ms": rule.period_s * 1000,
        "first": known[run[0].end].ts,  # when its first full window ended,
        "ts": known[run[-1].end].ts,  # and its last
        "count": max(window.names for window in run),
        "triggers": _latest({each.id: each.ts for each in listed}),
    } | ({"firms": sorted({each.firm or "" for each in listed})} if by_firm else {})


def _in_order(triggers: dict[str, int]) -> list[tuple[int, str]]:
    return sorted(zip(triggers.values(), triggers, strict=True))


def _latest(triggers: dict[str, int]) -> dict[str, int]:
    if len(triggers) <= TRIGGERS_MAX:
        return triggers
    return {name: ts for ts, name in _in_order(triggers)[-TRIGGERS_MAX:]}


def start_of(run: Fields) -> int:
    """Returns the time from which every trigger of a run's subject is in the run, until its `ts`."""
    start: int = run["first"] - run["period_ms"] * NS_PER_MS + 1
    return start


def joined(run: Record, other: Record) -> Record | None:
    """Returns the union of two pieces of one subject, or None if they are not of one run."""
    if run["period_ms"] != other["period_ms"] or start_of(run) > other["ts"] or start_of(other) > run["ts"]:
        return None
    ours, theirs = run["triggers"], other["triggers"]
    earlier = {name: min(ours[name], theirs[name]) for name in ours.keys() & theirs.keys()}
    union = run | {key: max(run[key], other[key]) for key in ("ts", "count", "written_ms")}
    union |= {"first": min(run["first"], other["first"]), "triggers": _latest(ours | theirs | earlier)}
    return union | ({"firms": sorted({*run["firms"], *other["firms"]})} if "firms" in run else {})


def trigger_ids(run: Fields) -> list[str]:
    return [name for _, name in _in_order(run["triggers"])]
