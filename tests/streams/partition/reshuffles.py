"""Seeded days in which settings changes keep moving MPIDs, firms and groups, blocked or not."""

import random

from riskfuse.schemas.settings.checks import settings_from
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.validation import KILL_TARGETS
from tests.support.days import CLASSES, FIRMS, MPIDS, OPEN, day, option

GROUPS = ("G", "H")
OWNERS = [{"firm": firm} for firm in FIRMS] + [{"group": group} for group in GROUPS]
KILLABLE = [*({"firm": firm} for firm in ("CEDAR", "ROWAN")), *({"mpid": mpid} for mpid in MPIDS[-2:])]
_HELP_DESK = {"type": "reset", "by": "help_desk"}


class _Venue:
    """Who belongs to what. Limits are so low that somebody is nearly always blocked."""

    def __init__(self, rng):
        self.rng = rng
        self.firm_of = {mpid: firm for firm, mpids in FIRMS.items() for mpid in mpids}
        self.groups = {"G": ["CEDAR", "ROWAN"]}
        self.period_ms = 1_000
        self.in_force = Settings()

    def reshuffle(self):
        rng = self.rng
        draw, firm = rng.random(), rng.choice(list(FIRMS))
        if draw < 0.35:
            self.firm_of[rng.choice(MPIDS)] = firm
        elif draw < 0.45:
            self.firm_of.pop(rng.choice(MPIDS), None)
        elif draw < 0.5:
            self.firm_of = {mpid: other for mpid, other in self.firm_of.items() if other != firm}
        elif draw < 0.8:
            self.groups[rng.choice(GROUPS)] = rng.sample(list(FIRMS), rng.choice((1, 2, 3)))
        elif draw < 0.95:
            self.groups.pop(rng.choice(GROUPS), None)
        else:
            self.period_ms = rng.choice((300, 1_000, 5_000))

    def change(self):
        wanted = settings_from(self._settings())
        entries, removals = self.in_force.difference(wanted)
        self.in_force = wanted
        return {"type": "settings", "set": entries, "remove": removals}

    def _settings(self):
        firms = sorted(set(self.firm_of.values()))
        groups = {
            name: kept for name, all_ in self.groups.items() if (kept := [f for f in all_ if f in firms])
        }
        rates = [
            {"counts": "orders", "limit": 4, "period_ms": self.period_ms, "action": "block"},
            {"counts": "contracts", "limit": 9, "period_ms": self.period_ms, "action": "block_and_cancel"},
        ]
        owners = [{"firm": firm} for firm in firms[::2]] + [{"group": name} for name in groups]
        owned = {"basis": "common_ownership", "ownership_percent": 80}
        return {
            "firm": [{"id": f, "mpids": [m for m in MPIDS if self.firm_of.get(m) == f]} for f in firms],
            "group": [{"id": name, "owner": kept[0], "firms": kept} | owned for name, kept in groups.items()],
            "rpm": [owner | rate for owner in owners for rate in rates],
            "firm_protection": [{"firm": firm, "classes": 2, "period_ms": 5_000} for firm in firms],
            "ssp": [{"mpid": mpid} for mpid in MPIDS[::4]],
        }


def reshuffled_day(seed, events, busts=False):
    rng = random.Random(seed)
    venue = _Venue(rng)
    yield venue.change() | {"ts": OPEN}
    for number, row in enumerate(day(events, seed)):
        yield row
        if busts:
            yield from _busts_and_purges(row, rng)
        draw, when = rng.random(), {"ts": row["ts"]}
        if draw < 0.04:
            for _ in range(rng.choice((1, 1, 2, 4))):
                venue.reshuffle()
                yield venue.change() | when
        elif draw < 0.08:
            yield rng.choice(list(owner_resets())) | when
        elif draw < 0.12:
            yield lasting_order(rng.choice(MPIDS), f"lasting.{number}") | when
        elif draw < 0.122:
            yield {"type": "end_of_day"} | when
        elif draw < 0.15:
            yield {"type": "kill", "what": rng.choice(KILL_TARGETS)} | rng.choice(KILLABLE) | when
        elif draw < 0.25:
            yield _HELP_DESK | {"protection": "kill"} | rng.choice(KILLABLE) | when


def _busts_and_purges(row, rng):
    draw = rng.random()
    if row["type"] == "execution" and draw < 0.2:
        yield row | {"type": "bust", "qty": rng.choice((None, 1, 30))}
    elif draw > 0.96:
        scope = rng.choice(({"reason": "halt"}, {"reason": "mass_cancel", "mpid": rng.choice(MPIDS)}))
        yield {
            "type": "purge",
            "ts": row["ts"],
            "what": rng.choice(KILL_TARGETS),
            "class": rng.choice(CLASSES),
        } | scope


def lasting_order(mpid, name):
    """Nothing in the day fills or expires it, and only a kill switch cancels it."""
    interest = {"instrument": option(), "side": "buy", "size": 1, "tif": "gtc"}
    return {"type": "order", "mpid": mpid, "id": name, "via": "fix", **interest}


def owner_resets():
    yield from (_HELP_DESK | {"protection": "kill"} | scope for scope in KILLABLE)
    for firm in FIRMS:
        yield _HELP_DESK | {"protection": "firm", "firm": firm}
        yield _HELP_DESK | {"protection": "rpm", "firm": firm}
        for group in GROUPS:  # any firm may be its owner by now
            yield _HELP_DESK | {"protection": "rpm", "group": group, "requested_by": firm}


def mpid_resets():
    for mpid in MPIDS:
        yield _HELP_DESK | {"protection": "ssp", "mpid": mpid}
        yield from (_HELP_DESK | {"protection": "arm", "mpid": mpid, "class": klass} for klass in CLASSES)
