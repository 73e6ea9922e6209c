"""Busts, corrections and mass cancels."""

import pytest

from riskfuse.processors.engine import Engine
from riskfuse.schemas.events import Bust, Purge
from riskfuse.schemas.settings.model import Settings
from tests.files.fix_samples import NO_OPTION, at, fill, message, new, replace
from tests.files.samples import CALL, T0

FILLED = new("A") + fill("A", 7, 3, 1)


def correction(qty, ref, ms, **tags):
    return fill("A", qty, 3, ms, **{"t150": "G", "t19": ref} | tags)


@pytest.mark.parametrize(
    ("tags", "qty"),
    [
        ({"t150": "H"}, None),
        ({"t150": "2", "t20": 1}, None),
        ({"t150": "H", "t32": None, "t54": None, "t11": None, **NO_OPTION}, None),
        ({"t150": "H", "t19": None, "t17": "E1"}, None),
        ({"t32": 0}, None),
        ({}, 2),
        ({"t150": "1", "t20": 2}, 2),
    ],
)
def test_a_bust_or_correction_names_its_fill(read, capsys, tags, qty):
    _, _, bust = read(FILLED + correction(2, "E1", 5, **tags) * 2)
    price = 425_000_000 if qty else None
    assert bust == Bust(T0 + 5_000_000, None, "MM1", "E1", CALL, "buy", qty, price, None, "order", "fix")
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize("refs", [("E1", "E5", "E6"), ("E1", "E1", "E1")])
def test_a_chain_of_corrections_leads_to_the_first_report(read, refs):
    log = correction(6, refs[0], 5) + correction(2, refs[1], 6) + correction(2, refs[2], 7, t150="H")
    assert [(bust.id, bust.qty) for bust in read(FILLED + log)[2:]] == [("E1", 6), ("E1", 2), ("E1", None)]


@pytest.mark.parametrize(("qty", "observed"), [(7, []), (70, [130])])
def test_arm_counts_a_fill_as_it_was_corrected(stream, qty, observed):
    log = fill("A", 70, 30, 1, t38=100) + correction(qty, "E1", 2) + fill("B", 60, 40, 3, t38=100, t202=605)
    engine = Engine(Settings())
    decisions = [each for placed in stream(log, "--fix-fills=quote") for each in engine.decide(*placed)]
    assert [each["observed"] for each in decisions if each["type"] == "trigger"] == observed


def test_a_bust_takes_effect_when_it_is_told_and_not_when_the_trade_was(read):
    assert read(FILLED + correction(2, "E1", 900, t60=at(1)))[-1].ts == T0 + 900_000_000


def test_of_two_sides_with_one_exec_id_only_the_named_one_is_busted(read):
    log = fill("A", 4, 6, 1) + fill("A", 4, 6, 1, t54=2) + correction(4, "E1", 5, t150="H", t54=2)
    bust = read(log, "--fix-fills=quote")[-1]
    assert (bust.side, bust.source, bust.via) == ("sell", "quote", None)


def test_a_replace_after_a_bust_has_the_size_back(read):
    assert read(FILLED + correction(7, "E1", 5, t150="H", t14=0) + replace("B", "A", 6))[-1].size == 10


def test_a_bust_of_a_fill_in_no_log_is_passed_on_with_a_warning(read, capsys):
    assert read(FILLED + correction(2, "OLD", 5))[-1].id == "OLD"
    assert "names a fill that is in none of the logs" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (correction(2, None, 5), "ExecRefID (19): missing"),
        (correction(None, "E1", 5), "LastQty (32): missing"),
        (correction(2, "E1", 5, t54=2), "it changes the fill's side or option"),
        (correction(2, "E1", 5, t202=605), "it changes the fill's side or option"),
        (correction(2, "E6", 5) + correction(2, "E5", 6), "ExecRefID (19): leads to no fill within 100"),
    ],
    ids=range(5),
)
def test_a_correction_that_cannot_be_applied_gets_a_warning(read, capsys, log, cause):
    assert len(read(FILLED + log)) == 2
    assert f"first on line 3: not applied: {cause}" in capsys.readouterr().err


def request(**tags):
    return message("q", 5, **{"t11": "Q", "t530": 7} | tags)


def answer(**tags):
    return message("r", 8, **{"t11": "Q", "t37": 1, "t530": 7, "t531": 7} | tags)


@pytest.mark.parametrize(
    ("log", "ms", "what", "klass"),
    [
        (request(), 5, "orders", None),
        (request(t55="[N/A]") + answer(), 5, "orders", None),
        (answer(), 8, "orders", None),
        (request(t530=2, t311="SPY") + answer(t531=2), 5, "orders", "SPY"),
        (request(t530=2, t55="BRK", t65="B"), 5, "orders", "BRKB"),
        (request() + answer(t531=2, t311="SPY"), 5, "orders", "SPY"),
        (message("Z", 5, t117="Q", t298=4), 5, "quotes", None),
        (message("Z", 5, t298=3, t295=1, t55="SPY"), 5, "quotes", "SPY"),
    ],
    ids=range(8),
)
def test_a_mass_cancel_is_a_purge(read, capsys, log, ms, what, klass):
    assert read(log) == [Purge(T0 + ms * 10**6, None, "mass_cancel", what, "MM1", klass)]
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize("refusal", [answer(t531=0), message("j", 8, t379="Q")], ids=["report", "reject"])
def test_a_refused_mass_cancel_does_nothing(read, refusal):
    assert read(request() + refusal) == []


@pytest.mark.parametrize(
    ("log", "options"),
    [
        (request(t530=1, t55=CALL), ()),
        (request(t54=1), ()),
        (request(t55="SPY"), ()),
        (request(t530=2), ()),
        (message("Z", t298=3, t295=2, groups="55=SPY|55=QQQ|"), ()),
        (request(), ("--fix-mpid=party:1",)),
        (answer(), ("--fix-fills=meo",)),
    ],
    ids=range(7),
)
def test_a_mass_cancel_that_does_not_say_enough_gets_a_warning(read, capsys, log, options):
    assert read(log, *options) == []
    assert "warning: events: 1 mass cancel, first on line 1: not applied" in capsys.readouterr().err
