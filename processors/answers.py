"""Answers to requests, remembered by id so that a resend has no second effect."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Final

from riskfuse.processors.blocks import Block
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import Row
from riskfuse.schemas.decisions import AnswerBody, Asked, Outcome, Scope
from riskfuse.schemas.events import EVENT_TYPES, Event, Kill, Request, Reset, RpmControl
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


class Answers:
    """The answers given. They are kept with the state that the requests address, and move with it."""

    __slots__ = ("_given",)

    def __init__(self) -> None:
        self._given: OrderedDict[tuple[str, str], tuple[ProtectionName | None, AnswerBody]] = OrderedDict()

    def answer(self, request: Request, decide: Callable[[], Outcome], out: Outbox) -> None:
        if request.id is None:
            send(request, decide(), out)
            return
        # `by` is in the key so that a member cannot use up an id before the Help Desk sends it.
        key = request.by if isinstance(request, (Reset, RpmControl, Kill)) else "", request.id
        repeat = key in self._given
        if not repeat:
            self._given[key] = _answer(request, decide())
            if len(self._given) > REMEMBERED_MAX:
                self._given.popitem(last=False)
        out.answer(*self._given[key], repeat=repeat)

    def rows(self) -> Iterator[Row]:
        for (by, name), answer in self._given.items():
            yield ["answer", by, name, *answer]

    def load(self, row: Row) -> None:
        self._given[row[1], row[2]] = row[3], row[4]
