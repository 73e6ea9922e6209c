"""Sends a reset, a kill or an RPM control, and says so whenever it did less than it appears to have done.

Names are checked against the routes topic, which lists every firm, MPID and group, and which every role that
may send a request can read. An MPID that no firm lists is legitimate, so a doubt never stops a kill.
"""

import argparse
from typing import Final

from riskfuse._cli.options import cluster_from, print_answer
from riskfuse._text.terminal import tell
from riskfuse._text.wording import counted
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.schemas.events import EVENT_TYPES, Event, Fields, Kill, Request, Reset, RpmControl
from riskfuse.schemas.members import KnownNames, NameKind
from riskfuse.schemas.protections import Requester

_OWNERS: Final[tuple[NameKind, ...]] = ("mpid", "firm", "group")
_ECHOED: Final = (
    *_OWNERS,
    "klass",
    "market",
    "instrument",
    "side",
    "protection",
    "action",
    "what",
    "trigger_id",
)
_WARNINGS_MAX: Final = 10


def owner_named(event: Event) -> tuple[NameKind, str] | None:
    """Returns the MPID, firm or group that an event is about."""
    for kind in _OWNERS:
        if name := getattr(event, kind, None):
            return kind, name
    return None


def requester_from(args: argparse.Namespace) -> Requester:
    """Reads --by. Without it the request is still the member's, as scripts rely on that, but it says so."""
    if args.by is None:
        tell(
            "warning: --by was not given, so this is recorded as the member's own request. "
            "Give --by help_desk, or --by member to leave out this warning"
        )
    by: Requester = args.by or "member"
    return by


def ask(request: Request, args: argparse.Namespace) -> int:
    """Sends the request, prints its answer, and returns the exit status."""
    from riskfuse.streams.clients.publisher import Publisher

    with Publisher(cluster_from(args)) as publisher:
        known = KnownNames.in_routes(publisher.routes)
        # A resume is sent whatever its name, as a firm removed from the settings may still be paused.
        firm = request.firm if isinstance(request, RpmControl) and request.action != "resume" else None
        if mistake := known.mistake("firm", firm):
            raise RiskfuseError(f"nothing was sent: {mistake}")
        answer = publisher.ask(request, args.timeout)
    status = print_answer(answer, args)
    if answer["repeat"] and not _is_answer_to(request, answer):
        raise RiskfuseError("that answer was to a different request; send this one again with another --id")
    if answer["type"] == "refused":
        _explain_refusal(request, answer, known)
    else:
        _check_grant(request, known)
    return status


def _is_answer_to(request: Request, answer: Fields) -> bool:
    """Whether a repeated answer was to this same request. A 0.1.0 worker compares only the id."""
    echoed = {**answer, **answer["request"], "klass": answer["class"]}
    return echoed["type"] == EVENT_TYPES[type(request)] and all(
        echoed[key] == getattr(request, key) for key in _ECHOED if hasattr(request, key)
    )


def _explain_refusal(request: Request, answer: Fields, known: KnownNames) -> None:
    """Says which name is unknown, as "no such block is in force" could be taken for an all clear."""
    if answer["reason"] not in ("not_engaged", "unknown_firm"):
        return
    if (owner := owner_named(request)) and (unknown := known.error_for(*owner)):
        tell(f"check the name: {unknown}")
    if isinstance(request, Reset):
        unknown = known.error_for("class", request.klass, guess=False)
        if unknown and unknown.is_slip:  # the routes list only some classes, so any other may be right
            tell(f"check the name: {unknown}")
        tell("nothing was lifted. Names are case-sensitive, and `riskfuse status` lists the blocks in force")


def _check_grant(request: Request, known: KnownNames) -> None:
    """Warns of a request that was granted for an unlisted name, or fails if a listed one was surely meant."""
    if isinstance(request, Kill) and (unknown := known.error_for("mpid", request.mpid)):
        if known.mistake("mpid", request.mpid):
            raise RiskfuseError(
                f"the kill holds for that exact name, so no listed MPID was stopped: {unknown}"
            )
        tell(f"warning: the kill is in force, but no firm lists this MPID, so check its spelling: {unknown}")
    if isinstance(request, RpmControl) and (unknown := known.error_for("firm", request.firm)):
        if known.mistake("firm", request.firm):
            raise RiskfuseError(f"no listed firm's counting was resumed: {unknown}")
        tell(
            f"warning: no count was affected, as RPM counts only the firms that the settings list: {unknown}"
        )


def warn_of_names(owners: set[tuple[NameKind, str] | None], known: KnownNames) -> None:
    """Warns of each unknown firm or group in a file of events, and of each MPID that is surely a slip."""
    errors = [
        error
        for kind, name in sorted(filter(None, owners))
        if (error := known.error_for(kind, name, guess=False)) and (kind != "mpid" or error.is_slip)
    ]
    for error in errors[:_WARNINGS_MAX]:
        tell(f"warning: the events name an {error}")
    if len(errors) > _WARNINGS_MAX:
        tell(f"warning: the events have {counted(len(errors) - _WARNINGS_MAX, 'more unknown name')}")
