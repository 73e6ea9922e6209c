"""One partition that the group has given this worker. Whatever fails here, the other partitions keep running.

    restoring ──► running ──► a fault ──► restoring again, from the journal

A fault that would repeat parks the partition: it reports the cause, and tries again at growing intervals. It
stays parked until a task has committed all the input that there was when the task began.
"""

import logging
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Final

from riskfuse.schemas.coverage import Coverage
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.producer import TransactionalProducer
from riskfuse.streams.kafka.threads import Background, wait_until
from riskfuse.streams.worker.context import Context
from riskfuse.streams.worker.faults import PoisonError, Remedy, cause_of, cure_for, remedy_for
from riskfuse.streams.worker.health import PartitionHealth
from riskfuse.streams.worker.heartbeats import ParkedHeartbeats
from riskfuse.streams.worker.inputs import Inputs
from riskfuse.streams.worker.metrics import Metrics
from riskfuse.streams.worker.restore import Restored, restore
from riskfuse.streams.worker.task import Task

_PAUSE_S: Final = 0.2  # before each new attempt, so that a fault which repeats does not spin
_BACK_OFF_MAX_S: Final = 30
_BACK_OFF_PER_RESTORE: Final = 10  # so that retries take at most about a tenth of the worker's time

_log = logging.getLogger(__name__)


class OwnedPartition:
    def __init__(
        self,
        context: Context,
        partition: int,
        inputs: Inputs,
        metrics: Metrics,
        is_ours: Callable[[int], bool],
    ) -> None:
        """`is_ours` asks the group's coordinator who owns a partition, and may block."""
        self.partition = partition
        self.task: Task | None = None
        self._context, self._inputs, self._metrics, self._is_ours = context, inputs, metrics, is_ours
        self._thread = Background(f"task-{partition}")
        self._producer: TransactionalProducer | None = None  # only that thread sets it
        self._is_closed = False
        self._parked: ParkedHeartbeats | None = None
        self._poison: PoisonError | None = None  # the record that the next task must stop at, or skip
        self._logged = ""  # the last fault that was logged as parking it
        self._running = ""  # what to log once the task is known to be sound
        self._back_off_s = 0.0
        self._restore_s = 0.0
        self._unparked_at = float("-inf")
        self._log(logging.INFO, "restoring")
        self._restoring = self._thread.submit(lambda: self._restore(0))

    def step(self) -> bool:
        """Does a little work. Returns whether the partition was started, stopped, parked or unparked.

        It raises only an error that must stop the whole worker.
        """
        try:
            if self.task is not None:
                self.task.step()
                if self._parked is None or not self.task.progress.has_caught_up:
                    return False
                self._unpark(self.task)
            elif self._restoring.done():
                self._start(*self._restoring.result())
            else:
                return False
        except Exception as error:
            self._recover(error)
        return True

    def health(self) -> PartitionHealth:
        if self._parked is not None:
            return PartitionHealth(self.partition, parked=self._parked.coverage)
        return PartitionHealth(self.partition) if self.task is None else self.task.health()

    def finish(self) -> "Future[list[int]] | None":
        """Stops reading, and starts the last commit and snapshot. Only `close` may follow."""
        self._inputs.remove(self.partition)
        try:
            return None if self.task is None else self.task.finish()
        except Exception as error:  # the next owner restores from the journal, as after a crash
            self._log(logging.WARNING, f"cannot hand over: {cause_of(error)}")
            return None

    def close(self, how: str) -> None:
        """Closes the producer now, not at the next garbage collection: it may still be trying to fence."""
        self._is_closed = True
        self._log(logging.INFO, how)
        self._drop_task()
        if self._parked is not None:
            self._parked.close()
        self._thread.submit(self._drop_producer)
        self._thread.close()

    def _restore(self, back_off_s: float) -> tuple[Restored, TransactionalProducer]:
        """Fences the last producer, and rebuilds the state. It runs on the partition's thread."""
        began_at = time.monotonic()
        producer = TransactionalProducer(self._context.cluster, self.partition, self._context.frame)
        self._producer = producer
        # Before the back-off, as a transaction left open on `internal` would blind other partitions.
        producer.fence(self._check_in)
        if back_off_s:
            wait_until(self._check_in, back_off_s)
            began_at = time.monotonic()
        try:
            return restore(self._context, self.partition, producer, self._poison, self._check_in), producer
        finally:
            self._restore_s = time.monotonic() - began_at

    def _restore_again(self, back_off_s: float) -> tuple[Restored, TransactionalProducer]:
        """Restores once the group confirms that the partition is ours. A zombie would fence its new owner."""
        self._drop_producer()
        while True:
            time.sleep(_PAUSE_S)
            self._check_in()
            if self._is_ours(self.partition):
                return self._restore(back_off_s)

    def _check_in(self) -> None:
        if self._is_closed:
            raise CancelledError
        time.sleep(0)  # lets the running partitions have the interpreter

    def _start(self, restored: Restored, producer: TransactionalProducer) -> None:
        if restored.parked is not None and self._parked is None:  # by its last owner
            self._parked = ParkedHeartbeats(self._context, self.partition, restored.parked)
        self.task = Task(self._context, restored, producer, self._thread, self._metrics)
        self._inputs.add(self.partition, self.task.merge.queues)
        self._restoring = Future()  # so that it holds no state after the task has gone
        applied, took = restored.machine.applied, self._restore_s
        self._metrics.restores.observe(took)
        news = f"from entry {applied}, {applied - restored.snapshot_applied} replayed, in {took:.2f} s"
        self._running = f"running {news}"
        if self._parked is None:
            self._log(logging.INFO, self._running)
        else:
            self.task.begin_trial(self._poison)

    def _unpark(self, task: Task) -> None:
        if self._parked is not None:
            self._parked.close()
        self._parked, self._poison, self._unparked_at = None, None, time.monotonic()
        task.end_trial()
        self._log(logging.INFO, self._running)

    def _recover(self, error: Exception) -> None:
        remedy, back_off_s = remedy_for(error), 0.0
        lost_batch = self.task is not None and self.task.merge.fault is not error
        self._drop_task()
        if remedy is Remedy.EXIT:
            self._restoring = Future()
            raise StreamError(cure_for(error)) from None
        if remedy is Remedy.RESTORE:
            self._metrics.rejoins.inc()
            self._log(logging.WARNING, f"restoring again: {cause_of(error)}")
        else:
            self._park(error)
            back_off_s = self._plan_retry(error, lost_batch)
        error.__traceback__ = error.__cause__ = error.__context__ = None  # they hold the old state
        self._restoring = self._thread.submit(lambda: self._restore_again(back_off_s))

    def _park(self, error: Exception) -> None:
        cure = cure_for(error)
        if self._parked is None:
            if time.monotonic() > self._unparked_at + _BACK_OFF_MAX_S:
                self._back_off_s = 0
            coverage = Coverage("parked", cure, time.time_ns())
            self._parked = ParkedHeartbeats(self._context, self.partition, coverage)
        elif cure == self._parked.coverage.detail == self._logged:
            return
        self._parked.coverage, self._logged = self._parked.coverage._replace(detail=cure), cure
        origin = error.__cause__ or error
        self._log(logging.ERROR, f"parked: {cure}", None if isinstance(origin, RiskfuseError) else origin)

    def _plan_retry(self, error: Exception, lost_batch: bool) -> float:
        """Chooses what the next attempt does about a poison record, and returns how long it should wait."""
        self._poison = None
        if isinstance(error, PoisonError):
            # The engine was left half-way through the record, so its batch was thrown away. The next task
            # decides that batch again, and commits it without the record.
            is_useful = lost_batch or self._context.skips(error)
            if is_useful or not error.fetched:
                self._poison = error
            if is_useful:
                return 0
        back_off_s, self._back_off_s = self._back_off_s, min(_BACK_OFF_MAX_S, max(1, 2 * self._back_off_s))
        return back_off_s and max(back_off_s, _BACK_OFF_PER_RESTORE * self._restore_s)

    def _drop_task(self) -> None:
        task, self.task = self.task, None
        if task is not None:
            task.close()
            self._inputs.remove(self.partition)

    def _drop_producer(self) -> None:
        if self._producer is not None:
            self._producer.close()
            self._producer = None

    def _log(self, level: int, news: str, error: BaseException | None = None) -> None:
        facts = {"facts": {"partition": self.partition}}
        _log.log(level, "partition %d: %s", self.partition, news, exc_info=error, extra=facts)
