"""Random settings and settings changes, with limits so low that a few events reach them."""

from tests.processors.model.settings import IDENTITY, Settings, identity

FIRMS = {"A": ["A1", "A2"], "B": ["B1"], "C": ["C1"]}
# No firm lists the last at first, and it has a firm's name.
MPIDS = ["A1", "A2", "B1", "C1", "A"]
ROOTS = ["SPY", "SPX", "SPXW", "QQQ"]
GROUPS = ["G", "H"]


def some(rng, chance, fields):
    return {key: value for key, value in fields.items() if rng.random() < chance}


class Entries:
    """Makes one entry of each table. Most are valid, but not all, and not with every other."""

    def __init__(self, rng, mpids, roots):
        self.rng, self.mpids, self.roots = rng, mpids, roots

    def make(self, table):
        return getattr(self, "option_class" if table == "class" else table)()

    def exchange(self):
        pick = self.rng.choice
        fields = {
            "arm_percent": pick([100, 120, 150]),
            "arm_period_ms": pick([300, 2000]),
            "arm_percent_min": pick([1, 50, 100]),
            "rpm_period_ms_max": pick([1000, 20_000]),
            "ssp_reset_by": pick(["member", "help_desk"]),
            "rpm_admits_exempt_orders": pick([True, True, False]),
            "resend_window_ms": pick([1000, 2000, 90_000]),
        }
        return some(self.rng, 0.4, fields)

    def option_class(self):
        return {"id": self.rng.choice(ROOTS[:2]), "roots": self.rng.sample(ROOTS, 2)}

    def firm(self):
        firm = self.rng.choice(list(FIRMS))
        mpids = {*FIRMS[firm], "A"} if self.rng.random() < 0.5 else self.rng.sample(MPIDS, 2)
        return {"id": firm, "mpids": sorted(mpids), "clearing_firm": "C"}

    def group(self):
        firms = self.rng.sample(list(FIRMS), self.rng.choice([2, 2, 3]))
        bases = [
            {"basis": "common_ownership", "ownership_percent": self.rng.choice([74, 75, 75, 100])},
            {"basis": "authorization", "signed_by": firms, "exclusive_control": firms[0]},
            {"basis": "clearing", "owner": "C", "signed_by": sorted({*firms, "C"})}
            | some(self.rng, 0.5, {"exclusive_control": firms[1]}),
        ]
        return {"id": self.rng.choice(GROUPS), "owner": firms[0], "firms": firms} | self.rng.choice(bases)

    def scope(self):
        return {"mpid": self.rng.choice(self.mpids)} | some(
            self.rng, 0.3, {"class": self.rng.choice(self.roots)}
        )

    def arm(self):
        pick = self.rng.choice
        fields = {
            "percent": pick([50, 66.6667, 100, 100, 100, 133.3333, 150, 200]),
            "period_ms": pick([200, 500, 2000, 15_000, 15_001]),
            "netting": pick(["by_type", "class", "none"]),
            "reset_on_quote": pick([True, False]),
        }
        return self.scope() | (some(self.rng, 0.6, fields) or fields)

    def class_protection(self):
        pick = self.rng.choice
        return self.scope() | {"triggers": pick([3, 3, 3, 4, 2]), "period_ms": pick([1000, 3000, 90_000])}

    def firm_protection(self):
        pick = self.rng.choice
        entry = {"firm": pick("AAB"), "classes": pick([1, 2, 2, 3]), "period_ms": pick([1000, 3000, 90_000])}
        return entry | some(self.rng, 0.5, {"only": self.rng.sample(ROOTS, max(2, entry["classes"]))})

    def ssp(self):
        return {"mpid": self.rng.choice(self.mpids)}

    def rpm(self):
        pick = self.rng.choice
        counts = pick(["orders", "contracts"])
        rate = {
            "counts": counts,
            "limit": pick([2, 3, 5] if counts == "orders" else [3, 6, 12]),
            "period_ms": pick([300, 500, 1000, 1000, 3000, 11_000]),
            "action": pick(["block", "block_and_cancel", "block_and_cancel", "notify", "warn"]),
        }
        if rate["action"] == "warn" or self.rng.random() < 0.5:
            rate["warn_at"] = self.rng.sample([40, 50, 66.6667, 80, 100], 2)
        owner = pick([{"firm": "A"}, {"firm": "A"}, {"firm": "B"}, {"group": "G"}, {"group": pick(GROUPS)}])
        return owner | rate | some(self.rng, 0.4, {"id": pick("xy")})


def first_settings(entries, venue):
    firms = [{"id": firm, "mpids": mpids, "clearing_firm": "C"} for firm, mpids in FIRMS.items()]
    settings = Settings({"venue": venue, "firm": firms, "exchange": entries.exchange()})
    most = {
        "class": 1,
        "group": 4,
        "arm": 6,
        "class_protection": 6,
        "firm_protection": 3,
        "ssp": 3,
        "rpm": 10,
    }
    for table, count in most.items():
        for _ in range(entries.rng.randint(0, count)):
            settings = settings.changed({"set": {table: [entries.make(table)]}}) or settings
    return {key: value for key, value in settings.raw.items() if value}


def change(entries, settings):
    """The `set` and `remove` of a settings event."""
    rng = entries.rng
    table = rng.choice([*IDENTITY, "class", "class", "firm", "arm", "rpm", "rpm", "firm_protection"])
    present, roll = settings.table(table), rng.random()
    if roll < 0.08:
        return {"set": {"exchange": entries.exchange()}}
    if roll < 0.11:
        return {"set": {"venue": rng.choice(["miax", "emerald", "sapphire"])}}
    if roll < 0.24:
        return move_mpid(entries, settings)
    if roll < 0.4:
        gone = rng.choice(present) if present and rng.random() < 0.9 else entries.make(table)
        again = some(rng, 0.1, {"set": {table: [gone]}})
        return {
            "remove": [removal(table, gone), *([] if again else dependants(table, gone, settings))]
        } | again
    entry = entries.make(table)
    if roll < 0.75 and present:
        kept = rng.choice(present)
        entry = {k: v for k, v in entry.items() if k not in IDENTITY[table]} | names(table, kept)
    return {"set": {table: [entry] * (2 if rng.random() < 0.03 else 1)}}


def move_mpid(entries, settings):
    mpid, to = entries.rng.choice(MPIDS), entries.rng.choice([*FIRMS, "A", None])
    firms = []
    for firm in settings.table("firm"):
        mpids = [m for m in firm["mpids"] if m != mpid] + ([mpid] if firm["id"] == to else [])
        firms.append(firm | {"mpids": mpids or [firm["id"] + "9"]})
    return {"set": {"firm": firms} if firms else {"firm": [entries.firm()]}}


def names(table, entry):
    return {k: v for k, v in zip(IDENTITY[table], identity(table, entry), strict=True) if v is not None}


def removal(table, entry):
    return {"table": table} | names(table, entry)


def dependants(table, entry, settings):
    if table not in ("firm", "group"):
        return []
    tables = ("rpm", "firm_protection")
    return [removal(t, e) for t in tables for e in settings.table(t) if e.get(table) == entry["id"]]
