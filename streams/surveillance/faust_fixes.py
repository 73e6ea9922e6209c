"""Fixes to Faust's aiokafka driver. They override its private methods, which is why its version is pinned."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Final, cast

import faust
from aiokafka.errors import KafkaError
from aiokafka.structs import OffsetAndMetadata
from faust.app.base import BootStrategy
from faust.transport.drivers import aiokafka as stock
from faust.types import TP, FutureMessage

from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.surveillance.credentials import credentials_from
from riskfuse.streams.surveillance.topics import GROUP
from riskfuse.streams.topics import RECORD_BYTES_MAX

_SESSION_MS: Final = 6_000  # the least that a broker allows by default
_FETCH_WAIT_MS: Final = 100  # a partition left out of a fetch waits this long for the next
_SAMPLE_S: Final = 0.25
_LINGER_S: Final = 0.01  # without it, each row of a backlog would be a request of its own
_FETCH_MAX: Final = 1_000  # records; nothing else runs while they are decoded
_BATCH_BYTES: Final = 64 << 10  # so that the rows made from one batch fit in one record

_log = logging.getLogger(__package__)  # Faust logs under this module's own name, which is silenced


class _Only:
    """Faust's active partitions, which it changes in place while a fetch waits.

    aiokafka takes an empty set for every partition. Faust drops the records of those that it has paused, and
    goes back for them only where an offset was committed. This is never false, so nothing paused is fetched.
    """

    def __init__(self, partitions: set[TP]) -> None:
        self._partitions = partitions

    def __contains__(self, at: TP) -> bool:
        return at in self._partitions


def _in_batches(records: list[Any]) -> Iterator[Any]:
    """Yields one record for each run of these, at the run's last offset, with the run as its value."""
    start = size = 0
    for end, record in enumerate(records, 1):
        size += len(record.value or b"")
        if size >= _BATCH_BYTES or end == len(records):
            yield replace(record, key=None, value=records[start:end], headers=())
            start, size = end, 0


class _ConsumerThread(stock.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: stock.Transport) -> Any:
        consumer = super()._create_worker_consumer(transport)
        # Faust has no setting for this, and would show triggers that were aborted.
        consumer._isolation_level = "read_committed"
        consumer._fetch_max_wait_ms = _FETCH_WAIT_MS
        return consumer

    async def _fetch_records(
        self, consumer: Any, active_partitions: set[TP], timeout: Any = None, max_records: Any = None
    ) -> Any:
        """Also records each position, which moves past the markers and aborted records that no agent sees."""
        assignment = consumer._subscription.subscription.assignment
        only = cast(set[TP], _Only(active_partitions))
        records = await super()._fetch_records(consumer, only, _SAMPLE_S, max_records)
        app = cast(App, self.app)
        for at, batch in records.items():
            app.fetched[at.topic, at.partition] = batch[-1].offset
            if at.topic in app.batched:
                batch[:] = _in_batches(batch)
        for at in assignment.tps if assignment is not None and assignment.active else ():
            if (state := assignment.state_value(at)).has_valid_position:
                app.positions[at.topic, at.partition] = state.position
        return records

    async def _commit(self, offsets: Mapping[TP, int]) -> bool:
        """Survives a failed commit, on which Faust would crash. Some decisions are then read again."""
        if cast(App, self.app).failure.done():  # a row may not have reached its topic
            return False
        ours = self.assignment()
        wanted = {
            stock.ensure_aiokafka_TP(at): OffsetAndMetadata(n, "") for at, n in offsets.items() if at in ours
        }
        try:
            await self._ensure_consumer().commit(wanted)
        except KafkaError as error:
            _log.warning("could not commit the console's offsets: %s", type(error).__name__)
            return False
        return True

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Does nothing. Faust would take a quiet topic that ends in a marker for a stuck agent."""


class _Consumer(stock.Consumer):
    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        """Pauses the partitions at once. Faust does so later, and would drop what is fetched meanwhile."""
        self.pause_partitions(assigned)
        await super().on_partitions_assigned(assigned, generation_id)

    async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> Any:
        """Waits for the last fetch's rows to be stored. Faust's own bound would count a batch as one."""
        app = cast(App, self.app)
        await app.rows_stored()
        await app.turn()
        return await super()._getmany(active_partitions, timeout)

    async def _add_gap(self, tp: TP, offset_from: int, offset_to: int) -> None:
        """Does nothing. Faust would list every offset within a batch."""

    def _new_offset(self, tp: TP) -> int | None:
        """Returns the offset to commit. Each topic has one agent, which acknowledges in order."""
        acked = self._acked.pop(tp, None)
        self._acked_index.pop(tp, None)
        return max(acked) + 1 if acked else None


class _Producer(stock.Producer):
    def __post_init__(self) -> None:
        super().__post_init__()
        self._unsettled: set[FutureMessage] = set()

    def send_soon(self, fut: FutureMessage) -> None:
        self._unsettled.add(fut)
        fut.add_done_callback(self._unsettled.discard)
        super().send_soon(fut)

    async def flush(self) -> None:
        """Waits for every row. Faust gives up after 0.1 s, and commits past a block that is not stored."""
        await self.settle()
        await super().flush()

    async def settle(self) -> None:
        """Waits until each record sent so far is stored or has failed."""
        if self._unsettled:
            await asyncio.wait(self._unsettled)

    def _settings_extra(self) -> Mapping[str, Any]:
        return {"enable_idempotence": True}  # it retries through a broker's restart, and keeps the order


class _Transport(stock.Transport):
    Consumer = _Consumer
    Producer = _Producer


class _Watch(faust.Sensor):
    def __init__(self, app: "App") -> None:
        super().__init__()
        self._app = app

    def on_send_error(self, producer: Any, exc: BaseException, state: Any) -> None:
        """Stops the app. Faust would only log the lost row, and commit past its cause."""
        self._app.fail(exc)

    def on_message_out(self, tp: TP, offset: int, message: Any) -> None:
        self._app.taken[tp.topic, tp.partition] = offset


class _NoWeb(BootStrategy):
    enable_web = False  # Faust's own server has no authentication


class App(faust.App):
    BootStrategy = _NoWeb

    def __init__(
        self, cluster: Cluster, batched: Iterable[str], turn: Callable[[], Awaitable[object]]
    ) -> None:
        """The codec of a `batched` topic is given a list of records. Each fetch first awaits `turn`."""
        session_s = int(cluster.properties.get("session.timeout.ms", _SESSION_MS)) / 1000
        super().__init__(
            cluster.name(GROUP),
            env={},  # or BROKER_URL and the like would win over our configuration
            broker=[
                f"kafka://{server.strip().rpartition('://')[2]}" for server in cluster.bootstrap.split(",")
            ],
            broker_credentials=credentials_from(cluster.properties),
            broker_client_id=cluster.name(GROUP),
            broker_session_timeout=session_s,
            broker_heartbeat_interval=min(1.0, session_s / 3),
            broker_max_poll_records=_FETCH_MAX,
            broker_request_timeout=max(90.0, session_s),
            consumer_auto_offset_reset="earliest",
            producer_linger=_LINGER_S,
            producer_max_request_size=RECORD_BYTES_MAX,
            producer_max_batch_size=1 << 18,
            store="memory://",
            stream_recovery_delay=0,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
        )
        self.batched = {cluster.name(short) for short in batched}
        self.turn = turn
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self.positions: dict[tuple[str, int], int] = {}
        self.fetched: dict[tuple[str, int], int] = {}  # the last offset handed to Faust
        self.taken: dict[tuple[str, int], int] = {}  # the last that an agent has finished with
        self.sensors.add(_Watch(self))

    def fail(self, error: BaseException) -> None:
        if not self.failure.done():
            self.failure.set_result(error)

    async def _on_agent_error(self, agent: Any, exc: BaseException) -> None:
        """Stops the app. Faust would acknowledge the batch, and start the agent again."""
        self.fail(exc)

    def owned(self) -> set[int]:
        """Returns the partitions whose agents run here now."""
        if self.rebalancing or not self.tables.actives_ready:
            return set()
        return {at.partition for at in self.assignor.assigned_actives()}

    async def rows_stored(self) -> bool:
        """Waits for the rows written so far. Returns whether all of them reached their topics."""
        await cast(_Producer, self.producer).settle()
        return not self.failure.done()

    def reached(self, topic: str, partition: int) -> int:
        """Returns the offset below which the agents have finished with every record."""
        at = topic, partition
        position, taken = self.positions.get(at, 0), self.taken.get(at, -1)
        return position if taken >= self.fetched.get(at, -1) else taken + 1

    def on_rebalance_start(self) -> None:
        super().on_rebalance_start()
        for offsets in (self.positions, self.fetched, self.taken):
            offsets.clear()

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)

    def _new_producer_transport(self) -> _Transport:
        return _Transport(self.conf.broker_producer, self)

    def _create_directories(self) -> None:
        """Does nothing. The tables are in memory, so the console can run on a read-only disk."""
