"""Orders for strategies, and their trades, reported whole or by leg."""

import pytest

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Bust, Execution, Order
from tests.files.fix_samples import NO_OPTION, fill, message
from tests.files.samples import CALL

PUT = "SPY260116P00590000"
LEGS = [
    "654=1|600=SPY|608=OC|611=20260116|612=600|623=1|624=1|",
    "654=2|600=SPY|608=OP|611=20260116|612=590|623=2|624=2|",
    "654=3|600=SPY|608=ES|623=100|624=1|",
]
STRATEGY = "+100:SPY/+1:SPY260116C00600000/-2:SPY260116P00590000"
MULTILEG = message("AB", t11="A", t55="SPY", t38=5, t44="-0.5", t555=3, groups="".join(LEGS))
WHOLE = fill("A", 5, 0, 1, **NO_OPTION | {"t55": "SPY", "t167": "MLEG", "t442": 3, "t54": "B"})
BY_LEG = (
    fill("A", 5, 0, 1, t442=2, t39=2)
    + fill("A", 10, 0, 1, t442=2, t39=2, t54=2, t201=0, t202=590)
    + fill("A", 500, 0, 1, t442=2, t39=2, t167="CS")
)


def test_a_strategy_is_named_for_its_legs_in_any_order(read):
    orders = read(MULTILEG + message("AB", t11="B", t38=5, t555=3, groups="".join(reversed(LEGS))))
    assert {(o.market, o.klass, o.instrument, o.side) for o in orders} == {
        ("complex", "SPY", STRATEGY, "buy")
    }
    assert orders[0].price == -50_000_000
    (large,) = read(message("AB", t11="B", t38=5, t555=9, groups="".join(LEGS * 3)))
    assert large.instrument.startswith("9-legs-")


@pytest.mark.parametrize(
    ("log", "contracts"),
    [
        (MULTILEG + WHOLE, [15]),
        (MULTILEG + BY_LEG + WHOLE, [15]),
        (MULTILEG + BY_LEG, [5, 10]),
        (WHOLE + BY_LEG, [5, 10]),
    ],
)
def test_a_strategys_trade_counts_once_however_it_is_reported(read, log, contracts):
    fills = [event for event in read(log, "--fix-fills=order") if not isinstance(event, Order)]
    assert [each.contracts for each in fills] == contracts
    assert {each.market for each in fills} == {"complex"}
    assert [each.leaves for each in fills if each.ref] == [0] * (MULTILEG in log)


def test_legs_that_run_together_are_refused(read):
    with pytest.raises(BadInputError, match=r"NoLegs \(555\): is 2, but the legs that follow come to 1"):
        read(message("AB", t11="A", t38=5, t555=2, groups=LEGS[0] + LEGS[1].replace("600=SPY|", "")))


def test_a_strategy_with_unknown_legs_is_reported(read, capsys):
    assert read(WHOLE, "--fix-fills=order")[0].contracts is None
    assert "1 strategy fill, first on line 1: no log has the legs" in capsys.readouterr().err


def whole(name="A", ms=1, **tags):
    return fill(name, 5, 0, ms, **NO_OPTION | {"t55": "SPY", "t442": 3, "t17": "W", "t37": "501"} | tags)


def legs(name=None, ms=1, **tags):
    usual = NO_OPTION | {"t442": 2, "t37": "-1"}
    call = fill(name, 5, 0, ms, **usual | {"t55": CALL, "t17": "L1"} | tags)
    return call + fill(name, 10, 0, ms, **usual | {"t55": PUT, "t17": "L2", "t54": 2} | tags)


@pytest.fixture
def contracts(read):
    return lambda log: [
        e.contracts or e.qty for e in read(log, "--fix-fills=order") if isinstance(e, Execution)
    ]


@pytest.mark.parametrize(
    "reports",
    [
        whole(t880=71) + legs(t820=71),
        whole() + legs(ms=3000, t527="W"),
        whole() + legs(t37="501"),
        whole(t880=71) + legs("A.1", t880=71),
        whole() + legs("A", t442=None),
    ],
    ids=["trade link", "secondary id", "order id", "own ids", "no reporting type"],
)
def test_legs_that_do_not_name_their_order_count_once(contracts, capsys, reports):
    assert contracts(MULTILEG + reports) == [15]
    assert "warning" not in capsys.readouterr().err
    assert contracts(reports) == [5, 10]


@pytest.mark.parametrize(
    ("reports", "counted", "said"),
    [
        (legs(ms=2), [15], "taken for part of the strategy fill"),
        (legs(ms=5000), [15, 5, 10], "fits no strategy fill"),
        (legs(t55="QQQ260116C00500000", t37="W"), [15, 5, 10], "fits no strategy fill"),
    ],
    ids=["same second", "later", "another option"],
)
def test_legs_in_doubt_get_a_warning(contracts, capsys, reports, counted, said):
    assert contracts(MULTILEG + whole() + reports) == counted
    assert said in capsys.readouterr().err


@pytest.mark.parametrize("step", [1, -1])
def test_a_strategy_fill_that_has_its_own_legs_takes_no_others(contracts, step):
    reports = [legs(t820=71), legs(t820=72, t17="other")][::step]
    assert sorted(contracts(MULTILEG + whole(t880=71) + "".join(reports))) == [5, 10, 15]


def test_another_members_legs_are_its_own(contracts):
    assert contracts(MULTILEG + whole(t880=71) + legs(t56="MM2", t880=71)) == [15, 5, 10]


@pytest.mark.parametrize(
    "tags",
    [
        {"t555": 1, "groups": LEGS[1], "t54": "B"},
        {"t555": 1, "groups": f"600={PUT}|", "t54": 2},
        {"t654": 2, "t54": 2},
        {"t654": 2, "t54": "B"},
    ],
)
def test_ways_to_name_a_leg(read, tags):
    leg = read(MULTILEG + fill("A", 10, 0, 1, **NO_OPTION | {"t55": "SPY", "t442": 2} | tags))[1]
    assert (leg.instrument, leg.side, leg.contracts) == (PUT, "sell", 10)


@pytest.mark.parametrize("tags", [{"t555": 1, "groups": LEGS[2]}, {"t654": 3}, {}])
def test_a_stock_leg_is_no_contracts(contracts, tags):
    assert contracts(MULTILEG + fill("A", 500, 0, 1, **NO_OPTION | {"t55": "SPY", "t442": 2} | tags)) == []


@pytest.mark.parametrize(
    ("size", "quantities", "counted", "is_guess"),
    [(5, (5, 15), 20, False), (5, (10, 30), 40, False), (None, (5, 15), 20, False), (5, (1, 3), 20, True)],
)
def test_the_legs_quantities_stand_for_missing_ratios(contracts, capsys, size, quantities, counted, is_guess):
    group = f"600={CALL}|687={quantities[0]}|624=1|600={PUT}|687={quantities[1]}|624=2|"
    assert contracts(message("AB", t11="A", t38=size, t555=2, groups=group) + whole()) == [counted]
    assert ("LegQty (687) is no multiple" in capsys.readouterr().err) == is_guess


def test_a_report_that_lists_legs_with_no_ratios_takes_its_orders(contracts):
    assert contracts(MULTILEG + whole(t555=2, groups=f"600={CALL}|600={PUT}|")) == [15]


def test_a_strategys_correction_follows_the_reports_that_counted(read, capsys):
    corrections = whole(ms=9, t150="G", t17="C", t19="W", t32=2)
    corrections += fill(None, 2, 0, 9, t150="G", t17="C1", t19="L1", t442=2, t37="-1")
    reports = whole(t880=71) + legs(t820=71) + corrections
    for log, expected in ((MULTILEG + reports, ("W", STRATEGY, 2, 6)), (reports, ("L1", CALL, 2, 2))):
        (bust,) = [event for event in read(log, "--fix-fills=order") if isinstance(event, Bust)]
        assert (bust.id, bust.instrument, bust.qty, bust.contracts) == expected
        assert "not applied: its trade is counted from the strategy's other" in capsys.readouterr().err
