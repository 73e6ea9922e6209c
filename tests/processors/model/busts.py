"""What a bust does to a fill, and to a window that holds it."""

from fractions import Fraction
from math import ceil


class Entry(dict):
    """A count's entry as the evidence shows it, with the fill that it stands for, if it is one."""

    def __init__(self, shown, fill):
        super().__init__(shown)
        self.fill = fill


def key_of(x):
    return x["mpid"], x["id"], x["instrument"], x["side"]


def corrected(entry, bust):
    """The entry as the bust leaves it, or None. Its `qty` may be the contracts of a strategy."""
    if not bust.get("qty"):
        return None
    qty = ceil(Fraction(entry["qty"] * bust["qty"], entry.fill["qty"]))
    if bust["market"] == "complex":
        qty = bust.get("contracts", qty)
    shown = {"reported_qty": entry["qty"]} | entry | {"qty": qty}
    return Entry(shown, entry.fill | {"qty": bust["qty"]})


def held(window, bust):
    """The time and the entry of the newest fill that the bust names."""
    named = [
        (at, e) for at, e in window.entries if e["type"] == "execution" and key_of(e.fill) == key_of(bust)
    ]
    return named[-1] if named else None


class Correction:
    """Applies a bust to a window that holds its fill. `time` is the bust's, on the count's clock."""

    def __init__(self, window, bust, time):
        self.fill_time, old = held(window, bust)
        self.time, self.before = max(time, self.fill_time), window.entries
        changed = [(at, corrected(old, bust) if entry is old else entry) for at, entry in window.entries]
        self.after = window.entries = [(at, entry) for at, entry in changed if entry is not None]

    def first(self, period_ns, level, least):
        """The entries of the first window, from the bust's time on, that it has raised to `least` or more."""
        for end in sorted({self.time, *(at for at, _ in self.after if at > self.time)}):
            before, after = (
                [entry for at, entry in entries if end - period_ns < at <= end]
                for entries in (self.before, self.after)
            )
            if level(after) > level(before) and level(after) >= least:
                return after
        return None
