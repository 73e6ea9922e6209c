"""Prints three made-up trading days as CSV, the same each time, to try `whatif` and `settings review` on.

    python examples/three_days.py > days.csv

MM1 and MM2 quote, are mostly hit in small lots, and now and then are swept. BD1 sends orders in baskets.
"""

import csv
import random
import sys
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import Any

Row = dict[str, Any]

COLUMNS = ("type", "ts", "mpid", "id", "instrument", "side", "size", "qty")
SESSION_S = 23_400
BOOKS = (("MM1", "SPY", 600, 700), ("MM1", "QQQ", 520, 300), ("MM2", "IWM", 240, 200))  # strike, visits a day
BASKETS = 150

rng, ids = random.Random(1), count(1)


def moment(opening: datetime) -> datetime:
    """Busiest at the open and the close."""
    return opening + timedelta(milliseconds=int(1000 * SESSION_S * rng.betavariate(0.7, 0.7)))


def visit(ts: datetime, mpid: str, klass: str, strike: int) -> Iterator[Row]:
    """A taker hits one quote, or sweeps the neighbouring strikes too."""
    swept = rng.random() < 0.04
    side, right, quoted = rng.choice(("buy", "sell")), rng.choice("CP"), ts
    for step in range(rng.randint(2, 7) if swept else 1):
        size = rng.choice((20, 50, 100))
        where = {"mpid": mpid, "instrument": f"{klass}260116{right}{strike + step:05d}000", "side": side}
        qty = max(1, int(size * rng.uniform(0.1, 0.7 if swept else 0.3)))
        ts += timedelta(milliseconds=rng.choice((2, 20, 90, 400)))
        yield {"type": "quote", "ts": quoted, "size": size, **where}
        yield {"type": "execution", "ts": ts, "id": f"T{next(ids)}", "size": size, "qty": qty, **where}


def basket(ts: datetime) -> Iterator[Row]:
    terms = {"mpid": "BD1", "instrument": "SPY260116C00600000", "side": "buy", "size": 10}
    for _ in range(rng.randint(4, 7) if rng.random() < 0.02 else rng.randint(1, 2)):
        ts += timedelta(milliseconds=rng.randint(10, 300))
        yield {"type": "order", "ts": ts, "id": f"B{next(ids)}", **terms}


def day(opening: datetime) -> list[Row]:
    visited = [(mpid, klass, strike) for mpid, klass, strike, visits in BOOKS for _ in range(visits)]
    rows = [row for book in visited for row in visit(moment(opening), *book)]
    rows += [row for _ in range(BASKETS) for row in basket(moment(opening))]
    rows.append({"type": "end_of_day", "ts": opening + timedelta(hours=7)})
    return sorted(rows, key=lambda row: row["ts"])


if __name__ == "__main__":
    writer = csv.DictWriter(sys.stdout, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for date in (5, 6, 7):
        writer.writerows(day(datetime(2026, 1, date, 14, 30, tzinfo=UTC)))
