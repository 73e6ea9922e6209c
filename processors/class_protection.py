"""Market Maker Single Class Protection: MIAX Rule 612.02(a).

When ARM has triggered a set number of times in one MPID and class within the counting period, the
class is blocked and its quotes are pulled until the Help Desk resets it. ARM's own block stays under it.
"""

from riskfuse.processors import arm
from riskfuse.processors.blocks import Block
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.trigger_history import ArmTrigger, TriggerHistory
from riskfuse.schemas.settings.model import ClassRule, fields_of


def count(history: TriggerHistory, rule: ClassRule, trigger: ArmTrigger, out: Outbox) -> Block | None:
    """Counts an ARM trigger. Returns the pattern of the block if that engages the protection."""
    if not history.add(trigger, "class", out) or history.triggers() < rule.triggers:
        return None
    scope = {"mpid": trigger.mpid, "class": trigger.klass}
    figures = {"observed": history.triggers(), "limit": rule.triggers, "settings": fields_of(rule)}
    return out.trigger("class", scope | figures | history.take_evidence(out), arm.COVERS, arm.ADMITS)
