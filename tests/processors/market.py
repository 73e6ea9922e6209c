"""Short ways to send events and to read decisions."""

from itertools import count

from riskfuse.processors.versions import VERSIONS
from tests.support.driver import Driver

OPEN_NS = 1_772_461_800 * 10**9  # 2026-03-02T14:30:00Z
CALL = "XYZ260320C00050000"
CALL_2 = "XYZ260320C00055000"
PUT = "XYZ260320P00050000"
ABC = "ABC260320C00020000"
DEF = "DEF260320C00020000"
SPREAD = {"instrument": "XYZ-VERTICAL", "market": "complex", "class": "XYZ"}
FIRMS = [{"id": "MAKER", "mpids": ["MM1", "MM2"]}, {"id": "BROKER", "mpids": ["BD1"]}]

ARM = ["trigger arm", "block arm", "cancel arm"]
CLASS = ["trigger class", "block class", "cancel class"]
FIRM = ["trigger firm", "block firm", "cancel firm", "block firm", "cancel firm"]
SSP = ["trigger ssp", "block ssp", "cancel ssp"]
RPM = ["trigger rpm", "block rpm", "block rpm"]


def told(decisions):
    """Each decision's type, with its alert code, reason or protection."""
    return [
        "ack" if d["type"] == "ack" else f"{d['type']} {d.get('code') or d.get('reason') or d['protection']}"
        for d in decisions
    ]


def fields(records, *names):
    return [tuple(record.get(name) for name in names) for record in records]


def rate(**changes):
    return {"firm": "MAKER", "counts": "orders", "limit": 2, "period_ms": 1000, "action": "block"} | changes


class Market:
    """Events are MM1's, and buy CALL, unless they say otherwise.

    `at` is in milliseconds from the open, and is the newest time so far if left out. A field given as None
    is left out.
    """

    def __init__(self, rules=None, **settings):
        self.driver = Driver({"firm": FIRMS} | settings, VERSIONS.get(rules))
        self.now = 0
        self.fill_ids = count(1)

    def send(self, event, /, at=None, ns=0, **more):
        at = self.now if at is None else at
        self.now = max(self.now, at)
        event = event | more | {"ts": OPEN_NS + at * 10**6 + ns}
        return self.driver.send({key: value for key, value in event.items() if value is not None})

    def quote(self, size, **more):
        return self.send(
            {"type": "quote", "mpid": "MM1", "instrument": CALL, "side": "buy", "size": size}, **more
        )

    def fill(self, qty, **more):
        fill = {"type": "execution", "mpid": "MM1", "id": f"x{next(self.fill_ids)}", "qty": qty}
        return self.send(fill | {"instrument": CALL, "side": "buy"}, **more)

    def bust(self, fill_id, **more):
        return self.send(
            {"type": "bust", "mpid": "MM1", "id": fill_id, "instrument": CALL, "side": "buy"}, **more
        )

    def order(self, order_id, **more):
        order = {"type": "order", "mpid": "MM1", "id": order_id, "via": "fix"}
        return self.send(order | {"instrument": CALL, "side": "buy", "size": 10, "price": "1.50"}, **more)

    def replace(self, order_id, **more):
        return self.send(
            {"type": "order", "action": "replace", "mpid": "MM1", "id": order_id, "via": "fix"}, **more
        )

    def cancel(self, order_id, **more):
        return self.replace(order_id, action="cancel", **more)

    def order_fill(self, ref, qty, **more):
        return self.fill(qty, **{"source": "order", "via": "fix", "ref": ref} | more)

    def sweep(self, **more):
        """One fill of 200%, which is enough for ARM by itself."""
        return self.fill(20, size=10, **more)

    def reset(self, protection, option_class="XYZ", **more):
        scope = {"firm": "MAKER"} if protection in ("firm", "rpm") else {"mpid": "MM1"}
        if protection in ("arm", "class"):
            scope["class"] = option_class
        if "group" in more:
            scope = {}
        return self.send({"type": "reset", "protection": protection, "by": "help_desk"} | scope, **more)

    def control(self, action, **more):
        scope = {} if "group" in more else {"firm": "MAKER"}
        return self.send({"type": "rpm_control", "action": action, "by": "help_desk"} | scope, **more)

    def set(self, at=None, **entries):
        return self.send({"type": "settings", "set": entries}, at=at)

    def remove(self, *keys):
        return self.send({"type": "settings", "remove": list(keys)})

    def end_of_day(self, **more):
        return self.send({"type": "end_of_day"}, **more)
