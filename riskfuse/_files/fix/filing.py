"""What each message does to its order, and how to tell a copy of it."""

from typing import Final, NamedTuple

from riskfuse._files.fix.instruments import is_other_security, option_of
from riskfuse._files.fix.ledger import Rank
from riskfuse._files.fix.messages import Message
from riskfuse._files.fix.tags import Tag
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown

_SESSION: Final = frozenset("01245A")
_REQUESTS: Final = {"D": "new", "AB": "new", "G": "replace", "AC": "replace", "F": "cancel"}
_REFUSALS: Final = {"9": Tag.CL_ORD_ID, "j": Tag.BUSINESS_REJECT_REF_ID}  # and where each names the request
_STATUS_REQUESTS: Final = ("H", "AF")
_UNREAD: Final = {
    **dict.fromkeys(("s", "As", "t", "u"), "crosses are read only from their execution reports"),
    **dict.fromkeys(("S", "i", "Z"), "quotes are not read from FIX"),
    **dict.fromkeys(("3", *_REFUSALS), "the message that it refuses is read as if accepted"),
    "AE": "trade capture reports are not read, so these trades are not counted",
    "q": "a mass cancel is read only from its execution reports",
}
_TRADES: Final = ("1", "2", "F")
_REPORTED: Final = {
    "0": ("new",),
    "5": ("replace",),
    "8": ("new", "cancel"),  # rejected: it was sent, and is not open
    **dict.fromkeys("34C", ("cancel",)),
}
_STATUS_ONLY: Final = frozenset("679ABEIJKL")
_LASTING: Final = ("1", "6")  # GTC and GTD
_DUPLICATE_ORDER: Final = "6"


class Filing(NamedTuple):
    order_id: str
    action: str
    rank: Rank
    stamp: str = ""


class Remark(NamedTuple):
    """Why a message is no event, as `Findings.count` takes it."""

    level: str
    noun: str
    remark: str


def filings_of(message: Message) -> list[Filing] | Remark:
    kind = message[Tag.MSG_TYPE]
    if kind in _SESSION or kind in _STATUS_REQUESTS:
        return []
    if kind in _REFUSALS and message.get(_REFUSALS[kind]) not in (None, message.get(Tag.ORIG_CL_ORD_ID)):
        return [Filing(_id(message, _REFUSALS[kind]), "refusal", Rank.REPORTED)]
    if kind != "8" and kind not in _REQUESTS:
        return Remark(
            "warning", f"35={kind[:8]} message", f"passed over; {_UNREAD.get(kind, 'not an order')}"
        )
    if is_other_security(message):
        stated = message.get(Tag.SECURITY_TYPE) or message[Tag.CFI_CODE]
        return Remark("note", "message", f"passed over, as the security is not an option but {shown(stated)}")
    return _of_report(message) if kind == "8" else [_of_request(message, _REQUESTS[kind])]


def _of_request(message: Message, action: str) -> Filing:
    """A member that sends one id twice, without saying that it is a resend, has sent two orders."""
    order_id = _id(message, Tag.ORIG_CL_ORD_ID if action == "cancel" else Tag.CL_ORD_ID)
    if message.is_resent():
        return Filing(order_id, action, Rank.RESENT, ascii(message.get(Tag.CL_ORD_ID)))
    header = (message.get(tag, "") for tag in (Tag.SENDER_COMP_ID, Tag.MSG_SEQ_NUM, Tag.SENDING_TIME))
    stamp = " ".join((*header, message.get(Tag.TRANSACT_TIME, "")))
    return Filing(order_id, action, Rank.FIRST_HAND, ascii(stamp))


def _of_report(message: Message) -> list[Filing] | Remark:
    transaction = message.get(Tag.EXEC_TRANS_TYPE, "0")  # FIX 4.2 says here what 4.4 says in ExecType
    kind = message.get(Tag.EXEC_TYPE) or message.get(Tag.ORD_STATUS) or message.needed(Tag.EXEC_TYPE)
    if transaction == "1" or kind == "H":
        return Remark("warning", "bust", "not applied; the fill still counts, as it did when it traded")
    if transaction == "2" or kind == "G":
        return Remark("warning", "correction", "not applied; the fill counts as it was first reported")
    if transaction == "3" or kind in _STATUS_ONLY:
        return []
    if kind == "D":
        return Remark("note", "restatement", "not applied; the order stays as the member entered it")
    is_leg = message.get(Tag.MULTI_LEG_REPORTING_TYPE) == "2"
    if kind in _TRADES:
        return [_of_fill(message, "leg" if is_leg else "fill")]
    if kind not in _REPORTED:
        raise BadInputError(Tag.EXEC_TYPE.spelt, f"{shown(kind)} is no type of execution report")
    if _leaves_order_alone(message, kind):
        return []
    if kind == "8" and _answers_cancel(message):  # only a cancel or replace was refused
        return [Filing(_id(message, Tag.CL_ORD_ID), "refusal", Rank.REPORTED)]
    rank = Rank.REPORTED_BY_LEG if is_leg else Rank.REPORTED
    ended = Tag.ORIG_CL_ORD_ID if kind == "4" and _answers_cancel(message) else None
    order_id = _id(message, ended or (Tag.CL_ORD_ID if Tag.CL_ORD_ID in message else Tag.ORDER_ID))
    # Two sessions of one MPID may use the same ClOrdID, and the exchange's own id tells their orders apart.
    stamp = ascii(message.get(Tag.ORDER_ID)) if kind in ("0", "8") and not is_leg else ""
    return [Filing(order_id, action, rank, stamp) for action in _REPORTED[kind]]


def _answers_cancel(message: Message) -> bool:
    fillers = "0", "NONE", message.get(Tag.CL_ORD_ID)  # some venues fill an unused tag
    return message.get(Tag.ORIG_CL_ORD_ID, "0") not in fillers


def _leaves_order_alone(message: Message, kind: str) -> bool:
    if kind == "8":  # the id is another order's
        return message.get(Tag.ORD_REJ_REASON) == _DUPLICATE_ORDER
    return kind == "3" and message.get(Tag.TIME_IN_FORCE) in _LASTING


def _of_fill(message: Message, action: str) -> Filing:
    """Both sides of a trade may have one ExecID, and so may its legs."""
    named = Tag.CL_ORD_ID if Tag.CL_ORD_ID in message else Tag.ORDER_ID
    order_id = _id(message, named) if named in message else ""
    leg = option_of(message) or message.get(Tag.LEG_REF_ID) if action == "leg" else ""
    return Filing(
        order_id, action, Rank.FIRST_HAND, ascii((_id(message, Tag.EXEC_ID), message.get(Tag.SIDE), leg))
    )


def _id(message: Message, tag: Tag) -> str:
    return fields.name(tag.spelt, message.needed(tag))
