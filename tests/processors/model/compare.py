"""Plays a day through the engine and finds where it leaves the model."""

from datetime import datetime
from fractions import Fraction
from pprint import pformat

from riskfuse.processors.versions import VERSIONS
from tests.processors.model.model import Model
from tests.support.driver import Driver

SCOPE = ("protection", "mpid", "class", "classes", "firm", "group", "market", "instrument", "side")
COUNT = (*SCOPE, "counts", "observed", "limit", "percent", "evidence", "evidence_omitted")
COMMAND = (*SCOPE, "trigger_id", "refs")
INTEREST = ("ref", "orig_id", "source", "market", "instrument", "side", "kind", "action")
ANSWER = ("protection", "reason", "repeat")
COMPARED = {
    "trigger": ("id", *COUNT),
    "warning": COUNT,
    "block": COMMAND,
    "cancel": COMMAND,
    "unblock": COMMAND,
    "reject": ("protection", "trigger_id", "mpid", "group", *INTEREST),
    "leak": ("protection", "trigger_id", "mpid"),
    "alert": ("code",),
    "ack": ANSWER,
    "refused": ANSWER,
}


def nanoseconds(text):
    return int(datetime.fromisoformat(text[:19] + "Z").timestamp()) * 10**9 + int(text[20:29])


class Translator:
    """Stands between the engine and a day written for the model, which numbers its triggers T1, T2, ..."""

    def __init__(self, settings, rules):
        self.driver = Driver(settings, VERSIONS[rules])
        self.engine_ids, self.model_ids = {}, {}

    def send(self, event):
        """The engine's decisions as they are, and in the model's terms."""
        if event.get("trigger_id") in self.engine_ids:
            event = event | {"trigger_id": self.engine_ids[event["trigger_id"]]}
        decisions = self.driver.send(event)
        return decisions, [self._in_model_terms(decision) for decision in decisions]

    def _in_model_terms(self, decision):
        if decision["type"] == "trigger":
            name = f"T{len(self.engine_ids) + 1}"
            self.engine_ids[name], self.model_ids[decision["id"]] = decision["id"], name
            decision = decision | {"id": name}
        decision = self._renamed(decision)
        decision |= {k: Fraction(str(decision[k])) for k in ("observed", "limit", "percent") if k in decision}
        if "evidence" in decision:
            decision["evidence"] = [self._renamed(entry) for entry in decision["evidence"]]
        if "classes" in decision:
            decision["classes"] = sorted(decision["classes"])
        return decision

    def _renamed(self, record):
        record = record | {"ts": nanoseconds(record["ts"])}
        if "trigger_id" in record:
            record["trigger_id"] = self.model_ids.get(record["trigger_id"], record["trigger_id"])
        return record


def essentials(event, decisions):
    kept = [{k: d[k] for k in ("type", "ts", *COMPARED[d["type"]]) if d.get(k)} for d in decisions]
    if event["type"] in ("reset", "settings"):
        # The rules do not say in which order one request deals with several blocks.
        kept[:-1] = sorted(kept[:-1], key=lambda d: (d.get("mpid", ""), d.get("trigger_id", "")))
    return kept


def first_difference(settings, events, rules):
    """The index of the first event that the two decide differently, and what each decided; or None."""
    model, engine = Model(settings, rules), Translator(settings, rules)
    for index, event in enumerate(events):
        expected = essentials(event, model.send(event))
        got = essentials(event, engine.send(event)[1])
        if got != expected:
            return index, expected, got
    return None


def shortest_report(settings, events, rules):
    """Leaves out every event and setting that the difference does not need."""
    while True:
        before = settings, events
        events = events[: first_difference(settings, events, rules)[0] + 1]
        for index in reversed(range(len(events))):
            fewer = events[:index] + events[index + 1 :]
            if first_difference(settings, fewer, rules):
                events = fewer
        for table in ("rpm", "ssp", "arm", "class_protection", "firm_protection", "class", "group"):
            for entry in settings.get(table, []):
                fewer = settings | {table: [e for e in settings[table] if e is not entry]}
                if Model(fewer, rules).state.settings.valid() and first_difference(fewer, events, rules):
                    settings = fewer
        if (settings, events) == before:
            break
    _, expected, got = first_difference(settings, events, rules)
    parts = {"settings": settings, "events": events, "the model": expected, "the engine": got}
    return "\n".join(f"{name}:\n{pformat(part, width=240, sort_dicts=False)}" for name, part in parts.items())
