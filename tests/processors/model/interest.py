"""The table of what each protection covers.

A piece of interest is a dict: the fields of its quote or order with the defaults filled in, and
`source`, which is "quote" or "order".
"""

IMMEDIATE = ("ioc", "fok")
AUCTIONS = ("prime", "prime_solicitation")


def root(instrument):
    return instrument[:-15]


def is_call(instrument):
    return instrument[-9] == "C"


def is_standard(x):
    return x["source"] == "quote" and x["kind"] == "standard"


def is_equote(x):
    return x["source"] == "quote" and x["kind"] != "standard"


def is_meo(x):
    return x["source"] == "order" and x["via"] == "meo"


def is_immediate(x):
    return x["kind" if x["source"] == "quote" else "tif"] in IMMEDIATE


def flow_name(x):
    return "quotes" if x["source"] == "quote" or is_meo(x) else "orders"


def side_of(x):
    return x["market"], x.get("instrument"), x.get("side")


def under_arm(x):
    """Pulled and rejected by ARM, Single Class Protection and Firm Protection."""
    return is_standard(x) or (is_meo(x) and not is_immediate(x))


def counts_for_arm(x):
    return under_arm(x) and x["market"] == "simple"


def under_ssp(x):
    if x["source"] == "quote":
        return is_standard(x) or is_immediate(x)
    return is_meo(x) and not x["iso"]


def exempt_from_rpm(x):
    return x["kind"] in AUCTIONS or x["tif"] in ("gtc", "aoc", "opg")


def cancelled_by_rpm(x):
    return x["tif"] == "day" and x["kind"] not in AUCTIONS


def rpm_weight(x):
    return 1 if x["kind"] == "regular" else 2
