"""A name that nobody knows is an error, which says what was probably meant."""

import pytest

from riskfuse.schemas.members import KnownNames, UnknownNameError
from riskfuse.schemas.routes import routes_of
from riskfuse.schemas.settings.model import Settings

SETTINGS = Settings().changed(
    {
        "class": [{"id": "SPX", "roots": ["SPX", "SPXW"]}],
        "firm": [{"id": "ACME", "mpids": ["AC2", "AC1"], "clearing_firm": "BANK"}],
        "group": [{"id": "CLEARED", "owner": "BANK", "firms": ["ACME"], "basis": "clearing"}],
        "arm": [{"mpid": "SOLO", "class": "QQQ", "percent": 200}],
        "firm_protection": [{"firm": "ACME", "classes": 1, "period_ms": 1000, "only": ["IWM"]}],
    },
    [],
)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("firm", ["ACME", "BANK", "SOLO", None]),
        ("mpid", ["AC1", "AC2", "SOLO"]),
        ("group", ["CLEARED"]),
        ("class", ["SPX", "QQQ", "IWM"]),
    ],
)
def test_every_name_in_the_settings_is_known(kind, names):
    for name in names:
        KnownNames(SETTINGS).check(kind, name)


@pytest.mark.parametrize(
    ("kind", "name", "message"),
    [
        ("firm", "acme", "unknown firm 'acme'; did you mean 'ACME'?"),
        ("firm", "ACME ", "unknown firm 'ACME '; did you mean 'ACME'?"),
        ("firm", "acne", "unknown firm 'acne'; did you mean 'ACME'?"),
        ("firm", "ac1", "unknown firm 'ac1'; 'AC1' is an MPID of the firm 'ACME'"),
        ("firm", "CLEARED", "unknown firm 'CLEARED'; 'CLEARED' is a group"),
        ("firm", "", "unknown firm ''"),
        ("mpid", "ACME", "unknown MPID 'ACME'; 'ACME' is a firm, and 'AC1' is an MPID of it"),
        ("mpid", "ZZZ\n", "unknown MPID 'ZZZ\\n'"),
        ("group", "BANK", "unknown group 'BANK'; 'BANK' is a firm"),
        ("class", "spx", "unknown class 'spx'; did you mean 'SPX'?"),
        ("class", "SPXW", "unknown class 'SPXW'; 'SPXW' is a root of the class 'SPX'"),
    ],
)
def test_an_unknown_name_is_refused_with_the_nearest(kind, name, message):
    with pytest.raises(UnknownNameError) as raised:
        KnownNames(SETTINGS).check(kind, name)

    assert str(raised.value) == message


def test_the_routes_know_the_listed_names():
    known = KnownNames.in_routes(routes_of(SETTINGS))

    assert [known.error_for(*name) for name in [("firm", "ACME"), ("mpid", "AC1"), ("group", "CLEARED")]] == [
        None
    ] * 3
    assert known.error_for("firm", "AC2").hint == "'AC2' is an MPID of the firm 'ACME'"
    assert known.error_for("class", "spxw").hint == "'SPXW' is a root of the class 'SPX'"
    assert [known.error_for("mpid", name).is_slip for name in ("ac1", "ACME", "AC3")] == [True, True, False]


def test_an_mpid_that_was_seen_is_its_own_firm_unless_a_firm_lists_it():
    known = KnownNames(SETTINGS)
    known.add("mpid", ["NEW", "AC1"])
    known.add_record({"mpid": "LATER", "class": "SPY", "firm": None})

    for kind, name in [("mpid", "NEW"), ("firm", "NEW"), ("firm", "LATER"), ("class", "SPY")]:
        known.check(kind, name)
    with pytest.raises(UnknownNameError, match="is an MPID of the firm 'ACME'"):
        known.check("firm", "AC1")
