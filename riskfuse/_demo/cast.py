"""The demo's members, what they quote, and their settings. The firms are invented."""

from typing import Final, NamedTuple

from riskfuse._demo.chains import Underlying
from riskfuse.schemas.events import Record

UNDERLYINGS: Final = (
    Underlying("SPY", 600, 0.15, 5),
    Underlying("QQQ", 520, 0.20, 5),
    Underlying("IWM", 230, 0.23, 2),
    Underlying("AAPL", 240, 0.28, 5),
)


class Desk(NamedTuple):
    """One MPID making markets in one class."""

    mpid: str
    klass: str
    sizes: tuple[int, ...]


SWEPT_FIRM: Final = "BLUEFEN"
SWEPT: Final = Desk("BFN1", "SPY", (20, 50, 100))
SWEPT_NEXT: Final = Desk("BFN2", "QQQ", (20, 50, 100))
PICKED_OFF: Final = Desk("QLN1", "AAPL", (10, 15, 20))
# Customers trade with these all along, in lots too small for ARM however fast the demo is played.
STEADY: Final = tuple(Desk("OKH1", each.root, (100, 150, 200)) for each in UNDERLYINGS)
DESKS: Final = (SWEPT, SWEPT_NEXT, Desk("BFN2", "IWM", (20, 50)), PICKED_OFF, *STEADY)

BROKER_FIRM: Final = "TARNWICK"
BROKER: Final = "TRN1"
ORDERS_A_SECOND: Final = 80

_ESCALATION_MS: Final = 900_000  # spans the whole demo, however slow the machine

SETTINGS: Final[Record] = {
    "firm": [
        {"id": SWEPT_FIRM, "mpids": [SWEPT.mpid, SWEPT_NEXT.mpid]},
        {"id": "OAKHOLLOW", "mpids": [STEADY[0].mpid]},
        {"id": "QUILLON", "mpids": [PICKED_OFF.mpid]},
        {"id": BROKER_FIRM, "mpids": [BROKER]},
    ],
    "ssp": [{"mpid": PICKED_OFF.mpid}],
    "class_protection": [{"mpid": SWEPT.mpid, "triggers": 3, "period_ms": _ESCALATION_MS}],
    "firm_protection": [{"firm": SWEPT_FIRM, "classes": 2, "period_ms": _ESCALATION_MS}],
    "rpm": [
        {
            "firm": BROKER_FIRM,
            "counts": "orders",
            "limit": ORDERS_A_SECOND,
            "period_ms": 1000,
            "action": "block_and_cancel",
            "warn_at": [75],
        }
    ],
}
