"""Every protection, described in one table.

Validation, resets, `status`, `explain`, the gateway, the metrics and the console all read this table, and
the `Protection` enum of the Avro schemas is generated from it. Only the counting is elsewhere, in one module
of `processors/` for each protection.
"""

from dataclasses import dataclass
from typing import Final, Literal, cast

ProtectionName = Literal["arm", "class", "firm", "ssp", "rpm", "kill", "disconnect"]
Requester = Literal["member", "help_desk"]


@dataclass(frozen=True, kw_only=True)
class Protection:
    title: str
    citation: str
    statement: str  # the rule in plain words
    needs: tuple[str, ...] = ()  # the scope fields that a reset must give,
    either: tuple[str, ...] = ()  # those of which it gives exactly one,
    optional: tuple[str, ...] = ()  # and those that it may leave out, to mean all that fit
    reset_by: Requester | Literal["venue"] | None  # None if it blocks nothing, and so needs no reset
    precedence: int  # where several blocks cover an entry the lowest is named, and should be reset first
    holds_arm_reset: bool = False  # ARM cannot be reset in a class while this blocks its quotes there
    unit: str | None = None  # printed after a count; None if the trigger's `counts` names it, or it has none
    cause: str | None = None  # what triggered it, if it has no count; it may name fields of the trigger
    table: str | None = None  # its table in the settings

    @property
    def scope(self) -> tuple[str, ...]:
        return self.needs + self.either + self.optional

    @property
    def spans_classes(self) -> bool:
        """Whether it acts on an MPID as a whole, and not on one class or one instrument."""
        return "class" not in self.scope and "instrument" not in self.scope

    def least_authority(self, venues_choice: Requester) -> Requester:
        """Who may reset it, given the venue's `ssp_reset_by`. The Help Desk may do all that a member may."""
        return venues_choice if self.reset_by == "venue" else self.reset_by or "help_desk"


# The order is that of the Avro enum, so a new protection goes last. Then run `make generate`.
PROTECTIONS: Final[dict[ProtectionName, Protection]] = {
    "arm": Protection(
        title="Aggregate Risk Manager (ARM)",
        citation="MIAX Rule 612; MIAX Sapphire Rule 517",
        statement="Each fill counts as a percentage of the quote or order that it traded against. When the "
        "class percentage within the period is equal to or above the limit, the MPID's quotes in the class "
        "are pulled, and new ones are rejected until a reset.",
        needs=("mpid", "class"),
        reset_by="member",
        precedence=3,
        unit="%",
        table="arm",
    ),
    "class": Protection(
        title="Single Class Protection",
        citation="MIAX Rule 612.02(a)",
        statement="When ARM has triggered a set number of times in one class within the period, the MPID's "
        "quotes in that class are pulled, and new ones are rejected until the Help Desk resets it.",
        needs=("mpid", "class"),
        reset_by="help_desk",
        precedence=2,
        holds_arm_reset=True,
        unit=" ARM triggers",
        table="class_protection",
    ),
    "firm": Protection(
        title="Firm Protection",
        citation="MIAX Rule 612.02(b)",
        statement="When ARM has triggered in a set number of different classes within the period, the quotes "
        "of all the firm's MPIDs are pulled, and new ones are rejected until the Help Desk resets it.",
        needs=("firm",),
        reset_by="help_desk",
        precedence=1,
        holds_arm_reset=True,
        unit=" classes",
        table="firm_protection",
    ),
    "ssp": Protection(
        title="Single Side Protection (SSP)",
        citation="MIAX Rules 612.02(c) and 518.05(g); MIAX Sapphire Rule 517",
        statement="When a trade uses up the whole remaining size of a quote or order, that side of that "
        "instrument is pulled for the MPID, and is rejected until a reset.",
        needs=("mpid",),
        optional=("market", "instrument", "side"),
        reset_by="venue",
        precedence=4,
        cause="a fill used up the whole size",
        table="ssp",
    ),
    "rpm": Protection(
        title="Risk Protection Monitor (RPM)",
        citation="MIAX Rule 519A",
        statement="When the orders entered, or the contracts traded, within the period are above the limit, "
        "the action that the member chose is taken. Only the Help Desk resets a block.",
        either=("firm", "group"),
        reset_by="help_desk",
        precedence=5,
        table="rpm",
    ),
    "kill": Protection(
        title="Kill switch",
        citation="riskfuse's kill switch",
        statement="On request, all open quotes or orders are cancelled, and new ones are rejected until the "
        "Help Desk resets it.",
        either=("mpid", "firm"),
        reset_by="help_desk",
        precedence=0,
        holds_arm_reset=True,
        cause="the kill switch was pulled on its {what}",
    ),
    "disconnect": Protection(
        title="Cancel on disconnect",
        citation="riskfuse's cancel on disconnect",
        statement="When a gateway reports a lost session, what the MPID left open there is cancelled.",
        needs=("mpid",),
        reset_by=None,
        precedence=6,
        cause="it lost the session for its {what}",
    ),
}
RESETTABLE: Final = tuple(name for name, row in PROTECTIONS.items() if row.reset_by)

_UNKNOWN: Final = Protection(
    title="A protection from a newer release",
    citation="",
    statement="This release does not know the protection. Upgrade it to see the rule.",
    reset_by="help_desk",
    precedence=len(PROTECTIONS),
    cause="a newer release of riskfuse triggered it",
)


def protection_named(name: str) -> Protection:
    """The row for a name read from a topic. A newer worker's protection reads there as `unknown`."""
    return PROTECTIONS.get(cast(ProtectionName, name), _UNKNOWN)
