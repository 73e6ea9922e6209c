"""Settings as tomllib reads them: looking up, changing and checking."""

from fractions import Fraction

MS = 1_000_000

IDENTITY = {
    "class": ("id",),
    "firm": ("id",),
    "group": ("id",),
    "arm": ("mpid", "class"),
    "class_protection": ("mpid", "class"),
    "firm_protection": ("firm",),
    "ssp": ("mpid",),
    "rpm": ("firm", "group", "counts", "id"),
}

MIAX = {
    "arm_percent": 105,
    "arm_period_ms": 1000,
    "arm_percent_min": 100,
    "rpm_period_ms_max": 10_000,
    "ssp_reset_by": "member",
    "rpm_admits_exempt_orders": False,
    "resend_window_ms": 60_000,
}
VENUES = {
    "miax": MIAX,
    "emerald": MIAX,
    "sapphire": MIAX | {"arm_percent_min": 1, "ssp_reset_by": "help_desk"},
}


def identity(table, entry):
    return tuple(entry.get(key) for key in IDENTITY[table])


def exact(number):
    return Fraction(str(number))


class Settings:
    def __init__(self, raw):
        self.raw = raw
        self.exchange = VENUES[raw.get("venue", "miax")] | raw.get("exchange", {})

    def table(self, name):
        return self.raw.get(name, [])

    def entry(self, table, *key):
        return next((e for e in self.table(table) if identity(table, e) == key), None)

    def class_of_root(self, root):
        return next((c["id"] for c in self.table("class") if root in c["roots"]), root)

    def firm_of(self, mpid):
        return next((f["id"] for f in self.table("firm") if mpid in f["mpids"]), None)

    def arm(self, mpid, option_class):
        venue = {
            "percent": self.exchange["arm_percent"],
            "period_ms": self.exchange["arm_period_ms"],
            "netting": "by_type",
            "reset_on_quote": False,
        }
        return venue | (self.entry("arm", mpid, None) or {}) | (self.entry("arm", mpid, option_class) or {})

    def class_protection(self, mpid, option_class):
        own = self.entry("class_protection", mpid, option_class)
        return own or self.entry("class_protection", mpid, None)

    def owners_of(self, mpid):
        """The RPM owners that count this MPID's orders, in the order that they do."""
        firm = self.firm_of(mpid)
        if firm is None:
            return []
        groups = sorted(g["id"] for g in self.table("group") if firm in g["firms"])
        return [("firm", firm), *(("group", group) for group in groups)]

    def mpids_of(self, owner):
        listed = [mpid for firm in self.table("firm") for mpid in firm["mpids"]]
        return sorted(mpid for mpid in listed if owner in self.owners_of(mpid))

    def rates(self, owner):
        kind, name = owner
        rates = [rate for rate in self.table("rpm") if rate.get(kind) == name]
        return sorted(rates, key=lambda rate: (rate["counts"], rate.get("id", "")))

    def changed(self, event):
        """The settings after a change, or None if it has to be refused."""
        tables = {table: list(self.table(table)) for table in IDENTITY}
        for removal in event.get("remove", []):
            table = removal["table"]
            kept = [e for e in tables[table] if identity(table, e) != identity(table, removal)]
            if len(kept) == len(tables[table]):
                return None
            tables[table] = kept
        given = event.get("set", {})
        for table in IDENTITY:
            replaced = [identity(table, e) for e in given.get(table, [])]
            kept = [e for e in tables[table] if identity(table, e) not in replaced]
            tables[table] = kept + given.get(table, [])
        result = Settings(self.raw | given | tables)
        return result if result.valid() else None

    def valid(self):
        return all(self._names_hold()) and all(self._ranges_hold()) and all(self._groups_hold())

    def _names_hold(self):
        for table in IDENTITY:
            yield distinct(identity(table, e) for e in self.table(table))
        yield distinct(mpid for firm in self.table("firm") for mpid in firm["mpids"])
        yield distinct(root for entry in self.table("class") for root in entry["roots"])
        for entry in self.table("firm_protection") + self.table("rpm"):
            kind = "firm" if "firm" in entry else "group"
            yield self.entry(kind, entry[kind]) is not None
        for group in self.table("group"):
            yield all(self.entry("firm", firm) for firm in group["firms"])

    def _ranges_hold(self):
        exchange = self.exchange
        yield exchange["arm_percent"] >= 100 and 1 <= exchange["arm_period_ms"] <= 15_000
        for entry in self.table("arm"):
            yield "percent" not in entry or exact(entry["percent"]) >= exchange["arm_percent_min"]
            yield 1 <= entry.get("period_ms", 1) <= 15_000
        for entry in self.table("class_protection"):
            yield 3 <= entry["triggers"] <= 99 and 1000 <= entry["period_ms"] <= 24_300_000
        for entry in self.table("firm_protection"):
            yield entry["classes"] >= 1 and 1000 <= entry["period_ms"] <= 24_300_000
        for rate in self.table("rpm"):
            yield 1 <= rate["period_ms"] <= exchange["rpm_period_ms_max"]

    def _groups_hold(self):
        for group in self.table("group"):
            owner, firms = group["owner"], set(group["firms"])
            signed, control = set(group.get("signed_by", [])), group.get("exclusive_control")
            if group["basis"] == "common_ownership":
                yield group.get("ownership_percent", 0) >= 75 and owner in firms
            elif group["basis"] == "authorization":
                yield firms <= signed and owner in firms and control == owner
            else:
                yield all(self.entry("firm", firm).get("clearing_firm") == owner for firm in firms)
                yield firms | {owner} <= signed
                only_warns = all(rate["action"] == "warn" for rate in self.rates(("group", group["id"])))
                yield only_warns or control in firms


def distinct(values):
    values = list(values)
    return len(set(values)) == len(values)
