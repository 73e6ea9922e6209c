"""Works out what each FIX message does to its order, and how to recognise a copy of the message."""

from collections.abc import Iterator
from typing import Final, NamedTuple

from riskfuse._files.fix.instruments import is_other_security, leg_of, unread_suffix
from riskfuse._files.fix.ledger import Rank
from riskfuse._files.fix.messages import FILLERS, ORDER_LIST, SIDES_UNSAID, FixMessage, Notice, Tag
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown

_SESSION: Final = frozenset("01245A")
_REQUESTS: Final = {"D": "new", "AB": "new", "G": "replace", "AC": "replace", "F": "cancel"}
_REFUSALS: Final = {"9": Tag.CL_ORD_ID, "j": Tag.BUSINESS_REJECT_REF_ID}  # and where each names the request
_STATUS_REQUESTS: Final = ("H", "AF", "M")
_MASS_CANCELS: Final = {"q": Tag.CL_ORD_ID, "r": Tag.CL_ORD_ID, "Z": Tag.QUOTE_ID}
_UNREAD: Final = {
    **dict.fromkeys(("s", "As", "t", "u"), "crosses are read only from their execution reports"),
    **dict.fromkeys(("S", "i"), "quotes are not read from FIX"),
    **dict.fromkeys(("3", *_REFUSALS), "the message that it refuses is read as if accepted"),
    "AE": "trade capture reports are not read, so these trades are not counted",
    **dict.fromkeys(("K", "N"), "a list's cancel or status is read only from its execution reports"),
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

_ZONE_APART_NS: Final = 50 * 60 * 10**9
_TO_THE_HOUR: Final = len("YYYYMMDD-HH")


class Effect(NamedTuple):
    order_id: str
    action: str
    rank: Rank
    stamp: str = ""


def effects_of(message: FixMessage) -> list[Effect] | Notice:
    kind = message[Tag.MSG_TYPE]
    if kind in _SESSION or kind in _STATUS_REQUESTS:
        return []
    if kind in _REFUSALS and _names_request(message, _REFUSALS[kind]):
        return [Effect(_id(message, _REFUSALS[kind]), "refusal", Rank.REPORTED)]
    if kind != "8" and kind not in _REQUESTS and kind not in _MASS_CANCELS:
        return Notice("warning", f"35={kind[:8]} message", f"skipped; {_UNREAD.get(kind, 'not an order')}")
    if is_other_security(message):
        stated = message.get(Tag.SECURITY_TYPE) or message[Tag.CFI_CODE]
        return Notice("note", "message", f"skipped, as the security is not an option but {shown(stated)}")
    if kind in _MASS_CANCELS:
        return [_of_mass_cancel(message, kind)]
    if kind == "8":
        return _of_report(message)
    action = _REQUESTS[kind]
    return [
        _of_request(
            message, action, _id(message, Tag.ORIG_CL_ORD_ID if action == "cancel" else Tag.CL_ORD_ID)
        )
    ]


def _names_request(refusal: FixMessage, named: Tag) -> bool:
    """A refusal may name only the order that stays open, or a whole list, by its ListID."""
    is_of_list = refusal.get(Tag.REF_MSG_TYPE) == ORDER_LIST
    return not is_of_list and refusal.get(named) not in (None, refusal.get(Tag.ORIG_CL_ORD_ID))


def amendment(message: FixMessage) -> str | None:
    """Returns the noun for a bust, a correction or a mass cancel, and None for any other message."""
    if message.get(Tag.MSG_TYPE) != "8":
        return "mass cancel" if message.get(Tag.MSG_TYPE) in _MASS_CANCELS else None
    # FIX 4.2 says in ExecTransType what 4.4 says in ExecType.
    said = message.get(Tag.EXEC_TRANS_TYPE), message.get(Tag.EXEC_TYPE)
    if said[0] == "1" or said[1] == "H":
        return "bust"
    return "correction" if said[0] == "2" or said[1] == "G" else None


def _of_mass_cancel(message: FixMessage, kind: str) -> Effect:
    named = _MASS_CANCELS[kind]
    request_id = _id(message, named) if named in message else ""
    if kind != "r":
        return _of_request(message, "purge", request_id)
    if message.needed(Tag.MASS_CANCEL_RESPONSE) == "0":
        return Effect(_id(message, named), "refusal", Rank.REPORTED)
    return Effect(request_id, "purge", Rank.REPORTED, ascii((message.get(Tag.ORDER_ID), message.time())))


def _of_request(message: FixMessage, action: str, order_id: str) -> Effect:
    """Classifies a member's request. An id that is sent twice, and not marked as resent, is two orders."""
    if message.is_resent():
        return Effect(order_id, action, Rank.RESENT, ascii(message.get(Tag.CL_ORD_ID)))
    header = (message.get(tag, "") for tag in (Tag.SENDER_COMP_ID, Tag.MSG_SEQ_NUM, Tag.SENDING_TIME))
    stamp = " ".join((*header, message.get(Tag.TRANSACT_TIME, ""), message.get(Tag.LIST_SEQ_NO, "")))
    return Effect(order_id, action, Rank.FIRST_HAND, ascii(stamp))


def _of_report(message: FixMessage) -> list[Effect] | Notice:
    kind = message.get(Tag.EXEC_TYPE) or message.get(Tag.ORD_STATUS) or message.needed(Tag.EXEC_TYPE)
    if amendment(message):
        return [_of_trade(message, "bust")]
    if message.get(Tag.EXEC_TRANS_TYPE) == "3" or kind in _STATUS_ONLY:
        return []
    if kind == "D" and message.get(Tag.ORD_STATUS) in ("4", "C"):  # restated as cancelled, as on a halt
        kind = message[Tag.ORD_STATUS]
    if kind == "D":
        return Notice("note", "restatement", "not applied; the order stays as the member entered it")
    if kind in _TRADES:
        return [_of_trade(message, fill_action(message))]
    if kind not in _REPORTED:
        cure = f"say which it is with --map 150:{shown(kind)}=VALUE, or I to skip it"
        raise BadInputError(Tag.EXEC_TYPE.spelt, f"{shown(kind)} is no type of execution report; {cure}")
    if _leaves_order_alone(message, kind):
        return []
    if kind == "8" and earlier_id(message):  # only a cancel or replace was refused
        return [Effect(_id(message, Tag.CL_ORD_ID), "refusal", Rank.REPORTED)]
    is_leg = fill_action(message) == "leg"
    rank = Rank.REPORTED_BY_LEG if is_leg else Rank.REPORTED
    ended = Tag.ORIG_CL_ORD_ID if kind == "4" and earlier_id(message) else None
    order_id = _id(message, ended or (Tag.CL_ORD_ID if Tag.CL_ORD_ID in message else Tag.ORDER_ID))
    # Two sessions of one MPID may use the same ClOrdID, and the exchange's own id tells their orders apart.
    stamp = ascii(message.get(Tag.ORDER_ID)) if kind in ("0", "8") and not is_leg else ""
    return [Effect(order_id, action, rank, stamp) for action in _REPORTED[kind]]


def earlier_id(report: FixMessage) -> str | None:
    """Returns OrigClOrdID, unless the venue has only filled an unused tag."""
    stated = report.get(Tag.ORIG_CL_ORD_ID, "")
    return None if stated in (*FILLERS, report.get(Tag.CL_ORD_ID)) else stated


def _leaves_order_alone(message: FixMessage, kind: str) -> bool:
    if kind == "8":  # the id is another order's
        return message.get(Tag.ORD_REJ_REASON) == _DUPLICATE_ORDER
    return kind == "3" and message.get(Tag.TIME_IN_FORCE) in _LASTING


def fill_action(report: FixMessage) -> str:
    return "leg" if report.get(Tag.MULTI_LEG_REPORTING_TYPE) == "2" else "fill"


def leg_named(report: FixMessage) -> str | None:
    """Returns what tells one leg's report from the others of its trade."""
    if fill_action(report) != "leg":
        return None
    option = leg_of(report).instrument
    return (option and option.name) or report.get(Tag.LEG_REF_ID)


def _of_trade(message: FixMessage, action: str) -> Effect:
    """Classifies a fill or a bust. Its stamp has the side and leg, which may share an ExecID."""
    named = Tag.CL_ORD_ID if Tag.CL_ORD_ID in message else Tag.ORDER_ID
    order_id = _id(message, named) if named in message else ""
    stamp = [_id(message, Tag.EXEC_ID), message.get(Tag.SIDE), leg_named(message)]
    if action == "bust":  # some venues give every correction the fill's ExecID
        stamp += [
            amendment(message),
            *map(message.get, (Tag.EXEC_REF_ID, Tag.LAST_QTY, Tag.LAST_PX, Tag.TRANSACT_TIME)),
        ]
    return Effect(order_id, action, Rank.FIRST_HAND, ascii(stamp))


def _id(message: FixMessage, tag: Tag) -> str:
    return fields.name(tag.spelt, message.needed(tag))


def warnings_about(message: FixMessage, effect: Effect) -> Iterator[Notice]:
    if message.get(Tag.SIDE) in SIDES_UNSAID and effect.action in ("new", "fill"):
        remark = "has a Side (54) that is no buy or sell, so counts as a regular order's; see --map 54:8=1"
        yield Notice("warning", "message", remark)
    if suffix := unread_suffix(message):
        remark = (
            f"has the SymbolSfx (65) {shown(suffix)}, which is no share class, so is not part of the root"
        )
        yield Notice("warning", "message", remark)
    if effect.action != "bust" and _is_in_another_zone(message):
        remark = "TransactTime (60), which is read, is an hour or more from SendingTime (52); is it in UTC?"
        yield Notice("warning", "message", remark)
    if effect.action in ("new", "replace", "cancel") and message.get(Tag.LAST_QTY, "").strip("0."):
        yield Notice(
            "warning", "report", "has LastQty (32), but its ExecType (150) is no trade, so is no fill"
        )


def _is_in_another_zone(message: FixMessage) -> bool:
    stated, sent = message.get(Tag.TRANSACT_TIME), message.get(Tag.SENDING_TIME)
    if not stated or not sent or stated[:_TO_THE_HOUR] == sent[:_TO_THE_HOUR] or message.is_resent():
        return False
    return abs(message.time_at(Tag.TRANSACT_TIME) - message.time_at(Tag.SENDING_TIME)) >= _ZONE_APART_NS
