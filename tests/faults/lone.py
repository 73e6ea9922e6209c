"""With one partition and no settings, even a deployment's ids are those of an engine alone."""

from tests.support.days import day
from tests.support.deployment import decided_alone

ROWS = list(day(1_500))


def check_as_one_engine(deployment):
    def by_id(decisions):
        bare = (decision | {"cause": None, "received_ts": None} for decision in decisions)
        return sorted(bare, key=lambda found: found["id"])

    assert by_id(deployment.records()) == by_id(decided_alone({}, ROWS))
