"""Sliding, half-open windows that take late entries. `time` is on the counter's own clock."""

from collections import defaultdict
from math import inf


class NewestWindow:
    """Rules version 1, in which a late entry is tested in the window that ends at the newest."""

    def __init__(self):
        self.entries = []  # (time, entry), oldest first
        self.end = -inf
        self.emptied_at = -inf

    def add(self, time, entry, period_ns, not_before, _lateness_ns):
        """Whether the entry counts."""
        if entry["ts"] < max(self.emptied_at, not_before) or time <= self.end - period_ns:
            return False
        self.insert(time, entry)
        self.drop_through(self.end - period_ns)
        return True

    def insert(self, time, entry):
        self.end = max(self.end, time)
        self.entries = sorted([*self.entries, (time, entry)], key=lambda pair: pair[0])

    def first(self, _time, _period_ns, reached):
        """The entries of the first window that holds the entry at `time` and has `reached` its limit."""
        items = [entry for _, entry in self.entries]
        return items if reached(items) else None

    def drop_through(self, time):
        self.entries = [(at, entry) for at, entry in self.entries if at > time]

    def drop_where(self, unwanted):
        self.entries = [(at, entry) for at, entry in self.entries if not unwanted(entry)]

    def empty(self, ts):
        self.entries, self.end, self.emptied_at = [], -inf, max(self.emptied_at, ts)

    def note_request(self, time):
        pass


class EveryWindow(NewestWindow):
    """Rules version 2, in which it is tested in every window that holds it."""

    def __init__(self):
        super().__init__()
        self.newest = defaultdict(lambda: -inf)  # by MPID
        self.floors = defaultdict(lambda: -inf)

    def add(self, time, entry, period_ns, _not_before, lateness_ns):
        mpid, oldest = entry["mpid"], time - period_ns - lateness_ns
        if time < self.floors[mpid]:
            return False
        self.entries = [(at, other) for at, other in self.entries if at > oldest or other["mpid"] != mpid]
        self.insert(time, entry)
        self.newest[mpid] = max(self.newest[mpid], time)
        return True

    def first(self, time, period_ns, reached):
        for end in sorted({at for at, _ in self.entries if time <= at < time + period_ns}):
            if reached(items := [entry for at, entry in self.entries if end - period_ns < at <= end]):
                return items
        return None

    def note_request(self, time):
        for mpid, newest in self.newest.items():
            self.floors[mpid] = max(self.floors[mpid], min(time, newest))
