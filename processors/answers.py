"""Answers to requests, remembered by id so that a resend has no second effect."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Final

from riskfuse.processors.blocks import Block
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import Row
from riskfuse.schemas.events import EVENT_TYPES, Event, Kill, Record, Request, Reset, RpmControl
from riskfuse.schemas.settings.model import NS_PER_MS

REMEMBERED_MAX: Final = 10_000

Answer = tuple[str | None, Record]
"""The protection and the fields. A repeat is the first answer whole: were it to take the scope of a
request that reused the id, it would acknowledge a reset that was never made."""


def granted(detail: str, version: int | None = None) -> Record:
    return {"detail": detail, "version": version}


def refused(reason: str, detail: str) -> Record:
    return {"reason": reason, "detail": detail}


def send(event: Event, outcome: Record, out: Outbox) -> None:
    _emit(_answer(event, outcome), out, repeat=False)


def send_timed(block: Block, out: Outbox) -> None:
    """Nobody asked, but whoever follows a block's history looks for the answer that ended it."""
    detail = f"block lifted by itself after {(out.ts - block.ts) // NS_PER_MS:,} ms"
    fields: Record = {"mpid": block.mpid, "class": block.klass}
    request: Record = {"request": {"type": "tick", "trigger_id": block.trigger_id}}
    _emit(("arm", fields | granted(detail) | request), out, repeat=False)


def _answer(event: Event, outcome: Record) -> Answer:
    request: Record = {"type": EVENT_TYPES[type(event)]}
    protection, scope = None, {}
    if isinstance(event, Request):
        request.update(id=event.id, requested_by=event.requested_by, operator=event.operator, note=event.note)
    if isinstance(event, RpmControl):
        protection, scope = "rpm", {"firm": event.firm, "group": event.group}
        request.update(by=event.by, action=event.action)
    if isinstance(event, Kill):
        protection, scope = "kill", {"mpid": event.mpid, "firm": event.firm}
        request.update(by=event.by, what=event.what)
    if isinstance(event, Reset):
        protection = event.protection
        scope = {"mpid": event.mpid, "class": event.klass, "firm": event.firm, "group": event.group}
        scope.update(market=event.market, instrument=event.instrument, side=event.side)
        request.update(by=event.by, trigger_id=event.trigger_id)
    return protection, scope | outcome | {"request": request}


def _emit(answer: Answer, out: Outbox, repeat: bool) -> None:
    protection, fields = answer
    out.emit("refused" if "reason" in fields else "ack", protection, fields | {"repeat": repeat})


class Answers:
    """Kept with the state that the requests address, so that it moves between partitions with it."""

    __slots__ = ("_given",)

    def __init__(self) -> None:
        self._given: OrderedDict[tuple[str, str], Answer] = OrderedDict()

    def answer(self, request: Request, decide: Callable[[], Record], out: Outbox) -> None:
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
        _emit(self._given[key], out, repeat)

    def rows(self) -> Iterator[Row]:
        for (by, name), answer in self._given.items():
            yield ["answer", by, name, *answer]

    def load(self, row: Row) -> None:
        self._given[row[1], row[2]] = row[3], row[4]
