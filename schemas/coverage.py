"""Whether a partition is protecting its members right now, and if not, why and since when.

This is the one definition. The gateway, the worker's probe and metrics, `status`, `doctor` and the console
all call `coverage_of` with the partition's last heartbeat.
"""

from typing import Final, Literal, NamedTuple, cast, get_args

from riskfuse.schemas.events import Fields

CoverageState = Literal["protected", "silent", "parked", "blind", "behind"]

COVERAGE_STATES: Final[tuple[CoverageState, ...]] = get_args(CoverageState)

HEARTBEAT_SCHEMAS: Final = ("heartbeat", "parked")
"""The records on the heartbeats topic, which have the same fields.

A gateway of release 0.1.0 takes any Heartbeat for an all clear, and skips a record of another name."""

SILENT_AFTER_S: Final = 3.0  # six heartbeats
DELAY_MAX_S: Final = 2.0  # how long an input record may wait before its partition stops being protected
_OLD_LAG_MAX: Final = 50_000  # a worker of release 0.1.0 states no delay, only a number of records


class Coverage(NamedTuple):
    """A partition's state, which is one of these.

    protected  It decides all of its input within `DELAY_MAX_S`.
    silent     It has no recent heartbeat: no worker runs it, or its worker cannot commit.
    parked     Its worker met a fault that a person must fix, and decides nothing there.
    blind      It cannot see some of its input, and goes on deciding the rest.
    behind     Its input waits longer than `DELAY_MAX_S`.
    """

    state: CoverageState
    detail: str = ""  # the cause in words, and the cure if it is known
    since: int | None = None  # by the worker's clock, in nanoseconds; None if protected, or not known

    @property
    def is_protected(self) -> bool:
        return self.state == "protected"

    def __str__(self) -> str:
        return f"{self.state}: {self.detail}" if self.detail else self.state


PROTECTED: Final = Coverage("protected")


def coverage_of(heartbeat: Fields | None, age_s: float, silent_after_s: float = SILENT_AFTER_S) -> Coverage:
    """Judges a partition by its last record on the heartbeats topic, which came `age_s` seconds ago.

    A reader that follows the topic should measure the age on its own monotonic clock. One that looks only
    once can subtract the heartbeat's `ts` from its own time, and a wrong clock then gives no all clear.
    """
    if heartbeat is None:
        return Coverage("silent", "no heartbeat has been seen")
    state, detail = heartbeat.get("state"), heartbeat.get("detail") or ""
    if abs(age_s) >= silent_after_s:
        cause = f"no heartbeat for {age_s:.0f} s"
        if age_s < 0:
            cause = f"its last heartbeat is dated {-age_s:.0f} s ahead, so a clock is wrong"
        if state == "parked":
            return Coverage("silent", f"{cause}; it was parked: {detail}", heartbeat["since"])
        return Coverage("silent", cause, heartbeat["ts"])
    if state is None and heartbeat["lag"] > _OLD_LAG_MAX:
        return Coverage("behind", f"{heartbeat['lag']:,} records are waiting")
    if state in (None, "protected"):
        return PROTECTED
    if state not in COVERAGE_STATES:  # a newer worker's fault is a fault all the same
        state, detail = "blind", f"{state}: {detail}"
    return Coverage(cast(CoverageState, state), detail, heartbeat["since"])
