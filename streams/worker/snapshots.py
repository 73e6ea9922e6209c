"""Decides when a partition takes a snapshot, and writes it.

Snapshots have their own thread and transactional producer, so that no block ever waits behind one. They are
only a cache, so one that fails is logged and counted, and the partition keeps running.
"""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Final

from riskfuse.streams.kafka.producer import TransactionalProducer
from riskfuse.streams.kafka.threads import Background
from riskfuse.streams.partition import snapshot
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import Output
from riskfuse.streams.worker.commit_policy import BEHIND
from riskfuse.streams.worker.context import Context
from riskfuse.streams.worker.faults import cause_of

# The default interval is in bytes of journal, as a record with 50 sides takes far longer to replay than one.
_JOURNAL_BYTES_LEAST: Final = 16 << 20  # about 280,000 events
_JOURNAL_BYTES_PER_STATE_BYTE: Final = (
    16  # keeps saving to about a tenth of the work, however large the state
)
_STRETCH_WHILE_BEHIND: Final = 4  # catching up comes first, but a restore must stay bounded
_USUAL_ENTRY_BYTES: Final = 60

# Encoding needs the interpreter, which the partitions need too. So a worker encodes one snapshot at a time,
# and rests after each line for this many times as long as the line took.
_ENCODING: Final = threading.Lock()
_REST_PER_WORK: Final = 5

_log = logging.getLogger(__name__)


class SnapshotWriter:
    def __init__(
        self, context: Context, machine: StateMachine, last_applied: int, count_failure: Callable[[], None]
    ) -> None:
        self._context = context
        self._machine = machine
        self._count_failure = count_failure
        self._last_applied = last_applied
        self._journal_bytes = (machine.applied - last_applied) * _USUAL_ENTRY_BYTES
        self._state_bytes = 0
        self._is_closed = self._is_hurried = False
        self._producer: TransactionalProducer | None = None
        self._thread = Background(f"snapshot-{machine.partition}")
        self._writing = self._submit(self._fenced_producer)  # aborts what the last owner left open

    def close(self) -> None:
        self._is_closed = True
        self._thread.submit(self._drop_producer)
        self._thread.close()

    def count(self, journal_bytes: int) -> None:
        self._journal_bytes += journal_bytes

    def is_due(self, urgent: bool, lag: int) -> bool:
        """Whether to capture the state now. It waits for a batch with no command in it, but not for long."""
        if (every := self._context.options.snapshot_every) is None:
            since = self._journal_bytes
            interval = max(_JOURNAL_BYTES_LEAST, self._state_bytes * _JOURNAL_BYTES_PER_STATE_BYTE)
            interval *= _STRETCH_WHILE_BEHIND if lag >= BEHIND else 1
        else:
            since, interval = self._machine.applied - self._last_applied, every
        return self._writing.done() and since >= interval + (interval // 4 if urgent else 0)

    def start(self, positions: list[int], journal_end: "Future[int]") -> "Future[None]":
        """Captures the state between batches. `journal_end` is where the batch just sealed will end."""
        captured = snapshot.Capture(self._machine, positions)
        partition, self._last_applied, self._journal_bytes = self._machine.partition, self._machine.applied, 0

        def write() -> None:
            offset = journal_end.result()  # first, as a snapshot may hold only what is committed
            state = self._encode(captured)
            self._state_bytes = len(state.data)
            self._fenced_producer().commit(
                Output("snapshots", partition, part) for part in state.parts(offset)
            )

        self._writing = self._submit(write)
        return self._writing

    def hurry(self) -> None:
        """The next owner is waiting, so from now on the encoding neither rests nor waits for its turn."""
        self._is_hurried = True

    def _encode(self, captured: snapshot.Capture) -> snapshot.Snapshot:
        has_turn = False
        while not (has_turn or self._is_hurried):
            self._check_in()
            has_turn = _ENCODING.acquire(timeout=0.05)
        began_at = time.thread_time()

        def rest() -> None:
            nonlocal began_at
            self._check_in()
            if not self._is_hurried:
                time.sleep((time.thread_time() - began_at) * _REST_PER_WORK)
                began_at = time.thread_time()

        try:
            return captured.encode(rest)
        finally:
            if has_turn:
                _ENCODING.release()

    def _submit(self, job: Callable[[], object]) -> "Future[None]":
        def attempt() -> None:
            try:
                job()
            except CancelledError:
                return  # the batch failed, or the partition was given up
            except Exception as error:
                self._drop_producer()
                if not self._is_closed:
                    self._count_failure()
                    _log.warning("cannot snapshot partition %d: %s", self._machine.partition, cause_of(error))

        return self._thread.submit(attempt)

    def _fenced_producer(self) -> TransactionalProducer:
        if self._producer is None:
            self._producer = TransactionalProducer(
                self._context.cluster, f"{self._machine.partition}-snapshots"
            )
            self._producer.fence(self._check_in)
        return self._producer

    def _drop_producer(self) -> None:
        if self._producer is not None:
            self._producer.close()
            self._producer = None

    def _check_in(self) -> None:
        if self._is_closed:
            raise CancelledError
