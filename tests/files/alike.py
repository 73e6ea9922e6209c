"""Rows that are alike but for a value or two, some of them odd, to hold the fast path to the general one."""

from decimal import Decimal

from hypothesis import strategies as st

from tests.files.samples import CALL, FILL, ORDER, QUOTE, T0

BASES = [
    QUOTE | {"price": "1.25"},
    QUOTE | {"kind": "day", "id": "E1", "source_seq": 7, "venue": "X"},
    QUOTE | {"market": "complex", "instrument": "S-1", "class": "SPY", "price": Decimal("-0.5")},
    QUOTE | {"tif": "day", "qty": 3},
    ORDER | {"price": Decimal("1.25"), "via": "meo", "tif": "gtc", "iso": True},
    ORDER | {"orig_id": "B", "class": "SPY"},
    ORDER | {"action": "replace", "orig_id": "B"},
    {"type": "order", "ts": T0, "mpid": "MM1", "action": "cancel", "id": "A"},
    FILL | {"price": "2", "leaves": 4},
    FILL | {"source": "order", "ref": "A", "contracts": 2, "contra": "priority_customer"},
    FILL | {"via": "meo"},
    {name: value for name, value in FILL.items() if name != "id"} | {"side": "sell"},
    {"type": "reset", "ts": T0, "protection": "arm", "mpid": "MM1", "class": "SPY"},
]
_ANYWHERE = [None, "", " ", "NA", "null", "-", "#REF!", "1.7E+18", 0, "0", 1, True, "é", "a,b", 'a"b', "a\\b"]
_NAMES = ["MM2", " MM2", "M M", "#1", "x" * 128, "x" * 129, 17, Decimal("17.0"), Decimal("1.5"), "a\tb", CALL]
_NAMES += ["17.0", "9007199254740994.0"]
_COUNTS = [2, "2", "02", -1, 10**9, 10**9 + 1, "1,000", "1.000", "2.0", Decimal("2.0"), Decimal("2.5"), "1e3"]
_TIMES = [
    *(T0 + 1, T0 - 1, str(T0), T0 // 10**3, T0 // 10**6, T0 // 10**9, T0 // 10, 2**63 - 1, 2**63, 10**18 - 1),
    *(Decimal("1767623400.5"), f"{T0}.0", "20260105143000", "20260105143000011", "1" * 9 + "²"),
    *(
        f"{second}{fraction}{zone}"
        for second in ("2026-01-05T14:30:00", "20260105-14:30:01", "2026-11-01 01:30:00")
        for fraction in ("", ".", ".5", ".000000001", ".0000000010", ".0000000001", ".1_0")
        for zone in ("", "Z", "-05:00", "+0100", " EST")
    ),
    *("2262-04-11T23:47:16.854775807Z", "2262-04-11T23:47:16.854775808Z", "2026-02-30T00:00:00.1Z"),
    *("1999-12-31T23:59:59.9Z", "01/02/2026 14:30:00.5", "14:30:00.5", "2016-12-31T23:59:60.5Z"),
]
_VALUES = {
    **dict.fromkeys(("mpid", "id", "orig_id", "ref", "class", "venue"), _NAMES),
    **dict.fromkeys(("size", "qty", "leaves", "contracts", "source_seq"), _COUNTS),
    "ts": _TIMES,
    "type": ["quote", "order", "Fill", "nothing"],
    "instrument": ["SPY   260116P00600000", CALL.lower(), "SPY 2026-01-16 C 600", "S-2", CALL + "0", 5]
    + [root + CALL[3:] for root in ("", "1", "spy", "É", "A.B", "O:SPY", "ABCDEF", "ABCDEFG")]
    + [CALL.replace(*edit) for edit in (("01", "13"), ("16", "32"), ("16", "00"), ("C", "X"), ("6", "٦"))],
    "side": ["sell", "B", "Offer", "short"],
    "price": [
        "1.250",
        Decimal("1.250"),
        "1,25",
        "$4",
        "-1.5",
        "1.000000001",
        10**10,
        10**10 - 1,
        "1.1500000000000001",
    ],
    "market": ["simple", "complex"],
    "kind": ["standard", "ioc", "prime"],
    "action": ["new", "replace", "cancel"],
    "iso": [False, "yes"],
}


@st.composite
def _changed(draw, base):
    names = draw(st.lists(st.sampled_from([*base, *base, "ts", *_VALUES]), max_size=2))
    return base | {name: draw(st.sampled_from(_VALUES.get(name, []) * 2 + _ANYWHERE)) for name in names}


@st.composite
def alike_rows(draw):
    """A row that may be odd itself, and then variations of it."""
    base = draw(st.sampled_from(BASES).flatmap(lambda base: st.just(base) | _changed(base)))
    return [base, *draw(st.lists(_changed(base), min_size=1, max_size=12))]


def each_odd_value(base):
    """The row with each of its values replaced, in turn, by every odd one."""
    return [base | {name: value} for name in base for value in _VALUES.get(name, []) + _ANYWHERE]
