"""Rows of a file, timed in ms from the open. They are MM1's, and buy CALL, unless they say otherwise."""

import random
from itertools import count

from tests.support.days import OPEN, option

DAY = 86_400_000
CALL, CALL_2, PUT, QQQ = option(), option(strike=605), option(right="P"), option("QQQ")
FIRMS = {"firm": [{"id": "MAKER", "mpids": ["MM1", "MM2"]}, {"id": "BROKER", "mpids": ["BD1", "BD2"]}]}

_ids = count()


def event(kind, at, /, **fields):
    return {"type": kind, "ts": OPEN + at * 10**6, **fields}


def quote(at, size=100, instrument=CALL, **more):
    return event("quote", at, mpid="MM1", instrument=instrument, side="buy", size=size) | more


def fill(at, qty, instrument=CALL, **more):
    traded = {"id": f"x{next(_ids)}", "instrument": instrument, "side": "buy", "qty": qty}
    return event("execution", at, mpid="MM1", **traded) | more


def hit(at, percent, instrument=CALL, **more):
    """A fill of a quote for 100 that the input does not have."""
    return fill(at, percent, instrument, size=100, **more)


def order(at, name, **more):
    return event("order", at, mpid="BD1", id=name, instrument=CALL, side="buy", size=10) | more


def orders(at, how_many):
    return [order(at + n, f"o{at + n}") for n in range(how_many)]


def order_fill(at, ref, qty, **more):
    return fill(at, qty, **{"mpid": "BD1", "source": "order", "ref": ref} | more)


def arm(percent=105, **more):
    return FIRMS | {"arm": [{"mpid": "MM1", "percent": percent, **more}]}


def rpm(limit, **more):
    rate = {"firm": "BROKER", "counts": "orders", "limit": limit, "period_ms": 1000, "action": "block"}
    return FIRMS | {"rpm": [rate | more]}


def bursts(seed, how_many=60):
    """MM1's quotes and MEO orders, with fills that come in bursts and give no size."""
    rng, at, resting = random.Random(seed), 0, {}
    options = [
        option(klass, strike, right) for klass in ("SPY", "QQQ") for strike in (1, 2) for right in "CP"
    ]
    for number in range(how_many):
        at += rng.choice((300, 1_000, 2_000, 2_500, 6_000))
        for _ in range(rng.choice((1, 2, 6))):
            at += rng.choice((0, 10, 200))
            place, size = (rng.choice(options), rng.choice(("buy", "buy", "sell"))), rng.choice((10, 20))
            if rng.random() < 0.15:
                name = f"m{number}.{at}"
                yield order(at, name, mpid="MM1", via="meo", instrument=place[0], side=place[1], size=size)
                if rng.random() < 0.7:
                    at += rng.choice((0, 2_500))
                    yield order_fill(at, name, 9, mpid="MM1", instrument=place[0], side=place[1])
                continue
            for _ in range(rng.choice((0, 1, 1, 1, 3)) if resting.get(place) else 1):
                at += rng.choice((0, 400))
                resting[place] = rng.choice((size, size, size, 0))
                yield quote(at, resting[place], place[0], side=place[1])
            if resting[place]:
                qty = rng.randint(1, resting[place])
                resting[place] -= qty
                yield fill(at, qty, place[0], side=place[1])


def plain_day(seed, how_many=50):
    """Standard quotes of MM1 and MM2, their fills, some with a size or leaves, and a few ends of days."""
    rng, at = random.Random(seed), 0
    options = [option(klass, 1, right) for klass in ("SPY", "QQQ") for right in "CP"]
    for _ in range(how_many):
        at += rng.choice((0, 200, 1_000, 2_000, 3_000, 8_000))
        if rng.random() < 0.04:
            yield event("end_of_day", at)
        for _ in range(rng.choice((1, 2, 5))):
            at += rng.choice((0, 0, 100, 200))
            instrument, size = rng.choice(options), rng.choice((3, 6, 12))
            where = {
                "mpid": rng.choice(("MM1", "MM1", "MM1", "MM2")),
                "side": rng.choice(("buy", "buy", "sell")),
            }
            if rng.random() < 0.85:
                yield quote(at, size if rng.random() < 0.95 else 0, instrument, **where)
            if rng.random() < 0.85:
                told = rng.choice(({}, {}, {}, {"size": size}, {"leaves": rng.choice((0, 3))}))
                yield fill(at, rng.choice((1, 2, 3)), instrument, **where, **told)


def baskets(seed, how_many=40):
    """Orders of BD1, BD2 and MM2 in runs, with replaces, cancels and fills of the recent ones."""
    rng, at, recent = random.Random(seed), 0, []
    for _ in range(how_many):
        at += rng.choice((300, 1_500, 4_000, 4_000))
        for _ in range(rng.choice((1, 3, 8))):
            at += rng.choice((0, 10, 100))
            kind = rng.random()
            mpid, name = rng.choice(recent[-4:] or [(None, None)])
            if name is None or kind < 0.6:
                recent.append((rng.choice(("BD1", "BD1", "BD2", "MM2")), f"b{next(_ids)}"))
                yield order(at, recent[-1][1], mpid=recent[-1][0])
            elif kind < 0.7:
                yield order(
                    at, name, mpid=mpid, action=rng.choice(("replace", "cancel")), size=rng.choice((5, 20))
                )
            else:
                yield order_fill(at, name, rng.randint(1, 4), mpid=mpid)


def with_rare_events(rows, seed):
    """Adds busts, purges, resets, disconnects and members' edits around some fills, and sorts the rows."""
    rng, more = random.Random(seed), []
    member = {"by": "member", "requested_by": "MAKER"}
    for row in rng.sample([row for row in rows if row["type"] == "execution"], 12):
        mpid, klass = {"mpid": row["mpid"]}, {"class": row["instrument"][:3]}
        named = {key: row[key] for key in ("mpid", "id", "instrument", "side", "source", "via") if key in row}
        change = rng.choice(({"set": {"netting": "class"}}, {"unset": ["netting"]}, {"set": {"vega": 12}}))
        rare = [
            event("bust", 0, **named),
            event("bust", 0, **named, qty=row["qty"] * rng.choice((2, 5))),
            event("purge", 0, reason="halt", what="both", **klass),
            event("purge", 0, reason="mass_cancel", what=rng.choice(("quotes", "orders")), **mpid),
            event("reset", 0, protection="arm", **mpid, **rng.choice((klass, {"class": "*"}))),
            event("disconnect", 0, via="meo", **mpid),
            *[event("settings", 0, **member, edit=[{"table": "arm", "mpid": "MM1", **change}])] * (seed % 2),
        ]
        more.append(
            rng.choice(rare[:2] + rare) | {"ts": row["ts"] + rng.choice((-4_000, 1, 50, 900)) * 10**6}
        )
    return sorted(rows + more, key=lambda row: row["ts"])
