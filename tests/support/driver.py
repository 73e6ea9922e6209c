"""Drives the engine with events and decisions as plain data."""

from decimal import Decimal

from riskfuse.processors import saved_state
from riskfuse.processors.engine import Engine
from riskfuse.schemas.avro import wire
from riskfuse.schemas.events import PRICE_DECIMALS
from riskfuse.schemas.settings.checks import settings_from
from riskfuse.schemas.text import text_form
from riskfuse.schemas.validation import event_from


def event_of(row):
    """An event from its text form, with `ts` in nanoseconds."""
    if row.get("price") is not None:
        row = row | {"price": int(Decimal(str(row["price"])).scaleb(PRICE_DECIMALS))}
    return event_from(row["type"], row)


class Driver:
    def __init__(self, settings=None, rules=None):
        self.engine = Engine(settings_from(settings or {}), rules=rules)
        self.sent = 0

    def send(self, row):
        """The event's decisions as `--format jsonl` prints them. Each must survive Avro unchanged."""
        cause = {"topic": "test", "partition": 0, "offset": self.sent}
        self.sent += 1
        decisions = self.engine.decide(event_of(row), cause)
        texts = [text_form(decision) for decision in decisions]
        assert [text_form(wire.decode(wire.encode_decision(d))[1]) for d in decisions] == texts
        return texts

    def saved(self):
        return b"".join(saved_state.save(self.engine))

    def reload(self):
        before = self.saved()
        self.engine = saved_state.load(before.splitlines(), self.engine.rules)
        assert self.saved() == before
