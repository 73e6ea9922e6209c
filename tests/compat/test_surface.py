import argparse
import json

import pytest

from tests.compat import RELEASED, SURFACE, TODAY
from tests.compat.interfaces import breaks, commands, signature
from tests.compat.surface import surface_of


def test_all_that_the_release_offered_is_still_there(set_up_by):
    assert breaks(json.loads(SURFACE.read_text()), surface_of(set_up_by(TODAY))) == []


@pytest.mark.compat
def test_the_fixture_is_what_the_release_offers(set_up_by):
    assert surface_of(set_up_by(RELEASED)) == json.loads(SURFACE.read_text())


def command_line(*flags, command="go"):
    parser = argparse.ArgumentParser()
    go = parser.add_subparsers().add_parser(command)
    for flag, options in flags:
        go.add_argument(flag, **options)
    return dict(commands(parser, "x"))


@pytest.mark.parametrize(
    ("changed", "found"),
    [
        (command_line(("--by", {"choices": "abc"}), ("--new", {})), []),
        (command_line(("--by", {"choices": "a"})), ["x go has lost `--by b`"]),
        (command_line(("--by", {"choices": "ab", "required": True})), ["x go requires --by, which is new"]),
        (command_line(command="run"), ["x go is gone", "x has lost `argument 1 go`"]),
    ],
)
def test_only_a_breaking_change_of_a_command_is_reported(changed, found):
    assert breaks(command_line(("--by", {"choices": "ab"})), changed) == found


@pytest.mark.parametrize(
    ("changed", "found"),
    [
        (lambda a, b=1, c=2: None, []),
        (lambda a, *, b=1: None, ["f has lost `argument 2 is b`"]),
        (lambda a, b=2: None, ["f has lost `b=1`"]),
        (lambda a, b=1, *, c: None, ["f requires c, which is new"]),
    ],
)
def test_only_a_breaking_change_of_a_function_is_reported(changed, found):
    assert breaks(dict(signature("f", lambda a, b=1: None)), dict(signature("f", changed))) == found
