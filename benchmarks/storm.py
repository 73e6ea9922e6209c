"""The console in a storm, and with a long history. A real worker decides, and the figures come from the API.

The storm's fills are written in one transaction, so the worker meets them all at once, and every clock starts
at its commit. Meanwhile the API is asked for what an open page asks for. In the rest of the history each
trigger is reset, and every four are a storm. A page is timed with a short history and again with a long one,
for the same number of rows.
"""

import http.client
import json
import socket
import statistics
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Final

from benchmarks.feed import delete_topics, fresh_cluster
from benchmarks.plan import Plan
from benchmarks.processes import BenchmarkError, python
from benchmarks.results import Figures
from benchmarks.sender import loopback_address
from riskfuse._local_kafka.broker import Broker
from riskfuse._local_kafka.jars import Child
from riskfuse.schemas.avro import wire
from riskfuse.schemas.events import Event, Record
from riskfuse.schemas.routes import partition_of
from riskfuse.schemas.text import format_ts
from riskfuse.schemas.validation import event_from
from riskfuse.streams import topics
from riskfuse.streams.clients.publisher import Publisher, wait_until_processed
from riskfuse.streams.kafka.admin import create_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader
from riskfuse.streams.kafka.threads import wait_until

CASE: Final = "console"
BLOCKS: Final = "times the worker's time, until every block is shown"
RATE: Final = "triggers a second into history and alerts"
SLOWEST: Final = "times as long with the long history, for the page that slows most"
MEMORY: Final = "MB at most"

_PARTITIONS: Final = 4
_FIRMS: Final = 50
_MPIDS: Final = 200
_CLASSES: Final = 1_000
_APART_NS: Final = 2 * 10**9  # the history's triggers; 200,000 then span nearly five days
_CHUNK: Final = 5_000  # triggers, which are all decided before their resets are sent
_REST_S: Final = 0.15  # between an open page's refreshes
_TIMINGS: Final = 9
_PATIENCE_S: Final = 600

# Each page is the totals and a list, and on the History tab also the chart.
_PAGES: Final = {
    "History": ("triggers", ""),
    "History, for a day": ("triggers", "since={yesterday}"),
    "History, searched for an MPID": ("triggers", "q=mm1"),
    "History, searched for a firm and a class": ("triggers", "q=firm1+kaaa"),
    "Alerts": ("alerts", ""),
    "Alerts, searched for an MPID": ("alerts", "q=mm1"),
    "Time blocked": ("time-blocked", ""),
    "Requests": ("requests", ""),
}

_Pair = tuple[int, int]
"""An MPID and a class, by their numbers."""


def cases(plan: Plan) -> dict[str, Callable[[], Figures]]:
    return {CASE: partial(_measure, plan)}


def _scope(pair: _Pair) -> Record:
    letters = "".join(chr(ord("A") + pair[1] // 26**power % 26) for power in (2, 1, 0))
    return {"mpid": f"MM{pair[0]}", "class": f"K{letters}"}


def _fills(pair: _Pair, ts: int) -> Iterator[Event]:
    scope = _scope(pair)
    traded = {"mpid": scope["mpid"], "instrument": f"{scope['class']}260116C00600000", "side": "buy"}
    for n in range(2):
        yield event_from("execution", traded | {"ts": ts, "id": f"{ts}.{n}", "qty": 6, "size": 10})


def _reset(pair: _Pair, ts: int) -> Event:
    return event_from("reset", _scope(pair) | {"ts": ts, "protection": "arm", "operator": f"gw-{pair[0]}"})


class _Site:
    def __init__(self, cluster: Cluster, folder: Path, held: ExitStack, start_ts: int) -> None:
        self.triggers = 0
        self._cluster = cluster
        self._ts = start_ts
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        where = "--bootstrap", cluster.bootstrap, "--prefix", cluster.prefix
        commands = {"worker": (), "console": ("--port", self._port)}
        self._children = {
            name: Child(python("riskfuse", name, *more, *where), folder / name)
            for name, more in commands.items()
        }
        for child in self._children.values():
            held.callback(child.kill)
        self._publisher = held.enter_context(Publisher(cluster))
        firms = [
            {"id": f"FIRM{firm}", "mpids": [f"MM{n}" for n in range(firm, _MPIDS, _FIRMS)]}
            for firm in range(_FIRMS)
        ]
        self._send([event_from("settings", {"ts": start_ts, "set": {"firm": firms}})])
        self._send([])
        self._await(lambda: self.get("status").get("as_of"), "start")

    def get(self, route: str) -> Any:
        connection = http.client.HTTPConnection("127.0.0.1", self._port, timeout=_PATIENCE_S)
        try:
            connection.request("GET", f"/api/{route}")
            return json.load(connection.getresponse())
        finally:
            connection.close()

    def _await(self, condition: Callable[[], object], what: str) -> None:
        def is_met() -> object:
            for name, child in self._children.items():
                if not child.running:
                    raise BenchmarkError(f"the {name} exited: {' | '.join(child.telling_lines())}")
            return condition()

        if not wait_until(is_met, _PATIENCE_S, lambda error: isinstance(error, ConnectionError), _REST_S):
            raise BenchmarkError(f"the console did not {what} within {_PATIENCE_S} s")

    def _send(self, events: Iterable[Event]) -> None:
        """Sends events once all the earlier ones are decided."""
        ready = list(events)
        wait_until_processed(self._cluster, _PATIENCE_S)
        for event in ready:
            self._publisher.send(event)
        self._publisher.flush()

    def _catch_up(self) -> None:
        self._send([])
        for _ in range(2):  # a trigger goes through two agents
            now = format_ts(time.time_ns())
            self._await(lambda now=now: self.get("status")["as_of"] > now, "catch up")  # type: ignore[misc]
        if (found := self.get("summary"))["triggers"] != self.triggers or found["blocks"]:
            raise BenchmarkError(f"the console should have {self.triggers} triggers and no block: {found}")

    def grow_to(self, triggers: int) -> None:
        resets: list[Event] = []
        for start in range(self.triggers, triggers, _CHUNK):
            numbers = range(start, min(triggers, start + _CHUNK))
            pairs = [(n % _MPIDS, (n // _MPIDS + n % _MPIDS // 4 * 20) % _CLASSES) for n in numbers]
            timed = [(pair, self._ts + n * _APART_NS) for n, pair in enumerate(pairs, 1)]
            self._send([*resets, *(fill for each in timed for fill in _fills(*each))])
            resets, self._ts = (
                [_reset(pair, ts + _APART_NS // 2) for pair, ts in timed],
                timed[-1][1] + _APART_NS,
            )
        self._send(resets)
        self.triggers = triggers
        self._catch_up()

    def storm(self, triggers: int) -> Figures:
        pairs, began_ts = [(n % _MPIDS, n // _MPIDS) for n in range(triggers)], self._ts + 3_600 * 10**9
        producer = self._cluster.producer("storm")
        producer.init_transactions(_PATIENCE_S)
        producer.begin_transaction()
        for n, pair in enumerate(pairs):
            firm = f"FIRM{pair[0] % _FIRMS}"
            for fill in _fills(pair, began_ts + n * 10**5):
                place = firm.encode(), partition_of(firm, _PARTITIONS)
                producer.produce(self._cluster.name("executions"), wire.encode_event(fill), *place)
        producer.flush(_PATIENCE_S)
        self.triggers += triggers
        with Reader(self._cluster) as reader, ThreadPoolExecutor(1) as watcher:
            reader.start(self._cluster.ends(topics.places(["commands"], _PARTITIONS)))
            start = time.monotonic()
            producer.commit_transaction(_PATIENCE_S)
            decided = watcher.submit(_when_read, reader, 2 * triggers)  # a block and a cancel for each
            shown, kept = self._watch(triggers, f"alerts?limit=10000&since={format_ts(began_ts)}")
            worker_s = decided.result() - start
        self._ts = began_ts + 3_600 * 10**9
        self._send(_reset(pair, self._ts) for pair in pairs)
        self._catch_up()
        return {
            "triggers in the storm": triggers,
            "s for the worker": worker_s,
            "s until every block is shown": shown - start,
            BLOCKS: (shown - start) / worker_s,
            "s until history and alerts have every trigger": kept - start,
            RATE: triggers / (kept - start),
        }

    def _watch(self, triggers: int, alerts: str) -> tuple[float, float]:
        """Returns when the console first had every block, and when it had every trigger in a storm."""
        shown: list[float] = []

        def has_all() -> bool:
            kept = self.get("summary")["triggers"]
            if not shown and self.get("blocks")["total"] == triggers:
                shown.append(time.monotonic())
            if not shown or kept < self.triggers:
                return False
            return sum(len(alert["trigger_ids"]) for alert in self.get(alerts)["items"]) == triggers

        self._await(has_all, "show the storm")
        return shown[0], time.monotonic()

    def page_ms(self, limits: dict[str, int]) -> dict[str, float]:
        """Times each page. `limits` is given the rows that each has now, unless it has them from before."""
        found = {}
        for page, (route, search) in _PAGES.items():
            given = search.format(yesterday=format_ts(self._ts - 86_400 * 10**9))
            limit = limits.setdefault(page, len(self.get(f"{route}?{given}")["items"]))
            routes = ["summary", route, *["activity"] * (route == "triggers")]
            took = []
            for _ in range(_TIMINGS):
                start = time.monotonic()
                answers = [self.get(f"{each}?{given}&limit={limit}") for each in routes]
                took.append(time.monotonic() - start)
            if not 0 < len(answers[1]["items"]) == limit:
                raise BenchmarkError(f"{page} did not give {limit} rows")
            found[page] = statistics.median(took) * 1000
        return found

    def peak_mb(self) -> float:
        status = Path(f"/proc/{self._children['console'].pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 10**6


def _when_read(reader: Reader, records: int) -> float:
    deadline = time.monotonic() + _PATIENCE_S
    while records > 0 and time.monotonic() < deadline:
        records -= len(reader.poll(0.05))
    return time.monotonic()


def _measure(plan: Plan) -> Figures:
    short, storm, long = plan.console_triggers
    with ExitStack() as held:
        loopback_address(bootstrap := plan.bootstrap or held.enter_context(Broker()).bootstrap)
        cluster = fresh_cluster(bootstrap)
        create_topics(cluster, _PARTITIONS)
        held.callback(delete_topics, cluster)
        folder = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="riskfuse-bench-")))
        site, limits = _Site(cluster, folder, held, time.time_ns() - 6 * 86_400 * 10**9), dict[str, int]()
        site.grow_to(short)
        before = site.page_ms(limits)
        figures = site.storm(storm)
        start = time.monotonic()
        site.grow_to(long)
        figures["triggers a second, each with its reset"] = (long - short - storm) / (
            time.monotonic() - start
        )
        after = site.page_ms(limits)
        for page in _PAGES:
            figures |= {
                f"ms for {page}, with {short:,}": before[page],
                f"ms for {page}, with {long:,}": after[page],
            }
        return figures | {SLOWEST: max(after[page] / before[page] for page in _PAGES), MEMORY: site.peak_mb()}
