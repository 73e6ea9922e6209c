"""The errors that a user can fix, as opposed to faults in riskfuse."""


class RiskfuseError(Exception):
    """Its message is all that the user sees, so it names the cause in one line, and the cure if known."""


class BadInputError(RiskfuseError, ValueError):
    """Input that cannot be used. The message names the field and the cause; callers add the place."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{field}: {cause}" if field else cause)
        self.field = field
        self.cause = cause

    def within(self, place: str) -> "BadInputError":
        return BadInputError(f"{place}.{self.field}" if self.field else place, self.cause)
