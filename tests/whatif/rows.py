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
