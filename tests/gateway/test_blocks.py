"""The gateway's blocks in force, compared with the engine that sent them."""

import random
import re
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import pytest

import riskfuse
from riskfuse import Order, Quote, RiskfuseError
from riskfuse._gateway.blocks import BlocksInForce
from riskfuse.processors.engine import Engine
from riskfuse.schemas.avro import wire
from riskfuse.schemas.instruments import order_interest, quote_interest
from riskfuse.schemas.protections import RESETTABLE
from riskfuse.schemas.settings.checks import settings_from
from riskfuse.schemas.validation import ORDER_KINDS, QUOTE_KINDS, SIDES, TIFS, VIAS, event_from
from tests import ROOT

OPEN = 1_767_623_400 * 10**9
CALL = "SPY260116C00600000"
FIRMS = {"ALDER": ["A1", "A2"], "BIRCH": ["B1"]}
CLASSES = ("SPX", "SPY", "QQQ")
RATE = {"counts": "orders", "period_ms": 1000}
SETTINGS = {
    "class": [{"id": "SPX", "roots": ["SPX", "SPXW"]}],
    "firm": [{"id": firm, "mpids": mpids} for firm, mpids in FIRMS.items()],
    "class_protection": [{"mpid": mpid, "triggers": 3, "period_ms": 60_000} for mpid in ("A1", "B1")],
    "firm_protection": [
        {"firm": "ALDER", "classes": 3, "period_ms": 2000},
        {"firm": "BIRCH", "classes": 2, "period_ms": 2000, "only": ["SPX", "QQQ"]},
    ],
    "ssp": [{"mpid": "A1"}, {"mpid": "B1"}],
    "group": [
        {
            "id": "G",
            "owner": "ALDER",
            "firms": list(FIRMS),
            "basis": "common_ownership",
            "ownership_percent": 80,
        }
    ],
    "rpm": [
        RATE | {"firm": "ALDER", "limit": 25, "action": "block"},
        RATE | {"group": "G", "limit": 40, "action": "block_and_cancel"},
    ],
}


class Session:
    """Sends the engine random events, and asks the gateway about each quote and order first."""

    def __init__(self, seed, exempt):
        self.rng = random.Random(seed)
        self.engine = Engine(settings_from(SETTINGS | {"exchange": {"rpm_admits_exempt_orders": exempt}}))
        self.gateway = BlocksInForce()
        self.gateway.class_of_root = {"SPXW": "SPX"}
        self.open = {}  # the gateway's own book of orders, by id
        self.seen = Counter()
        self.sent = 0

    def send(self, kind, row):
        self.sent += 1
        event = event_from(kind, row | {"ts": OPEN + self.sent * 5 * 10**6})
        decisions = self.engine.decide(event, {"topic": "test", "partition": 0, "offset": self.sent})
        return [wire.decode(wire.encode_decision(decision))[1] for decision in decisions]

    def enforce(self, decisions):
        for decision in decisions:
            self.gateway.apply(decision)
            if decision["type"] == "cancel":
                pulled = [name for name, order in self.open.items() if self.gateway.covers(decision, order)]
                assert sorted(pulled) == decision["refs"]
                self.seen["pulled"] += len(pulled)
                self.open = {name: order for name, order in self.open.items() if name not in pulled}

    def check(self, block, decisions):
        rejects = [(d["protection"], d["trigger_id"]) for d in decisions if d["type"] == "reject"]
        assert rejects == ([(block["protection"], block["trigger_id"])] if block else [])
        self.seen[block["protection"] if block else "admitted"] += 1

    def terms(self):
        rng = self.rng
        terms = {"mpid": rng.choice(("A1", "A2", "B1")), "side": rng.choice(SIDES)}
        if rng.random() < 0.15:
            return terms | {"instrument": "SPREAD", "market": "complex", "option_class": rng.choice(CLASSES)}
        root = rng.choice((*CLASSES, "SPXW")).ljust(rng.choice((0, 6)))
        stated = rng.choice((None,) * 9 + ("QQQ",))
        return terms | {"instrument": f"{root}260116{rng.choice('CP')}00600000", "option_class": stated}

    def quote(self):
        terms = self.terms() | {"size": self.rng.choice((0, 10, 10))}
        terms["kind"] = self.rng.choice(("standard",) * 5 + QUOTE_KINDS)
        self.check(self.gateway.blocked_by(Quote(**terms)), self.send("quote", row_of(terms)))

    def new_order(self):
        rng = self.rng
        terms = self.terms() | {"size": 10, "price": 100, "via": rng.choice(VIAS), "iso": rng.random() < 0.3}
        terms |= {"tif": rng.choice(("day",) * 3 + TIFS), "kind": rng.choice(("regular",) * 3 + ORDER_KINDS)}
        self.enter(f"o{self.sent}", Order(**terms), None, row_of(terms))

    def amend(self):
        if not self.open:
            return
        name, before = self.rng.choice(list(self.open.items()))
        lower = {"size": before.size - 1}
        changes = self.rng.choice(
            (lower, lower, {"size": 0}, {"size": 20}, {}, lower | {"price": 7}, lower | {"tif": "gtc"})
        )
        action = self.rng.choice(("cancel", "replace")) if changes.get("size") == 0 else "replace"
        after = replace(before, **changes)
        self.seen["reduced"] += changes == lower and bool(self.gateway.blocked_by(after))
        self.enter(name, after, before, {"mpid": before.mpid, "via": before.via, "action": action} | changes)

    def enter(self, name, order, before, row):
        block = self.gateway.blocked_by(order, replaces=before)
        decisions = self.send("order", row | {"id": name})
        self.check(block, decisions)
        if block is None:
            self.open.pop(name, None)
            if order.size and order.tif not in ("ioc", "fok"):
                self.open[name] = order
        self.enforce(decisions)

    def fill(self):
        fill = {"id": f"x{self.sent}", "size": 10, "qty": self.rng.choice((6, 6, 10))}
        self.enforce(self.send("execution", row_of(self.terms()) | fill | {"leaves": 10 - fill["qty"]}))

    def reset(self):
        if blocks := self.gateway.all():
            block = self.rng.choice(blocks)
            self.enforce(self.send("reset", block | {"by": "help_desk", "requested_by": "ALDER"}))

    def cut_off(self):
        terms = {"mpid": self.terms()["mpid"], "via": self.rng.choice(VIAS), "gtc": self.rng.random() < 0.5}
        self.enforce(self.send(self.rng.choice(("kill", "disconnect")), terms))

    def play(self, steps):
        moves = (self.quote, self.new_order, self.amend, self.fill, self.reset, self.cut_off)
        for move in self.rng.choices(moves, weights=(6, 5, 3, 5, 2.5, 0.1), k=steps):
            move()


def row_of(terms):
    return {"class" if key == "option_class" else key: value for key, value in terms.items()}


@pytest.mark.parametrize("exempt", [False, True])
def test_it_refuses_and_pulls_exactly_what_the_engine_does(exempt):
    seen = Counter()
    for seed in range(3):
        session = Session(seed, exempt)
        session.play(6_000)
        issued = session.engine.out.issued
        assert [(block["mpid"], block["trigger_id"]) for block in session.gateway.all()] == list(issued)
        seen += session.seen
    assert seen.keys() == {*RESETTABLE, "admitted", "pulled", "reduced"}


def command(kind, trigger_id, **fields):
    scope = dict.fromkeys(("class", "classes", "market", "instrument", "side", "admits"))
    head = {"type": kind, "mpid": "A1", "trigger_id": trigger_id, "protection": "arm"}
    return head | scope | {"covers": ["standard_quote"]} | fields


def test_it_follows_the_command_and_not_the_name_of_the_protection():
    gateway = BlocksInForce()
    gateway.apply(command("block", "t", protection="unknown", covers=["gtc_order"], side="sell"))
    order = Order(mpid="A1", instrument=CALL, side="sell", size=1, tif="gtc")
    assert gateway.blocked_by(order)["trigger_id"] == "t"
    assert gateway.blocked_by(replace(order, side="buy")) is None
    assert gateway.blocked_by(Quote(mpid="A1", instrument=CALL, side="sell", size=1)) is None


def test_an_unblock_lifts_one_block_of_one_mpid():
    gateway, bid = BlocksInForce(), Quote(mpid="A1", instrument=CALL, side="buy", size=1)
    for block in (command("block", "t"), command("block", "u"), command("block", "t", mpid="A2")):
        gateway.apply(block)
    gateway.apply(command("unblock", "t"))
    gateway.apply(command("unblock", "never sent"))
    assert gateway.blocked_by(bid)["trigger_id"] == "u"
    assert gateway.blocked_by(replace(bid, mpid="A2"))["trigger_id"] == "t"


def test_a_check_looks_at_no_block_of_another_option():
    looked_at = set()

    class Watched(dict):
        def __getitem__(self, key):
            looked_at.add(self.get("trigger_id"))
            return super().__getitem__(key)

    gateway = BlocksInForce()
    for strike in range(1, 1_001):
        gateway.apply(Watched(command("block", f"t{strike}", instrument=f"SPY260116C{strike * 1000:08d}")))
    looked_at.clear()
    assert gateway.blocked_by(Quote(mpid="A1", instrument=CALL, side="buy", size=1))
    assert looked_at == {"t600"}


@pytest.mark.parametrize(
    ("kind", "wrong", "field"),
    [
        (Quote, {"side": "bid"}, "side"),
        (Quote, {"mpid": "A1 "}, "mpid"),
        (Quote, {"instrument": "SPY"}, "instrument"),
        (Quote, {"size": -1}, "size"),
        (Quote, {"kind": "regular"}, "kind"),
        (Quote, {"market": "complex"}, "option_class"),
        (Order, {"tif": "DAY"}, "tif"),
        (Order, {"via": "MEO"}, "via"),
        (Order, {"iso": "false"}, "iso"),
        (Order, {"kind": "standard"}, "kind"),
    ],
)
def test_a_mistake_that_would_slip_past_a_block_is_an_error(kind, wrong, field):
    with pytest.raises(RiskfuseError, match=f"^{field}: "):
        kind(**{"mpid": "A1", "instrument": CALL, "side": "buy", "size": 1} | wrong)


def test_the_public_names_load_without_kafkas_client():
    assert riskfuse.__all__ == [
        "Book",
        "Engine",
        "Event",
        "Gateway",
        "Order",
        "Publisher",
        "Quote",
        "RiskfuseError",
    ]
    code = "from riskfuse import *; import sys; sys.exit('confluent_kafka' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_page_lists_every_kind_of_interest():
    page = (ROOT / "docs" / "integration.md").read_text()
    kinds = {quote_interest(kind) for kind in QUOTE_KINDS} | {
        order_interest(via, tif, kind, iso)
        for via in VIAS
        for tif in TIFS
        for kind in ORDER_KINDS
        for iso in (False, True)
    }
    assert set(re.findall(r"`(\w+_(?:e?quote|order))`", page)) == kinds
