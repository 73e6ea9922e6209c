"""Joins what the partitions found of a firm's blocks into one record for each trigger that blocked."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from operator import itemgetter
from typing import Final, TypeVar

from riskfuse.schemas.decisions import Answer, is_reset_of
from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.fields import LONG_MAX
from riskfuse.schemas.instruments import flow_of
from riskfuse.schemas.members import concerns_firm
from riskfuse.schemas.settings.model import NS_PER_MS
from riskfuse.streams.audit.firm_view import FirmView
from riskfuse.streams.audit.provenance import settings_behind
from riskfuse.streams.audit.spells import PartitionSpells, Spell, key_of
from riskfuse.streams.audit.triggers import Found, find_triggers, reasons_for, rule_of
from riskfuse.streams.log import Log

K = TypeVar("K")
T = TypeVar("T")

_SCOPE: Final = ("protection", "class", "classes", "firm", "group", "market", "instrument", "side")
_FIGURES: Final = ("observed", "limit", "counts")


class FirmBlocks:
    def __init__(
        self,
        log: Log,
        firm: str,
        partitions: list[PartitionSpells],
        view: FirmView,
        step: Callable[[], None],
    ) -> None:
        self._firm, self._view = firm, view
        self._spells = _grouped(_spells_in(partitions), lambda spell: spell.command["trigger_id"])
        # Rules version 1 also called a fill from before the trigger a leak.
        leaks = [leak for each in partitions for leak in each.leaks if leak["delay_ns"] >= 0]
        self._leaks = _grouped(sorted(leaks, key=itemgetter("ts")), itemgetter("trigger_id"))
        refusals = sorted(chain.from_iterable(each.refusals for each in partitions), key=itemgetter(0))
        self._refusals = _grouped(refusals, lambda refusal: _addressee(refusal[1]))
        self._rejects = sum((each.rejects for each in partitions), Counter())
        self._acks = {key: ack for each in partitions for key, ack in each.acks.items()}
        self._further = {name: more for each in partitions for name, more in each.further.items() if more}
        names = {*self._spells, *(more for name in self._spells for more in self._further.get(name, ()))}
        seen = {name: found for each in partitions for name, found in each.triggers.items() if name in names}
        self._triggers = seen | find_triggers(log, names - seen.keys(), step)
        own = {name: found for name, found in self._triggers.items() if self._is_own(found)}
        behind = settings_behind(log, [(found.trigger, found.settings) for found in own.values()])
        self._behind = dict(zip(own, behind, strict=True))

    def _is_own(self, found: Found) -> bool:
        return concerns_firm(found.trigger, self._firm, found.settings)

    def records(self) -> list[Record]:
        records = [self._record(spells) for spells in self._spells.values()]
        return sorted(records, key=lambda record: record["since"]["ts"])

    def _record(self, every: list[Spell]) -> Record:
        name = every[0].command["trigger_id"]
        own = [spell for spell in every if spell.is_own]
        spells = own or every  # a group's owner need not be one of its firms
        story, first = self._story(name, spells[0]), spells[0]
        described = [self._spell(spell) for spell in spells]
        since = min((each["since"] for each in described), key=lambda since: since["ts"])
        last = max(spells, key=lambda spell: spell.end.position if spell.end else (LONG_MAX, 0))
        until = described[spells.index(last)]["until"]
        figures, scope = self._figures(name, first, story["origin"]), self._scope(first, story["origin"])
        further = [self._story(each, first) for each in self._further.get(name, ())]
        return {
            "type": "blocked",
            **scope,
            **figures,
            "mpids": sorted({spell.command["mpid"] for spell in own}),
            "rule": rule_of(scope | figures),
            "since": since,
            "until": until,
            "blocked_ms": _blocked_ms(since, last),
            "spells": described if own else [],
            **story,
            "further": [each for each in further if each["origin"] != "other_firm"],
            "rejects": self._rejects[name],
            "leaks": self._leaks.get(name, []),
            "refused": list(self._refused(name, scope, last)),
            "reset": self._reset(last, story["origin"]),
        }

    def _figures(self, name: str, spell: Spell, origin: str) -> Record:
        if origin == "found":
            return {key: self._triggers[name].trigger.get(key) for key in _FIGURES}
        return {key: getattr(spell.block, key) for key in _FIGURES} if origin == "before_history" else {}

    def _scope(self, spell: Spell, origin: str) -> Record:
        command: Fields = spell.command
        scope = {key: command[key] for key in _SCOPE} | {"what": flow_of(command["covers"])}
        if origin == "other_firm" and self._has_come_with_it(spell):
            scope |= {"firm": None, "group": None}
        return scope | {"mpid": None if scope["firm"] or scope["group"] else command["mpid"]}

    def _has_come_with_it(self, spell: Spell) -> bool:
        """Whether the block was sent to the MPID before the MPID became the firm's."""
        joined = self._view.joined(spell.command["mpid"], spell.version)
        if joined is None or not spell.is_own:
            return False
        if spell.came_with_mpid is not None:
            return spell.came_with_mpid
        if found := self._triggers.get(spell.command["trigger_id"]):
            return found.settings.version < joined["version"] and not self._is_own(found)
        transfer = self._view.transferred(spell.command["mpid"], spell.version)
        return transfer is not None and spell.command["ts"] < self._view.market_time(transfer)

    def _story(self, name: str, spell: Spell) -> Record:
        """Says why a trigger fired, or why that cannot be told."""
        found, view = self._triggers.get(name), self._view
        if name not in self._behind:
            if found or spell.command["firm"] not in (None, self._firm) or self._has_come_with_it(spell):
                return {"trigger_id": name, "origin": "other_firm"}
            return {"trigger_id": name, "origin": "before_history"}
        assert found is not None
        settings = [view.setting(each, found.trigger, found.settings.version) for each in self._behind[name]]
        story = reasons_for(found, settings)
        steps = [step for step in story["steps"] if view.may_see(step, found.trigger, found.settings)]
        shown = {"steps": steps, "withheld": len(story["steps"]) - len(steps)}
        return {"trigger_id": name, "origin": "found"} | story | shown

    def _spell(self, spell: Spell) -> Record:
        mpid, end, until = spell.command["mpid"], spell.end, None
        since: Record = {"how": "block", "ts": spell.command["ts"]}
        if self._has_come_with_it(spell):
            since = self._moved("joined", self._view.joined(mpid, spell.version))
        if end is not None and end.cause is None:
            until = self._moved("left", self._view.trails.get(end.position.version))
        elif end is not None:
            until = {"how": "reset", "ts": end.ts, "received_ts": end.received_ts}
        return {"mpid": mpid, "since": since, "until": until, "blocked_ms": _blocked_ms(since, spell)}

    def _moved(self, how: str, trail: Record | None) -> Record:
        """A move that was dated back took effect no earlier than the events that came before it."""
        assert trail is not None  # the settings topic holds every version that the journal has made
        ts = max(trail["ts"], self._view.market_time(trail))
        return {"how": how, "ts": ts, "received_ts": trail["received_ts"]}

    def _reset(self, last: Spell, origin: str) -> Answer | None:
        ack = self._acks.get(key_of(last.end.cause)) if last.end and last.end.cause else None
        is_others = ack and ack.get("group") and origin == "other_firm" and self._has_come_with_it(last)
        return None if is_others else ack

    def _refused(self, name: str, scope: Record, last: Spell) -> Iterator[Answer]:
        refusals, found = self._refusals.get(_addressee(scope), []), self._triggers.get(name)
        start, place = found and (found.settings.version, found.applied), itemgetter(0)
        first = bisect_left(refusals, start, key=place) if start else 0
        end = bisect_left(refusals, last.end.position, key=place) if last.end else len(refusals)
        return (answer for _, answer in refusals[first:end] if is_reset_of(answer, scope))


def _spells_in(partitions: list[PartitionSpells]) -> Iterator[Spell]:
    """A kill or a reset counts from when it was granted, even if another partition carried it out later."""
    lifts = {key: end for each in partitions for key, end in each.lifts.items()}
    sent = [spell for each in partitions for spell in each.spells()]
    keys = {spell.key for spell in sent}
    relayed = {spell.key: spell for each in partitions for spell in each.relayed if spell.key not in keys}
    for spell in (*sent, *relayed.values()):
        if spell.end is None or spell.end.cause:
            spell.end = lifts.get(spell.key, spell.end)
        yield spell


def _grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def _addressee(scope: Fields) -> tuple[object, ...]:
    return tuple(scope.get(key) for key in ("protection", "mpid", "firm", "group"))


def _blocked_ms(since: Record, spell: Spell) -> float | None:
    if spell.end is None:
        return None
    return round(max(0, spell.end.not_before - since["ts"]) / NS_PER_MS, 3)
