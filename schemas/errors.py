"""The base of the failures that are a user's to put right, as against faults in riskfuse."""


class RiskfuseError(Exception):
    """Its message is all that the user sees, so it names the cause in one line, and the cure if known."""
