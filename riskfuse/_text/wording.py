"""Decisions in plain words: whom each is about, its scope, and what happened."""

from collections.abc import Callable
from typing import Final

from riskfuse.schemas.events import Record
from riskfuse.schemas.instruments import flow_of
from riskfuse.schemas.text import format_ts

_REFS_SHOWN: Final = 3

PROTECTION_NAMES: Final = {
    "arm": "Aggregate Risk Manager (ARM)",
    "class": "Single Class Protection",
    "firm": "Firm Protection",
    "ssp": "Single Side Protection (SSP)",
    "rpm": "Risk Protection Monitor (RPM)",
    "kill": "Kill switch",
    "disconnect": "Cancel on disconnect",
}
REQUESTER_NAMES: Final = {"member": "the member", "help_desk": "the Help Desk"}


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {plural or noun + 's'}"


def figure(number: float) -> str:
    return f"{number:,.4f}".rstrip("0").rstrip(".")


def period(ms: float) -> str:
    return f"{figure(ms / 1000)} s" if ms >= 1000 else f"{figure(ms)} ms"


def who(decision: Record) -> str:
    return decision.get("mpid") or decision.get("group") or decision.get("firm") or ""


def scope(decision: Record) -> str:
    if decision.get("instrument") or decision.get("market"):
        where = decision.get("instrument") or f"{decision['market']} market"
        return f"{where} {decision.get('side') or ''}".rstrip()
    if classes := decision.get("classes") or (decision.get("settings") or {}).get("only"):
        return ",".join(classes)
    if decision.get("mpid") and decision.get("group"):
        return f"group {decision['group']}"
    whole_firm = decision.get("protection") in ("firm", "rpm", "kill", "disconnect")
    return decision.get("class") or ("all classes" if whole_firm else "")


def detail(decision: Record) -> str:
    return DETAILS[decision["type"]](decision)


def _trigger(trigger: Record) -> str:
    protection = trigger["protection"]
    if protection == "kill":
        return f"kill switch on {trigger['what']}"
    if protection == "disconnect":
        return f"lost the session for its {trigger['what']}"
    if protection == "ssp":
        fills = " ".join(entry["id"] for entry in trigger["evidence"])
        return f"fill {fills} used up the whole size"
    observed, limit = figure(trigger["observed"]), figure(trigger["limit"])
    within = period(trigger["settings"]["period_ms"])
    if protection == "arm":
        fills = counted(len(trigger["evidence"]) + trigger["evidence_omitted"], "fill")
        if trigger.get("counts"):
            return f"{observed} {trigger['counts']} in {within}, limit {limit}, {fills}"
        return f"{observed}% of a {limit}% limit in {within}, {fills}"
    if protection == "class":
        return f"{observed} ARM triggers in {within}, limit {limit}"
    if protection == "firm":
        return f"ARM in {counted(int(trigger['observed']), 'class', 'classes')} in {within}, limit {limit}"
    only = ", notice only" if trigger["settings"].get("action") == "notify" else ""
    return f"{observed} {trigger.get('counts')} in {within}, limit {limit}{only}"


def _warning(warning: Record) -> str:
    count = f"{figure(warning['observed'])} {warning['counts']} in {period(warning['settings']['period_ms'])}"
    return f"{count}, {figure(warning['percent'])}% of {figure(warning['limit'])} reached"


def _interest(command: Record) -> str:
    return flow_of(command["covers"])


def _block(block: Record) -> str:
    return f"no {_interest(block)} until reset (trigger {block['trigger_id']})"


def _cancel(cancel: Record) -> str:
    refs = cancel.get("refs") or []
    named = ", ".join(refs[:_REFS_SHOWN]) + (", ..." if len(refs) > _REFS_SHOWN else "")
    kind = "Day orders" if cancel["protection"] == "rpm" else "orders"
    orders = f"{counted(len(refs), 'open order')}: {named}" if refs else f"open {kind}, none known"
    if _interest(cancel) == "orders":
        return f"pull {orders}"
    return f"pull quotes and {orders}" if refs else "pull resting quotes"


def _reject(reject: Record) -> str:
    what = "replace" if reject["action"] == "replace" else f"{reject['kind']} {reject['source']}"
    return " ".join(filter(None, (what, reject.get("ref"), "sent while blocked")))


def _leak(leak: Record) -> str:
    delay = period(max(leak["delay_ns"], 0) / 10**6)
    return f"fill {leak['execution_id']} of {leak['qty']:,}, {delay} after the block"


def _answer(answer: Record) -> str:
    words = ": ".join(filter(None, (answer.get("reason"), answer.get("detail"))))
    version = f", version {answer['version']}" if answer.get("version") else ""
    return words + version + (" (a repeat)" if answer.get("repeat") else "")


def _alert(alert: Record) -> str:
    ref = f" ({alert['ref']})" if alert.get("ref") else ""
    return f"{alert['code']}{ref}: {alert['detail']}"


DETAILS: Final[dict[str, Callable[[Record], str]]] = {
    "trigger": _trigger,
    "warning": _warning,
    "block": _block,
    "cancel": _cancel,
    "unblock": lambda unblock: f"{_interest(unblock)} let in again (trigger {unblock['trigger_id']})",
    "reject": _reject,
    "leak": _leak,
    "ack": _answer,
    "refused": _answer,
    "alert": _alert,
}


def when(ts: int) -> str:
    """To the millisecond, or finer where the time is. `--at` takes it as it stands."""
    return format_ts(ts).removesuffix("Z").removesuffix("000").removesuffix("000") + "Z"
