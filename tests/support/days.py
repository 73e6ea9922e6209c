"""Seeded trading days in which every protection fires often, as rows of a file."""

import json
import random

from riskfuse._files import settings_toml
from riskfuse.schemas.settings.checks import settings_from

OPEN = 1_767_623_400 * 10**9  # 2026-01-05 14:30 UTC
CLASSES = ("SPY", "QQQ", "IWM", "TLT")
# With four partitions, these firms' keys cover them all.
FIRMS = {
    firm: [f"{firm[:3]}1", f"{firm[:3]}2"] for firm in ("ALDER", "BIRCH", "CEDAR", "HAZEL", "ELDER", "ROWAN")
}
MPIDS = [mpid for mpids in FIRMS.values() for mpid in mpids] + ["LONE"]

SETTINGS = {
    "firm": [{"id": firm, "mpids": mpids} for firm, mpids in FIRMS.items()],
    "arm": [
        {"mpid": "ALD1", "percent": 150, "period_ms": 3000, "netting": "none"},
        {"mpid": "BIR1", "netting": "class", "reset_on_quote": True},
    ],
    "class_protection": [{"mpid": mpid, "triggers": 3, "period_ms": 60_000} for mpid in MPIDS[:-1:2]],
    "firm_protection": [{"firm": firm, "classes": 3, "period_ms": 5_000} for firm in list(FIRMS)[:3]],
    "ssp": [{"mpid": mpid} for mpid in MPIDS[1:-1:3]],
    "group": [
        {
            "id": "G",
            "owner": "CEDAR",
            "firms": ["CEDAR", "ROWAN"],
            "basis": "common_ownership",
            "ownership_percent": 80,
        }
    ],
    "rpm": [
        {
            "firm": "ALDER",
            "counts": "orders",
            "limit": 12,
            "period_ms": 1000,
            "action": "block_and_cancel",
            "warn_at": [75],
        },
        {"firm": "HAZEL", "counts": "contracts", "limit": 40, "period_ms": 2000, "action": "notify"},
        {"group": "G", "counts": "orders", "limit": 22, "period_ms": 1000, "action": "block_and_cancel"},
    ],
}


def option(klass="SPY", strike=600, right="C"):
    return f"{klass}260116{right}{strike * 1000:08d}"


def day(events, seed=1, start=OPEN):
    """Yields this many events, in order of time, about 300 to the second."""
    rng, ts = random.Random(seed), start
    quotes, orders = [], []  # the latest of each, which fills and cancels pick from
    for number in range(events):
        ts += rng.choice((0, 1, 10**6, 4 * 10**6, 12 * 10**6))
        draw, mpid, name = rng.random(), rng.choice(MPIDS), f"{seed}.{number}"
        if draw < 0.35 or not quotes:
            row = {"type": "quote", "mpid": mpid, **_interest(rng)}
            quotes = [*quotes[-30:], row]
        elif draw < 0.6:
            row = _fill(rng, rng.choice(quotes), name)
        elif draw < 0.8 or not orders:
            row = {"type": "order", "mpid": mpid, "id": name, "via": rng.choice(("fix", "fix", "fix", "meo"))}
            row |= _interest(rng) | {"tif": rng.choice(("day", "day", "day", "day", "ioc", "gtc"))}
            orders = [*orders[-30:], row]
        elif draw < 0.86:
            order = rng.choice(orders)
            row = _fill(rng, order, name) | {key: order[key] for key in ("via", "tif")}
            row |= {"source": "order", "ref": order["id"]}
        elif draw < 0.92:
            row = {
                key: value
                for key, value in rng.choice(orders).items()
                if key in ("type", "mpid", "id", "via")
            }
            row["action"] = "cancel"
        else:
            row = {"type": "reset", **_reset(rng, mpid)}
        yield row | {"ts": ts}


def _interest(rng):
    instrument = option(rng.choice(CLASSES), rng.choice((100, 105, 110)), rng.choice("CP"))
    return {"instrument": instrument, "side": rng.choice(("buy", "sell")), "size": rng.choice((3, 7, 10, 20))}


def _fill(rng, hit, name):
    qty = rng.choice((1, hit["size"] // 2, hit["size"]))
    where = {key: hit[key] for key in ("mpid", "instrument", "side", "size")}
    return {"type": "execution", "id": name, "qty": qty, "leaves": hit["size"] - qty, **where}


def _reset(rng, mpid):
    return rng.choices(
        (
            {"protection": "arm", "mpid": mpid, "class": rng.choice(CLASSES)},
            {"protection": "ssp", "mpid": mpid},
            {"protection": "class", "by": "help_desk", "mpid": mpid, "class": rng.choice(CLASSES)},
            {"protection": "firm", "by": "help_desk", "firm": rng.choice(list(FIRMS)[:3])},
            {"protection": "rpm", "by": "help_desk", "firm": "ALDER"},
            {"protection": "rpm", "by": "help_desk", "group": "G", "requested_by": "CEDAR"},
        ),
        weights=(20, 4, 4, 1, 1, 1),
    )[0]


def write_events(path, rows):
    with path.open("w") as file:
        file.writelines(json.dumps(row) + "\n" for row in rows)
    return path


def write_settings(path, settings):
    path.write_text(settings_toml(settings_from(settings)))
    return path
