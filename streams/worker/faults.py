"""The faults that stop a partition or a worker, each with a message that gives the cure."""

from concurrent.futures import CancelledError
from enum import Enum, auto
from typing import Final

from confluent_kafka import KafkaError, KafkaException, Message

from riskfuse.schemas.errors import RiskfuseError
from riskfuse.streams.errors import IncompatibleError, StreamError, UnavailableError
from riskfuse.streams.kafka.cluster import DENIALS, Cluster, DeniedError, reason
from riskfuse.streams.partition.journal import Entry
from riskfuse.streams.topics import INTERNAL, SOURCES

_CAUSE_CHARS_MAX: Final = 1_000

# Kafka would refuse the same records again, from any worker.
_REFUSED_RECORDS: Final = (
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.RECORD_LIST_TOO_LARGE,
    KafkaError.INVALID_RECORD,
    KafkaError.INVALID_TIMESTAMP,
    KafkaError.POLICY_VIOLATION,
)


class Remedy(Enum):
    RESTORE = auto()  # it is temporary, or another worker has fenced this one
    PARK = auto()  # the partition would meet it on any worker
    EXIT = auto()  # every partition of this worker would meet it, and another worker may not


def remedy_for(error: Exception) -> Remedy:
    if isinstance(error, KafkaException):
        code = error.args[0].code()
        if code in (*DENIALS, KafkaError.INVALID_TRANSACTION_TIMEOUT):
            return Remedy.EXIT
        return Remedy.PARK if code in _REFUSED_RECORDS else Remedy.RESTORE
    if isinstance(error, (IncompatibleError, DeniedError)):
        return Remedy.EXIT
    return Remedy.RESTORE if isinstance(error, (UnavailableError, CancelledError)) else Remedy.PARK


def cause_of(error: Exception) -> str:
    """Returns one line of valid text, short enough for a heartbeat."""
    if isinstance(error, KafkaException):
        text = reason(error)
    else:
        text = str(error) if isinstance(error, RiskfuseError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split())[:_CAUSE_CHARS_MAX].encode(errors="replace").decode()


def cure_for(error: Exception) -> str:
    """Returns the cause of a fault that parks a partition or stops a worker, and what to do about it."""
    if isinstance(error, KafkaException):
        return f"Kafka refuses this worker's writes: {cause_of(error)}. Run `riskfuse doctor`"
    if isinstance(error, PoisonError):
        return str(error)
    if isinstance(error, RiskfuseError):
        return cause_of(error)
    return f"riskfuse failed with {cause_of(error)}. Report this, and upgrade to a release that fixes it"


class PoisonError(StreamError):
    """One input record that cannot be fetched or applied, so that its partition cannot get past it."""

    def __init__(
        self, partition: int, entry: Entry, cause: str, message: Message | None, fetched: bool
    ) -> None:
        """`entry` may be empty but for its place. `message` is the record itself, if we have it."""
        self.source, self.offset, self.value = entry.source, entry.offset, entry.value
        self.place = f"{SOURCES[entry.source]}:{partition}:{entry.offset}"
        self.message, self.fetched = message, fetched
        self.cause = f"{self.place} cannot be {'applied' if fetched else 'fetched'} ({cause})"
        # The other relays carry settings and state, without which the partitions would disagree.
        self.is_skippable = entry.source != INTERNAL or (entry.relay or {}).get("kind") == "forward"
        cure = "It is riskfuse's own record and cannot be skipped, so report this"
        if self.is_skippable:
            cure = f"To skip it, and record that in the journal, run `worker --skip-record {self.place}`"
        super().__init__(f"the record {self.cause}. {cure}")


def lost_input(cluster: Cluster, source: int, partition: int, position: int) -> StreamError:
    advice = (
        "It carries settings and state between partitions, so move to a new --prefix with `riskfuse import`"
        if source == INTERNAL
        else "To go on without those records, and say so in the journal, run `worker --skip-lost-input`"
    )
    return StreamError(
        f"input is lost: {cluster.name(SOURCES[source])}[{partition}] no longer has offset {position}, "
        f"the next to be decided; retention removed it, or the topic was recreated. {advice}"
    )
