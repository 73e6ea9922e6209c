"""The market maker's protections: ARM, Single Class Protection, Firm Protection and SSP."""

from collections import defaultdict
from fractions import Fraction
from functools import partial
from math import inf

from tests.processors.model.busts import Correction, Entry, corrected, held
from tests.processors.model.interest import (
    counts_for_arm,
    is_call,
    is_standard,
    side_of,
    under_arm,
    under_ssp,
)
from tests.processors.model.settings import MS, exact
from tests.processors.model.state import Block, figures


def covers_class(block, option_class):
    if block.protection == "firm":
        return "classes" not in block.scope or option_class in block.scope["classes"]
    return block.scope["class"] == option_class


def covers(block, x):
    if block.protection == "ssp":
        return under_ssp(x) and side_of(block.scope) == side_of(x)
    return under_arm(x) and covers_class(block, x.get("class"))


def class_percentage(fills, netting):
    def traded(side, calls):
        chosen = [f for f in fills if f["side"] == side and is_call(f["instrument"]) == calls]
        return sum(Fraction(100 * f["qty"], f["size"]) for f in chosen)

    bought_calls, sold_calls = traded("buy", True), traded("sell", True)
    bought_puts, sold_puts = traded("buy", False), traded("sell", False)
    if netting == "by_type":
        return abs(bought_calls - sold_calls) + abs(bought_puts - sold_puts)
    if netting == "class":
        return abs(bought_calls + bought_puts - sold_calls - sold_puts)
    return bought_calls + bought_puts + sold_calls + sold_puts


class Quoting:
    def __init__(self, state):
        self.state = state
        self.counts = defaultdict(state.new_window)  # by MPID and class
        self.class_histories = defaultdict(state.new_window)  # by MPID and class
        self.firm_histories = defaultdict(state.new_window)
        self.lifted = []  # (block, ts)

    def blocking(self, x, protections=("firm", "class", "arm", "ssp"), by=inf):
        blocks = [b for protection in protections for b in self.state.blocks_on(x["mpid"], protection)]
        return next((b for b in blocks if covers(b, x) and b.ts <= by), None)

    def engage(self, block, mpid):
        self.state.block(block, mpid)
        refs = self.state.flows[mpid, "quotes"].cancel(lambda x: covers(block, x))
        self.state.cancel(block, mpid, refs)

    def fire(self, protection, mpid, scope, **found):
        block = Block(protection, scope, [self.state.trigger(protection, {"mpid": mpid} | scope, **found)])
        block.ts = self.state.ts
        self.state.blocks.append(block)
        self.engage(block, mpid)

    def quoted(self, quote):
        key = quote["mpid"], quote["class"]
        if quote["market"] == "simple" and self.state.settings.arm(*key)["reset_on_quote"]:
            side, ts = (quote["instrument"], quote["side"]), quote["ts"]
            self.counts[key].drop_where(lambda f: (f["instrument"], f["side"]) == side and f["ts"] <= ts)

    def fill(self, fill, interest, flow, bust):
        if block := self.blocking(fill, by=fill["ts"] if self.state.v2 else inf):
            self.state.command("leak", block, fill["mpid"])
        left = flow.trade(fill, interest)
        is_removed = bust and "qty" not in bust
        if counts_for_arm(fill) and not self.blocking(fill, ("firm", "class", "arm")) and not is_removed:
            entry = Entry(evidence(fill) | {"size": self.size(fill, interest, flow)}, fill)
            self.arm(corrected(entry, bust) if bust else entry, fill["class"])
        self.ssp(fill, left)

    def bust(self, bust, flow):
        """Whether a count held the fill."""
        mpid = bust["mpid"]
        for option_class in [bust.get("class"), *sorted(name for _, name in self.counts)]:
            if (mpid, option_class) not in self.counts:
                continue
            setting, window = self.state.settings.arm(mpid, option_class), self.counts[mpid, option_class]
            period_ns, found = setting["period_ms"] * MS, held(window, bust)
            if found and found[0] + period_ns > flow.horizon:
                level = partial(class_percentage, netting=setting["netting"])
                fills = Correction(window, bust, bust["ts"]).first(
                    period_ns, level, exact(setting["percent"])
                )
                if fills and not self.blocks_over(mpid, option_class, ("firm", "class", "arm")):
                    self.trigger_arm(mpid, option_class, fills)
                return True
        return False

    def blocks_over(self, mpid, option_class, protections):
        blocks = [b for protection in protections for b in self.state.blocks_on(mpid, protection)]
        return [b for b in blocks if option_class == "*" or covers_class(b, option_class)]

    def size(self, fill, interest, flow):
        if "size" in fill:
            size = fill["size"]
        elif interest:
            size = interest["entered"]
        else:
            size = fill["qty"] + fill.get("leaves", 0)
            self.state.alert("unknown_size")
        return size + (flow.day_equote_size(fill) if is_standard(fill) else 0)

    def count(self, window, entry, setting, lifts=()):
        not_before = max([self.state.day_ended_at, *lifts])
        counted = window.add(
            entry["ts"], entry, setting["period_ms"] * MS, not_before, self.state.resend_window_ns()
        )
        if not counted:
            self.state.alert("late_event")
        return counted

    def arm(self, fill, option_class):
        mpid = fill["mpid"]
        key = mpid, option_class
        setting, window = self.state.settings.arm(*key), self.counts[key]
        lifts = [ts for block, ts in self.lifted if mpid in block.mpids and covers_class(block, option_class)]
        if not self.count(window, fill, setting, lifts):
            return
        netting, limit, period_ns = setting["netting"], exact(setting["percent"]), setting["period_ms"] * MS
        self.state.check_skew("arm", window, fill["ts"], fill, period_ns)
        if fills := window.first(
            fill["ts"], period_ns, lambda fills: class_percentage(fills, netting) >= limit
        ):
            self.trigger_arm(mpid, option_class, fills)

    def trigger_arm(self, mpid, option_class, fills):
        setting, window = self.state.settings.arm(mpid, option_class), self.counts[mpid, option_class]
        found = figures(class_percentage(fills, setting["netting"]), exact(setting["percent"]), fills)
        self.fire("arm", mpid, {"class": option_class}, **found)
        window.empty(window.end)
        arm_trigger = {"type": "trigger", "ts": self.state.ts, "mpid": mpid, "class": option_class}
        arm_trigger["trigger_id"] = self.state.blocks[-1].trigger_ids[0]
        self.single_class(arm_trigger)
        self.firm(arm_trigger)

    def single_class(self, arm_trigger):
        mpid, option_class = key = arm_trigger["mpid"], arm_trigger["class"]
        setting = self.state.settings.class_protection(*key)
        if setting is None or not self.count(self.class_histories[key], arm_trigger, setting):
            return
        window = self.class_histories[key]
        limit, period_ns = setting["triggers"], setting["period_ms"] * MS
        if triggers := window.first(arm_trigger["ts"], period_ns, lambda triggers: len(triggers) >= limit):
            found = figures(len(triggers), limit, triggers)
            self.fire("class", mpid, {"class": option_class}, **found)
            window.empty(window.end)

    def firm(self, arm_trigger):
        state = self.state
        firm = state.settings.firm_of(arm_trigger["mpid"])
        setting = state.settings.entry("firm_protection", firm)
        if setting is None or not protected(setting, arm_trigger["class"]):
            return
        window = self.firm_histories[firm]
        if not self.count(window, arm_trigger, setting):
            return
        limit, period_ns = setting["classes"], setting["period_ms"] * MS
        triggers = window.first(arm_trigger["ts"], period_ns, lambda triggers: classes_in(triggers) >= limit)
        if triggers is None:
            return
        found = figures(classes_in(triggers), limit, triggers)
        scope = {"firm": firm} | ({"classes": sorted(setting["only"])} if "only" in setting else {})
        block = Block("firm", scope, [state.trigger("firm", {"firm": firm}, **found)])
        block.ts = state.ts
        state.blocks.append(block)
        for mpid in state.settings.mpids_of(("firm", firm)):
            self.engage(block, mpid)
        window.empty(window.end)

    def ssp(self, fill, left):
        enabled = self.state.settings.entry("ssp", fill["mpid"])
        if not enabled or not under_ssp(fill) or self.blocking(fill, ("ssp",)):
            return
        if left is None:
            self.state.alert("unknown_remainder")
        elif left <= 0:
            scope = {key: fill[key] for key in ("market", "instrument", "side")}
            self.fire("ssp", fill["mpid"], scope, evidence=[evidence(fill)])

    def reset(self, request):
        """Lifts what the request names, or gives the reason why not."""
        protection = request["protection"]
        ssp_by = self.state.settings.exchange["ssp_reset_by"]
        member_may = protection == "arm" or (protection == "ssp" and ssp_by == "member")
        if request["by"] != "help_desk" and not member_may:
            return "help_desk_only"
        blocks = [b for b in self.state.blocks if b.protection == protection and named(b, request)]
        if protection == "arm":
            above = partial(self.blocks_over, request["mpid"], protections=("firm", "class"))
            blocks = [b for b in blocks if not above(b.scope["class"])]
            if not blocks and (holders := above(request["class"])):
                return f"{holders[0].protection}_protection_engaged"
        for block in blocks:
            self.state.lift(block)
            if protection != "ssp":
                self.lifted.append((block, request["ts"]))
                for (mpid, option_class), window in self.counts.items():
                    if mpid in block.mpids and covers_class(block, option_class):
                        window.note_request(request["ts"])
        return None if blocks else "not_engaged"

    def end_day(self, ts):
        for windows in (self.counts, self.class_histories, self.firm_histories):
            for window in windows.values():
                window.empty(ts)
        for window in self.counts.values():
            window.note_request(ts)

    def settings_changed(self, old, ts):
        new = self.state.settings
        for key, window in self.counts.items():
            carry_over(window, old.arm(*key), new.arm(*key), ts)
        for key, window in list(self.class_histories.items()):
            if setting := new.class_protection(*key):
                carry_over(window, old.class_protection(*key), setting, ts)
            else:
                del self.class_histories[key]
        for firm, window in list(self.firm_histories.items()):
            if setting := new.entry("firm_protection", firm):
                carry_over(window, old.entry("firm_protection", firm), setting, ts)
                window.drop_where(lambda entry, setting=setting: not protected(setting, entry["class"]))
            else:
                del self.firm_histories[firm]
        for block in [b for b in self.state.blocks if b.protection == "firm"]:
            for mpid in new.mpids_of(("firm", block.scope["firm"])):
                if mpid not in block.mpids:
                    self.engage(block, mpid)


def classes_in(triggers):
    return len({trigger["class"] for trigger in triggers})


def evidence(fill):
    return {key: fill[key] for key in ("type", "ts", "mpid", "id", "instrument", "side", "qty")}


def protected(firm_setting, option_class):
    return "only" not in firm_setting or option_class in firm_setting["only"]


def named(block, request):
    if "trigger_id" in request and request["trigger_id"] not in block.trigger_ids:
        return False
    if block.protection == "firm":
        return block.scope["firm"] == request["firm"]
    request = {"market": "simple"} | request
    return request["mpid"] in block.mpids and all(
        request.get(k, v) in (v, "*") for k, v in block.scope.items()
    )


def carry_over(window, old, new, time):
    """A longer period must not bring back what had already left the shorter one."""
    if new["period_ms"] > old["period_ms"]:
        window.drop_through(time - old["period_ms"] * MS)
