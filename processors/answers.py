"""Answers to requests, remembered by id so that a resend has no second effect."""

import hashlib
import json
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Final

from riskfuse.processors.blocks import Block
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import Row
from riskfuse.processors.versions import Rules
from riskfuse.schemas.decisions import AnswerBody, Asked, Outcome, Scope
from riskfuse.schemas.events import (
    EVENT_TYPES,
    Bust,
    EndOfDay,
    Event,
    Kill,
    Request,
    Reset,
    RpmControl,
    SettingsChange,
)
from riskfuse.schemas.protections import ProtectionName
from riskfuse.schemas.settings.model import NS_PER_MS

REMEMBERED_MAX: Final = 10_000


def granted(detail: str, version: int | None = None) -> Outcome:
    return {"detail": detail, "version": version}


def refused(reason: str, detail: str) -> Outcome:
    return {"reason": reason, "detail": detail}


def send(event: Event, outcome: Outcome, out: Outbox) -> None:
    out.answer(*_answer(event, outcome), repeat=False)


def send_timed(block: Block, out: Outbox) -> None:
    """Reports that a timed block has lifted itself, so that every block's history ends in an answer."""
    scope: Scope = {"mpid": block.mpid, "class": block.klass}
    outcome = granted(f"block lifted by itself after {(out.ts - block.ts) // NS_PER_MS:,} ms")
    request: Asked = {"type": "tick", "trigger_id": block.trigger_id}
    out.answer("arm", {**scope, **outcome, "request": request}, repeat=False)


def send_bust(bust: Bust, klass: str | None, outcome: str, repeat: bool, out: Outbox) -> None:
    """Puts a bust in the record, whether or not it changed a count. The request's id is the fill's."""
    scope: Scope = {"mpid": bust.mpid, "class": klass, "market": bust.market}
    scope |= {"instrument": bust.instrument, "side": bust.side}
    what = "busted" if bust.qty is None else f"corrected to {bust.qty:,}"
    request: Asked = {"type": "bust", "id": bust.id}
    out.answer(None, {**scope, **granted(f"fill {bust.id} {what}: {outcome}"), "request": request}, repeat)


def _answer(event: Event, outcome: Outcome) -> tuple[ProtectionName | None, AnswerBody]:
    protection: ProtectionName | None = None
    request: Asked = {"type": EVENT_TYPES[type(event)]}
    scope: Scope = {}
    if isinstance(event, Request):
        request |= {
            "id": event.id,
            "requested_by": event.requested_by,
            "operator": event.operator,
            "note": event.note,
        }
    if isinstance(event, EndOfDay):
        request |= {"operator": event.operator, "note": event.note}
    if isinstance(event, SettingsChange) and event.edit:  # 0.1.0 gave a change of whole entries no `by`
        request |= {"by": event.by}
    if isinstance(event, RpmControl):
        protection, scope = "rpm", {"firm": event.firm, "group": event.group}
        request |= {"by": event.by, "action": event.action}
    if isinstance(event, Kill):
        protection, scope = "kill", {"mpid": event.mpid, "firm": event.firm}
        request |= {"by": event.by, "what": event.what}
    if isinstance(event, Reset):
        protection = event.protection
        scope = {"mpid": event.mpid, "class": event.klass, "firm": event.firm, "group": event.group}
        scope |= {"market": event.market, "instrument": event.instrument, "side": event.side}
        request |= {"by": event.by, "trigger_id": event.trigger_id}
    return protection, {**scope, **outcome, "request": request}


def _signature(protection: ProtectionName | None, body: AnswerBody) -> str:
    """The type, the action and the scope of a request, read from its answer."""
    asked = [body["request"].get(key) for key in ("type", "action", "what", "trigger_id")]
    scope = [body.get(key) for key in ("mpid", "class", "firm", "group", "market", "instrument", "side")]
    return json.dumps([protection, *asked, *scope])


def _content(request: Request) -> str:
    """The scope of a settings change is what it changes, and for an edit also who asks."""
    if not isinstance(request, SettingsChange):
        return ""
    content: list[object] = (
        [request.edit, request.by, request.requested_by] if request.edit else [request.set, request.remove]
    )
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class Answers:
    """The answers given. They are kept with the state that the requests address, and move with it."""

    __slots__ = ("_by_scope", "_given")

    def __init__(self, rules: Rules) -> None:
        self._by_scope = rules.repeats_need_same_scope
        # `by` is in the key so that a member cannot use up an id before the Help Desk sends it.
        self._given: OrderedDict[tuple[str, str, str, str], tuple[ProtectionName | None, AnswerBody]] = (
            OrderedDict()
        )

    def __len__(self) -> int:
        return len(self._given)

    def answer(self, request: Request, decide: Callable[[], Outcome], out: Outbox) -> bool:
        """Answers a request, which is decided only if it is no repeat. Returns whether it was granted."""
        key = None if request.id is None else self._key(request, request.id)
        given = None if key is None else self._given.get(key) or self._given.get((key[0], key[1], key[2], ""))
        protection, body = given or _answer(request, decide())
        if key is not None and given is None:
            self._given[key] = protection, body
            if len(self._given) > REMEMBERED_MAX:
                self._given.popitem(last=False)
        out.answer(protection, body, repeat=given is not None)
        return "reason" not in body

    def _key(self, request: Request, name: str) -> tuple[str, str, str, str]:
        by = request.by if isinstance(request, (Reset, RpmControl, Kill)) else ""
        if not self._by_scope:
            return by, name, "", ""
        return by, name, _signature(*_answer(request, granted(""))), _content(request)

    def end_day(self) -> None:
        if self._by_scope:
            self._given.clear()

    def rows(self) -> Iterator[Row]:
        for (by, name, _, content), answer in self._given.items():
            yield ["answer", by, name, *answer, *([content] if content else [])]

    def load(self, row: Row) -> None:
        """A settings change that version 1 answered has no content, and so matches any with its id."""
        signature = _signature(row[3], row[4]) if self._by_scope else ""
        self._given[row[1], row[2], signature, row[5] if len(row) > 5 else ""] = row[3], row[4]
