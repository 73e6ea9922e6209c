"""The errors that the Kafka side of riskfuse reports to its user."""

from typing import Final

from riskfuse.schemas.errors import RiskfuseError

NEWER_RELEASE: Final = "was written by a newer release of riskfuse; upgrade this one"


class StreamError(RiskfuseError):
    """Something about the cluster or its contents that a person must put right."""


class UnavailableError(StreamError):
    """Kafka failed a request. A command gives up; a running worker tries again."""
