"""Turns Confluent-framed events into single objects, without ever holding a partition up for long.

A new id is looked up on another thread. Its record waits meanwhile, and with it its partition, while the
other partitions run on. Waits for unknown ids are rate-limited, so a flood of them delays nobody.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Final

from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.kafka.framing import PREFIX_BYTES, id_in
from riskfuse.streams.kafka.threads import Background
from riskfuse.streams.registry.ids import SchemaIds

WAIT_S: Final = 1.0  # for one id
ALLOWANCE_S: Final = 2.0  # once it is spent, no wait begins
WAITING_SHARE: Final = 0.01  # of the time that passes, which goes back into the allowance
_PENDING_MAX: Final = 8
_PAUSE_S: Final = 0.01  # before a look-up that nothing waits for, so that a flood takes little from anyone
_REFUSAL_S: Final = 5.0  # an id may reach one node of a registry a moment after another
_REFUSALS_MAX: Final = 1_000


@dataclass
class _LookUp:
    asked_at: float
    is_awaited: bool
    answer: Future[str | None]  # why the id is of no use, if it is not


class Reframer:
    """Converts events to single objects. Only one thread may use it."""

    def __init__(self, ids: SchemaIds, clock: Callable[[], float] = time.monotonic) -> None:
        self._ids = ids
        self._clock = clock
        self._thread = Background("registry")
        self._pending: dict[int, _LookUp] = {}
        self._refused: dict[int, tuple[float, str]] = {}  # until when, and why
        self._repaid_at = float("-inf")  # when the allowance will be whole again

    def close(self) -> None:
        self._thread.close()
        self._ids.close()

    def reframed(self, value: bytes) -> bytes | None:
        """Returns the single object, or None during a look-up. Raises `BadInputError` for a dead letter."""
        prefix, headers = value[:PREFIX_BYTES], self._ids.headers
        if (header := headers.get(prefix)) is not None:
            return header + value[PREFIX_BYTES:]
        schema_id, now = id_in(value), self._clock()
        self._collect(now)
        cause = self._why_not_wait(schema_id, now)
        if cause is None or prefix in headers:  # it may have been learnt this very moment
            return None
        raise BadInputError("value", f"schema id {schema_id}: {cause}")

    def _why_not_wait(self, schema_id: int, now: float) -> str | None:
        until, cause = self._refused.get(schema_id, (now, ""))
        if now < until:
            return cause
        if (outage := self._ids.outage) is not None:
            return outage
        if schema_id not in self._pending and len(self._pending) < _PENDING_MAX:
            self._ask(schema_id, now)
        if schema_id in self._pending and self._pending[schema_id].is_awaited:
            return None
        return f"unknown schema id; too many look-ups in {self._ids.registry.name} are pending"

    def _ask(self, schema_id: int, now: float) -> None:
        is_awaited = (self._repaid_at - now) * WAITING_SHARE < ALLOWANCE_S

        def look_up() -> str | None:
            time.sleep(0 if is_awaited else _PAUSE_S)
            return self._ids.look_up(schema_id)

        self._pending[schema_id] = _LookUp(now, is_awaited, self._thread.submit(look_up))

    def _collect(self, now: float) -> None:
        for schema_id, pending in list(self._pending.items()):
            if pending.answer.done():
                del self._pending[schema_id]
                if (cause := pending.answer.result()) is not None:
                    self._refuse(schema_id, pending, cause, now)
            elif pending.is_awaited and now >= pending.asked_at + WAIT_S:
                cause = f"{self._ids.registry.name} did not answer in {WAIT_S:g} s"
                self._ids.note_outage(cause)
                self._refuse(schema_id, pending, cause, now)

    def _refuse(self, schema_id: int, pending: _LookUp, cause: str, now: float) -> None:
        if len(self._refused) >= _REFUSALS_MAX:
            self._refused.clear()
        self._refused[schema_id] = now + _REFUSAL_S, cause
        if pending.is_awaited:
            pending.is_awaited = False
            self._repaid_at = max(now, self._repaid_at) + min(WAIT_S, now - pending.asked_at) / WAITING_SHARE
