"""One trigger's whole story, as a record."""

from collections.abc import Callable
from typing import Final

from riskfuse.schemas.events import Record
from riskfuse.schemas.settings import owner_of
from riskfuse.streams.audit.aftermath import Aftermath
from riskfuse.streams.audit.arithmetic import worked_out
from riskfuse.streams.audit.locate import Located, locate
from riskfuse.streams.audit.provenance import settings_behind
from riskfuse.streams.cluster import StreamError
from riskfuse.streams.log import Log

_RULES: Final = {
    "arm": "MIAX Rule 612; MIAX Sapphire Rule 517",
    "class": "MIAX Rule 612.02(a)",
    "firm": "MIAX Rule 612.02(b)",
    "ssp": "MIAX Rules 612.02(c) and 518.05(g); MIAX Sapphire Rule 517",
    "rpm": "MIAX Rule 519A",
    "kill": "riskfuse's kill switch",
    "disconnect": "riskfuse's cancel on disconnect",
}
_VENUE_LIMIT: Final = "a limit that the member chose beside ARM's percentage"


def explain(log: Log, name: str, step: Callable[[], None]) -> Record:
    """`name` may also be that of a command, a reject or a leak, which leads to its trigger."""
    found = _trigger_of(log, name, step)
    trigger, settings = found.decision, found.rebuild.machine.engine.settings
    story = {
        "type": "explanation",
        "asked": name,
        "trigger": {key: value for key, value in trigger.items() if not key.startswith("evidence")},
        "rule": _VENUE_LIMIT
        if trigger.get("counts") and "mpid" in trigger
        else _RULES[trigger["protection"]],
        "venue": settings.venue,
        "settings_version": settings.version,
        "settings": settings_behind(log, trigger, settings),
        **worked_out(trigger),
    }
    earlier = _blocked_already(found)
    aftermath = Aftermath(log, found if earlier is None else locate(log, earlier, step), step)
    refusals, reset = aftermath.resets()
    return story | {
        "asked_by": _request_behind(found),
        "on_top_of": earlier,
        "commands": aftermath.of_types("block", "cancel", "unblock"),
        "rejects": aftermath.of_types("reject"),
        "leaks": aftermath.of_types("leak"),
        "refused": refusals,
        "reset": reset,
        "still_blocked": aftermath.still_blocked(),
    }


def _trigger_of(log: Log, name: str, step: Callable[[], None]) -> Located:
    found = locate(log, name, step)
    if found.decision["type"] == "trigger":
        return found
    if "trigger_id" not in found.decision:
        kind = found.decision["type"]
        raise StreamError(f"{name} is of type {kind}, and belongs to no trigger; `riskfuse replay` prints it")
    return locate(log, found.decision["trigger_id"], step)


def _request_behind(found: Located) -> Record | None:
    """The answer to the kill that made this trigger."""
    answers = (d for d in found.following if d["type"] == "ack" and d["cause"] == found.decision["cause"])
    return next(answers, None)


def _blocked_already(found: Located) -> str | None:
    """The trigger of an owner's block, where a second rate came on top of it and so shares its commands."""
    trigger = found.decision
    if trigger["protection"] != "rpm":
        return None
    monitor = found.rebuild.machine.engine.monitors.get(owner_of(trigger.get("firm"), trigger.get("group")))
    names = monitor.engagement.trigger_ids if monitor and monitor.engagement else []
    return names[0] if trigger["id"] in names[1:] else None
