"""Sends requests to the engine, and remembers those that have no answer yet."""

import logging
import time
from dataclasses import dataclass
from typing import Final

from riskfuse._console.auth import Refusal, User
from riskfuse._console.query import Query
from riskfuse.schemas.decisions import Cause
from riskfuse.schemas.events import EVENT_TYPES, Record, Request
from riskfuse.schemas.validation import record_from
from riskfuse.streams.clients.publisher import NoAnswerError, Publisher
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster, DeniedError
from riskfuse.streams.kafka.threads import aside
from riskfuse.streams.surveillance.view import View

ANSWER_TIMEOUT_S: Final = 15  # longer than a failover
IN_FLIGHT_MAX: Final = 4  # for each user, so that no member can crowd out the Help Desk
WAITING_MAX: Final = 100  # for each user; past this, the oldest are no longer listed

_USUAL_NS: Final = 10**9  # a request that is younger is not listed, as nearly all are answered by then
_SCOPE: Final = ("protection", "mpid", "class", "firm", "group", "market", "instrument", "side")
_ASKED: Final = ("id", "by", "action", "what", "trigger_id", "requested_by", "operator", "note")

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Unanswered:
    request: Request
    user: User
    stored_at: Cause | None = None  # None while the user's call is still waiting

    def is_decided(self, view: View) -> bool:
        """The view keeps no answer to a repeat. But if every partition is protecting, no old input waits."""
        if self.stored_at is None:
            return False
        is_answered = view.request_at(self.stored_at) is not None
        return is_answered or all(coverage.is_protected for coverage in view.coverages().values())

    def described(self) -> Record:
        """Returns it in the shape of an answer, without the outcome."""
        given = record_from(self.request)
        asked = {"type": EVENT_TYPES[type(self.request)]} | {key: given.get(key) for key in _ASKED}
        return {key: given.get(key) for key in ("ts", *_SCOPE)} | {"request": asked, "cause": self.stored_at}


class RequestSender:
    """Sends a request and waits for its answer. A member's goes to `control`, the Help Desk's to `admin`."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._unanswered: list[_Unanswered] = []

    def waiting(self, query: Query) -> list[Record]:
        """Returns the requests with no answer, the oldest first. A member sees those that its firm sent."""
        self._unanswered = [each for each in self._unanswered if not each.is_decided(query.view)]
        overdue = (each for each in self._unanswered if each.request.ts < time.time_ns() - _USUAL_NS)
        return [each.described() for each in overdue if query.user.firm in (None, each.user.firm)]

    async def ask(self, request: Request, user: User) -> Record:
        own = [each for each in self._unanswered if each.user.name == user.name]
        stored = [each for each in own if each.stored_at is not None]
        if len(own) - len(stored) >= IN_FLIGHT_MAX:
            raise Refusal(429, f"{IN_FLIGHT_MAX} of your requests await answers, so this one was not sent")
        if len(own) >= WAITING_MAX:
            self._unanswered.remove(stored[0])
        self._unanswered.append(entry := _Unanswered(request, user))
        try:
            answer = await aside(lambda: self._send(request))
        except DeniedError as error:  # found before sending, so it must not read as an unknown outcome
            raise Refusal(403, str(error)) from None
        except NoAnswerError as error:
            entry.stored_at = error.stored_at
            _log.warning("request %s of %s: %s", request.id, request.operator, error)
            raise Refusal(504, str(error)) from None
        finally:
            if entry.stored_at is None:
                self._unanswered.remove(entry)
        _log.info("request %s of %s: %s, %s", request.id, request.operator, answer["type"], answer["detail"])
        return answer

    def _send(self, request: Request) -> Record:
        try:
            publisher = Publisher(self._cluster)
        except DeniedError:
            raise
        except StreamError as error:
            raise Refusal(503, str(error)) from None
        with publisher:
            return publisher.ask(request, ANSWER_TIMEOUT_S)
