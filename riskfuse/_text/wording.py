"""Describes decisions in plain words: whom each is about, its scope, and what happened."""

from collections.abc import Callable
from typing import Any, Final

from riskfuse.schemas.decisions import Alert, Answer, Command, Leak, Reject, Trigger
from riskfuse.schemas.events import Fields
from riskfuse.schemas.instruments import flow_of
from riskfuse.schemas.protections import PROTECTIONS, Requester, protection_named
from riskfuse.schemas.settings.measures import measure_unit
from riskfuse.schemas.text import format_ts

_REFS_SHOWN: Final = 3

REQUESTER_NAMES: Final[dict[Requester, str]] = {"member": "the member", "help_desk": "the Help Desk"}


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {plural or noun + 's'}"


def figure(number: float) -> str:
    return f"{number:,.4f}".rstrip("0").rstrip(".")


def short_of(number: float, limit: float, places: int) -> str:
    """Rounds a number, but never up to a limit that it has not reached."""
    rounded = round(number, places)
    return figure(limit - 10**-places if number < limit <= rounded else rounded)


def used(count: float, limit: float) -> str:
    """Says how much of a limit is in use. It is 100% only if the limit has been reached."""
    return f"{short_of(100 * count / limit, 100, 1)}%"


def period(ms: float) -> str:
    return f"{figure(ms / 1000)} s" if ms >= 1000 else f"{figure(ms)} ms"


def when(ts: int) -> str:
    """Formats a time to the millisecond, or more finely if it needs that, in a form that `--at` accepts."""
    return format_ts(ts).removesuffix("Z").removesuffix("000").removesuffix("000") + "Z"


def trail(request: Fields) -> str:
    """Returns who entered a request, for whom and why, in brackets after a space; or nothing."""
    phrases = {"operator": "entered by {}", "requested_by": "for {}", "id": "request {}", "note": 'note "{}"'}
    told = [phrase.format(request[key]) for key, phrase in phrases.items() if request.get(key)]
    return f" ({', '.join(told)})" if told else ""


def when_asked(request: Fields) -> str:
    """Formats a request's own time, and beside it the broker's, which the sender cannot choose."""
    received = request.get("received_ts")
    return when(request["ts"]) + ("" if received is None else f" (received {when(received)})")


def who(decision: Fields) -> str:
    return decision.get("mpid") or decision.get("group") or decision.get("firm") or ""


def subject(record: Fields) -> str:
    """Names the MPID, or else the group or the firm with its kind."""
    owner = f"group {record['group']}" if record.get("group") else f"firm {record.get('firm')}"
    return record.get("mpid") or owner


def why(block: Fields) -> str:
    """Says in short what triggered a block."""
    if cause := protection_named(block["protection"]).cause:
        return cause.format_map(block)
    limit = figure(block["limit"]) + ("%" if unit(block) == "%" else "")
    return f"{figure(block['observed'])}{unit(block)} against a limit of {limit}"


def scope(decision: Fields) -> str:
    if decision.get("instrument") or decision.get("market"):
        where = decision.get("instrument") or f"{decision['market']} market"
        return f"{where} {decision.get('side') or ''}".rstrip()
    if classes := decision.get("classes") or (decision.get("settings") or {}).get("only"):
        return ",".join(classes)
    if decision.get("mpid") and decision.get("group"):
        return f"group {decision['group']}"
    protection = PROTECTIONS.get(decision.get("protection", ""))
    return decision.get("class") or ("all classes" if protection and protection.spans_classes else "")


def detail(decision: Fields) -> str:
    return DETAILS[decision["type"]](decision)


def unit(record: Fields) -> str:
    """Returns what follows the count of a trigger, a block or a window, such as "%" or " contracts"."""
    counts = record.get("counts")
    return f" {measure_unit(counts)}" if counts else protection_named(record["protection"]).unit or ""


def _trigger(trigger: Trigger) -> str:
    evidence = trigger["evidence"]
    if cause := protection_named(trigger["protection"]).cause:
        return cause.format_map(trigger) + "".join(f" (fill {fill['id']})" for fill in evidence)
    observed, limit = figure(trigger["observed"]), figure(trigger["limit"])
    within = period(trigger["settings"]["period_ms"])
    if unit(trigger) == "%":
        parts = [f"{observed}% of a {limit}% limit in {within}"]
    else:
        parts = [f"{observed}{unit(trigger)} in {within}, limit {limit}"]
    if trigger.get("mpid") and evidence and evidence[0]["type"] == "execution":
        parts.append(counted(len(evidence) + trigger["evidence_omitted"], "fill"))
    if trigger["settings"].get("action") == "notify":
        parts.append("notice only")
    return ", ".join(parts)


def _warning(warning: Trigger) -> str:
    count = f"{figure(warning['observed'])}{unit(warning)} in {period(warning['settings']['period_ms'])}"
    return f"{count}, {figure(warning['percent'])}% of {figure(warning['limit'])} reached"


def _interest(command: Command) -> str:
    return flow_of(command["covers"])


def _block(block: Command) -> str:
    return f"no {_interest(block)} until reset (trigger {block['trigger_id']})"


def _cancel(cancel: Command) -> str:
    refs = cancel.get("refs") or []
    named = ", ".join(refs[:_REFS_SHOWN]) + (", ..." if len(refs) > _REFS_SHOWN else "")
    kind = "Day orders" if cancel["protection"] == "rpm" else "orders"
    orders = f"{counted(len(refs), 'open order')}: {named}" if refs else f"open {kind}, none known"
    if _interest(cancel) == "orders":
        return f"pull {orders}"
    return f"pull quotes and {orders}" if refs else "pull resting quotes"


def _reject(reject: Reject) -> str:
    what = "replace" if reject["action"] == "replace" else f"{reject['kind']} {reject['source']}"
    return " ".join(filter(None, (what, reject.get("ref"), "sent while blocked")))


def _leak(leak: Leak) -> str:
    delay = period(max(leak["delay_ns"], 0) / 10**6)
    return f"fill {leak['execution_id']} of {leak['qty']:,}, {delay} after the block"


def _answer(answer: Answer) -> str:
    words = ": ".join(filter(None, (answer.get("reason"), answer.get("detail"))))
    version = f", version {answer['version']}" if answer.get("version") else ""
    return words + version + (" (a repeat: nothing was done this time)" if answer.get("repeat") else "")


def _alert(alert: Alert) -> str:
    ref = f" ({alert['ref']})" if alert.get("ref") else ""
    return f"{alert['code']}{ref}: {alert['detail']}"


DETAILS: Final[dict[str, Callable[[Any], str]]] = {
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


def duration(ms: float) -> str:
    if ms < 60_000:
        return period(round(ms)) if ms else "0 s"
    minutes, seconds = divmod(round(ms / 1000), 60)
    parts = zip((*divmod(minutes, 60), seconds), ("h", "min", "s"), strict=True)
    return " ".join(f"{number:,} {unit}" for number, unit in parts if number)
