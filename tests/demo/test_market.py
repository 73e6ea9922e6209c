"""The demo's market, with no broker."""

import os
import re
import subprocess
import sys
import time
from datetime import date
from random import Random

import pytest

from riskfuse import Quote
from riskfuse._cli import main
from riskfuse._demo import market
from riskfuse._demo.deployment import EngineLink
from riskfuse._demo.exchange import SimulatedExchange
from riskfuse._demo.market import Chain
from riskfuse._demo.open_market import OpenMarket
from riskfuse._demo.story import SHOWN, Narrator, Story
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.schemas.events import Reset

DEMO = [sys.executable, "-m", "riskfuse", "demo"]
CALL = "SPY260116C00600000"
OPEN = 1_767_623_400 * 10**9


def summary_row(out, name):
    (line,) = (line for line in out.splitlines() if line.startswith(name))
    return dict(zip(SHOWN, map(int, line.removeprefix(name).replace(",", "").split()), strict=False))


def rows(out):
    """The type, rule and member of each row of the table."""
    return [" ".join(line.split()[1:4]) for line in out.splitlines() if re.match(r"\d\d:\d\d:", line)]


def engaged(protection, mpid):
    return [f"{kind} {protection} {mpid}" for kind in ("trigger", "block", "cancel")]


STORY = [
    *[*engaged("ssp", "QLN1"), "unblock ssp QLN1"],
    *[*engaged("arm", "BFN1"), "unblock arm BFN1"] * 2,
    *[*engaged("arm", "BFN1"), *engaged("class", "BFN1")],
    *["refused arm BFN1", "unblock class BFN1", "unblock arm BFN1"],
    *[*engaged("arm", "BFN2"), "trigger firm BLUEFEN"],
    *["block firm BFN1", "cancel firm BFN1", "block firm BFN2", "cancel firm BFN2"],
    *["unblock firm BFN1", "unblock firm BFN2", "unblock arm BFN2"],
    *[
        "warning rpm TARNWICK",
        "trigger rpm TARNWICK",
        "block rpm TRN1",
        "cancel rpm TRN1",
        "unblock rpm TRN1",
    ],
]


def check_story(out):
    assert rows(out) == STORY
    assert summary_row(out, "triggers") == {"arm": 4, "class": 1, "firm": 1, "ssp": 1, "rpm": 1}
    assert all(summary_row(out, "entries rejected").values())
    assert summary_row(out, "quotes pulled")["arm"] > 0
    assert summary_row(out, "orders pulled")["rpm"] > 0
    assert "4 GTC orders stay" in out
    assert re.search(r"median [\d,.]+ ms, worst [\d,.]+ ms, over 5 fills", out)
    assert len(out.splitlines()) <= 70
    assert max(map(len, out.splitlines())) <= 110


def play(capsys, seed, speed=100):
    assert main(["demo", "--no-broker", "--seed", str(seed), "--speed", str(speed)]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("seed", range(4))
def test_all_five_protections_fire_and_are_enforced(capsys, seed):
    out = play(capsys, seed)
    check_story(out)
    assert not any(summary_row(out, "fills before the block arrived").values())
    assert re.search(r"[45] of the sweep's 7 orders found no quote", out)


def test_a_seed_repeats_its_market(capsys):
    first, again, other = (re.findall(r"(?m)^\d\. .*|\d+% of a 105", play(capsys, s)) for s in (7, 7, 8))
    assert first == again != other


class SlowLink(EngineLink):
    """Holds decisions back, and stalls for longer than any window in the middle of a sweep and a flood."""

    def __init__(self):
        super().__init__(market.SETTINGS)
        self.polls_to_skip = 0
        self.blocks_seen_at_resets = []
        self.stalls = 0

    def send(self, event):
        if isinstance(event, Reset):
            self.blocks_seen_at_resets.append(event.protection in {b["protection"] for b in self.gate.all()})
        swept = getattr(event, "mpid", None) == market.SWEPT.mpid and hasattr(event, "qty")
        if (swept and self.stalls < 2) or getattr(event, "id", None) == "A40":
            self.stalls += 1
            time.sleep(1.1)
        quiet = not self._decided
        super().send(event)
        if quiet and self._decided:
            self.polls_to_skip = 200

    def poll(self, timeout_s):
        self.polls_to_skip -= 1
        return [] if self.polls_to_skip > 0 else super().poll(timeout_s)


def test_a_slow_machine_tells_the_same_story(capsys):
    link = SlowLink()
    Story(link, seed=1, speed=100).play()
    out = capsys.readouterr().out
    check_story(out)
    assert link.stalls == 3
    assert summary_row(out, "fills before the block arrived")["arm"] > 0
    assert "The whole sweep traded before the block arrived" in out
    assert "got in before the block arrived" in out
    assert link.blocks_seen_at_resets == [True] * 9


def test_a_decision_that_never_comes_is_an_error(monkeypatch):
    monkeypatch.setattr(market, "_PATIENCE_S", 0.1)
    with pytest.raises(RiskfuseError, match=r"waiting 0\.1 s for ssp's cancel"):
        Story(EngineLink(market.SETTINGS | {"ssp": []}), seed=1, speed=100).play()


def test_a_reject_takes_out_its_own_quote_and_never_a_later_one():
    link = EngineLink({})
    exchange = SimulatedExchange(link)
    reject = {"type": "reject", "protection": "arm", "source": "quote", "mpid": "MM1", "side": "buy"}
    exchange.quote(OPEN + 1, [(Quote(mpid="MM1", instrument=CALL, side="buy", size=10), 100)])
    for ts, still_there in ((OPEN, True), (OPEN + 1, False)):
        link.poll = lambda _, ts=ts: [reject | {"instrument": CALL, "ts": ts}]
        exchange.poll(0)
        assert exchange.trade(OPEN + 2, "MM1", CALL, "buy", 0.1) == still_there


def test_a_hold_stops_a_trade_and_cancels_nothing():
    link = EngineLink({})
    exchange = SimulatedExchange(link)
    exchange.quote(OPEN, [(Quote(mpid="MM1", instrument=CALL, side="buy", size=10), 100)])
    assert exchange.trade(OPEN + 1, "MM1", CALL, "buy", 0.1)
    link.poll = lambda _: [{"type": "hold", "ts": OPEN + 1}]
    assert (exchange.poll(0), list(exchange.counts.held_after_s)) == ([], [OPEN + 1])
    for is_held in (True, False):
        link.is_suspended = lambda _, is_held=is_held: is_held
        assert exchange.trade(OPEN + 2, "MM1", CALL, "buy", 0.1) != is_held


def test_an_events_decisions_are_shown_in_order_however_they_arrive(capsys):
    link, report = EngineLink({}), Narrator()
    exchange = SimulatedExchange(link)
    exchange.quote(
        OPEN, [(Quote(mpid="MM1", instrument=CALL, side=s, size=10), 100) for s in ("buy", "sell")]
    )
    exchange.quote(
        OPEN + 1, [(Quote(mpid="MM1", instrument=CALL.replace("C", "P"), side="buy", size=10), 100)]
    )
    exchange.trade(OPEN + 2, "MM1", CALL, "buy", 1)
    exchange.trade(OPEN + 3, "MM1", CALL.replace("C", "P"), "buy", 1)
    for decision in reversed(exchange.poll(0)):
        report.add(decision)
    assert rows(capsys.readouterr().out) == engaged("arm", "MM1")


def test_a_chain_looks_like_a_market():
    chain = Chain(market.UNDERLYINGS[0], date(2026, 1, 12), Random(1))
    assert {option.expiry for option in chain.options} == {date(2026, 2, 20), date(2026, 3, 20)}
    assert all(0 < chain.cents(option, "buy") < chain.cents(option, "sell") for option in chain.options)
    near = [option for option in chain.options if option.expiry.month == 2]
    calls, puts = ([chain.cents(o, "buy") for o in near if o.right == right] for right in "CP")
    assert (calls, puts) == (sorted(calls, reverse=True), sorted(puts))
    assert 800 < calls[3] < 1_600  # at the money, about 0.4 x price x volatility x the root of the years


@pytest.mark.parametrize(("java", "missing"), [(False, "Kafka needs Java"), (True, "Maven is needed")])
def test_it_says_what_is_missing_and_plays_without_a_broker(tmp_path, java, missing):
    if java:
        (tmp_path / "java").write_text("#!/bin/sh\necho 'openjdk version \"17.0.1\"'\n")
        (tmp_path / "java").chmod(0o755)
    env = {name: value for name, value in os.environ.items() if name not in ("JAVA_HOME", "KAFKA_HOME")}
    env |= {"PATH": str(tmp_path), "RISKFUSE_CACHE": str(tmp_path / "cache")}
    done = subprocess.run([*DEMO, "--speed", "100"], env=env, capture_output=True, text=True, check=True)
    assert missing in done.stderr
    assert "with no broker" in done.stdout
    check_story(done.stdout)


def test_the_open_market_keeps_triggering_and_members_reset_their_own():
    link = EngineLink(market.SETTINGS)
    heard, poll = [], link.poll

    def overheard(timeout_s):
        heard.extend(decisions := poll(timeout_s))
        return decisions

    link.poll = overheard
    floor = OpenMarket(link, seed=1, speed=100)
    for _ in range(8):
        floor.play_round()
    assert {"arm", "rpm"} <= {d["protection"] for d in heard if d["type"] == "trigger"}
    assert "arm" in {d["protection"] for d in heard if d["type"] == "unblock"}


_SIGNAL_IN_A_DESTRUCTOR = """
import signal, time
from riskfuse._demo.deployment import cleaning_up

class Unlucky:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

with cleaning_up() as cleanup:
    cleanup.callback(print, "cleaned up")
    Unlucky()
    time.sleep(30)
"""


def test_a_signal_that_lands_in_a_destructor_still_ends_it():
    command = [sys.executable, "-c", _SIGNAL_IN_A_DESTRUCTOR]
    done = subprocess.run(command, capture_output=True, text=True, check=False)

    assert (done.returncode, done.stdout, done.stderr) == (143, "cleaned up\n", "")
