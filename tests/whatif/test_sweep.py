import tomllib

import pytest

from riskfuse._files import read_settings
from tests.whatif.rows import DAY, FIRMS, QQQ, arm, event, hit, order_fill, orders, rpm

THREE_BURSTS = [hit(0, 120), hit(60_000, 160), hit(120_000, 130), hit(121_500, 130)]


def cells(result, key="triggers"):
    return {(cell["limit"], cell["period_ms"]): cell[key] for cell in result.all("cell")}


def sweep(whatif, rows, settings, kind, limits, periods, *more, **how):
    return whatif(
        rows, settings, None, "--sweep", kind, "--limits", limits, "--periods", periods, *more, **how
    )


def test_it_recommends_the_tightest_within_the_budget_and_compares_with_it(whatif):
    result = sweep(
        whatif, THREE_BURSTS, arm(netting="none"), "arm", "100:200:50", "1s,2s", "--max-triggers", 1
    )

    assert cells(result) == {
        (100, 1000): 3, (150, 1000): 1, (200, 1000): 0, (100, 2000): 3, (150, 2000): 2, (200, 2000): 1,
    }  # fmt: skip
    best = result.one("recommendation")
    assert [(cell["limit"], cell["period_ms"]) for cell in best["frontier"]] == [(150, 1000), (200, 2000)]
    assert tomllib.loads(best["toml"]) == {
        "arm": [{"mpid": "MM1", "percent": 150, "period_ms": 1000, "netting": "none"}]
    }
    assert (result.one("summary")["before"]["triggers"], result.one("summary")["after"]["triggers"]) == (3, 1)


def test_a_longer_horizon_favours_a_longer_period(whatif):
    more = "--max-triggers", 1, "--horizon", "2s"

    best = sweep(whatif, THREE_BURSTS, arm(), "arm", "150,200", "1s,2s", *more).one("recommendation")

    assert (best["limit"], best["period_ms"]) == (200, 2000)


def test_a_looser_limit_can_trigger_more_often(whatif, cli, inputs):
    """At 150 the block comes later, and spares the purchase that would have offset the last sale."""
    rows = [
        hit(0, 100, side="sell"),
        hit(1_100, 200, side="sell"),
        hit(2_200, 90),
        hit(3_100, 150, side="sell"),
    ]
    ask = "--sweep", "arm", "--limits", "100,150,250", "--periods", "1s", "--max-triggers", 1, "--latency", 0

    result = whatif(rows, arm(), None, *ask)

    assert cells(result) == {(100, 1000): 1, (150, 1000): 2, (250, 1000): 0}
    best = result.one("recommendation")
    assert (best["limit"], best["looser_but_over"]) == (100, [150])
    assert "100% may be luck, as the looser 150% goes over" in cli("whatif", *inputs(rows, arm()), *ask).out


def test_the_budget_holds_for_the_worst_day_or_on_average(whatif):
    rows = [hit(0, 120), hit(9_000, 120), hit(18_000, 120), hit(DAY, 1), hit(2 * DAY, 1)]
    ask = whatif, rows, arm(), "arm", "100,200", "1s", "--max-triggers", 1

    assert sweep(*ask).one("recommendation")["limit"] == 200
    assert sweep(*ask, "--on-average").one("recommendation")["limit"] == 100


def test_days_are_those_of_the_time_zone(whatif):
    rows = [hit(9 * 3_600_000, 120), hit(10 * 3_600_000, 120)]  # either side of midnight in UTC
    ask = whatif, rows, arm(), "arm", "100", "1s"

    assert cells(sweep(*ask), "worst_day") == {(100, 1000): 1}
    assert cells(sweep(*ask, "--timezone", "America/New_York"), "worst_day") == {(100, 1000): 2}


def test_a_limit_is_swept_again_if_another_hid_its_triggers(whatif):
    """The rate with no id blocks every basket first, so at first the other seems never to trigger."""
    rates = rpm(2, period_ms=10_000)["rpm"] + rpm(50, id="burst")["rpm"]

    result = whatif(orders(0, 20), FIRMS | {"rpm": rates}, None, "--periods", "1s")

    assert [best["limit"] for best in result.all("recommendation")] == [20, 20]
    assert result.one("summary")["after"]["triggers"] == 0
    assert "rate burst: it was swept again" in result.out


def test_an_escalation_that_the_other_recommendations_prevent_rules_nothing_out(whatif):
    wide = FIRMS | {"firm_protection": [{"firm": "MAKER", "classes": 2, "period_ms": 1000}]}
    rows = [hit(0, 200), hit(1, 110, QQQ, mpid="MM2"), hit(400_000, 200, QQQ, mpid="MM2")]

    result = sweep(whatif, rows, wide, "arm", "100,150,250", "1s", "--max-triggers", 1)

    assert {best["mpid"]: best["limit"] for best in result.all("recommendation")} == {"MM1": 100, "MM2": 150}
    assert "100% in 1 s escalates unless the other recommendations are applied too" in result.out


def test_no_change_in_the_input_undoes_a_recommendation(whatif):
    rows = [
        hit(0, 120),
        event("settings", 5_000, set={"arm": arm(150, period_ms=1000)["arm"]}),
        hit(9_000, 1),
    ]

    summary = sweep(whatif, rows, arm(), "arm", "150", "1s", "--max-triggers", 0).one("summary")

    assert (summary["before"]["triggers"], summary["after"]["triggers"]) == (1, 0)


def test_each_class_may_have_its_own(whatif):
    rows, exception = [hit(0, 120), hit(0, 310, QQQ)], arm(**{"class": "QQQ"})

    def found(settings, *more):
        result = whatif(rows, settings, None, "--max-triggers", 0, *more)
        return {each.get("class"): each["limit"] for each in result.all("recommendation")}

    assert found(arm()) == {None: 350}
    assert found(arm(), "--per", "class") == {"SPY": 130, "QQQ": 350}
    assert found(arm(), "--class", "SPY") == {"SPY": 130}
    assert found(exception) == {None: 130, "QQQ": 350}


def test_it_never_goes_below_what_the_venue_allows(whatif):
    def tightest(venue):
        result = whatif([hit(0, 40)], FIRMS | {"venue": venue}, None, "--max-triggers", 0)
        return result.one("recommendation")["limit"]

    assert tightest("miax") == 100
    assert 40 < tightest("sapphire") <= 50


def test_rpm_is_swept_for_no_trigger_and_keeps_its_action(whatif, tmp_path):
    settings = rpm(500, id="burst", action="block_and_cancel", warn_at=[80])
    written = tmp_path / "best.toml"

    result = whatif([*orders(0, 20), *orders(3_000, 10)], settings, None, "--write-settings", written)

    assert max(period_ms for _, period_ms in cells(result)) == 10_000
    assert read_settings(written).rows("rpm") == [settings["rpm"][0] | {"limit": 20, "period_ms": 2000}]
    assert read_settings(written).mpids["MAKER"] == ["MM1", "MM2"]


def test_a_firm_with_no_rate_is_offered_one(whatif):
    rows = [*orders(0, 2), order_fill(5, "o0", 6), order_fill(6, "o1", 6)]

    best = sweep(whatif, rows, FIRMS, "rpm.contracts", "11,12", "1s").one("recommendation")

    assert tomllib.loads(best["toml"]) == {"rpm": rpm(12, counts="contracts")["rpm"]}


def test_a_rate_that_only_warns_is_swept_by_how_often_it_is_passed(whatif):
    result = sweep(whatif, orders(0, 5), rpm(9, action="warn", warn_at=[50]), "rpm.orders", "4,5", "1s")

    assert cells(result) == {(4, 1000): 1, (5, 1000): 0}
    assert 'action = "warn"' in result.one("recommendation")["toml"]


def test_another_venues_limit_is_swept_beside_the_percentage(whatif):
    rows = [hit(0, 30), hit(10, 30), hit(60_000, 200)]

    result = sweep(whatif, rows, arm(), "arm.contracts", "60,61,999", "1s", "--max-triggers", 1)

    assert cells(result) == {(60, 1000): 2, (61, 1000): 1, (999, 1000): 1}
    assert "percent = 105\ncontracts = 61\n" in result.one("recommendation")["toml"]


def test_it_names_the_other_limit_that_breaks_the_budget(whatif, tmp_path):
    ask = whatif, THREE_BURSTS, arm(delta=125), "arm", "100,999", "1s", "--max-triggers", 1
    cause = "Of its 2 triggers, the limit of 125 delta (net contracts) causes 2 (--sweep arm.delta)"

    assert sweep(*ask).one("recommendation")["why_not"].endswith(f"2, at 999% in 1 s. {cause}")
    assert cause in sweep(*ask, "--write-settings", tmp_path / "best.toml", status=1).err


def test_it_says_when_nothing_tried_will_do(whatif, tmp_path):
    ask = whatif, THREE_BURSTS, arm(), "arm", "100", "1s", "--max-triggers", 0

    assert sweep(*ask).one("recommendation")["found"] is False
    assert "This limit causes them all" in sweep(*ask).out
    assert "is not written" in sweep(*ask, "--write-settings", tmp_path / "best.toml", status=1).err
    assert not (tmp_path / "best.toml").exists()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (("arm", "99", "1s"), "--limits: miax allows from 100 to"),
        (("arm", "100", "16s"), "--periods: miax allows at most 15 s for ARM, not 16 s"),
        (("rpm.orders", "5", "11s"), "at most 10 s for RPM"),
        (("rpm.orders", "5.5", "1s"), "a limit on orders is a whole number, not 5.5"),
        (("rpm.contracts", "5", "1s"), "nothing to sweep"),
    ],
)
def test_what_cannot_be_swept_is_refused(whatif, ask, message):
    assert message in sweep(whatif, [hit(0, 1), *orders(1, 2)], rpm(5), *ask, status=1).err
