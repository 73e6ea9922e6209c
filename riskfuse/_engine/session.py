"""Drives the worker's engine one event at a time, and follows its commands as a gateway would."""

from collections.abc import Mapping
from typing import Any, final

from riskfuse._engine.layouts import Layout
from riskfuse._files.meo_orders import MeoOrders
from riskfuse._files.packed import copy_of
from riskfuse._gateway.blocks import BlocksInForce
from riskfuse.processors.engine import Engine
from riskfuse.schemas.decisions import Decision
from riskfuse.schemas.events import Event, Quote


@final
class Session:
    def __init__(self, engine: Engine, orders: MeoOrders, applied: int, layouts: dict[str, Layout]) -> None:
        self.engine = engine
        self.orders = orders
        self.applied = applied
        self.blocks = BlocksInForce()
        self._layouts = layouts
        self._follow([command for _, command in engine.out.issued.values()])

    def apply(self, event: Event, is_shared: bool) -> list[Mapping[str, Any]]:
        """Applies a valid event. One that `is_shared` is the caller's, and must be left as it is."""
        if not isinstance(event, Quote):
            if is_shared and self.orders.may_change(event):
                event = copy_of(event)
            self.orders.complete(event)
        decisions = self.engine.decide(event, {"topic": "", "partition": 0, "offset": self.applied})
        self.applied += 1
        return self._follow(decisions) if decisions else []

    def _follow(self, decisions: list[Decision]) -> list[Mapping[str, Any]]:
        self.blocks.class_of_root = self.engine.settings.classes  # a change of settings has an answer
        records: list[Mapping[str, Any]] = []
        for decision in decisions:
            kind: str = decision["type"]
            layout = self._layouts[kind]
            if kind == "block" or kind == "unblock":
                self.blocks.apply(layout.filled(decision))  # a copy, as the caller may change its own
            records.append(layout.filled(decision))
        return records
