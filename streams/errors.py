"""The errors that the Kafka side of riskfuse reports to its user."""

from typing import Final

from riskfuse.schemas.errors import RiskfuseError

NEWER_RELEASE: Final = "was written by a newer release of riskfuse; upgrade this one"


class StreamError(RiskfuseError):
    """A fault in the cluster or its contents that a person must fix."""


class IncompatibleError(StreamError):
    """This release, or the topics' partition count, does not fit the deployment's history."""


class UnavailableError(StreamError):
    """Kafka failed a request. A command gives up; a running worker tries again."""


def is_unavailable(error: BaseException) -> bool:
    return isinstance(error, UnavailableError)
