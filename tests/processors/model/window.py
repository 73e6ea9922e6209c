"""A sliding, half-open window that takes late entries."""

from math import inf


class Window:
    def __init__(self):
        self.entries = []  # (time, entry), oldest first
        self.end = -inf
        self.emptied_at = -inf

    def add(self, time, entry, period_ns, not_before):
        """Whether the entry counts. `time` is on the counter's clock, which a pause puts behind `ts`."""
        if entry["ts"] < max(self.emptied_at, not_before) or time <= self.end - period_ns:
            return False
        self.end = max(self.end, time)
        self.entries = sorted([*self.entries, (time, entry)], key=lambda pair: pair[0])
        self.drop_through(self.end - period_ns)
        return True

    def items(self):
        return [entry for _, entry in self.entries]

    def drop_through(self, time):
        self.entries = [(at, entry) for at, entry in self.entries if at > time]

    def drop_where(self, unwanted):
        self.entries = [(at, entry) for at, entry in self.entries if not unwanted(entry)]

    def empty(self, ts):
        self.entries, self.end, self.emptied_at = [], -inf, max(self.emptied_at, ts)
