"""One MPID's quote flow or order flow: its clock, its book and what it remembers."""

from math import inf

from tests.processors.model.busts import key_of
from tests.processors.model.interest import is_equote, is_immediate, is_standard, side_of

MEMORY_NS = 60 * 10**9


class Flow:
    def __init__(self, v2):
        self.v2 = v2
        self.fill_clock = -inf
        self.clock = -inf
        self.horizon = -inf
        self.book = []  # live interest, and the IOC and FOK interest still remembered
        self.withdrawals = []
        self.fills = []
        self.busts = []  # each with the time that it is kept from
        self.early_busts = {}  # the same, by the fill that it awaits

    def advance(self, ts, resend_window_ns, is_fill=False):
        self.clock = max(self.clock, ts)
        if is_fill or not self.v2:
            self.fill_clock = max(self.fill_clock, ts)
        self.horizon = max(self.horizon, self.fill_clock - resend_window_ns)
        self.fills = [fill for fill in self.fills if fill[0] > self.horizon]
        self.busts = [bust for bust in self.busts if bust[0] > self.horizon]
        self.early_busts = {key: bust for key, bust in self.early_busts.items() if bust[0] > self.horizon}
        forgotten = self.clock - MEMORY_NS
        self.withdrawals = [x for x in self.withdrawals if x["seen"] > forgotten]
        self.remove(lambda x: is_immediate(x) and x["seen"] <= forgotten)

    def sight(self, fill):
        """Says whether a fill is new, a resend, or new with an id that has been used."""
        key = key_of(fill)
        quantities = [qty for _, known, qty in self.fills if known == key]
        if fill["qty"] in quantities or (quantities and not self.v2):
            return "resend"
        self.fills.append((self.fill_clock, key, fill["qty"]))
        return "reused" if quantities else "new"

    def is_resent(self, bust):
        terms = [key_of(bust), *map(bust.get, ("ts", "qty", "contracts"))]
        if any(known == terms for _, known in self.busts):
            return True
        self.busts.append((max(self.fill_clock, bust["ts"]), terms))
        return False

    def keep_for_fill(self, bust):
        if all(known != key_of(bust) for _, known, _ in self.fills):
            _, earlier = self.early_busts.get(key_of(bust), (0, bust))
            self.early_busts[key_of(bust)] = self.busts[-1][0], bust if "qty" in earlier else earlier

    def bust_before(self, fill):
        return self.early_busts.pop(key_of(fill), (0, None))[1]

    def enter(self, x):
        self.book.append({"entered": x.get("size"), "left": x.get("size")} | x | {"seen": self.clock})

    def remove(self, unwanted):
        removed = [x for x in self.book if unwanted(x)]
        self.book = [x for x in self.book if not unwanted(x)]
        return removed

    def discard(self, interest):
        self.remove(lambda x: x is interest)

    def cancel(self, covered):
        """Takes what rests and is covered off the book, and gives the ids of the orders among it."""
        removed = self.remove(lambda x: not is_immediate(x) and covered(x))
        return sorted(x["id"] for x in removed if x["source"] == "order")

    def order(self, order_id):
        return next((x for x in self.book if x["source"] == "order" and x["id"] == order_id), None)

    def open_order(self, order_id):
        order = self.order(order_id)
        return None if order is None or is_immediate(order) else order

    def standard_quote(self, like):
        return next((x for x in self.book if is_standard(x) and side_of(x) == side_of(like)), None)

    def equote(self, name, like):
        named = [x for x in self.book if is_equote(x) and x.get("id") == name]
        if name is None:
            named = [x for x in named if x["kind"] == like["kind"] and side_of(x) == side_of(like)]
        return next(iter(named), None)

    def day_equote_size(self, like):
        same_side = [x for x in self.book if is_equote(x) and side_of(x) == side_of(like)]
        return sum(x["entered"] for x in same_side if x["kind"] == "day")

    def put_standard_quote(self, quote):
        """Whether the quote entered the book."""
        live = self.standard_quote(quote)
        earlier = [x for x in self.withdrawals if side_of(x) == side_of(quote)] + ([live] if live else [])
        if any(quote["ts"] < x["ts"] for x in earlier):
            return False
        self.discard(live)
        if quote["size"] == 0:
            self.withdrawals.append(quote | {"seen": self.clock})
            return False
        self.enter(quote)
        return True

    def put_equote(self, quote):
        earlier = self.equote(quote.get("id"), quote)
        if earlier and earlier["kind"] == "day" and quote["ts"] < earlier["ts"]:
            return
        self.discard(earlier)
        if quote["size"] > 0 and (quote["kind"] == "day" or is_immediate(quote)):
            self.enter(quote)

    def match(self, fill):
        if fill["source"] == "order":
            return self.order(fill.get("ref"))
        return self.standard_quote(fill) if is_standard(fill) else self.equote(fill.get("ref"), fill)

    def trade(self, fill, interest):
        """Applies a fill to the book, and gives what remains of its interest, if anything tells."""
        if "leaves" in fill:
            left = fill["leaves"]
        elif interest:
            left = interest["left"] - fill["qty"]
        elif "size" in fill:
            left = fill["size"] - fill["qty"]
        else:
            return None
        if interest:
            interest["left"] = left
            if left <= 0:
                self.discard(interest)
        return left

    def end_day(self):
        self.withdrawals = []
        self.remove(lambda x: x["source"] == "quote" or x["tif"] != "gtc")
