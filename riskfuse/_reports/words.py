"""Phrases that the reports share."""

from typing import Final

from riskfuse._output import escaped
from riskfuse.schemas.text_out import format_ts

PROTECTION_NAMES: Final = {
    "arm": "Aggregate Risk Manager (ARM)",
    "class": "Single Class Protection",
    "firm": "Firm Protection",
    "ssp": "Single Side Protection (SSP)",
    "rpm": "Risk Protection Monitor (RPM)",
    "kill": "Kill switch",
    "disconnect": "Cancel on disconnect",
}
REQUESTER_NAMES: Final = {"member": "the member", "help_desk": "the Help Desk"}


def say(*lines: str) -> None:
    print(*map(escaped, lines), sep="\n")


def when(ts: int) -> str:
    """To the millisecond, or finer where the time is. `--at` takes it as it stands."""
    return format_ts(ts).removesuffix("Z").removesuffix("000").removesuffix("000") + "Z"
