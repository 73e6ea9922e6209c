"""Which requests are listed as waiting, with Kafka's part played by the test."""

import asyncio
from types import SimpleNamespace

import pytest

from riskfuse._console import sender
from riskfuse._console.auth import Refusal, User
from riskfuse.schemas.coverage import PROTECTED, Coverage
from riskfuse.streams.clients.publisher import NoAnswerError
from riskfuse.streams.errors import UnavailableError
from tests.support.days import OPEN
from tests.support.driver import event_of

DESK = User("desk-1", "help_desk")


def refusal_of(sending, number):
    kill = {"type": "kill", "ts": OPEN, "by": "help_desk", "mpid": f"MM{number}"}
    with pytest.raises(Refusal) as refused:
        asyncio.run(sending.ask(event_of(kill), DESK))
    return refused.value.status


def waiting(sending, coverage, answered=()):
    view = SimpleNamespace(
        coverages=lambda: {0: PROTECTED, 1: coverage},
        request_at=lambda cause: {} if cause["offset"] in answered else None,
    )
    return [each["mpid"] for each in sending.waiting(SimpleNamespace(view=view, user=DESK))]


def test_a_stored_request_waits_until_it_is_answered_or_no_input_is_late(monkeypatch):
    def time_out(request):
        raise NoAnswerError("no answer", {"topic": "admin", "partition": 1, "offset": int(request.mpid[2:])})

    sending = sender.RequestSender(None)
    monkeypatch.setattr(sending, "_send", time_out)
    monkeypatch.setattr(sender, "WAITING_MAX", 5)
    assert [refusal_of(sending, number) for number in range(6)] == [504] * 6
    assert waiting(sending, Coverage("silent")) == ["MM1", "MM2", "MM3", "MM4", "MM5"]
    assert waiting(sending, Coverage("behind"), answered=(1, 2, 3)) == ["MM4", "MM5"]
    assert waiting(sending, PROTECTED) == []  # they were repeats, whose answers are not kept


def test_a_request_that_kafka_never_took_is_not_waiting(monkeypatch):
    def unreachable(_):
        raise UnavailableError("cannot reach Kafka")

    monkeypatch.setattr(sender, "Publisher", unreachable)
    sending = sender.RequestSender(None)
    assert refusal_of(sending, 1) == 503
    assert waiting(sending, Coverage("silent")) == []
