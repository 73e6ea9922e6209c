"""Describes changes of the settings: which field, its two values, and who changed it when."""

from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter

from riskfuse._text.terminal import say
from riskfuse._text.wording import REQUESTER_NAMES, trail, when_asked
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.differences import Difference


def difference_line(difference: Difference, undoes: Record | None) -> str:
    if undoes is None:
        return str(difference)
    return f"{difference}, which undoes version {undoes['version']}, {_made(undoes)}"


def print_history(changes: Iterable[Record]) -> None:
    for version, group in groupby(changes, itemgetter("version")):
        fields = list(group)
        say(f"Version {version}, {_made(fields[0])}")
        say(*(f"  {Difference(*itemgetter(*Difference._fields)(field))}" for field in fields))


def _made(change: Record) -> str:
    return f"made at {when_asked(change)} by {REQUESTER_NAMES[change['by']]}{trail(change)}"
