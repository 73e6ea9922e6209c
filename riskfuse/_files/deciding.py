"""The inner loop of `riskfuse run`, in a module of its own so that it can be compiled."""

from collections.abc import Iterator
from typing import final

from riskfuse.processors.engine import Engine
from riskfuse.schemas.decisions import Cause, Decision
from riskfuse.schemas.events import Event, Execution, Order, Quote


@final
class Tally:
    """Gives events to an engine, counts them, and notes the MPIDs of the frequent ones."""

    def __init__(self) -> None:
        self.events = 0
        self.mpids: set[str] = set()

    def decide(
        self, engine: Engine, events: Iterator[tuple[Event, Cause]]
    ) -> Iterator[tuple[Event, list[Decision]]]:
        """Yields each event that has decisions, or is of a rare type."""
        for event, cause in events:
            self.events += 1
            decisions = engine.decide(event, cause)
            if isinstance(event, (Quote, Order, Execution)):
                self.mpids.add(event.mpid)
                if not decisions:
                    continue
            yield event, decisions
