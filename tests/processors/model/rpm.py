"""The Risk Protection Monitor. An owner is ("firm", id) or ("group", id)."""

from collections import defaultdict
from math import inf

from tests.processors.model.interest import cancelled_by_rpm, exempt_from_rpm
from tests.processors.model.quoting import carry_over
from tests.processors.model.settings import MS, exact
from tests.processors.model.state import Block, figures
from tests.processors.model.window import Window


class Rate:
    def __init__(self):
        self.window = Window()
        self.last_sent = {}  # by warning level, or "notify"
        self.silent = False

    def due(self, what, period_ns):
        if self.window.end - self.last_sent.get(what, -inf) < period_ns:
            return False
        self.last_sent[what] = self.window.end
        return True


class Owner:
    def __init__(self):
        self.rates = defaultdict(Rate)
        self.pauses = []  # [from, until], and until is infinite while the pause lasts
        self.emptied_at = -inf
        self.block = None
        self.last_group_owner = None

    def paused(self):
        return bool(self.pauses) and self.pauses[-1][1] == inf

    def counts_at(self, ts):
        return not self.paused() and not any(start <= ts < until for start, until in self.pauses)

    def clock(self, ts):
        return ts - sum(min(ts, until) - start for start, until in self.pauses if start < ts)

    def empty(self, ts):
        self.emptied_at = max(self.emptied_at, ts)
        for rate in self.rates.values():
            rate.window.empty(ts)
            rate.last_sent = {}


def rate_key(setting):
    return setting["counts"], setting.get("id")


def owner_named(request):
    return ("group", request["group"]) if "group" in request else ("firm", request["firm"])


class Rpm:
    def __init__(self, state):
        self.state = state
        self.owners = defaultdict(Owner)
        self.note_settings()

    def note_settings(self):
        settings = self.state.settings
        for group in settings.table("group"):
            self.owners["group", group["id"]].last_group_owner = group["owner"]
        for setting in settings.table("rpm"):
            self.owners[owner_named(setting)].rates.setdefault(rate_key(setting), Rate())

    def blocking(self, order):
        blocks = self.state.blocks_on(order["mpid"], "rpm")
        return next((b for b in blocks if not (b.admits_exempt and exempt_from_rpm(order))), None)

    def fill(self, fill, order, flow):
        blocks = self.state.blocks_on(fill["mpid"], "rpm")
        if blocks and order is None and "ref" in fill:
            self.state.command("leak", blocks[0], fill["mpid"])
        flow.trade(fill, order)
        contracts = fill.get("contracts", fill["qty"]) if fill["market"] == "complex" else fill["qty"]
        self.count(fill, "contracts", contracts)

    def count(self, event, counts, amount):
        entry = {key: event[key] for key in ("type", "ts", "mpid", "id")} | {"qty": amount}
        for name in self.state.settings.owners_of(event["mpid"]):
            owner, late = self.owners[name], False
            if not owner.counts_at(event["ts"]):
                continue
            for setting in [s for s in self.state.settings.rates(name) if s["counts"] == counts]:
                window = owner.rates[rate_key(setting)].window
                not_before = max(self.state.day_ended_at, owner.emptied_at)
                if window.add(owner.clock(event["ts"]), entry, setting["period_ms"] * MS, not_before):
                    self.test(name, setting)
                else:
                    late = True
            if late:
                self.state.alert("late_event")

    def test(self, name, setting):
        rate = self.owners[name].rates[rate_key(setting)]
        if rate.silent:
            return
        period_ns, limit, action = setting["period_ms"] * MS, setting["limit"], setting["action"]
        total = sum(entry["qty"] for entry in rate.window.items())
        scope = {name[0]: name[1], "counts": setting["counts"]}
        found = figures(total, limit, rate.window.items())
        for level in sorted(map(exact, setting.get("warn_at", []))):
            if total >= limit * level / 100 and rate.due(level, period_ns):
                self.state.say("warning", protection="rpm", percent=level, **scope, **found)
        if total <= limit or action == "warn":
            return
        if action != "notify":
            rate.silent = True
            self.engage(name, self.state.trigger("rpm", scope, **found), action == "block_and_cancel")
        elif rate.due("notify", period_ns):
            self.state.trigger("rpm", scope, **found)

    def engage(self, name, trigger_id, cancels):
        state, owner = self.state, self.owners[name]
        if owner.block is None:
            scope = {name[0]: name[1]}
            owner.block = Block(
                "rpm", scope, [], admits_exempt=state.settings.exchange["rpm_admits_exempt_orders"]
            )
            state.blocks.append(owner.block)
        owner.block.trigger_ids.append(trigger_id)
        for mpid in state.settings.mpids_of(name):
            if mpid not in owner.block.mpids:
                state.block(owner.block, mpid)
            if cancels:
                state.cancel(owner.block, mpid, state.flows[mpid, "orders"].cancel(cancelled_by_rpm))

    def unknown_group(self, name):
        return name[0] == "group" and not self.state.settings.entry(*name) and not self.owners[name].block

    def reset(self, request):
        name = owner_named(request)
        owner = self.owners[name]
        if request["by"] != "help_desk":
            return "help_desk_only"
        if self.unknown_group(name):
            return "not_engaged"
        if name[0] == "group" and request.get("requested_by") != owner.last_group_owner:
            return "owner_only"
        if not owner.block or request.get("trigger_id") not in [None, *owner.block.trigger_ids]:
            return "not_engaged"
        self.state.lift(owner.block)
        owner.block = None
        owner.empty(request["ts"])
        for rate in owner.rates.values():
            rate.silent = False
        return None

    def control(self, request):
        name, action = owner_named(request), request["action"]
        owner = self.owners[name]
        if request["by"] != "help_desk":
            return "help_desk_only"
        if self.unknown_group(name):
            return "not_engaged"
        ts = max([request["ts"], *(time for pause in owner.pauses for time in pause if time != inf)])
        if action == "clear":
            owner.empty(request["ts"])
        elif action == "pause" and not owner.paused():
            owner.pauses.append([ts, inf])
        elif action == "resume" and owner.paused():
            owner.pauses[-1][1] = ts
        return None

    def end_day(self, ts):
        for owner in self.owners.values():
            owner.empty(ts)
            finished = [pause for pause in owner.pauses if pause[1] != inf]
            forgotten = [pause for pause in finished[:-1] if pause[1] <= ts]
            owner.pauses = owner.pauses[len(forgotten) :]

    def settings_changed(self, old, ts):
        new = self.state.settings
        for name, owner in sorted(self.owners.items()):
            before = {rate_key(setting): setting for setting in old.rates(name)}
            after = {rate_key(setting): setting for setting in new.rates(name)}
            for key in list(owner.rates):
                if key in after:
                    carry_over(owner.rates[key].window, before[key], after[key], owner.clock(ts))
                else:
                    del owner.rates[key]
            for mpid in new.mpids_of(name):
                if owner.block and mpid not in owner.block.mpids:
                    self.state.block(owner.block, mpid)
        self.note_settings()
