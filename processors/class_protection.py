"""Market Maker Single Class Protection: MIAX Rule 612.02(a).

When ARM has triggered a set number of times in one MPID and class within the counting period, the
class is blocked and its quotes are pulled until the Help Desk resets it. ARM's own block stays under it.
"""

from riskfuse.processors import arm
from riskfuse.processors.blocks import Block
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.quote_flow import QuoteFlow
from riskfuse.schemas.decisions import trigger_body
from riskfuse.schemas.settings.model import fields_of


def check(flow: QuoteFlow, klass: str, arm_block: Block, out: Outbox) -> None:
    """Counts an ARM trigger, and engages the protection if that reaches the member's number."""
    rule = flow.settings.class_rule(flow.mpid, klass)
    if rule is None or (reached := flow.history(klass).add(arm_block, rule.triggers, out)) is None:
        return
    trigger = trigger_body({"mpid": flow.mpid, "class": klass}, reached[0], fields_of(rule), reached[1])
    arm.remove_quotes(flow, out.trigger("class", trigger, arm.COVERS, arm.ADMITS), out)
