"""Which of members' changes a settings file would undo, and what keeping them leaves."""

import pytest

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.settings.checks import settings_from
from riskfuse.schemas.settings.edits import as_whole_entries, edit_of
from riskfuse.streams.audit.settings_history import Version
from riskfuse.streams.audit.settings_plan import plan_for
from tests.processors.market import FIRMS, rate

FILE = {
    "firm": FIRMS,
    "arm": [{"mpid": "MM1", "percent": 150}],
    "ssp": [{"mpid": "MM1"}],
    "rpm": [rate()],
}
RATE = {"firm": "MAKER", "counts": "orders"}
TIGHTER = edit_of("arm", {"mpid": "MM1", "percent": 120})


def history(*steps):
    """The versions that the file leaves, and then each edit with who made it."""
    before, settings = settings_from({}), settings_from(FILE)
    yield Version(before, settings, {"by": "help_desk"})
    for by, edit in steps:
        before, settings = settings, settings.changed(*as_whole_entries([edit], settings))
        yield Version(before, settings, {"by": by})


@pytest.mark.parametrize(
    ("edit", "table", "in_file", "kept"),
    [
        (
            TIGHTER,
            "arm",
            [{"mpid": "MM1", "percent": 150, "delta": 5}],
            [{"mpid": "MM1", "percent": 120, "delta": 5}],
        ),
        (TIGHTER, "arm", [], [{"mpid": "MM1", "percent": 120}]),
        (edit_of("arm", {"mpid": "MM1"}, ["percent"]), "arm", FILE["arm"], []),
        (
            edit_of("arm", {"mpid": "MM1"}, remove=True),
            "arm",
            [{"mpid": "MM1", "percent": 150, "delta": 5}],
            [{"mpid": "MM1", "delta": 5}],
        ),
        (edit_of("ssp", {"mpid": "MM1"}, remove=True), "ssp", FILE["ssp"], []),
        (edit_of("ssp", {"mpid": "MM2"}), "ssp", [], [{"mpid": "MM2"}]),
        (edit_of("rpm", RATE, remove=True), "rpm", [rate(warn_at=[80])], []),
        (edit_of("rpm", RATE | {"limit": 1}), "rpm", [rate(period_ms=5)], [rate(limit=1, period_ms=5)]),
        (edit_of("rpm", RATE | {"limit": 1}), "rpm", [], [rate(limit=1)]),
    ],
)
def test_a_members_change_is_found_and_can_be_kept(edit, table, in_file, kept):
    wanted = settings_from(FILE | {table: in_file})

    undoing, keeping = (plan_for(wanted, history(("member", edit)), keep) for keep in (False, True))

    assert len(undoing.undoing) == keeping.kept > 0
    assert (keeping.undoing, keeping.wanted.rows(table)) == ([], kept)


def test_a_field_is_the_members_only_until_the_help_desk_changes_it():
    steps = ("member", TIGHTER), ("help_desk", edit_of("arm", {"mpid": "MM1", "percent": 130}))

    plan = plan_for(settings_from(FILE), history(*steps), keep_members=False)

    assert [(str(step.difference), step.undoes) for step in plan.steps] == [
        ("arm(mpid=MM1).percent: 130 -> 150", None)
    ]


def test_a_members_value_is_not_kept_outside_the_files_new_bounds():
    wanted = settings_from(FILE | {"exchange": {"arm_percent_min": 125}})

    with pytest.raises(BadInputError, match=r"arm\(mpid=MM1\).percent: must be from 125"):
        plan_for(wanted, history(("member", TIGHTER)), keep_members=True)
