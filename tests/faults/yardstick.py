"""An endless seeded day, and what one engine that meets no fault decides of it."""

import sys
from collections import Counter
from itertools import islice

from riskfuse.processors.engine import Engine
from riskfuse.schemas.settings.checks import settings_from
from riskfuse.schemas.text import text_form
from riskfuse.streams import topics
from riskfuse.streams.clients.tail import batches
from tests.support.days import SETTINGS, day
from tests.support.deployment import substance
from tests.support.driver import event_of

_CAUSE = {"topic": "", "partition": 0, "offset": 0}


def _tally(decisions):
    """By hash, as the decisions of a million events would take gigabytes."""
    return Counter(map(hash, substance(map(text_form, decisions)).elements()))


class Yardstick:
    def __init__(self, seed):
        self.events = 0
        self._rows = day(sys.maxsize, seed)
        self._engine = Engine(settings_from(SETTINGS))
        self._expected = Counter()

    def take(self, count):
        """The next events, all of which must be published."""
        events = [event_of(row) for row in islice(self._rows, count)]
        self.events += count
        self._expected.update(_tally(d for event in events for d in self._engine.decide(event, _CAUSE)))
        return events

    def check(self, deployment):
        """Returns how many decisions there are."""
        found = Counter()
        for batch in batches(deployment.cluster, list(topics.DECISIONS), from_start=True, exit_at_end=True):
            found.update(_tally(batch))
        missing, extra = (self._expected - found).total(), (found - self._expected).total()
        assert not missing + extra, (
            f"{missing} of the engine's decisions are missing, and {extra} are not its"
        )
        return found.total()
