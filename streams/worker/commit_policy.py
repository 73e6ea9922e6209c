"""When a partition commits, and when it takes a snapshot.

A partition has one transaction at a time, so whatever commits now may delay the next block. A block or a
cancel is committed at once. So is an unblock, except just after a block, because blocks come in bursts.
"""

from concurrent.futures import Future
from enum import Enum, auto
from typing import Final

from riskfuse.streams.kafka.threads import Background
from riskfuse.streams.partition import snapshot
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import Output

_LINGER_S: Final = 0.1  # nobody waits for a batch with no decision in it, so let it grow
_NOTICE_LINGER_S: Final = 0.02  # a flood of rejects must not keep a transaction always under way
# With this many records of lag, a transaction for each block would slow the catching up. So the first
# block is committed at once, and those that follow within the linger are committed together.
_BEHIND: Final = 2_000
# Linger 1 µs for each record of lag, which is about a fifth of the time that deciding the record takes.
_LINGER_S_PER_RECORD: Final = 1e-6

# The default interval is in bytes of journal, as a record with 50 sides takes far longer to replay than one.
_JOURNAL_BYTES_LEAST: Final = 6 << 20  # about 100,000 events
_JOURNAL_BYTES_PER_STATE_BYTE: Final = 6  # keeps saving to about a tenth of the work, however large the state
_USUAL_ENTRY_BYTES: Final = 60


class Urgency(Enum):
    """The most urgent thing in the open batch."""

    NOTHING = auto()
    INPUT = auto()
    NOTICE = auto()
    UNBLOCK = auto()
    BLOCK = auto()  # or a cancel, or a relay, which may lead to either


class CommitPolicy:
    def __init__(self) -> None:
        self._committed_at = self._blocked_at = float("-inf")

    def is_due(self, urgency: Urgency, lag: int, now: float) -> bool:
        linger_s, keeps_up = max(_LINGER_S, lag * _LINGER_S_PER_RECORD), lag < _BEHIND
        is_calm = now >= self._blocked_at + linger_s
        if urgency is Urgency.BLOCK and (keeps_up or is_calm):
            return True
        if keeps_up and is_calm and urgency in (Urgency.UNBLOCK, Urgency.NOTICE):
            linger_s = 0 if urgency is Urgency.UNBLOCK else _NOTICE_LINGER_S
        return urgency is not Urgency.NOTHING and now >= self._committed_at + linger_s

    def note_commit(self, urgency: Urgency, now: float) -> None:
        self._committed_at = now
        if urgency is Urgency.BLOCK:
            self._blocked_at = now


class SnapshotPolicy:
    def __init__(self, machine: StateMachine, every: int | None, last_applied: int) -> None:
        """Without `every`, the interval grows with the state."""
        self._machine = machine
        self._every = every
        self._last_applied = last_applied
        self._journal_bytes = (machine.applied - last_applied) * _USUAL_ENTRY_BYTES
        self._state_bytes = 0
        self._encoding: Future[list[Output]] | None = None

    def count(self, journal_bytes: int) -> None:
        self._journal_bytes += journal_bytes

    def is_due(self, urgent: bool) -> bool:
        """The capture would hold up an urgent commit, so it waits for a quiet one, but not for long."""
        if self._every is None:
            since = self._journal_bytes
            interval = max(_JOURNAL_BYTES_LEAST, self._state_bytes * _JOURNAL_BYTES_PER_STATE_BYTE)
        else:
            since, interval = self._machine.applied - self._last_applied, self._every
        return self._encoding is None and since >= interval + (interval // 4 if urgent else 0)

    def start(self, positions: list[int], journal_end: "Future[int]") -> "Future[list[Output]]":
        """Captures the state between batches. `journal_end` is where the batch just sealed will end."""
        captured = snapshot.capture(self._machine, positions)
        partition, self._last_applied, self._journal_bytes = self._machine.partition, self._machine.applied, 0

        def encode() -> list[Output]:
            offset = journal_end.result()  # first, so that the commit has the interpreter to itself
            state = captured()
            self._state_bytes = len(state.data)
            return [Output("snapshots", partition, part) for part in state.parts(offset)]

        thread = Background(f"snapshot-{partition}")
        self._encoding = thread.submit(encode)
        thread.close()
        return self._encoding

    def take_encoded(self) -> list[Output] | None:
        if self._encoding is None or not self._encoding.done():
            return None
        encoding, self._encoding = self._encoding, None
        return encoding.result()
