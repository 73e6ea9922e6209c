"""Answers to requests, remembered by id so that a resend has no second effect."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Final

from processors.outbox import Outbox
from processors.window import Row
from schemas.events import EVENT_TYPES, Event, Record, Request, Reset, RpmControl

REMEMBERED_MAX: Final = 10_000


def granted(detail: str, version: int | None = None) -> Record:
    return {"detail": detail, "version": version}


def refused(reason: str, detail: str) -> Record:
    return {"reason": reason, "detail": detail}


def send(event: Event, outcome: Record, out: Outbox, repeat: bool = False) -> None:
    request: Record = {"type": EVENT_TYPES[type(event)]}
    protection, scope = None, {}
    if isinstance(event, Request):
        request.update(id=event.id, requested_by=event.requested_by, operator=event.operator, note=event.note)
    if isinstance(event, RpmControl):
        protection, scope = "rpm", {"firm": event.firm, "group": event.group}
        request.update(by=event.by, action=event.action)
    if isinstance(event, Reset):
        protection = event.protection
        scope = {"mpid": event.mpid, "class": event.klass, "firm": event.firm, "group": event.group}
        scope.update(market=event.market, instrument=event.instrument, side=event.side)
        request.update(by=event.by, trigger_id=event.trigger_id)
    fields = scope | outcome | {"repeat": repeat, "request": request}
    out.emit("refused" if "reason" in outcome else "ack", protection, fields)


class Answers:
    """Kept with the state that the requests address, so that it moves between partitions with it."""

    __slots__ = ("_outcomes",)

    def __init__(self) -> None:
        self._outcomes: OrderedDict[tuple[str, str], Record] = OrderedDict()

    def answer(self, request: Request, decide: Callable[[], Record], out: Outbox) -> None:
        if request.id is None:
            send(request, decide(), out)
            return
        # `by` is in the key so that a member cannot use up an id before the Help Desk sends it.
        key = request.by if isinstance(request, (Reset, RpmControl)) else "", request.id
        repeat = key in self._outcomes
        if not repeat:
            self._outcomes[key] = decide()
            if len(self._outcomes) > REMEMBERED_MAX:
                self._outcomes.popitem(last=False)
        send(request, self._outcomes[key], out, repeat)

    def rows(self) -> Iterator[Row]:
        for (by, name), outcome in self._outcomes.items():
            yield ["answer", by, name, outcome]

    def load(self, row: Row) -> None:
        self._outcomes[row[1], row[2]] = row[3]
