import pytest

from tests.whatif.rows import DAY, FIRMS, QQQ, arm, event, hit, order_fill, orders, rpm


def verdicts(result):
    return {
        (each["protection"], each.get("counts") or each.get("class")): each["verdict"]
        for each in result.all("limit")
    }


def test_a_peak_is_not_cut_short_by_the_limits_own_block(review):
    limit = review(orders(0, 50), rpm(10)).one("limit")

    assert (limit["verdict"], limit["peak"]["observed"], limit["used_percent"]) == ("too_tight", 50, 500)
    assert limit["peak"]["ts"] == "2026-01-05T14:30:00.049000000Z"
    assert (limit["triggers"], limit["orders_rejected"]) == (1, 39)


def test_arms_peak_is_not_cut_short_by_its_emptying_or_by_ssp(review):
    rows = [hit(0, 100), hit(1, 100), hit(2, 100), hit(1_001, 10)]

    limit = review(rows, arm() | {"ssp": [{"mpid": "MM1"}]}).one("limit")

    assert (limit["peak"]["observed"], limit["peak"]["class"]) == (300, "SPY")


def test_one_rates_block_does_not_hide_anothers_peak(review):
    both = FIRMS | {"rpm": rpm(1)["rpm"] + rpm(8, counts="contracts")["rpm"]}

    result = review([*orders(0, 5), order_fill(9, "o4", 9)], both)

    assert verdicts(result) == {("rpm", "orders"): "too_tight", ("rpm", "contracts"): "too_tight"}


@pytest.mark.parametrize(
    ("limit", "more", "verdict"),
    [
        (19, (), "too_tight"),
        (20, (), "near"),  # RPM allows a count that equals its limit
        (25, (), "near"),
        (26, (), "ok"),
        (200, (), "ok"),
        (201, (), "too_loose"),
        (26, ("--tight-at", "75%"), "too_tight"),
        (26, ("--near-at", 50), "near"),
        (201, ("--loose-at", 5), "ok"),
    ],
)
def test_the_thresholds(review, limit, more, verdict):
    result = review(orders(0, 20), rpm(limit), "--check", *more, status=int(verdict.startswith("too")))

    assert (result.one("limit")["verdict"], result.one("summary")[verdict]) == (verdict, 1)


def test_one_bad_day_in_many_is_not_the_ordinary_flow(review):
    rows = [row for day in range(11) for row in orders(day * DAY, 30 if day == 4 else 5)]

    limit = review(rows, rpm(10)).one("limit")

    assert [limit[key] for key in ("verdict", "days", "days_over", "median_peak")] == ["near", 11, 1, 5]
    assert review(rows, rpm(10), "--tight-days", 9).one("limit")["verdict"] == "too_tight"


def test_what_the_help_desk_paused_is_not_counted(review):
    pause, resume = (
        event("rpm_control", at, action=action, firm="BROKER", by="help_desk")
        for at, action in ((10, "pause"), (5_000, "resume"))
    )

    assert (
        review([*orders(0, 3), pause, *orders(20, 50), resume], rpm(10)).one("limit")["peak"]["observed"] == 3
    )


def test_a_limit_that_the_venue_would_not_let_be_much_tighter_is_not_too_loose(review):
    assert review([hit(0, 1)], FIRMS).one("limit")["verdict"] == "ok"
    assert review([hit(0, 1)], FIRMS | {"venue": "sapphire"}).one("limit")["verdict"] == "too_loose"
    assert review([hit(0, 1)], arm(1000)).one("limit")["verdict"] == "too_loose"


def test_each_entry_and_each_other_venues_limit_has_a_finding(review):
    entries = [{"mpid": "MM1", "contracts": 50, "delta": 5000}, {"mpid": "MM1", "class": "IWM", "delta": 0}]

    result = review([hit(0, 40), hit(1, 40, side="sell"), hit(2, 30, QQQ)], FIRMS | {"arm": entries})

    found = {(each.get("class"), each.get("counts")): each for each in result.all("limit")}
    assert {key: (each["verdict"], each.get("peak", {}).get("observed")) for key, each in found.items()} == {
        (None, "contracts"): ("too_tight", 80),
        (None, "delta"): ("too_loose", 40),
        (None, None): ("ok", 40),
        ("IWM", None): ("idle", None),
        ("IWM", "contracts"): ("idle", None),
    }


def test_the_escalations_count_arms_triggers_past_their_own(review):
    escalations = {
        "class_protection": [{"mpid": "MM1", "triggers": 3, "period_ms": 60_000}],
        "firm_protection": [{"firm": "MAKER", "classes": 30, "period_ms": 60_000}],
    }

    result = review([hit(at * 3_000, 200) for at in range(7)] + [hit(30_000, 200, QQQ)], arm() | escalations)

    found = {each["protection"]: (each["verdict"], each["peak"]["observed"]) for each in result.all("limit")}
    assert found == {"arm": ("too_tight", 200), "class": ("too_tight", 7), "firm": ("too_loose", 2)}


def test_firm_protection_that_needs_more_classes_than_it_counts_can_never_trigger(review):
    never = {"firm_protection": [{"firm": "MAKER", "classes": 2, "period_ms": 1000, "only": ["SPY"]}]}

    assert verdicts(review([hit(0, 1)], FIRMS | never))["firm", None] == "too_loose"


def test_the_limits_are_those_that_the_input_ends_with(review):
    change = event("settings", 10_000, set={"rpm": rpm(5)["rpm"]})

    limit = review([*orders(0, 8), change], rpm(500)).one("limit")

    assert (limit["limit"], limit["verdict"]) == (5, "too_tight")


def test_triggers_that_have_no_limit_are_left_out(review, whatif, tmp_path):
    rows = [hit(0, 100), event("disconnect", 1, mpid="MM1", via="meo"), event("kill", 2, firm="BROKER")]
    settings = arm() | {"ssp": [{"mpid": "MM1"}]}

    study = whatif(rows, settings, settings, "--report", tmp_path / "report.html")

    assert {trigger["protection"] for trigger in study.all("trigger")} == {"ssp", "disconnect", "kill"}
    assert [(limit["protection"], limit["triggers"]) for limit in review(rows, settings).all("limit")] == [
        ("arm", 0)
    ]
