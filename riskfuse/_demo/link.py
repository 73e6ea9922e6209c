"""How the simulated exchange reaches the rules, and the way that needs no broker."""

import time
from collections.abc import Mapping
from typing import Any, Protocol

from riskfuse._gateway.blocks import BlocksInForce
from riskfuse._gateway.entries import Order, Quote
from riskfuse.processors.engine import Engine
from riskfuse.schemas.events import Event, Record
from riskfuse.schemas.settings.checks import settings_from

Decision = Mapping[str, Any]


class Gate(Protocol):
    def blocked_by(self, entry: Quote | Order) -> Decision | None: ...

    def covers(self, command: Decision, entry: Quote | Order) -> bool: ...


class Link(Protocol):
    @property
    def gate(self) -> Gate: ...

    @property
    def path(self) -> str:
        """What lies between a fill and its block, for the summary."""

    def send(self, event: Event) -> None: ...

    def poll(self, timeout_s: float) -> list[Decision]:
        """New decisions of every type. The gate has applied the commands among them."""


class EngineLink:
    path = "in one process, with no broker"

    def __init__(self, settings: Record) -> None:
        self._engine = Engine(settings_from(settings))
        self._decided: list[Decision] = []
        self.gate = BlocksInForce()
        self.gate.class_of_root = self._engine.settings.classes

    def send(self, event: Event) -> None:
        self._decided += self._engine.decide(event, {})

    def poll(self, timeout_s: float) -> list[Decision]:
        decided, self._decided = self._decided, []
        for decision in decided:
            self.gate.apply(decision)
        if not decided:
            time.sleep(timeout_s)
        return decided
