"""A day that is published before any worker starts, so that every run must decide it alike."""

from tests.faults.evidence import check_sound, decisions_of, undecided
from tests.support.days import SETTINGS, day

EVENTS = 8_000


def publish_day(deployment):
    deployment.set_up(SETTINGS)
    deployment.publish(day(EVENTS))


class Backlog:
    def __init__(self, deployment, undisturbed):
        self._deployment = deployment
        self._undisturbed = undisturbed
        publish_day(deployment)

    def is_under_way(self):
        return 0 < undecided(self._deployment) < EVENTS

    def check_outcome(self):
        check_sound(self._deployment)
        assert decisions_of(self._deployment) == self._undisturbed
