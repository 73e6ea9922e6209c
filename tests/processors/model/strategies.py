"""Random trading days.

Hypothesis draws a day's character and a seed. The events then come from that seed, with an eye on the
model's book and blocks, since fills and resets drawn blind would nearly all miss.
"""

from dataclasses import dataclass
from random import Random

from hypothesis import strategies as st

from tests.processors.model.interest import flow_name
from tests.processors.model.model import Model
from tests.processors.model.random_settings import (
    FIRMS,
    GROUPS,
    MPIDS,
    ROOTS,
    Entries,
    change,
    first_settings,
    move_mpid,
    some,
)
from tests.processors.model.settings import MS

OPEN_NS = 1_767_623_400 * 10**9
# Times lie on a grid that divides every period, so that entries often sit right on a window's edge.
TICK_NS = 50 * MS
SIZES = [1, 2, 3, 3, 4, 6]
QUOTE_KINDS = ["standard"] * 10 + ["day", "day", "day", "ioc", "ioc", "fok", "aoc", "opg", "iso"]
TIFS = ["day"] * 7 + ["gtc", "gtc", "ioc", "ioc", "fok", "aoc", "opg"]
ORDER_KINDS = ["regular"] * 6 + ["prime", "prime_solicitation", "customer_cross"]
# How often each kind of activity comes: quotes, MEO orders, other orders.
TRADES = {"quotes": (9, 1, 0), "meo": (2, 8, 0), "orders": (0, 0, 10), "all": (4, 2, 4)}


@dataclass(frozen=True)
class Character:
    seed: int
    venue: str
    trade: str
    mpids: int
    roots: int
    late: float
    changes: float
    skewed: bool = False  # whether the gateways and the Help Desk have clocks of their own
    rules: int = 2


def characters(trade, late, changes, skewed=(False,), rules=(2,)):
    return st.builds(
        Character,
        seed=st.integers(0, 2**32),
        venue=st.sampled_from(["miax", "emerald", "sapphire"]),
        trade=st.sampled_from(trade),
        mpids=st.integers(1, 4),
        roots=st.integers(1, 4),
        late=st.sampled_from(late),
        changes=st.sampled_from(changes),
        skewed=st.sampled_from(skewed),
        rules=st.sampled_from(rules),
    )


def trading_day(character, length):
    """The settings, the events in their order of arrival, and the model's decisions for each."""
    day = Day(character)
    events, decisions = [], []
    for _ in range(length):
        events.append(day.next_event())
        decisions.append(day.model.send(events[-1]))
    return day.settings, events, decisions


class Day:
    def __init__(self, character):
        self.character = character
        self.rng = rng = Random(repr(character))
        self.pick = rng.choice
        self.mpids = ["A1", *rng.sample(MPIDS[1:], character.mpids - 1)]
        self.roots = rng.sample(ROOTS, character.roots)
        self.entries = Entries(rng, self.mpids, self.roots)
        self.settings = first_settings(self.entries, character.venue)
        self.model = Model(self.settings, character.rules)
        self.state = self.model.state
        self.now = OPEN_NS
        self.pace = self.pick([0.2, 0.5, 1])
        self.eagerness = self.pick([0.05, 0.15, 0.3])
        self.focus = self.pick([0, 0.5, 0.9])
        self.last_place = None
        self.skews = [0, *(TICK_NS * self.pick([-100, -40, -7, 3, 20, 40, 80]) for _ in range(2))]
        self.fills, self.requests, self.busts = [], [], []
        self.overtaken = []  # fills whose busts have gone ahead

    def chance(self, probability):
        return self.rng.random() < probability

    def next_event(self):
        if self.chance(self.pace):
            self.now += TICK_NS * (
                self.pick([20, 40, 600, 1180, 1200]) if self.chance(0.03) else self.pick([1, 2])
            )
        ts = self.now + (self.pick([-1, 1]) if self.character.late and self.chance(0.05) else 0)
        if self.chance(self.character.late):
            ts -= TICK_NS * self.pick([1, 1, 2, 2, 3, 4, 6, 10, 20, 20, 40, 1200])
        if self.character.skewed:
            ts += self.pick(self.skews)
        event = {"ts": ts} | self.any_event()
        if event["type"] == "bust":
            self.busts.append(event)
        return event

    def any_event(self):
        if self.chance(0.004):
            return {"type": "end_of_day"}
        if self.chance(self.character.changes):
            base = some(self.rng, 0.1, {"base_version": self.model.version - self.pick([0, 1])})
            return self.request({"type": "settings"} | change(self.entries, self.state.settings) | base)
        if self.chance(self.character.changes) and any(
            b.protection in ("firm", "rpm") for b in self.state.blocks
        ):
            return self.request({"type": "settings"} | move_mpid(self.entries, self.state.settings))
        if self.chance(self.eagerness if self.state.blocks else 0.01):
            return self.request(self.reset())
        if self.requests and self.chance(0.01):
            return self.pick(self.requests[-5:])
        if self.fills and self.chance(0.03):
            return self.pick(self.fills[-12:]) | some(self.rng, 0.3, self.pick([{"side": "buy"}, {"qty": 2}]))
        return self.market_event()

    def market_event(self):
        if self.state.v2 and self.chance(0.02):
            return self.purge()
        if self.state.v2 and self.fills and self.chance(0.08):
            return self.bust()
        if self.overtaken and self.chance(0.2):
            return self.overtaken.pop()
        via = self.rng.choices([None, "meo", "fix"], TRADES[self.character.trade])[0]
        if via == "fix" and self.chance(0.06):
            return self.request(self.rpm_control())
        if self.chance(0.5):
            self.fills.append(self.fill(via))
            if self.state.v2 and self.chance(0.05):
                self.overtaken.append(self.fills[-1])
                return self.bust_of(self.fills[-1])
            return self.fills[-1]
        return self.order(via) if via else self.quote()

    def place(self):
        """Often the last one again, so that quotes, withdrawals and fills race on one side."""
        if self.last_place is None or not self.chance(self.focus):
            self.last_place = self.new_place()
        return self.last_place

    def new_place(self):
        side = self.pick(["buy", "buy", "sell"])
        if self.chance(0.12):
            return {"market": "complex", "instrument": "S1", "class": self.pick(self.roots), "side": side}
        root = self.pick(self.roots)
        series = self.pick(["260116C00600000", "260116C00600000", "260116C00605000", "260116P00600000"])
        place = {"market": "simple", "instrument": root + series, "side": side}
        return place | some(self.rng, 0.04, {"class": self.pick(self.roots)})

    def live(self, mpid, via):
        flow = self.state.flows[mpid, "orders" if via == "fix" else "quotes"]
        return [x for x in flow.book if x.get("via") == via]

    def quote(self):
        mpid, place = self.pick(self.mpids), self.place()
        kind = self.pick(["standard"] * 3 + ["ioc", "aoc"] if place["market"] == "complex" else QUOTE_KINDS)
        quote = {"type": "quote", "mpid": mpid, "kind": kind, "size": self.pick([0, 0, *SIZES])} | place
        return quote | some(
            self.rng, 0.1 if kind == "standard" else 0.7, {"id": self.pick(["e1", "e2", "e3"])}
        )

    def order(self, via):
        mpid, new_id = self.pick(self.mpids), f"o{self.rng.randrange(12)}"
        order = {"type": "order", "mpid": mpid, "via": via, "id": new_id}
        terms = {"tif": self.pick(TIFS), "iso": self.chance(0.2), "price": self.pick(["1.1", "1.10", "1.25"])}
        terms["kind"] = self.pick(ORDER_KINDS) if via == "fix" else "regular"
        action = self.pick(["new"] * 5 + ["replace"] * 4 + ["cancel"])
        if action == "new":
            return order | self.place() | some(self.rng, 0.8, terms) | {"size": self.pick(SIZES)}
        live = self.live(mpid, via)
        old = self.pick(live) if live and self.chance(0.85) else {"id": f"o{self.rng.randrange(12)}"}
        order |= {"action": action, "orig_id" if self.chance(0.3) else "id": old["id"]}
        if action == "cancel":
            return order
        if self.chance(0.4):
            order |= place_of(old) if "side" in old and self.chance(0.6) else self.place()
        return order | some(self.rng, 0.15, terms) | some(self.rng, 0.85, {"size": self.pick([0, 1, *SIZES])})

    def fill(self, via):
        mpid = self.pick(self.mpids)
        live = self.live(mpid, via)
        if live and self.chance(0.8):
            x = self.pick(live)
        else:
            x = self.order(via) | self.place() if via else self.quote()
            x |= {"source": "order" if via else "quote", "left": self.pick(SIZES)}
        qty = x["left"] if self.chance(0.5) else self.rng.randint(1, x["left"])
        fill = {"type": "execution", "mpid": x["mpid"], "id": f"x{len(self.fills)}", "source": x["source"]}
        fill |= place_of(x) | {"qty": qty + self.chance(0.03)}
        if via:
            fill |= {"via": via} | some(self.rng, 0.05, {"tif": self.pick(TIFS), "iso": self.chance(0.5)})
        else:
            fill["kind"] = x["kind"]
        if "id" in x and self.chance(0.95):
            fill["ref"] = x["id"]
        if flow_name(fill) == "orders" and self.chance(0.5 if x["market"] == "complex" else 0.05):
            fill["contracts"] = 2 * qty
        leaves = self.pick([0, 0, 1, 2])
        return fill | some(
            self.rng, 0.2, {"size": fill["qty"] + leaves + self.pick([0, 1]), "leaves": leaves}
        )

    def bust(self):
        if self.busts and self.chance(0.15):
            return self.pick(self.busts[-4:])  # with its time, so it is a resend
        return self.bust_of(self.pick(self.fills[-self.pick([1, 3, 3, 12]) :]))

    def bust_of(self, fill):
        names = ("mpid", "id", "instrument", "side", "source", "via", "market", "class")
        bust = {"type": "bust"} | {name: fill[name] for name in names if name in fill}
        if self.chance(0.3):
            return bust
        gives_contracts = fill["market"] == "complex" and self.chance(0.5)
        return bust | {"qty": self.pick([1, 2, 4, 9, 30])} | ({"contracts": 5} if gives_contracts else {})

    def purge(self):
        mpid, option_class = {"mpid": self.pick(self.mpids)}, {"class": self.pick(self.roots)}
        halt = {"reason": "halt"} | option_class | some(self.rng, 0.1, mpid)
        mass_cancel = {"reason": "mass_cancel"} | mpid | some(self.rng, 0.5, option_class)
        return {"type": "purge", "what": self.pick(["quotes", "orders", "both"])} | self.pick(
            [halt, mass_cancel]
        )

    def owner(self):
        return self.pick([{"firm": "A"}, {"firm": self.pick(list(FIRMS))}, {"group": self.pick(GROUPS)}])

    def rpm_control(self):
        paused = [{kind: name} for (kind, name), owner in self.model.rpm.owners.items() if owner.paused()]
        if paused and self.chance(0.7):
            return {"type": "rpm_control", "action": "resume"} | self.pick(paused)
        return {
            "type": "rpm_control",
            "action": self.pick(["pause", "pause", "resume", "clear"]),
        } | self.owner()

    def reset(self):
        if self.state.blocks and self.chance(0.9):
            block = self.pick(self.state.blocks)
            protection, trigger_id = block.protection, self.pick(block.trigger_ids)
            scope = {"mpid": block.mpids[0]} | block.scope
            scope["owner"] = next(
                ({k: n} for (k, n), o in self.model.rpm.owners.items() if o.block is block), None
            )
        else:
            protection, trigger_id = self.pick(["arm", "class", "firm", "ssp", "rpm"]), "T0"
            scope = {
                "mpid": self.pick(self.mpids),
                "firm": self.pick(list(FIRMS)),
                "class": self.pick(self.roots),
            }
            scope |= self.place() | {"owner": self.owner()}
        if self.chance(0.2):
            trigger_id = f"T{self.rng.randint(0, self.state.triggers)}"
        named = some(self.rng, 0.3, {"trigger_id": trigger_id})
        return {"type": "reset", "protection": protection} | self.reset_scope(protection, scope) | named

    def reset_scope(self, protection, scope):
        if protection == "rpm":
            return scope["owner"] | some(self.rng, 0.9, {"requested_by": self.pick("AABC")})
        if protection == "firm":
            return {"firm": scope["firm"]}
        if protection == "ssp":
            narrow = some(self.rng, 0.6, {"instrument": scope["instrument"], "side": scope["side"]})
            return {"mpid": scope["mpid"], "market": scope["market"]} | narrow
        return {
            "mpid": scope["mpid"],
            "class": "*" if self.state.v2 and self.chance(0.25) else scope["class"],
        }

    def request(self, request):
        for_members = request.get("protection") in ("arm", "ssp")
        if request["type"] != "settings":
            request["by"] = "member" if self.chance(0.5 if for_members else 0.1) else "help_desk"
        self.requests.append(request | some(self.rng, 0.4, {"id": f"r{self.rng.randrange(25)}"}))
        return self.requests[-1]


def place_of(x):
    keys = (
        ("market", "instrument", "side", "class")
        if x["market"] == "complex"
        else ("market", "instrument", "side")
    )
    return {key: x[key] for key in keys}
