"""Notes when commands become visible, as they would to a gateway."""

import threading
import time

from riskfuse.streams import topics
from riskfuse.streams.kafka.reader import Reader
from tests.support.deployment import until


class Stopwatch:
    def __init__(self, deployment):
        self._places = topics.places(["commands"], deployment.partitions)
        self._seen = {place: [] for place in self._places}  # each poll's last offset, and its time
        self._closing = False
        self._thread = threading.Thread(target=self._follow, args=[deployment.cluster])
        self._thread.start()

    def close(self):
        self._closing = True
        self._thread.join()

    def first_commands_from(self, offsets):
        """Waits until every one of these places has a command at its offset or later, and says when."""

        def first(place):
            return next((at for offset, at in self._seen[place] if offset >= offsets[place]), None)

        return max(until(lambda place=place: first(place), f"a command on {place}") for place in offsets)

    def _follow(self, cluster):
        with Reader(cluster) as reader:
            reader.start(dict.fromkeys(self._places, 0))
            while not self._closing:
                newest = {(stored.topic, stored.partition): stored.offset for stored in reader.poll(0.1)}
                for place, offset in newest.items():
                    self._seen[place].append((offset, time.monotonic()))
