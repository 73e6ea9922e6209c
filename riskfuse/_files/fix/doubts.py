"""Signs that a message, which can be read, does not mean what it seems to."""

from collections.abc import Iterator
from typing import Final

from riskfuse._files.fix.filing import Filing, Remark
from riskfuse._files.fix.messages import Message
from riskfuse._files.fix.tags import Tag

_ZONE_APART_NS: Final = 50 * 60 * 10**9
_TO_THE_HOUR: Final = len("YYYYMMDD-HH")


def doubts_about(message: Message, filing: Filing) -> Iterator[Remark]:
    if _is_in_another_zone(message):
        remark = "TransactTime (60), which is read, is an hour or more from SendingTime (52); is it in UTC?"
        yield Remark("warning", "message", remark)
    if filing.action in ("new", "replace", "cancel") and message.get(Tag.LAST_QTY, "").strip("0."):
        yield Remark(
            "warning", "report", "has LastQty (32), but its ExecType (150) is no trade, so is no fill"
        )


def _is_in_another_zone(message: Message) -> bool:
    stated, sent = message.get(Tag.TRANSACT_TIME), message.get(Tag.SENDING_TIME)
    if not stated or not sent or stated[:_TO_THE_HOUR] == sent[:_TO_THE_HOUR] or message.is_resent():
        return False
    return abs(message.time_at(Tag.TRANSACT_TIME) - message.time_at(Tag.SENDING_TIME)) >= _ZONE_APART_NS
