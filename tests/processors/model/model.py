"""Routes each event through the book and the protections."""

from decimal import Decimal

from tests.processors.model.interest import flow_name, is_meo, is_standard, root, rpm_weight
from tests.processors.model.quoting import Quoting
from tests.processors.model.rpm import Rpm, owner_named
from tests.processors.model.settings import MS
from tests.processors.model.state import State

REQUEST_IDS_MAX = 10_000
ORDER_DEFAULTS = {"tif": "day", "kind": "regular", "iso": False, "market": "simple"}
ORDER_TERMS = ("instrument", "side", "price", "tif", "kind", "iso", "market", "class")


class Model:
    """Takes events in their text form, `ts` in nanoseconds, in the order that they arrive."""

    def __init__(self, settings, rules):
        self.state = State(settings, rules)
        self.reported = set()  # today's MPIDs that no firm lists
        self.quoting = Quoting(self.state)
        self.rpm = Rpm(self.state)
        self.version = 1
        self.answers = {}  # by requester and scope: a list of (request id, answer)

    def send(self, event):
        event = dict(event)
        if "instrument" in event and event.get("market", "simple") == "simple":
            event["instrument"] = event["instrument"].replace(" ", "")
        if "price" in event:
            event["price"] = Decimal(str(event["price"]))
        handlers = {
            "quote": self.quote,
            "order": self.order,
            "execution": self.execution,
            "bust": self.bust,
            "purge": self.purge,
            "end_of_day": self.end_of_day,
        }
        self.state.decisions, self.state.ts = [], event["ts"]
        handlers.get(event["type"], self.request)(event)
        return [decision | {"ts": event["ts"]} for decision in self.state.decisions]

    def flow(self, x):
        flow = self.state.flows[x["mpid"], flow_name(x)]
        flow.advance(
            flow.clock if x["type"] == "bust" else x["ts"],
            self.state.resend_window_ns(),
            x["type"] == "execution",
        )
        is_unlisted = self.state.settings.table("firm") and not self.is_listed(("mpid", x["mpid"]))
        if self.state.v2 and is_unlisted and x["mpid"] not in self.reported:
            self.reported.add(x["mpid"])
            self.state.alert("unknown_mpid")
        return flow

    def is_listed(self, subject):
        kind, name = subject[1] if subject[0] == "rpm" else subject
        if kind == "mpid":
            return any(name in firm["mpids"] for firm in self.state.settings.table("firm"))
        return bool(self.state.settings.entry(kind, name))

    def has_state(self, subject):
        kind, name = subject
        if self.is_listed(subject) or any(key[1] == subject and given for key, given in self.answers.items()):
            return True
        if kind == "mpid":
            flow = self.state.flows[name, "quotes"]
            return flow.clock > 0 or flow.busts or self.is_blocked(name, "quotes")
        if kind == "firm":
            return any(b.protection == "firm" and b.scope["firm"] == name for b in self.state.blocks)
        return bool(self.rpm.owners[name].block or self.rpm.owners[name].paused())

    def is_blocked(self, mpid, flow):
        return any(
            m == mpid and (b.protection == "rpm") == (flow == "orders") for m, b in self.state.received
        )

    def with_class(self, x):
        if "class" in x or "instrument" not in x or x["market"] == "complex":
            return x
        return x | {"class": self.state.settings.class_of_root(root(x["instrument"]))}

    def reject(self, x, block):
        self.state.say(
            "reject",
            protection=block.protection,
            trigger_id=block.trigger_ids[0],
            mpid=x["mpid"],
            ref=x.get("id"),
            **{key: x.get(key) for key in ("source", "market", "instrument", "side", "kind", "orig_id")},
            action=x.get("action", "new"),
            group=block.scope.get("group"),
        )

    def quote(self, event):
        quote = self.with_class({"source": "quote", "kind": "standard", "market": "simple"} | event)
        flow = self.flow(quote)
        if quote["size"] > 0 and (block := self.quoting.blocking(quote)):
            if self.state.v2:
                block = self.quoting.blocking(quote, by=quote["ts"])
            if block:
                self.reject(quote, block)
        elif not is_standard(quote):
            flow.put_equote(quote)
        elif flow.put_standard_quote(quote):
            self.quoting.quoted(quote)

    def order(self, event):
        event = {"source": "order", "action": "new", "via": "fix"} | event
        flow = self.flow(event)
        old = None if event["action"] == "new" else flow.open_order(event.get("orig_id", event["id"]))
        if event["action"] == "cancel":
            flow.discard(old)
            return
        order = self.restated(old, event)
        removes = event.get("size") == 0
        harmless = removes or (not is_meo(order) and only_lowers(old, event))
        block = self.quoting.blocking(order) if is_meo(order) else self.rpm.blocking(order)
        if block and not harmless:
            if self.state.v2 and is_meo(order):
                block = self.quoting.blocking(order, by=order["ts"])
            if block:
                self.reject(order, block)
            return
        if all(key in order for key in ("instrument", "side", "left")):
            flow.discard(old)
            flow.discard(flow.order(order["id"]))
            if not removes:
                flow.enter(order)
        else:
            self.state.alert("incomplete_order")
        if not is_meo(order) and not (harmless and self.state.blocks_on(order["mpid"], "rpm")):
            self.rpm.count(order, "orders", rpm_weight(order))

    def restated(self, old, event):
        order = (old or ORDER_DEFAULTS) | {"orig_id": None} | event
        if "size" in event:
            order["entered"] = order["left"] = event["size"]
        if old and order["instrument"] != old["instrument"] and "class" not in event:
            del order["class"]
        return self.with_class(order)

    def execution(self, event):
        fill = self.with_class(
            {"source": "quote", "kind": "standard", "market": "simple", "via": "fix"} | event
        )
        flow = self.flow(fill)
        if fill["ts"] <= flow.horizon:
            self.state.alert("stale_fill")
            return
        if (sight := flow.sight(fill)) == "resend":
            return
        if sight == "reused":
            self.state.alert("reused_fill_id")
        interest = flow.match(fill)
        if fill["source"] == "order":
            fill = {key: (interest or ORDER_DEFAULTS)[key] for key in ("tif", "iso")} | fill
        (self.quoting if flow_name(fill) == "quotes" else self.rpm).fill(
            fill, interest, flow, flow.bust_before(fill)
        )

    def bust(self, event):
        bust = self.with_class({"source": "quote", "market": "simple", "via": "fix"} | event)
        flow, counts = self.flow(bust), self.quoting if flow_name(bust) == "quotes" else self.rpm
        is_resent = flow.is_resent(bust)
        if not is_resent and not counts.bust(bust, flow):
            flow.keep_for_fill(bust)
        self.state.say("ack", repeat=is_resent)

    def purge(self, event):
        for (mpid, name), flow in self.state.flows.items():
            if event.get("mpid", mpid) == mpid and event["what"] in (name, "both"):
                flow.cancel(lambda x: event.get("class", x["class"]) == x["class"])

    def end_of_day(self, event):
        self.state.day_ended_at = max(self.state.day_ended_at, event["ts"])
        for flow in self.state.flows.values():
            flow.end_day()
        self.quoting.end_day(event["ts"])
        self.rpm.end_day(event["ts"])
        if self.state.v2:
            self.answers, self.reported, self.state.skew_alerts = {}, set(), {}
            self.forget_unlisted(event["ts"])
            self.state.say("ack")

    def forget_unlisted(self, ts):
        for (mpid, kind), flow in list(self.state.flows.items()):
            is_recent = (
                max([flow.fill_clock, *(at for at, _ in flow.busts)]) > ts - self.state.resend_window_ns()
            )
            if not (self.is_listed(("mpid", mpid)) or flow.book or self.is_blocked(mpid, kind) or is_recent):
                del self.state.flows[mpid, kind]
                for key in [key for key in self.quoting.counts if key[0] == mpid and kind == "quotes"]:
                    del self.quoting.counts[key]
        for name in list(self.rpm.owners):
            if not self.has_state(("rpm", name)):
                del self.rpm.owners[name]

    def request(self, event):
        request = {"by": "member"} | event
        if request["type"] == "settings":
            scope, handle = "settings", self.change_settings
        elif request["type"] == "rpm_control":
            scope, handle = ("rpm", owner_named(request)), self.rpm.control
        elif request["protection"] == "rpm":
            scope, handle = ("rpm", owner_named(request)), self.rpm.reset
        elif request["protection"] == "firm":
            scope, handle = ("firm", request["firm"]), self.quoting.reset
        else:
            scope, handle = ("mpid", request["mpid"]), self.quoting.reset
        had_state = not self.state.v2 or scope == "settings" or self.has_state(scope)
        answers = self.answers.setdefault((request["by"], scope), [])
        identity = identity_of(request) if self.state.v2 else request.get("id")
        for earlier, answer in answers[-REQUEST_IDS_MAX:]:
            if earlier == identity:
                self.state.decisions.append(answer | {"repeat": True})
                return
        reason = handle(request)
        protection = "rpm" if request["type"] == "rpm_control" else request.get("protection")
        self.state.say("refused" if reason else "ack", protection=protection, reason=reason)
        if reason and not had_state:
            if scope[0] == "rpm":
                self.rpm.owners.pop(scope[1], None)
        elif "id" in request:
            answers.append((identity, self.state.decisions[-1]))

    def change_settings(self, request):
        if request.get("base_version", self.version) != self.version:
            return "stale_settings"
        old, new = self.state.settings, self.state.settings.changed(request)
        if new is None:
            return "invalid_settings"
        self.state.settings = new
        self.version += 1
        for flow in self.state.flows.values():
            flow.advance(flow.clock, new.exchange["resend_window_ms"] * MS)
            for x in flow.book:
                if x["market"] == "simple" and x["class"] == old.class_of_root(root(x["instrument"])):
                    x["class"] = new.class_of_root(root(x["instrument"]))
        self.quoting.settings_changed(old, request["ts"])
        self.rpm.settings_changed(old, request["ts"])
        return None


def identity_of(request):
    names = ("id", "type", "protection", "action", "class", "instrument", "side", "trigger_id")
    changes = {table: entries for table, entries in request.get("set", {}).items() if entries != []}
    return [*map(request.get, names), request.get("market", "simple"), changes, request.get("remove", [])]


def only_lowers(old, event):
    if old is None or "size" not in event or event["size"] >= old["left"]:
        return False
    return all(event[key] == old.get(key) for key in ORDER_TERMS if key in event)
