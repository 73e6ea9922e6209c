"""The blocks and pauses in force, as `riskfuse status` gives them, but from the decisions alone."""

from typing import Final

from riskfuse.processors.resets import reset_by
from riskfuse.schemas.events import Record
from riskfuse.schemas.members import firm_of
from riskfuse.schemas.settings.model import NS_PER_MS, Owner, owner_of
from riskfuse.streams.surveillance import cases
from riskfuse.streams.surveillance.view import View

_RESET_ORDER: Final = ("kill", "firm", "class", "arm", "ssp", "rpm")


def in_force(view: View) -> list[Record]:
    """One record a trigger, by firm, and then in the order that they can be reset."""
    blocks = sorted(
        (_described(view.cases[name], view) for name in view.blocking), key=lambda b: _rank(b, view)
    )
    wider: dict[str, list[Record]] = {}
    for block in blocks:
        if block["protection"] in ("kill", "firm", "class") and block["what"] == "quotes":
            for mpid in block["mpids"]:
                wider.setdefault(mpid, []).append(block)
    for block in blocks:
        if block["protection"] == "arm":  # only its reset is refused under another block
            over = sorted(wider.get(block["mpid"], []), key=lambda b: _rank(b, view)[1:])
            block["after"] = [other["trigger_id"] for other in over if _covers_class(other, block["class"])]
    return blocks


def _covers_class(scope: Record, klass: str) -> bool:
    return scope.get("class") in (None, klass) and klass in (scope.get("classes") or [klass])


def _rank(block: Record, view: View) -> tuple[str, int, int, str, str]:
    first, protection = block["mpids"][0], block["protection"]
    place = _RESET_ORDER.index(protection) if protection in _RESET_ORDER else len(_RESET_ORDER)
    return firm_of(first, view.settings), place, block["ts"], first, block["trigger_id"]


def _described(case: Record, view: View) -> Record:
    scope, trigger, settings = case["scope"], case.get("trigger", {}), view.settings
    delay_ms = trigger.get("settings", {}).get("auto_reset_ms")
    return {
        "type": "blocked",
        "trigger_id": case["id"],
        "ts": cases.began(case),
        **scope,
        "mpids": sorted(cases.still_blocked(case), key=lambda mpid: firm_of(mpid, settings)),
        **{key: trigger.get(key) for key in ("observed", "limit", "counts")},
        "what": case["what"],
        "lifts_at": trigger["ts"] + delay_ms * NS_PER_MS if delay_ms else None,
        "reset_by": reset_by(scope["protection"], settings.exchange),
        "requested_by": view.group_owners.get(scope.get("group", "")),
        "after": [],
    }


def pauses(view: View) -> list[Record]:
    """As `processors.rpm` has it: a repeat does nothing, and neither is dated before the one it follows."""
    latest: dict[Owner, tuple[str, int]] = {}
    for answer in sorted(view.pauses_and_resumes.values(), key=lambda answer: answer["order"]):
        owner, action = owner_of(answer.get("firm"), answer.get("group")), answer["request"]["action"]
        before, since = latest.get(owner, ("resume", 0))
        if action != before:
            latest[owner] = action, max(answer["ts"], since)
    return [
        {"type": "paused", "ts": ts, "protection": "rpm", kind: name}
        for (kind, name), (action, ts) in sorted(latest.items())
        if action == "pause"
    ]
