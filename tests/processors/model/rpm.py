"""The Risk Protection Monitor. An owner is ("firm", id) or ("group", id)."""

from collections import defaultdict
from math import inf

from tests.processors.model.busts import Correction, Entry, corrected, held
from tests.processors.model.interest import cancelled_by_rpm, exempt_from_rpm
from tests.processors.model.quoting import carry_over
from tests.processors.model.settings import MS, exact
from tests.processors.model.state import Block, figures


class Rate:
    def __init__(self, state):
        self.window = state.new_window()
        self.sent = defaultdict(list)  # by warning level, or "notify"
        self.silent = False

    def due(self, what, time, period_ns):
        if any(abs(time - earlier) < period_ns for earlier in self.sent[what][-8:]):
            return False
        self.sent[what].append(time)
        return True


class Owner:
    def __init__(self, state):
        self.v2 = state.v2
        self.rates = defaultdict(lambda: Rate(state))
        self.pauses = []  # [from, until], and until is infinite while the pause lasts
        self.emptied_at = -inf
        self.block = None
        self.last_group_owner = None
        self.newest = {}  # of the orders and of the contracts that have arrived
        self.newest_at_resume = {}
        self.just_resumed = False
        self.forgotten_ns = 0  # of earlier days' pauses

    def paused(self):
        return bool(self.pauses) and self.pauses[-1][1] == inf

    def counts_at(self, counts, ts):
        if self.v2:
            self.newest[counts] = max(ts, self.newest.get(counts, ts))
        if self.paused():
            return False
        if not self.v2 or ts < self.newest_at_resume.get(counts, -inf):
            return not any(start <= ts < until for start, until in self.pauses)
        if self.just_resumed:
            start, until = self.pauses[-1]
            self.pauses[-1], self.just_resumed = [start, max(start, min(until, ts))], False
        return True

    def clock(self, ts):
        return (
            ts - self.forgotten_ns - sum(min(ts, until) - start for start, until in self.pauses if start < ts)
        )

    def empty(self, ts):
        self.emptied_at = max(self.emptied_at, ts)
        for rate in self.rates.values():
            rate.window.empty(ts)
            rate.window.note_request(self.clock(ts))
            rate.sent.clear()


def total(entries):
    return sum(entry["qty"] for entry in entries)


def rate_key(setting):
    return setting["counts"], setting.get("id")


def owner_named(request):
    return ("group", request["group"]) if "group" in request else ("firm", request["firm"])


class Rpm:
    def __init__(self, state):
        self.state = state
        self.owners = defaultdict(lambda: Owner(state))
        self.note_settings()

    def note_settings(self):
        settings = self.state.settings
        for group in settings.table("group"):
            self.owners["group", group["id"]].last_group_owner = group["owner"]
        for setting in settings.table("rpm"):
            self.owners[owner_named(setting)].rates.setdefault(rate_key(setting), Rate(self.state))

    def blocking(self, order):
        blocks = self.state.blocks_on(order["mpid"], "rpm")
        return next((b for b in blocks if not (b.admits_exempt and exempt_from_rpm(order))), None)

    def fill(self, fill, order, flow, bust):
        blocks = self.state.blocks_on(fill["mpid"], "rpm")
        blocks = [block for block in blocks if block.ts <= fill["ts"] or not self.state.v2]
        if blocks and order is None and "ref" in fill:
            self.state.command("leak", blocks[0], fill["mpid"])
        flow.trade(fill, order)
        contracts = fill.get("contracts", fill["qty"]) if fill["market"] == "complex" else fill["qty"]
        if not bust or "qty" in bust:
            self.count(fill, "contracts", contracts, bust)

    def bust(self, bust, _flow):
        """Whether a count held the fill."""
        was_held = False
        for name in self.state.settings.owners_of(bust["mpid"]):
            for setting in self.state.settings.rates(name):
                owner = self.owners[name]
                if held(window := owner.rates[rate_key(setting)].window, bust):
                    correction, was_held = Correction(window, bust, owner.clock(bust["ts"])), True
                    if not owner.paused():
                        self.test(name, setting, correction.time, correction)
        return was_held

    def count(self, event, counts, amount, bust=None):
        entry = Entry({key: event[key] for key in ("type", "ts", "mpid", "id")} | {"qty": amount}, event)
        entry = corrected(entry, bust) if bust else entry
        for name in self.state.settings.owners_of(event["mpid"]):
            owner, late = self.owners[name], False
            rates = self.state.settings.rates(name)
            if not rates or not owner.counts_at(counts, event["ts"]):
                continue
            for setting in [s for s in rates if s["counts"] == counts]:
                window, period_ns = owner.rates[rate_key(setting)].window, setting["period_ms"] * MS
                time, not_before = owner.clock(event["ts"]), max(self.state.day_ended_at, owner.emptied_at)
                if window.add(time, entry, period_ns, not_before, self.state.resend_window_ns()):
                    self.state.check_skew(name, window, time, entry, period_ns)
                    self.test(name, setting, time)
                else:
                    late = True
            if late:
                self.state.alert("late_event")

    def test(self, name, setting, time, correction=None):
        rate = self.owners[name].rates[rate_key(setting)]
        if rate.silent:
            return
        period_ns, limit, action = setting["period_ms"] * MS, setting["limit"], setting["action"]
        scope, now = (
            {name[0]: name[1], "counts": setting["counts"]},
            time if self.state.v2 else rate.window.end,
        )

        def reaching(least):
            if correction:
                entries = correction.first(period_ns, total, least)
            else:
                entries = rate.window.first(time, period_ns, lambda entries: total(entries) >= least)
            return entries and figures(total(entries), limit, entries)

        for level in sorted(map(exact, setting.get("warn_at", []))):
            if (found := reaching(limit * level / 100)) and rate.due(level, now, period_ns):
                self.state.say("warning", protection="rpm", percent=level, **scope, **found)
        if action == "warn" or not (found := reaching(limit + 1)):
            return
        if action != "notify":
            rate.silent = True
            self.engage(name, self.state.trigger("rpm", scope, **found), action == "block_and_cancel")
        elif rate.due("notify", now, period_ns):
            self.state.trigger("rpm", scope, **found)

    def engage(self, name, trigger_id, cancels):
        state, owner = self.state, self.owners[name]
        if owner.block is None:
            scope = {name[0]: name[1]}
            owner.block = Block(
                "rpm", scope, [], admits_exempt=state.settings.exchange["rpm_admits_exempt_orders"]
            )
            owner.block.ts = state.ts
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
            owner.pauses.append([max([ts, *owner.newest.values()]), inf])
        elif action == "resume" and owner.paused():
            owner.pauses[-1][1], owner.just_resumed = ts, owner.v2
            owner.newest_at_resume = {kind: min(request["ts"], at) for kind, at in owner.newest.items()}
        return None

    def end_day(self, ts):
        for owner in self.owners.values():
            owner.empty(ts)
            finished = [pause for pause in owner.pauses if pause[1] != inf]
            forgotten = [pause for pause in finished[:-1] if pause[1] <= ts]
            owner.forgotten_ns += sum(until - start for start, until in forgotten)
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
