"""The model behind every figure of a result: who resets when, and whether a block stops fills."""

from typing import Final, Literal, NamedTuple

from riskfuse.schemas.events import Record
from riskfuse.schemas.protections import PROTECTIONS, ProtectionName
from riskfuse.schemas.settings.model import NS_PER_MS, Settings

TUNABLE: Final = tuple(name for name, row in PROTECTIONS.items() if row.table)
"""The protections that settings govern. Their resets in the input are for other triggers, so are left out."""

ESCALATIONS: Final = tuple(name for name in TUNABLE if PROTECTIONS[name].holds_arm_reset)
"""The protections that count ARM's triggers."""


class Assumptions(NamedTuple):
    reset_after_ms: int = 2_000
    help_desk_after_ms: int = 300_000
    latency_ms: int | None = None  # None if blocks stop no fills, as in `riskfuse run`
    requote: Literal["logged", "at-reset"] = "logged"

    @property
    def stops_fills(self) -> bool:
        return self.latency_ms is not None

    def wait_ns(self, protection: ProtectionName, settings: Settings) -> int:
        """Returns how long a block of this protection waits for its reset."""
        by_member = PROTECTIONS[protection].least_authority(settings.exchange.ssp_reset_by) == "member"
        return (self.reset_after_ms if by_member else self.help_desk_after_ms) * NS_PER_MS

    def record(self) -> Record:
        stopping = {"blocks_stop_fills": self.stops_fills, "latency_ms": self.latency_ms or 0}
        return {"type": "assumptions", **self._asdict(), **stopping}
