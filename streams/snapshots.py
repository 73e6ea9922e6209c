"""When a task takes a snapshot. Only the capture stops the partition; a thread of its own encodes it."""

from concurrent.futures import Future
from typing import Final

from riskfuse.processors import engine
from riskfuse.streams import saved
from riskfuse.streams.background import Background
from riskfuse.streams.machine import Machine
from riskfuse.streams.writer import Output

# The default interval is in bytes of journal, as a record with 50 sides takes far longer to replay than one.
_JOURNAL_BYTES_LEAST: Final = 6 << 20  # about 100,000 events
_JOURNAL_BYTES_A_STATE_BYTE: Final = 6  # keeps saving to about a tenth of the work, however large the state
_USUAL_ENTRY_BYTES: Final = 60


class Snapshots:
    def __init__(self, machine: Machine, every: int | None, last_applied: int) -> None:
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
            interval = max(_JOURNAL_BYTES_LEAST, self._state_bytes * _JOURNAL_BYTES_A_STATE_BYTE)
        else:
            since, interval = self._machine.applied - self._last_applied, self._every
        return self._encoding is None and since >= interval + (interval // 4 if urgent else 0)

    def start(self, positions: list[int], journal_end: "Future[int]") -> "Future[list[Output]]":
        """Call it between batches: `journal_end` is where the batch just sealed will end."""
        captured = saved.capture(self._machine, engine.RULES_VERSION, positions)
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
