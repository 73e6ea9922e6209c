"""The decisions that the engine makes, their ids, and the topic and schema of each type.

A decision is a plain dict with the fields of its Avro schema. The engine leaves out the optional fields that
do not apply, and Avro gives them as None, so read an optional field with `get`.
"""

import re
from typing import Final, Literal, NamedTuple, NotRequired, TypedDict

from riskfuse.schemas.events import (
    ALL_CLASSES,
    ControlAction,
    Fields,
    FillSource,
    FlowName,
    KillTarget,
    Market,
    OrderAction,
    Record,
    Side,
)
from riskfuse.schemas.protections import ProtectionName, Requester

_ID: Final = re.compile(r"(\d{1,9})-(?:(\d{1,19})-|x)(\d{1,19})", re.ASCII)


class Cause(TypedDict, total=False):
    """Where the causing event was read: at an offset of a topic, or on a line of a file."""

    topic: str
    partition: int
    offset: int
    file: str
    line: int


# `class` is a reserved word, so a type that has it cannot be written as a class.
_Class = TypedDict("_Class", {"class": str | None}, total=False)


class Scope(_Class, total=False):
    """Whom and what a decision is about. A field that is missing or None matches everything."""

    mpid: str | None
    classes: list[str] | None
    firm: str | None
    group: str | None
    market: Market | None
    instrument: str | None
    side: Side | None


class Head(TypedDict):
    """The fields that every decision has."""

    id: str
    ts: int
    cause: Cause


class Evidence(_Class):
    """One fill, order or ARM trigger that was counted."""

    type: Literal["execution", "order", "trigger"]
    ts: int
    mpid: str
    id: NotRequired[str]
    trigger_id: NotRequired[str]
    instrument: NotRequired[str]
    side: NotRequired[Side]
    qty: NotRequired[int]
    size: NotRequired[int]
    market: NotRequired[Market]
    weight: NotRequired[float]
    adds: NotRequired[float]
    reported_qty: NotRequired[int]


class Figures(TypedDict, total=False):
    """What a trigger says of its count, or of the request that caused it."""

    counts: str | None
    what: FlowName | None
    observed: float
    limit: float
    percent: float


class Listed(TypedDict):
    evidence: list[Evidence]
    evidence_omitted: int


class TriggerBody(Scope, Figures, Listed):
    settings: Record  # named as in the settings file


class Trigger(Head, TriggerBody):
    type: Literal["trigger", "warning"]
    protection: ProtectionName


class Command(Head, _Class):
    type: Literal["block", "cancel", "unblock"]
    protection: ProtectionName
    seq: int
    trigger_id: str
    mpid: str
    classes: list[str] | None
    firm: str | None
    group: str | None
    market: Market | None
    instrument: str | None
    side: Side | None
    covers: list[str]
    admits: NotRequired[list[str]]
    restated: NotRequired[bool]
    refs: NotRequired[list[str]]
    part: NotRequired[int]
    parts: NotRequired[int]


class Rejected(_Class):
    """The quote or order that a reject names."""

    ref: str | None
    orig_id: NotRequired[str | None]
    source: FillSource
    market: Market
    instrument: str | None
    side: Side | None
    kind: str
    action: OrderAction


class Reject(Head, Rejected):
    type: Literal["reject"]
    protection: ProtectionName
    trigger_id: str
    mpid: str
    group: str | None


class Leak(Head, _Class):
    type: Literal["leak"]
    protection: ProtectionName
    trigger_id: str
    mpid: str
    market: Market
    instrument: str
    side: Side
    execution_id: str
    qty: int
    delay_ns: int


class Asked(TypedDict, total=False):
    """A request's own fields, as its answer echoes them."""

    type: str
    by: Requester
    action: ControlAction
    what: KillTarget
    trigger_id: str | None
    id: str | None
    requested_by: str | None
    operator: str | None
    note: str | None


class Outcome(TypedDict):
    """What became of a request. Only a refusal has a `reason`."""

    detail: str
    reason: NotRequired[str]
    version: NotRequired[int | None]


class AnswerBody(Scope, Outcome):
    request: Asked


class Answer(Head, AnswerBody):
    type: Literal["ack", "refused"]
    protection: ProtectionName | None
    repeat: bool
    received_ts: int | None


class Alert(Head):
    type: Literal["alert"]
    protection: None
    code: str
    detail: str
    mpid: NotRequired[str | None]
    ref: NotRequired[str | None]


Decision = Trigger | Command | Reject | Leak | Answer | Alert
DecisionType = Literal[
    "trigger", "warning", "block", "cancel", "unblock", "reject", "leak", "ack", "refused", "alert"
]


class Destination(NamedTuple):
    topic: str
    schema: str


DESTINATIONS: Final[dict[DecisionType, Destination]] = {
    "trigger": Destination("triggers", "trigger"),
    "block": Destination("commands", "command"),
    "cancel": Destination("commands", "command"),
    "unblock": Destination("commands", "command"),
    "reject": Destination("rejects", "reject"),
    "warning": Destination("notices", "trigger"),
    "leak": Destination("notices", "leak"),
    "ack": Destination("notices", "answer"),
    "refused": Destination("notices", "answer"),
    "alert": Destination("notices", "alert"),
}


def trigger_body(scope: Scope, figures: Figures, settings: Record, listed: Listed) -> TriggerBody:
    return {**scope, **figures, "settings": settings, **listed}


def schemas_on(topic: str) -> tuple[str, ...]:
    """The schemas of the decisions on one topic."""
    return tuple(dict.fromkeys(to.schema for to in DESTINATIONS.values() if to.topic == topic))


def is_reset_of(answer: Fields, scope: Fields) -> bool:
    """Whether an answer is to a reset, or to the tick of a timed block, whose scope takes in this trigger."""
    exact = ("protection", "mpid", "firm", "group", "market")
    return (
        answer["request"]["type"] in ("reset", "tick")
        and all(answer.get(key) == scope.get(key) for key in exact)
        and answer.get("class") in (scope.get("class"), ALL_CLASSES)
        and all(answer.get(key) in (None, scope.get(key)) for key in ("instrument", "side"))
    )


class DecisionId(NamedTuple):
    partition: int
    event: int | None  # None for an alert between events, of which each journal remark gives one
    place: int  # among the event's decisions, or among those alerts

    def follows(self, other: "DecisionId") -> bool:
        """False also where it cannot be told: an alert between events has no place among the rest."""
        if (self.event is None) != (other.event is None):
            return False
        return (self.event or 0, self.place) > (other.event or 0, other.place)


def read_id(text: str) -> DecisionId | None:
    match = _ID.fullmatch(text)
    return match and DecisionId(int(match[1]), int(match[2]) if match[2] else None, int(match[3]))
