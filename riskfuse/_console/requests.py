"""Builds and sends requests to the engine. Who is asking comes from the credential alone."""

import logging
import time
import uuid
from typing import Final

from riskfuse._console.auth import Refusal
from riskfuse._console.query import Query
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Fields, Record, Request
from riskfuse.schemas.members import NAME_KINDS, KnownNames
from riskfuse.schemas.protections import PROTECTIONS
from riskfuse.schemas.validation import event_from, record_from
from riskfuse.streams.clients.publisher import NoAnswerError, Publisher
from riskfuse.streams.kafka.cluster import Cluster, DeniedError
from riskfuse.streams.kafka.threads import aside

ANSWER_TIMEOUT_S: Final = 15  # longer than a failover
IN_FLIGHT_MAX: Final = 4  # for each user, so that no member can crowd out the Help Desk

AUDIT_FIELDS: Final = ("id", "requested_by", "note")
_SCOPES: Final = dict.fromkeys(key for row in PROTECTIONS.values() for key in row.scope)
FIELDS: Final = {
    "reset": ("protection", *_SCOPES, "trigger_id"),
    "rpm_control": ("action", "firm", "group"),
    "kill": ("what", "mpid", "firm"),
}
# Where the venue chooses who may reset, the request is sent and the engine decides.
_MEMBERS_RESETS: Final = [
    name for name, row in PROTECTIONS.items() if row.least_authority("member") == "member"
]

_log = logging.getLogger(__name__)


def request_from(kind: str, body: object, query: Query) -> Request:
    user = query.user
    if user.role == "viewer":
        raise Refusal(403, "a viewer can change nothing")
    if not isinstance(body, dict):
        raise BadInputError("body", "must be a JSON object")
    for key in sorted(body.keys() - {*FIELDS[kind], *AUDIT_FIELDS}):
        if key in ("operator", "by"):
            raise BadInputError(key, "cannot be given; it comes from your credential")
        raise fields.unknown_key(key, [*FIELDS[kind], *AUDIT_FIELDS])
    given = {key: value for key, value in body.items() if value is not None}
    if user.role == "member":
        _check_members(kind, given, query)
        given["requested_by"] = user.firm
    ours = {"ts": time.time_ns(), "by": user.role, "operator": user.name}
    request = event_from(kind, {"id": str(uuid.uuid4())} | given | ours)
    assert isinstance(request, Request)
    taken = record_from(request)
    for key in sorted(given):
        if taken[key] is None:  # ignoring it would lift more than was meant
            raise BadInputError(key, f"does not apply to {taken.get('protection') or kind}")
    return request


def _check_members(kind: str, given: Record, query: Query) -> None:
    if kind != "reset" or given.get("protection") not in _MEMBERS_RESETS:
        raise Refusal(403, f"a member may reset only {' and '.join(_MEMBERS_RESETS)}; ask the Help Desk")
    if not query.owns(fields.name("mpid", given.get("mpid"))):
        raise Refusal(403, f"that is not an MPID of {query.user.firm}")
    if given.get("requested_by", query.user.firm) != query.user.firm:
        raise Refusal(403, "a member asks only for its own firm")


def name_warning(answer: Fields, query: Query) -> str | None:
    """Returns a message if a request named an owner that the settings lack, and so may have done nothing."""
    lifted_a_block = answer["type"] == "ack" and answer["request"]["type"] == "reset"
    if lifted_a_block or query.user.firm is not None:  # a member's own names have been checked
        return None
    listed = KnownNames(query.settings)
    errors = (listed.error_for(kind, answer[kind]) for kind in NAME_KINDS if kind != "class")
    return next((str(error) for error in errors if error), None)


class RequestSender:
    """Sends a request and waits for its answer. A member's goes to `control`, the Help Desk's to `admin`."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._waiting: list[str | None] = []  # by operator

    async def ask(self, request: Request) -> Record:
        if self._waiting.count(request.operator) >= IN_FLIGHT_MAX:
            raise Refusal(429, f"{IN_FLIGHT_MAX} of your requests await answers, so this one was not sent")
        self._waiting.append(request.operator)
        try:
            answer = await aside(lambda: self._send(request))
        except DeniedError as error:  # found before sending, so it must not read as an unknown outcome
            raise Refusal(403, str(error)) from None
        except NoAnswerError as error:
            _log.warning("request %s of %s: %s", request.id, request.operator, error)
            raise Refusal(504, str(error)) from None
        finally:
            self._waiting.remove(request.operator)
        _log.info("request %s of %s: %s, %s", request.id, request.operator, answer["type"], answer["detail"])
        return answer

    def _send(self, request: Request) -> Record:
        with Publisher(self._cluster) as publisher:
            return publisher.ask(request, ANSWER_TIMEOUT_S)
