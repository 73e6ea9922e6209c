import copy

import pytest
from hypothesis import given
from hypothesis import strategies as st

from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import TS_MIN
from riskfuse.schemas.settings.checks import checked, doubts, settings_from
from riskfuse.schemas.validation import event_from
from tests.files.samples import unhurried

FIRMS = [
    {"id": "A", "mpids": ["A1", "A2"], "clearing_firm": "CLR"},
    {"id": "B", "mpids": ["B1"], "clearing_firm": "CLR"},
    {"id": "C", "mpids": ["C1"]},
]
GROUP = {"id": "G", "owner": "A", "firms": ["A", "B"]}
OWNED = GROUP | {"basis": "common_ownership", "ownership_percent": 75}
AUTHORIZED = GROUP | {"basis": "authorization", "signed_by": ["A", "B"], "exclusive_control": "A"}
CLEARED = GROUP | {"basis": "clearing", "owner": "CLR", "signed_by": ["CLR", "A", "B"]}
RATE = {"counts": "orders", "limit": 500, "period_ms": 1, "action": "block"}
EVERYTHING = {
    "venue": "emerald",
    "exchange": {"arm_percent": 110, "rpm_admits_exempt_orders": True, "ssp_reset_by": "help_desk"},
    "class": [{"id": "SPX", "roots": ["SPX", "SPXW"]}],
    "firm": FIRMS,
    "arm": [
        {"mpid": "A1", "percent": 100_000_000, "netting": "none"},
        {"mpid": "A1", "class": "SPX", "period_ms": 2000, "reset_on_quote": True},
    ],
    "class_protection": [{"mpid": "A1", "triggers": 3, "period_ms": 60_000}],
    "firm_protection": [{"firm": "A", "classes": 2, "period_ms": 60_000, "only": ["SPX", "QQQ"]}],
    "ssp": [{"mpid": "B1"}],
    "group": [OWNED, AUTHORIZED | {"id": "H"}],
    "rpm": [RATE | {"firm": "A", "warn_at": [80.5]}, RATE | {"firm": "A", "id": "x"}, RATE | {"group": "G"}],
}


def with_value(table, key, value):
    raw = copy.deepcopy(EVERYTHING)
    (raw[table] if table == "exchange" else raw[table][0])[key] = [value] if key == "warn_at" else value
    return settings_from(raw)


@pytest.mark.parametrize(
    ("table", "key", "least", "most"),
    [
        ("exchange", "arm_percent", 100.0, 100_000_000),
        ("exchange", "arm_period_ms", 1, 15_000),
        ("exchange", "arm_percent_min", 0.0001, 100_000_000),
        ("exchange", "rpm_period_ms_max", 1, 24_300_000),
        ("exchange", "resend_window_ms", 1, 86_400_000),
        ("arm", "percent", 100.0, 100_000_000),
        ("arm", "period_ms", 1, 15_000),
        ("class_protection", "triggers", 3, 99),
        ("class_protection", "period_ms", 1_000, 24_300_000),
        ("firm_protection", "classes", 1, 100_000),
        ("firm_protection", "period_ms", 1_000, 24_300_000),
        ("group", "ownership_percent", 75.0, 100),
        ("rpm", "limit", 1, 1_000_000_000),
        ("rpm", "period_ms", 1, 10_000),
        ("rpm", "warn_at", 0.0001, 100),
    ],
)
def test_each_range_holds_its_ends_and_no_more(table, key, least, most):
    step = 0.0001 if isinstance(least, float) else 1
    for allowed in (least, most):
        with_value(table, key, allowed)
    for beyond in (least - step, most + step):
        with pytest.raises(BadInputError, match=rf"^{table}.*\.{key}: must be from .* to {most}, not"):
            with_value(table, key, round(beyond, 4))


def test_the_least_arm_percent_is_the_venues_unless_overridden():
    low = {"arm": [{"mpid": "A1", "percent": 1}]}
    assert settings_from(low | {"venue": "sapphire"}).arm_rule("A1", "SPY").percent == 1
    assert settings_from(low | {"exchange": {"arm_percent_min": 1}}).arm_rule("A1", "SPY").percent == 1
    with pytest.raises(BadInputError, match="from 100 to"):
        settings_from(low)


@pytest.mark.parametrize(
    ("table", "key", "value", "cause"),
    [
        ("arm", "percent", float("nan"), "four decimals"),
        ("arm", "percent", 105.00001, "four decimals"),
        ("arm", "period_ms", True, "whole number"),
        ("arm", "class", "SPX", "duplicate entry"),
        ("arm", "mpid", "A1 ", "no space around it"),
        ("arm", "period", 1, "did you mean 'period_ms'"),
        ("class", "roots", ["spx"], "capital letters"),
        ("firm", "mpids", ["B1"], "B1 is also in firm B"),
        ("firm", "mpids", ["A1", "A1"], "duplicate item"),
        ("firm_protection", "firm", "Z", "unknown firm Z"),
        ("firm_protection", "only", [], "at least one class"),
        ("rpm", "group", "G", "either firm or group"),
        ("rpm", "id", "x", "give each rate an id"),
    ],
)
def test_entries_that_are_refused(table, key, value, cause):
    with pytest.raises(BadInputError, match=cause):
        with_value(table, key, value)


def with_group(group, action):
    return settings_from({"firm": FIRMS, "group": [group], "rpm": [RATE | {"group": "G", "action": action}]})


@pytest.mark.parametrize(
    ("group", "action"),
    [
        (OWNED, "block"),
        (AUTHORIZED, "block"),
        (CLEARED, "warn"),
        (CLEARED | {"exclusive_control": "B"}, "block"),
    ],
)
def test_groups_on_each_basis(group, action):
    assert with_group(group, action).mpids_of(("group", "G")) == ["A1", "A2", "B1"]


@pytest.mark.parametrize(
    ("group", "cause"),
    [
        (OWNED | {"ownership_percent": None}, "ownership_percent: missing.*75"),
        (OWNED | {"owner": "C"}, "owner: .* not C"),
        (OWNED | {"firms": ["A", "Z"]}, "firms: unknown firm Z"),
        (OWNED | {"id": "H"}, "unknown group G"),
        (AUTHORIZED | {"signed_by": ["A"]}, "signed_by: .* lacks B"),
        (AUTHORIZED | {"exclusive_control": "B"}, "exclusive_control: must be the owner"),
        (CLEARED | {"signed_by": ["A", "B"]}, "signed_by: .* lacks CLR"),
        (CLEARED | {"firms": ["A", "C"], "signed_by": ["CLR", "A", "C"]}, "clearing_firm.* not C's"),
        (CLEARED | {"exclusive_control": "CLR"}, "exclusive_control: must be one of the group's firms"),
        (CLEARED, "action: must be warn"),
    ],
)
def test_groups_that_fail_their_basis(group, cause):
    with pytest.raises(BadInputError, match=cause):
        with_group(group, "notify")


@pytest.mark.parametrize(
    ("table", "key", "value", "doubt"),
    [
        ("ssp", "mpid", "B9", "no firm lists this MPID"),
        ("arm", "class", "SPXW", "its class is SPX"),
        ("firm_protection", "classes", 3, "can never trigger"),
    ],
)
def test_doubts(table, key, value, doubt):
    (found,) = doubts(with_value(table, key, value))
    assert doubt in found


@st.composite
def some_settings(draw):
    raw = {"firm": FIRMS, "group": EVERYTHING["group"], "venue": draw(st.sampled_from(["miax", "sapphire"]))}
    raw["exchange"] = draw(st.sampled_from([{}, {"arm_period_ms": 5}, EVERYTHING["exchange"]]))
    for table in ("class", "arm", "class_protection", "firm_protection", "ssp", "rpm"):
        raw[table] = [entry for entry in EVERYTHING[table] if draw(st.booleans())]
    raw["rpm"] = [rate | {"limit": draw(st.integers(1, 2))} for rate in raw["rpm"]]
    return settings_from(raw)


@unhurried
@given(some_settings(), some_settings())
def test_a_difference_sent_as_a_change_gives_the_settings_wanted(have, want):
    entries, removals = have.difference(want)
    sent = event_from("settings", {"ts": TS_MIN, "set": entries, "remove": removals})
    change = wire.decode_event(wire.encode_event(sent))
    got = checked(have.changed(change.set, change.remove))
    assert (got.venue, got.overrides, got.tables) == (want.venue, want.overrides, want.tables)
    assert got.version == have.version + 1
    assert got.difference(want) == ({}, [])


@pytest.mark.parametrize("entries", [{}, {"ssp": [{"mpid": "MM1"}]}, {"exchange": {"arm_period_ms": 500}}])
def test_a_change_is_the_same_from_the_journal_as_when_it_arrived(entries):
    """Otherwise a restored worker would not know a resend of it."""
    value = wire.encode_event(event_from("settings", {"ts": TS_MIN, "id": "r1", "set": entries}))

    assert wire.decode_stored_event(value) == wire.decode_event(value)
