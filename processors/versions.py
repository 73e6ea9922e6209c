"""The versions of the rules, and every difference between them.

The journal records the version that decided each batch, and the engine decides it again under that version.
So one release can verify, replay and explain what any earlier release decided. A released version never
changes: to make the same events give other decisions, add a field here and a version that switches it on.
"""

from dataclasses import dataclass
from typing import Final

from riskfuse.schemas.settings.model import NS_PER_MS, Settings


@dataclass(frozen=True)
class Rules:
    """The defaults are version 1, which release 0.1.0 had."""

    version: int

    tests_every_window: bool = False
    """A late entry is tested in every window that holds it, and not only in that of the newest entry.

    With that come the alerts for clock skew, and a timed block that runs from its flow's newest time.
    """

    requests_act_in_log_order: bool = False
    """A request's own time cannot keep the entries that arrive after it from being counted."""

    resends_go_by_fills: bool = False
    """A resend must have the same quantity, and the resend window runs on fills alone."""

    repeats_need_same_scope: bool = False
    """A request repeats another only if its type, action and scope match too, and only within the day."""

    excuses_earlier_quotes: bool = False
    """A quote or MEO order that is dated before the trigger gets no reject."""

    excuses_earlier_fills: bool = False
    """A fill that is dated before the trigger is no leak."""

    watches_unlisted_names: bool = False
    """An MPID that no firm lists raises an alert, and state is not kept for a name that needs none."""

    resets_all_classes: bool = False
    """A reset's class may be `*`, for all of the MPID's classes."""

    takes_busts_and_purges: bool = False
    """The state has what they need: which fill each RPM entry is, and each Day eQuote's present class."""

    bulk_rejects_max: int | None = None
    """How many rejects an MPID gets after each block, beyond one for each record of quotes."""

    answers_end_of_day: bool = False
    """The end of the day gets an answer, so that the record shows who ended it."""

    def lateness_ns(self, settings: Settings) -> int:
        """How long a count keeps the entries that have left its newest window."""
        return settings.exchange.resend_window_ms * NS_PER_MS if self.tests_every_window else 0


VERSIONS: Final = {
    1: Rules(1),
    2: Rules(
        2,
        tests_every_window=True,
        requests_act_in_log_order=True,
        resends_go_by_fills=True,
        repeats_need_same_scope=True,
        excuses_earlier_quotes=True,
        excuses_earlier_fills=True,
        watches_unlisted_names=True,
        resets_all_classes=True,
        takes_busts_and_purges=True,
        bulk_rejects_max=2_000,
        answers_end_of_day=True,
    ),
}


def latest() -> Rules:
    """The version under which this release decides new events."""
    return VERSIONS[max(VERSIONS)]
