"""Cases small enough to work out on paper."""

import pytest

from tests.whatif.rows import (
    CALL_2,
    DAY,
    FIRMS,
    PUT,
    QQQ,
    arm,
    event,
    fill,
    hit,
    order,
    order_fill,
    orders,
    quote,
    rpm,
)

LOOSE = arm(10_000)
SWEPT = [quote(0), quote(0, instrument=CALL_2), quote(0, instrument=PUT), fill(10, 60), fill(20, 60, CALL_2)]


@pytest.fixture
def whatif(whatif):
    """Here blocks stop fills at once, unless a test says otherwise. `test_confirmed` has the default."""
    return lambda rows, before, after, *more: whatif(rows, before, after, "--latency", 0, *more)


def changes(result):
    return [(t["change"], t["protection"], t["ts"][14:23]) for t in result.all("trigger")]


def after(result, key):
    return result.one("summary")["after"][key]


def test_a_trigger_appears_spares_contracts_and_costs_time(whatif):
    result = whatif([*SWEPT, fill(30, 7, PUT), fill(500, 5, PUT)], LOOSE, arm())

    assert changes(result) == [("appears", "arm", "30:00.020")]
    assert result.one("trigger")["cause"]["line"] == 5
    assert result.one("summary")["difference"] == {
        "triggers": 1,
        "contracts_spared": 12,
        "contracts_spared_soon": 7,
        "orders_rejected": 0,
        "time_out_ms": 2000,
    }


def test_triggers_vanish_move_and_stay(whatif):
    rows = [hit(0, 110), hit(10_000, 110), hit(10_100, 50), hit(20_000, 200)]

    assert changes(whatif(rows, arm(), arm(150))) == [
        ("vanishes", "arm", "30:00.000"),
        ("later", "arm", "30:10.100"),
        ("same", "arm", "30:20.000"),
    ]
    assert [change for change, *_ in changes(whatif(rows, arm(150), arm()))] == ["appears", "earlier", "same"]


@pytest.mark.parametrize(("requote", "spared"), [("logged", 11), ("at-reset", 1)])
def test_a_pulled_quote_is_gone_until_it_is_quoted_again(whatif, requote, spared):
    rows = [
        *SWEPT,
        fill(1_000, 1, PUT),
        fill(5_000, 10, PUT),
        quote(6_000, instrument=PUT),
        fill(7_000, 50, PUT),
    ]

    result = whatif(rows, LOOSE, arm(), "--requote", requote)

    assert (after(result, "contracts_spared"), after(result, "triggers")) == (spared, 1)
    assert result.err == ""  # a quote that came back has its size


def test_a_quote_sent_while_blocked_never_trades(whatif):
    rows = [*SWEPT, quote(1_000, instrument=PUT), fill(5_000, 10, PUT)]

    assert after(whatif(rows, LOOSE, arm()), "contracts_spared") == 10
    assert after(whatif(rows, LOOSE, arm(), "--reset-after", "500ms"), "contracts_spared") == 0


def test_what_a_block_does_not_cover_goes_on_trading(whatif):
    rows = [*SWEPT, quote(30, kind="ioc", id="e"), fill(30, 1, kind="ioc", ref="e")]
    rows += [hit(40, 2, QQQ), hit(50, 4, mpid="MM2"), hit(60, 8)]

    assert after(whatif(rows, LOOSE, arm()), "contracts_spared") == 8


def test_fills_within_the_latency_still_happen(whatif):
    rows = [*SWEPT, fill(29, 1, PUT), fill(30, 2, PUT)]

    assert after(whatif(rows, LOOSE, arm(), "--latency", "10ms"), "contracts_spared") == 2


def test_a_spared_fill_trips_nothing_else(whatif):
    ssp = {"ssp": [{"mpid": "MM1"}]}

    result = whatif([*SWEPT, fill(30, 100, PUT)], LOOSE | ssp, arm() | ssp)

    assert changes(result) == [("appears", "arm", "30:00.020"), ("vanishes", "ssp", "30:00.030")]


def test_a_resent_fill_is_spared_once(whatif):
    resent = fill(30, 7, PUT)

    result = whatif([*SWEPT, resent, resent], LOOSE, arm())

    assert (after(result, "contracts_spared"), result.one("input")["contracts"]) == (7, 127)


def test_the_logged_resets_are_left_out(whatif):
    reset = event("reset", 100, protection="arm", mpid="MM1", **{"class": "SPY"})

    summary = whatif([hit(0, 200), reset, hit(200, 200)], arm(), arm()).one("summary")

    assert (summary["logged_triggers"], summary["before"]["triggers"], summary["same"]) == (2, 1, 1)


def test_arm_is_reset_only_after_the_help_desk_has_lifted_the_escalation(whatif):
    escalating = arm() | {"class_protection": [{"mpid": "MM1", "triggers": 3, "period_ms": 60_000}]}
    rows = [hit(0, 200), hit(3_000, 200), hit(6_000, 200), hit(67_999, 1), hit(68_000, 2)]

    result = whatif(rows, arm(), escalating, "--help-desk-after", "1m")

    assert (after(result, "contracts_spared"), after(result, "time_out_ms")) == (1, 2_000 + 2_000 + 62_000)


@pytest.mark.parametrize(("venue", "out_ms"), [("miax", 2_000), ("sapphire", 300_000)])
def test_who_resets_ssp_depends_on_the_venue(whatif, venue, out_ms):
    result = whatif([hit(0, 100)], FIRMS, FIRMS | {"venue": venue, "ssp": [{"mpid": "MM1"}]})

    assert after(result, "time_out_ms") == out_ms


@pytest.mark.parametrize(("auto_ms", "spared"), [(500, 0), (5_000, 3)])
def test_a_timed_block_lifts_itself(whatif, auto_ms, spared):
    result = whatif([hit(0, 200), hit(500, 1), hit(3_000, 2)], LOOSE, arm(auto_reset_ms=auto_ms))

    assert (after(result, "contracts_spared"), after(result, "time_out_ms")) == (spared, auto_ms)


def test_a_kill_switch_and_its_reset_hold_under_any_settings(whatif):
    kill = event("kill", 0, mpid="MM1", what="quotes")
    reset = event("reset", 9_000, protection="kill", mpid="MM1", by="help_desk")

    result = whatif([kill, hit(10, 200), reset, hit(10_000, 200)], LOOSE, arm())

    assert changes(result) == [("same", "kill", "30:00.000"), ("appears", "arm", "30:10.000")]
    assert after(result, "time_out_ms") == 11_000


def test_the_end_of_the_day_ends_the_time_out_and_the_pulled_quotes(whatif):
    rows = [*SWEPT, event("end_of_day", 520), hit(DAY, 9, PUT)]

    result = whatif(rows, LOOSE, arm())

    assert (after(result, "time_out_ms"), after(result, "contracts_spared")) == (500, 0)
    assert [day["after"]["triggers"] for day in result.all("day")] == [1, 0]


@pytest.mark.parametrize(("action", "spared"), [("block", 4), ("block_and_cancel", 4 + 1 + 8), ("notify", 0)])
def test_rpm_spares_the_fills_of_orders_that_it_rejects_or_cancels(whatif, action, spared):
    rows = [
        order(0, "day"),
        order(1, "gtc", tif="gtc"),
        order(2, "third"),
        order(3, "late"),
        order(4, "idle"),
    ]
    rows += [order_fill(10, "day", 1), order_fill(11, "gtc", 2), order_fill(12, "late", 4)]
    rows += [order_fill(13, "not in the input", 8)]

    result = whatif(rows, FIRMS, rpm(2, action=action))

    assert after(result, "contracts_spared") == spared
    assert after(result, "orders_rejected") == (0 if action == "notify" else 2)
    assert after(result, "time_out_ms") == (0 if action == "notify" else 2 * 300_000)  # BD1 and BD2


def test_a_replace_that_is_rejected_leaves_the_order_as_it_was(whatif):
    rows = [*orders(0, 3), order(5, "o0", action="replace", size=20), order_fill(6, "o0", 1)]
    rows += [order(7, "new", action="replace", orig_id="o1", size=20), order_fill(8, "new", 2)]

    assert after(whatif(rows, FIRMS, rpm(2)), "contracts_spared") == 2


def test_a_group_is_reset_at_its_owners_request(whatif):
    group = {"id": "G", "owner": "MAKER", "firms": ["MAKER", "BROKER"], "basis": "common_ownership"}
    grouped = rpm(1, firm=None, group="G") | {"group": [group | {"ownership_percent": 80}]}

    result = whatif([*orders(0, 2), *orders(400_000, 2)], FIRMS, grouped, "--mpid", "MM1")

    assert (after(result, "triggers"), after(result, "time_out_ms")) == (2, 600_000)


def test_changes_in_the_input_apply_to_both_but_never_undo_what_is_tried(whatif):
    change = event(
        "settings", 5_000, set={"arm": [{"mpid": mpid, "percent": 500} for mpid in ("MM1", "MM2")]}
    )
    rows = [hit(0, 200, mpid="MM2"), change, hit(10_000, 200), hit(10_000, 200, mpid="MM2")]

    followed = whatif(rows, arm(), arm(150))
    held = whatif(rows, arm(), arm(150), "--hold-settings")

    assert [(t["change"], t["mpid"]) for t in followed.all("trigger")] == [
        ("same", "MM2"),
        ("appears", "MM1"),
    ]
    assert [t["change"] for t in held.all("trigger")] == ["same"] * 3


def test_a_change_in_the_input_keeps_the_fields_that_are_not_tried(whatif):
    change = event("settings", 0, set={"arm": arm(netting="none")["arm"]})
    rows = [hit(-1, 1, QQQ), change, hit(1, 80), hit(2, 80, side="sell")]

    assert after(whatif(rows, arm(), arm(150)), "triggers") == 1


def test_a_filter_shows_one_member_but_keeps_what_can_block_it(whatif):
    wide = arm() | {"firm_protection": [{"firm": "MAKER", "classes": 1, "period_ms": 1000}]}
    rows = [
        hit(0, 200, QQQ, mpid="MM2"),
        hit(1, 1),
        hit(2, 2, QQQ),
        hit(3, 4, mpid="MM2"),
        hit(4, 200, mpid="X"),
    ]

    result = whatif(rows, arm(), wide, "--mpid", "MM1", "--class", "SPY")

    assert changes(result) == [("appears", "firm", "30:00.000")]
    assert (after(result, "contracts_spared"), result.one("input")["contracts"]) == (1, 1)


def test_fills_of_unknown_size_cast_doubt(whatif):
    assert "1 unknown_size data alert" in whatif([fill(0, 5)], arm(), LOOSE).err
